"""What the process model adds to a model file: its variances, and its verdicts on any fit."""

from __future__ import annotations

from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..process.basis import Basis
from ..process.curves import WAVES, Curve
from ..process.score_test import REPLICATES
from ..process.smoother import Variances
from ..process.spread import Spread
from ..process.surfaces import Surfaces
from ..process.variation import CURVE_POINTS, Variation
from ..process.vecchia import Covariance
from ..results.fit import Fit
from .contents import Contents

_SURFACES = "centre", "factors", "knots", "mix"
_BY_TERM = "statistics", "p_values", "curve_p_values", "coefficients", "standard_errors"


def variance_arrays(variances: Variances) -> dict[str, Any]:
    basis, spread, covariance = variances.basis, variances.spread, variances.covariance
    return {
        "term_scaling": [basis.means, basis.deviations],
        **{f"surfaces_{name}": getattr(basis.surfaces, name) for name in _SURFACES},
        **{f"curve_{term}_quantiles": curve.quantiles for term, curve in basis.curves.items()},
        **{f"curve_{term}_mix": curve.mix for term, curve in basis.curves.items()},
        "columns": [variances.busy, variances.deviations],
        "covariance": [*covariance[:3], *covariance.scales],
        **{f"spread_{name}": getattr(spread.surfaces, name) for name in _SURFACES},
        "spread_coefficients": spread.coefficients,
    }


def _surfaces(file: Contents, prefix: str, axes: int) -> Surfaces:
    knots = len(file.arrays[f"{prefix}_knots"])
    modes = file.arrays[f"{prefix}_mix"].shape[1]
    shapes = (axes,), (axes,), (knots, axes), (1 + 2 * knots, modes)
    return Surfaces(*(file.array(f"{prefix}_{n}", *shape) for n, shape in zip(_SURFACES, shapes)))


def variances_from(
    file: Contents, terms: int, axes: int, great_circle: bool, seed: int
) -> Variances:
    curves = {
        term: Curve(
            file.array(f"curve_{term}_quantiles", 21),
            file.array(f"curve_{term}_mix", 3 + WAVES, 1 + WAVES),
        )
        for term in range(1, terms)
        if f"curve_{term}_mix" in file.arrays
    }
    columns = axes + 1 if great_circle else axes  # a sphere takes three
    surfaces = _surfaces(file, "surfaces", columns)
    of_spread = _surfaces(file, "spread", columns)
    means, deviations = file.array("term_scaling", 2, terms)
    basis = Basis(means, deviations, surfaces, curves)
    busy, priors = file.arrays["columns"]
    spatial, reach, lasting, *scales = file.array("covariance", 3 + max(axes - 2, 0)).tolist()
    count = of_spread.planes + of_spread.modes + 2 * (terms - 1)
    return Variances(
        basis=basis,
        busy=np.arange(basis.size)[busy.astype(int)],
        deviations=priors,
        covariance=Covariance(spatial, reach, lasting, tuple(scales)),
        spread=Spread(of_spread, file.array("spread_coefficients", count)),
        seed=seed,
    )


def inference_arrays(fit: Fit) -> dict[str, Array | None]:
    variation = fit.variation
    return {
        "inflation": fit.inflation,
        "largest_by_chance": fit.largest_by_chance,
        "variation": None if variation is None else np.array(attrgetter(*_BY_TERM)(variation)),
        "variation_curves": None if variation is None else variation.curves,
    }


def with_stored_inference(fit: Fit, file: Contents) -> Fit:
    terms, variation = len(fit.names), None
    if "variation" in file.arrays:
        variation = Variation(
            names=fit.names,
            replicates=REPLICATES,
            warnings=(),  # they are among the fit's
            curves=file.array("variation_curves", terms, 3, CURVE_POINTS),
            **dict(zip(_BY_TERM, file.array("variation", len(_BY_TERM), terms))),
        )
    draws = len(file.arrays.get("largest_by_chance", ()))
    return replace(
        fit,
        variation=variation,
        inflation=file.optional("inflation", *fit.all_standard_errors.shape),
        largest_by_chance=file.optional("largest_by_chance", draws, terms),
    )
