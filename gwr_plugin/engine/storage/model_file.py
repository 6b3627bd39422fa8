"""Fits to model files and back. docs/model-file.md has the format, which must stay readable."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, astuple
from operator import attrgetter
from pathlib import Path
from typing import Any

from ..base.messages import InputError
from ..estimate import Estimate, Smoother
from ..gwr.additive import AdditiveModel
from ..gwr.multiscale import MultiscaleSmoother
from ..inference.errors import ErrorModel
from ..inference.spatial_errors import SpatialInference
from ..model.data import OPTIONAL_COLUMNS
from ..model.settings import Settings
from ..process.fitting import ErrorSize
from ..process.posterior import ProcessSmoother
from ..results.fit import Fit, Recipe
from . import archive
from .reading import SCORE_ARRAYS, SURFACE_ARRAYS, VARIATION_ROWS, read_model

_RESULTS = (
    "coefficients",
    "standard_errors",
    "gradients",
    "gradient_standard_errors",
    "starved",
    "unbounded",
    "fitted",
    "leverage",
    "term_enp",
    "ridge_penalties",
    "bandwidth",
    *SCORE_ARRAYS,
)
_ASKED = "bounds", "exact", "rounds", "damping", "propose_group", "curves", "seed"


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit to a model file, whole or not at all.

    Parameters
    ----------
    fit : Fit
    path : str or path-like
        By custom it ends in ``.gwr``. The file holds the fit's data too, so share it with care.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> engine.save(engine.fit(coords, X, y, bandwidth=60), "example.gwr")
    >>> engine.load("example.gwr").bandwidth
    60
    """
    try:
        write_model(fit, Path(path), None)
    except OSError as error:
        raise InputError(
            f"The model cannot be written to “{path}” ({error.strerror}). Check that the folder "
            "exists and has room."
        ) from None


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a model file of this or any earlier release. Nothing in it is run.

    Parameters
    ----------
    path : str or path-like
        What `save` or a fitting algorithm wrote.

    Returns
    -------
    Fit
        Of the kind that was saved. A multiscale model's first prediction repeats its inference.

    Raises
    ------
    InputError
        If the file is missing, damaged, foreign or from a later release.

    Examples
    --------
    >>> engine.save(engine.fit(coords, X, y, bandwidth=60), "example.gwr")
    >>> engine.load("example.gwr").predict([[0.5, 0.5]]).coefficients.shape
    (1, 3)
    """
    return read_model(Path(path))[0]


def write_model(fit: Fit, path: Path, layer: Mapping[str, Any] | None) -> None:
    """`layer` is the caller's description of where the data came from."""
    data, tuning = fit.data, fit.estimate.tuning
    header: dict[str, Any] = {
        "kind": "single",
        "response": data.response_name,
        "predictors": data.names[1:],
        "labels": data.labels,
        "settings": _keywords(fit.settings, fit.recipe.errors),
        "plug_in": tuning.plug_in,
        "asked": _asked(fit.recipe),
        "warnings": [note.text for note in fit.warnings],
        "layer": layer,
    }
    arrays: dict[str, Any] = {
        "coords": data.coords,
        "predictors": data.terms[:, 1:],
        "response": data.response,
        **{name: getattr(data, name) for name in OPTIONAL_COLUMNS},
        **{name: getattr(fit, name) for name in _RESULTS},
        **{f"warning_{index}": note.rows for index, note in enumerate(fit.warnings)},
        "shrinkage": tuning.shrinkage and astuple(tuning.shrinkage),
        "site_check": tuning.site_check and astuple(tuning.site_check),
        "gain_from_axes": tuning.gain_from_axes,
        "overdispersion": fit.settings.family.overdispersion,
    }
    if curve := tuning.search:
        header["search"] = {"on_bound": curve.on_bound, "interpolated": curve.interpolated}
        arrays.update(search_bandwidths=curve.bandwidths, search_scores=curve.scores)
    if fit.approximation is not None:
        header["approximation"] = asdict(fit.approximation)
    if fit.variation is not None:
        arrays["variation"] = attrgetter(*VARIATION_ROWS)(fit.variation)
        arrays["variation_curves"] = fit.variation.curves
    if isinstance(fit.inference, SpatialInference):
        arrays |= _spatial_arrays(fit.inference)
    smoother = fit.estimate.smoother
    if isinstance(smoother, MultiscaleSmoother):
        _add_terms(smoother.model, fit.estimate, header, arrays)
    if isinstance(smoother, ProcessSmoother):
        header["kind"] = "process"
        arrays |= _process_arrays(smoother)
    archive.write(path, header, {name: a for name, a in arrays.items() if a is not None})


def _add_terms(
    model: AdditiveModel,
    estimate: Estimate[Smoother],
    header: dict[str, Any],
    arrays: dict[str, Any],
) -> None:
    spec, precision = asdict(model.spec), estimate.precision
    arrays.update(
        bandwidths=spec.pop("bandwidths"),
        bandwidth_intervals=estimate.tuning.bandwidth_intervals,
        correlations=estimate.tuning.correlations,
        changes=precision.changes,
        probe_error=precision.probe_error and astuple(precision.probe_error)[1:],
        partials=model.solved().partial_residuals[..., 0],
        linearised_at=model.table.linear,
    )
    header.update(kind="additive", structure=spec, converged=precision.converged)


def _asked(recipe: Recipe) -> dict[str, Any]:
    """What the result does not tell, so that validation can search again."""
    values = vars(getattr(recipe, "estimator", recipe))
    scales = recipe.settings.scales or ()
    return {
        "bounds": [None, None],
        **{name: value for name, value in values.items() if name in _ASKED},
        "searched_scales": [axis for axis, scale in enumerate(scales) if math.isnan(scale)],
        "by_site": recipe.settings.by_site,
    }


def _keywords(settings: Settings, errors: ErrorModel) -> dict[str, Any]:
    """As `fit` takes them. A new one needs a new version, or older releases would misread."""
    return {
        "degree": settings.degree,
        "kernel": settings.kernel,
        "adaptive": settings.adaptive,
        "criterion": settings.criterion,
        "great_circle": settings.great_circle,
        "scales": settings.scales,
        "product": settings.product,
        "heteroscedastic": "heteroscedastic" in errors.options,
        "past_only": settings.past_only,
        "family": settings.family.name,
        "quasi": settings.family.quasi,
        "ridge": settings.ridge,
        "stabilised": settings.stabilised,
        "errors": "spatial" if "spatial" in errors.options else "independent",
        "by_site": settings.by_site,
    }


def _spatial_arrays(inference: SpatialInference) -> dict[str, Any]:
    size = inference.independent.errors.size
    return {
        "independent_variances": inference.estimate.variances,
        "covariances": inference.covariances,
        "term_scaling": inference.term_scaling,
        "hidden_variances": inference.hidden_variances,
        "largest_by_chance": inference.maxima,
        **(_size_arrays(size) if size else {}),
    }


def _process_arrays(smoother: ProcessSmoother) -> dict[str, Any]:
    basis, active, deviations, covariance, size, size_scales_all = smoother.parameters
    return {
        "order": [smoother.ordered.rows, smoother.ordered.ranks],
        "twins": smoother.ordered.twins,
        "term_scaling": [basis.means, basis.deviations],
        **{f"surfaces_{name}": getattr(basis.surfaces, name) for name in SURFACE_ARRAYS},
        **{f"curve_{term}_quantiles": curve.quantiles for term, curve in basis.curves.items()},
        **{f"curve_{term}_mix": curve.mix for term, curve in basis.curves.items()},
        "columns": [active, deviations],
        "covariance": [*covariance[:3], *covariance.scales],
        "spread_scales_all": size_scales_all,
        **_size_arrays(size),
    }


def _size_arrays(size: ErrorSize) -> dict[str, Any]:
    return {
        **{f"spread_{name}": getattr(size.surfaces, name) for name in SURFACE_ARRAYS},
        "spread_coefficients": size.coefficients,
        "spread_scale": size.scale,
    }
