"""Fits to model files and back. docs/model-file.md has the format, which must stay readable."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, cast

from ..base.messages import InputError
from ..inference.criteria import Goodness
from ..model.data import OPTIONAL_COLUMNS
from ..model.settings import Settings
from ..process.smoother import ProcessSmoother
from ..results.fit import Fit
from ..smoothers.protocol import as_kernel
from . import archive
from .process_parts import inference_arrays, variance_arrays
from .reading import read_model
from .recipes import asked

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
    *(field.name for field in fields(Goodness) if field.name != "n"),
)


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
    data = fit.data
    header: dict[str, Any] = {
        "kind": "additive" if fit.per_term else "process" if fit.process else "single",
        "response": data.response_name,
        "predictors": data.names[1:],
        "labels": data.labels,
        "settings": _keywords(fit.settings),
        "plug_in": fit.plug_in,
        "asked": asked(fit.recipe),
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
        **inference_arrays(fit),
    }
    if fit.process:
        arrays |= variance_arrays(cast(ProcessSmoother, fit.smoother).variances)
    else:
        arrays |= as_kernel(fit.smoother).stored_arrays()
    arrays.update(
        shrinkage=fit.shrinkage and astuple(fit.shrinkage),
        site_check=fit.site_check and astuple(fit.site_check),
        gain_from_axes=fit.gain_from_axes,
        overdispersion=fit.settings.family.overdispersion,
    )
    if fit.search is not None:
        curve = fit.search
        header["search"] = {"on_bound": curve.on_bound, "interpolated": curve.interpolated}
        arrays.update(search_bandwidths=curve.bandwidths, search_scores=curve.scores)
    if fit.approximation is not None:
        header["approximation"] = asdict(fit.approximation)
    if fit.per_term is not None:
        spec = asdict(fit.per_term.spec)
        error = fit.precision.probe_error
        arrays.update(
            bandwidths=spec.pop("bandwidths"),
            bandwidth_intervals=fit.per_term.bandwidth_intervals,
            correlations=fit.per_term.correlations,
            changes=fit.precision.changes,
            probe_error=None if error is None else astuple(error)[1:],
        )
        header.update(structure=spec, converged=fit.converged)
    archive.write(path, header, {name: a for name, a in arrays.items() if a is not None})


def _keywords(settings: Settings) -> dict[str, Any]:
    """For `checked_settings`. A new one needs a new version, or older releases would misread."""
    return {
        "degree": settings.degree,
        "kernel": settings.kernel,
        "adaptive": settings.adaptive,
        "criterion": settings.criterion,
        "great_circle": settings.great_circle,
        "scales": settings.scales,
        "product": settings.product,
        "heteroscedastic": settings.errors.heteroscedastic,
        "past_only": settings.past_only,
        "family": settings.family.name,
        "quasi": settings.family.quasi,
        "ridge": settings.ridge,
        "stabilised": settings.stabilised,
        "errors": "spatial" if settings.spatial else "independent",
        "by_site": settings.by_site,
    }
