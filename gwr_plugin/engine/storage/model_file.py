"""Fits to model files and back. docs/model-file.md has the format, which must stay readable."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict, astuple, fields, replace
from pathlib import Path
from typing import Any, cast

from ..bandwidth.search import Search
from ..base.arrays import Array
from ..base.messages import InputError, Note
from ..base.runner import Runner
from ..inference.criteria import Goodness, own_variances
from ..model.data import checked_data
from ..model.settings import Settings, check_choice, checked_count, checked_scales
from ..multiscale.parts import Model, Structure
from ..multiscale.schemes import SCHEMES
from ..multiscale.smoother import Additive
from ..results.fits import Fit, MultiscaleFit, ProbeError
from ..single.approximate import Approximation
from ..single.glm import GeneralisedFit
from ..single.smoother import SingleBandwidth, design_of
from ..spatial.space import Places
from ..spatial.windows import Windows
from . import archive

# Each result array, and its shape in rows, terms and axes.
_RESULTS = {
    "coefficients": "np",
    "standard_errors": "np",
    "starved": "n",
    "unbounded": "n",
    "fitted": "n",
    "leverage": "n",
    "term_enp": "p",
}
_SLOPES = {"gradients": "npd", "gradient_standard_errors": "npd"}
_OPTIONAL_DATA = ("exposure", "weights", "robust_weights")
_SCORES = [field.name for field in fields(Goodness) if field.name != "n"]


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit to a model file, which contains its data."""
    try:
        write_model(fit, Path(path), None)
    except OSError as error:
        raise InputError(
            f"The model cannot be written to “{path}” ({error.strerror}). Check that the folder "
            "exists and has room."
        ) from None


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a model file. It holds only text and numbers: nothing in it is run."""
    return read_model(Path(path))[0]


def write_model(fit: Fit, path: Path, layer: Mapping[str, Any] | None) -> None:
    """`layer` is the caller's description of where the data came from."""
    data = fit.data
    header: dict[str, Any] = {
        "kind": "single",
        "response": data.response_name,
        "predictors": data.names[1:],
        "settings": asdict(fit.settings),
        "warnings": [[note.text, note.rows[:1000]] for note in fit.warnings],
        "layer": layer,
    }
    arrays = {"coords": data.coords, "predictors": data.terms[:, 1:], "response": data.response}
    wanted = [*_RESULTS, *(_SLOPES if fit.settings.degree else ()), *_SCORES, "bandwidth"]
    arrays |= {name: getattr(fit, name) for name in wanted}
    optional = {name: getattr(data, name) for name in _OPTIONAL_DATA} | {
        "ridge_penalties": fit.ridge_penalties
    }
    arrays |= {name: array for name, array in optional.items() if array is not None}
    if fit.search is not None:
        header["search"] = {
            "on_bound": fit.search.on_bound,
            "interpolated": fit.search.interpolated,
        }
        arrays |= {"search_bandwidths": fit.search.bandwidths, "search_scores": fit.search.scores}
    if fit.approximation is not None:
        header["approximation"] = asdict(fit.approximation)
    if isinstance(fit, MultiscaleFit):
        _add_additive(fit, header, arrays)
    archive.write(path, header, arrays)


def _add_additive(fit: MultiscaleFit, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    estimator = cast(Additive, fit._estimator)
    structure = asdict(estimator.model.structure)
    header.update(kind="additive", structure=structure, converged=fit.converged)
    arrays.update(
        bandwidths=structure.pop("bandwidths"),
        bandwidth_intervals=fit.bandwidth_intervals,
        changes=fit.changes,
        partials=estimator.partials[..., 0],
    )
    if fit.correlations is not None:
        arrays["correlations"] = fit.correlations
    if fit.probe_error is not None:
        arrays["probe_error"] = astuple(fit.probe_error)[1:]


def read_model(path: Path) -> tuple[Fit, Any]:
    header, arrays = archive.read(path)
    with archive.refusing_damage(path):
        return _fit(header, arrays), header["layer"]


def _shaped(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    if arrays[name].shape != shape:
        raise ValueError(f"{name} has the shape {arrays[name].shape}, not {shape}")
    return arrays[name]


def _fit(header: dict[str, Any], arrays: dict[str, Array]) -> Fit:
    check_choice("kind", header["kind"], ("single", "additive"))
    stored = header["settings"]
    settings = Settings(**{**stored, "scales": checked_scales(stored["scales"])})
    data = checked_data(
        arrays["coords"],
        arrays["predictors"],
        arrays["response"],
        names=header["predictors"],
        response_name=header["response"],
        great_circle=settings.great_circle,
    )
    sizes = {"n": len(data.response), "p": len(data.names), "d": data.coords.shape[1]}
    optional: dict[str, Any] = {
        name: _shaped(arrays, name, (sizes["n"],)) for name in _OPTIONAL_DATA if name in arrays
    }
    data = replace(data, **optional)
    places = Places(settings.space(sizes["d"]), data.coords)
    bandwidth = settings.checked_bandwidth(float(arrays["bandwidth"]), sizes["n"])
    values: dict[str, Any] = dict.fromkeys([*_SLOPES, "search", "approximation"])
    for name, shape in (_RESULTS | (_SLOPES if settings.degree else {})).items():
        values[name] = _shaped(arrays, name, tuple(sizes[letter] for letter in shape))
    values.update(
        {name: float(arrays[name]) for name in _SCORES},
        n=sizes["n"],
        names=data.names,
        starved=values["starved"] != 0,
        unbounded=values["unbounded"] != 0,
        ridge_penalties=_shaped(arrays, "ridge_penalties", (sizes["n"],))
        if settings.ridge
        else None,
        data=data,
        settings=settings,
        bandwidth=bandwidth,
        warnings=tuple(Note.about(str(text), rows) for text, rows in header["warnings"]),
        _threads=Runner().threads,
    )
    if "search" in header:
        curve = arrays["search_bandwidths"], arrays["search_scores"]
        values["search"] = Search(settings.criterion, *curve, bandwidth, **header["search"])
    if "approximation" in header:
        error = header["approximation"]
        values["approximation"] = Approximation(
            int(error["locations"]), float(error["typical"]), float(error["worst"])
        )
    variances = None
    if settings.heteroscedastic:
        variances = own_variances(data, values["fitted"], values["leverage"], values["sigma2"])
    if header["kind"] == "additive":
        return _additive_fit(header, arrays, values, places, variances)
    design = design_of(data, settings)
    windows = Windows(settings.weighting(places, design), [bandwidth])
    kind = Fit if settings.family == "gaussian" else GeneralisedFit
    return kind(
        **values, _estimator=SingleBandwidth(data, design, windows, settings.family, variances)
    )


def _additive_fit(
    header: dict[str, Any],
    arrays: dict[str, Array],
    values: dict[str, Any],
    places: Places,
    variances: Array | None,
) -> MultiscaleFit:
    data, settings, stored = values["data"], values["settings"], header["structure"]
    rows, terms = data.terms.shape
    check_choice("scheme", stored["scheme"], SCHEMES)
    structure = Structure(
        scheme=stored["scheme"],
        bandwidths=tuple(
            settings.checked_bandwidth(b, rows) for b in _shaped(arrays, "bandwidths", (terms,))
        ),
        constant=tuple(range(terms)[term] for term in stored["constant"]),
        first_group=tuple(range(terms)[term] for term in stored["first_group"]),
        centre=bool(stored["centre"]),
        standardise=bool(stored["standardise"]),
        probes=checked_count("probes", stored["probes"], least=2),
        seed=checked_count("seed", stored["seed"], least=0),
    )
    model = Model(data, settings, structure, places, settings.degree)
    error = arrays.get("probe_error")
    return MultiscaleFit(
        **values,
        **model.description(),
        _estimator=Additive(
            model, _shaped(arrays, "partials", (len(model.parts), rows))[..., None], variances
        ),
        bandwidth_intervals=_shaped(arrays, "bandwidth_intervals", (terms, 2)),
        correlations=arrays.get("correlations"),
        converged=bool(header["converged"]),
        changes=tuple(arrays["changes"].tolist()),
        probe_error=None if error is None else ProbeError(structure.probes, *error.tolist()),
    )
