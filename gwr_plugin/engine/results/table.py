"""A fit in words and tables: its method, its terms, the table that papers print, its places."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..bandwidth.limits import typical_window
from ..base.arrays import Array
from ..estimate import Estimate, Smoother
from ..geometry.windows import Windows
from ..inference.diagnostics import overall_inflation
from ..inference.significance import Estimates, Significance, two_sided_p
from ..inference.variation import Variation
from .global_model import GlobalFit

_DIGITS, _ALIKE, _MOST_DECIMALS = 3, 2, 12
SPREAD = ("Minimum", "Lower quartile", "Median", "Upper quartile", "Maximum")


@dataclass(frozen=True)
class Method:
    """How a fit was made. Most are the keywords of `fit` and `fit_multiscale`, as they were used.

    Attributes
    ----------
    scheme : str
        "single" for one bandwidth, "process" for the process model, or a multiscale scheme.
    degree : int
    kernel, family : str
    criterion : str
        What a search minimised, which is "sites" where it left out whole sites.
    adaptive, product, past_only, great_circle, plug_in, stabilised : bool
    quasi, weighted, robust, heteroscedastic : bool
    ridge : float or None
    """

    scheme: str
    degree: int
    kernel: str
    family: str
    criterion: str
    adaptive: bool
    product: bool
    past_only: bool
    great_circle: bool
    plug_in: bool
    stabilised: bool
    quasi: bool
    weighted: bool
    robust: bool
    heteroscedastic: bool
    ridge: float | None


@dataclass(frozen=True, eq=False)
class Term:
    """How one term was fitted.

    Attributes
    ----------
    name : str
    form : {"constant", "plane", "local", "process"}
    bandwidth : float
        Infinite unless the form is local, and NaN in the process model, as are the next two.
    radius, share : float
        Of a typical window: its radius, and the share of the observations that it holds.
    scales : tuple of float
        Its own scales of the axes. Empty if the terms share theirs.
    """

    name: str
    form: str
    bandwidth: float = math.nan
    scales: tuple[float, ...] = ()
    _windows: Windows | None = field(default=None, repr=False)

    @cached_property
    def _typical(self) -> tuple[float, float]:
        return (math.nan, math.nan) if self._windows is None else typical_window(self._windows)

    @property
    def radius(self) -> float:
        return self._typical[0]

    @property
    def share(self) -> float:
        return self._typical[1]


class TableColumn(NamedTuple):
    """A column, with a value for each term. Its `kind` says how they are written."""

    heading: str
    kind: str  # "coefficient", "statistic", "p", "percent", "neighbours" or "distance"
    values: Array


def term_table(
    local: Estimates,
    whole_map: GlobalFit,
    estimate: Estimate[Smoother],
    significance: Significance,
    variation: Variation | None,
) -> list[TableColumn]:
    family = estimate.settings.family
    blank = np.full(len(local.names), np.nan)
    model, letter = ("OLS", "t") if family.least_squares else ("GLM", "z")
    t_values = whole_map.coefficients / whole_map.standard_errors.clip(min=1e-300)
    df = whole_map.residual_df if family.estimates_dispersion else math.inf
    spread = np.array([_spread(values) for values in local.coefficients.T]).T
    windows = estimate.term_windows
    bandwidths = np.array([term.windows.bandwidth for term in windows], dtype=float)
    unit = "neighbours" if estimate.settings.adaptive else "distance"
    varies = np.append(np.nan, variation.p_values[1:]) if variation else blank
    signs = significant_signs(local, significance)
    return [
        TableColumn(f"{model} estimate", "coefficient", whole_map.coefficients),
        TableColumn(f"{model} {letter}", "statistic", t_values),
        TableColumn(f"{model} p", "p", two_sided_p(t_values, df)),
        TableColumn("VIF", "statistic", np.append(np.nan, overall_inflation(estimate.data))),
        *(
            TableColumn(name, "coefficient", row)
            for name, row in zip(("Mean", "SD", *SPREAD), spread)
        ),
        TableColumn("Bandwidth", unit, bandwidths if windows else blank),
        TableColumn("Positive (%)", "percent", 100 * (signs > 0).mean(axis=0)),
        TableColumn("Negative (%)", "percent", 100 * (signs < 0).mean(axis=0)),
        TableColumn("p: it varies", "p", varies),
    ]


def significant_signs(local: Estimates, significance: Significance) -> Array:
    """(n, p): 1, −1, or 0 where a coefficient is not significant; NaN where there is none."""
    return np.asarray(np.sign(local.coefficients) * significance.significant + 0.0)  # no −0


def _spread(values: Array) -> list[float]:
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return [math.nan] * (2 + len(SPREAD))
    return [known.mean(), known.std(ddof=1), *np.percentile(known, [0, 25, 50, 75, 100])]


def table_cells(entries: Sequence[TableColumn]) -> list[list[str]]:
    """A row for each term. Coefficients share their decimals, unless terms differ far in size."""
    sizes = np.abs([entry.values for entry in entries if entry.kind == "coefficient"])
    typical = np.median(np.nan_to_num(sizes), axis=0)
    needed = _DIGITS - 1 - np.floor(np.log10(np.where(typical > 0, typical, 1.0)))
    needed = needed.clip(0, _MOST_DECIMALS).astype(int)
    decimals = np.where(needed.max() - needed <= _ALIKE, needed.max(), needed)
    return [
        [_cell(entry.kind, entry.values[term], places) for entry in entries]
        for term, places in enumerate(decimals.tolist())
    ]


def _cell(kind: str, value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else "infinite"
    if kind == "p" and value < 0.001:
        return "<0.001"
    if kind == "distance":
        decimals = max(0, 3 - math.floor(math.log10(value)))
    decimals = {"statistic": 2, "p": 3, "percent": 1, "neighbours": 0}.get(kind, decimals)
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def table_text(names: Sequence[str], entries: Sequence[TableColumn]) -> str:
    """With a column for each term, which keeps the lines short."""
    columns = [["", *(entry.heading for entry in entries)]]
    columns += [[name, *cells] for name, cells in zip(names, table_cells(entries))]
    first, *widths = (max(map(len, column)) for column in columns)
    return "\n".join(
        "  ".join([heading.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for heading, *cells in zip(*columns)
    )


def local_columns(
    local: Estimates, p_values: Array, significance: Significance
) -> dict[str, Array]:
    """Named as the toolbox's fields are, but rates are for one unit of each axis."""
    columns: dict[str, Array] = {}
    plain = {
        "b": local.coefficients,
        "se": local.standard_errors,
        "t": local.t_values,
        "p": p_values,
        "sig": significant_signs(local, significance),
    }
    for index, name in enumerate(local.names):
        columns |= {f"{role}_{name}": array[:, index] for role, array in plain.items()}
        for role, rates in (("d", local.gradients), ("sed", local.gradient_standard_errors)):
            for axis, values in enumerate(() if rates is None else rates[:, index].T):
                columns[f"{role}{'xy'[axis] if axis < 2 else axis - 1}_{name}"] = values
    return columns
