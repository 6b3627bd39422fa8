"""The choices that define an estimator, checked once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from ..base import polynomials
from ..base.messages import InputError, check_choice
from ..geometry.patches import KERNELS, Kernel, Weighting
from ..geometry.space import Places, Space
from .combinations import PUBLISHED, check_combination
from .families import GAUSSIAN, Family, Logistic, NegativeBinomial, Poisson, QuasiPoisson

CRITERIA = ("aicc", "cv", "gcv", "aic", "bic")
FAMILIES = {family.name: family for family in (GAUSSIAN, Poisson(), Logistic(), NegativeBinomial())}
SCHEMES = ("multiscale", "mixed", *PUBLISHED)


@dataclass(frozen=True)
class Settings:
    """Made by `checked_settings`. A scale is NaN until it has been searched."""

    degree: int
    kernel: str
    adaptive: bool
    criterion: str
    great_circle: bool
    scales: tuple[float, ...] | None
    product: bool
    past_only: bool
    family: Family
    ridge: float | None
    stabilised: bool
    by_site: bool  # the driver turns it off unless locations repeat

    @property
    def search_criterion(self) -> str:
        return "sites" if self.by_site else self.criterion

    @property
    def kernel_function(self) -> Kernel:
        kernel = KERNELS[self.kernel]
        return replace(kernel, by_axis=True) if self.product else kernel

    @property
    def searches_scales(self) -> bool:
        return any(map(math.isnan, self.scales or ()))

    @property
    def options(self) -> list[str]:
        """What is in use, as the table of combinations names it."""
        switches = {
            self.family.name: True,
            "basic": self.degree == 0,
            "stabilised": self.stabilised,
            "by_site": self.by_site,
            "ridge": self.ridge is not None,
            "past_only": self.past_only,
            "searched scales": self.searches_scales,
        }
        return [name for name, on in switches.items() if on]

    def space(self, axes: int) -> Space:
        scales = self.scales or (1.0,) * axes
        if len(scales) != axes:
            raise InputError(f"scales has {len(scales)} entries; give one for each of {axes} axes.")
        if self.great_circle and scales[0] != scales[1]:
            raise InputError(
                "Longitude and latitude must have the same scale. To stretch one direction, "
                "project the locations first."
            )
        return Space(scales, self.great_circle, self.past_only)

    def places(self, coords: Any) -> Places:
        return Places(self.space(coords.shape[1]), coords)

    def parameters(self, terms: int, axes: int, degree: int | None = None) -> int:
        """Of a local model, by default of the settings' degree."""
        return terms * len(polynomials.monomials(axes, self.degree if degree is None else degree))

    def weighting(self, places: Places, terms: int, degree: int) -> Weighting:
        """A window needs one observation more than it has parameters."""
        parameters = self.parameters(terms, places.space.axes, degree)
        return Weighting(places, self.kernel_function, self.adaptive, parameters + 1)

    def within(self, bandwidth: float | None, rows: int) -> float | None:
        """The bandwidth for fewer rows, which may have fewer neighbours to count."""
        too_many = self.adaptive and bandwidth is not None and rows < bandwidth < math.inf
        return rows if too_many else bandwidth

    def checked_bandwidth(self, bandwidth: object, rows: int, name: str = "bandwidth") -> float:
        if not isinstance(bandwidth, Real) or not float(bandwidth) > 0:
            raise InputError(
                f"The {name} must be a number above zero; got {bandwidth!r}. "
                "Leave it out to have it searched."
            )
        value = float(bandwidth)
        if not self.adaptive or math.isinf(value):
            return value
        if value > rows or not value.is_integer():
            raise InputError(
                f"An adaptive {name} counts neighbours, so it must be a whole number up to "
                f"the {rows:,} observations; got {value:.10g}. If that is a distance, choose a "
                "fixed bandwidth."
            )
        return int(value)


@dataclass(frozen=True)
class TermSpec:
    """With the data and the settings, all that defines the model. Terms go by index."""

    scheme: str
    bandwidths: tuple[float, ...]  # NaN until it has been searched
    constant: tuple[int, ...]
    first_group: tuple[int, ...]
    centre: bool
    standardise: bool
    probes: int
    seed: int
    strengths: tuple[float, ...] = ()  # of each term's stabiliser, once they have been searched
    scales: tuple[tuple[float, ...], ...] = ()  # each term's own, if they were searched

    def strength(self, term: int) -> float:
        return self.strengths[term] if self.strengths else 0.0

    def scales_of(self, term: int) -> tuple[float, ...] | None:
        return self.scales[term] if self.scales else None

    def for_rows(self, rows: int, settings: Settings) -> TermSpec:
        bandwidths = tuple(settings.within(b, rows) or math.nan for b in self.bandwidths)
        return replace(self, bandwidths=bandwidths, probes=min(self.probes, rows))


def checked_settings(
    *,
    degree: int = 1,
    kernel: str = "bisquare",
    adaptive: bool = True,
    criterion: str = "aicc",
    great_circle: bool = False,
    scales: Sequence[float | None] | None = None,
    product: bool = False,
    past_only: bool = False,
    family: str = "gaussian",
    quasi: bool = False,
    ridge: float | None = None,
    stabilised: bool = False,
    by_site: bool | None = None,
) -> Settings:
    check_choice("degree", degree, (0, 1))
    check_choice("kernel", kernel, KERNELS)
    check_choice("criterion", criterion, CRITERIA)
    check_choice("family", family, FAMILIES)
    check_combination(family, quasi=quasi)
    if ridge is not None and not 1 < ridge < math.inf:
        raise InputError(f"ridge is a condition number above 1, such as 30; got {ridge}.")
    return Settings(
        degree=int(degree),
        kernel=kernel,
        adaptive=bool(adaptive),
        criterion=criterion,
        great_circle=bool(great_circle),
        scales=_checked_scales(scales),
        product=bool(product),
        past_only=bool(past_only),
        family=QuasiPoisson() if quasi else FAMILIES[family],
        ridge=None if ridge is None else float(ridge),
        stabilised=bool(stabilised),
        by_site=bool(stabilised if by_site is None else by_site),
    )


def _checked_scales(scales: Sequence[float | None] | None) -> tuple[float, ...] | None:
    if scales is None:
        return None
    try:
        values = tuple(math.nan if scale is None else float(scale) for scale in scales)
    except (TypeError, ValueError):
        values = ()
    given = [value for value in values if not math.isnan(value)]
    if not (any(given) and all(0 <= value < math.inf for value in given)):
        raise InputError(
            f"scales must be one number for each axis, none negative, not all zero; got {scales!r}."
        )
    return values
