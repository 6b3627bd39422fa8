"""A fit from what a model file holds, in any released version of the format."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..bandwidth.criteria import Goodness, criterion
from ..bandwidth.search import Search
from ..base.arrays import Array
from ..base.messages import Note, check_choice, checked_count
from ..driver import GwrRecipe, MultiscaleRecipe, ProcessRecipe
from ..estimate import (
    Approximation,
    Estimate,
    Precision,
    ProbeError,
    Shrinkage,
    SiteCheck,
    Smoother,
    Tuning,
)
from ..geometry.windows import Windows
from ..gwr.additive import additive_model
from ..gwr.backfitting import Backfit
from ..gwr.multiscale import MultiscaleSmoother
from ..gwr.parts import TermTable
from ..gwr.schemes import estimator_for
from ..gwr.single import design_for, limits_for, single_smoother
from ..gwr.single_search import OneBandwidth
from ..gwr.smoother import KernelSmoother
from ..inference.errors import ErrorModel, IndependentInference, Inference
from ..inference.spatial_errors import PosteriorInference, SpatialInference, error_model
from ..inference.variation import CURVE_POINTS, REPLICATES, Variation
from ..model.combinations import check_combination
from ..model.data import OPTIONAL_COLUMNS, Data, checked_data
from ..model.families import NegativeBinomial
from ..model.settings import SCHEMES, Settings, TermSpec, checked_settings
from ..process.basis import WAVES, Basis, Curve, Surfaces
from ..process.fitting import ErrorSize
from ..process.ordering import OrderedData, plain_places
from ..process.posterior import ProcessParameters, ProcessSmoother, diagnostic_windows
from ..process.vecchia import Covariance
from ..results.fit import Fit
from ..results.kinds import ProcessFit
from ..run.running import checked_threads
from . import archive
from .archive import Contents

SCORE_ARRAYS = tuple(score.name for score in fields(Goodness) if score.name != "n")
SURFACE_ARRAYS = "centre", "factors", "knots", "mix", "frame"
VARIATION_ROWS = "statistics", "p_values", "curve_p_values", "coefficients", "standard_errors"
_WITH_DISPERSION = "aicc", "aic", "bic"
_OLD_QUASI_SEARCH = Note(
    "This model's bandwidth was searched without allowing for the dispersion, so it may be far too "
    "narrow. Fit the model again."
)


_Smoother = TypeVar("_Smoother", bound=Smoother)


def read_model(path: Path) -> tuple[Fit, Any]:
    """The fit, and the description of its layer."""
    file = Contents(path, *archive.read(path))
    header = file.header
    with archive.refusing_damage(path):
        if header["version"] == 1:
            _from_version_1(header, file.arrays)
        check_choice("kind", header["kind"], ("single", "additive", "process"))
        keywords = dict(header["settings"])
        errors = error_model(keywords.pop("errors", "independent"), keywords.pop("heteroscedastic"))
        settings = checked_settings(**keywords)
        check_combination(*settings.options, *errors.options)
        if settings.family.overdispersion is not None:
            settings = replace(settings, family=_negative_binomial(file))
        data, layer = _data(file, settings), header["layer"]
        if header["version"] <= 2:
            _from_version_2(file, data, settings)
        warnings = [
            Note.about(str(text), file.arrays[f"warning_{index}"])
            for index, text in enumerate(header["warnings"])
        ]
    if header["kind"] == "process":
        return _process_fit(file, data, settings, warnings), layer
    return _gwr_fit(file, data, settings, errors, warnings), layer


def _process_fit(file: Contents, data: Data, settings: Settings, warnings: list[Note]) -> Fit:
    with archive.refusing_damage(file.path):
        asked = file.header["asked"]
        seed = checked_count("seed", asked["seed"], least=0)
        recipe = ProcessRecipe(settings, bool(asked["curves"]), seed)
        ordered = _ordered(file, data, settings, seed)
        parameters = _process_parameters(file, data, settings)
    smoother = ProcessSmoother(ordered, settings, parameters, recipe.curves)
    estimate = _estimate(file, smoother, diagnostic_windows(data, settings))
    inference = PosteriorInference(estimate, _variation(file, data.names))
    return ProcessFit.of(recipe, inference, warnings, checked_threads(None))


def _gwr_fit(
    file: Contents, data: Data, settings: Settings, errors: ErrorModel, warnings: list[Note]
) -> Fit:
    rows, terms = data.terms.shape
    with archive.refusing_damage(file.path):
        settings.space(data.coords.shape[1])
        bandwidth = settings.checked_bandwidth(float(file.array("bandwidth")), rows)
        spec = _spec(file, settings, rows, terms) if file.header["kind"] == "additive" else None
        tuning = _tuning(file, settings, bandwidth, spec)
        recipe = _recipe(file, settings, errors, tuning, bandwidth, spec)
    smoother: KernelSmoother
    if spec is None:
        strength = tuning.shrinkage.strength if tuning.shrinkage else None
        limits, design = limits_for(data, settings), design_for(data, settings)
        smoother = single_smoother(data, settings, limits, bandwidth, strength, design)
    else:
        smoother = _multiscale_smoother(file, data, settings, spec)
    estimate = replace(
        _estimate(file, smoother, smoother.windows),
        standardising=smoother.standardising,
        term_windows=smoother.term_windows(),
        tuning=tuning,
    )
    if file.header["version"] == 1 and settings.family.quasi:  # its criteria were Poisson's
        estimate = replace(estimate, scores=_scores_with_dispersion(estimate))
        if tuning.search is not None and tuning.search.criterion in _WITH_DISPERSION:
            warnings.append(_OLD_QUASI_SEARCH)
    return recipe.result(_inference(file, estimate, errors), warnings, checked_threads(None))


def _estimate(file: Contents, smoother: _Smoother, windows: Windows) -> Estimate[_Smoother]:
    settings, (rows, terms) = smoother.settings, smoother.data.terms.shape

    def by_monomial(values: str, gradients: str) -> Array:
        level = file.array(values, rows, terms)[:, None]
        if not settings.degree:
            return level
        axes = smoother.data.coords.shape[1]
        return np.hstack([level, file.array(gradients, rows, terms, axes).swapaxes(1, 2)])

    with archive.refusing_damage(file.path):
        precision = _precision(file.header, file.arrays)
    return Estimate(
        smoother,
        parameters=by_monomial("coefficients", "gradients"),
        variances=np.square(by_monomial("standard_errors", "gradient_standard_errors")),
        starved=file.array("starved", rows) != 0,
        unbounded=file.array("unbounded", rows) != 0,
        fitted=file.array("fitted", rows),
        leverage=file.array("leverage", rows),
        term_enp=file.array("term_enp", terms),
        ridge_penalties=None if settings.ridge is None else file.array("ridge_penalties", rows),
        scores=Goodness(n=rows, **{name: float(file.array(name)) for name in SCORE_ARRAYS}),
        precision=precision,
        windows=windows,
        standardising=np.eye(terms),
    )


def _inference(file: Contents, estimate: Estimate[KernelSmoother], model: ErrorModel) -> Inference:
    errors, data = model.independent.fit(estimate), estimate.data
    smoother = errors.applied_to(estimate.smoother)
    estimate = replace(estimate, smoother=smoother, error_variances=errors.row_variances)
    variation = _variation(file, data.names)
    if variation is None:
        return IndependentInference(estimate, errors)
    rows, _, terms = shape = estimate.variances.shape
    if "spread_coefficients" in file.arrays:
        with archive.refusing_damage(file.path):
            errors = replace(errors, size=_size(file, data, estimate.settings))
    plain = replace(estimate, variances=file.array("independent_variances", *shape))
    draws = len(file.arrays.get("largest_by_chance", ()))
    return SpatialInference(
        independent=IndependentInference(plain, errors),
        variances=estimate.variances,
        covariances=file.array("covariances", rows, terms, terms),
        term_scaling=file.array("term_scaling", 2, terms),
        hidden_variances=file.array("hidden_variances", terms),
        maxima=file.array("largest_by_chance", draws, terms),
        variation=variation,
    )


def _variation(file: Contents, names: tuple[str, ...]) -> Variation | None:
    if "variation" not in file.arrays:
        return None
    return Variation(
        names=names,
        replicates=REPLICATES,
        warnings=(),  # they are among the fit's
        curves=file.array("variation_curves", len(names), 3, CURVE_POINTS),
        **dict(zip(VARIATION_ROWS, file.array("variation", len(VARIATION_ROWS), len(names)))),
    )


def _tuning(file: Contents, settings: Settings, bandwidth: float, spec: TermSpec | None) -> Tuning:
    rows, terms = len(file.arrays["response"]), len(spec.bandwidths) if spec else 0
    low, high = (b and settings.checked_bandwidth(b, rows) for b in file.header["asked"]["bounds"])
    gain = file.optional("gain_from_axes")
    return Tuning(
        search=_search(file, settings, bandwidth),
        bounds=(low, high),
        plug_in=bool(file.header["plug_in"]),
        gain_from_axes=None if gain is None else float(gain),
        shrinkage=Shrinkage(*file.array("shrinkage", 3).tolist()) if settings.stabilised else None,
        site_check=SiteCheck(*file.array("site_check", 2).tolist()) if settings.by_site else None,
        bandwidth_intervals=file.array("bandwidth_intervals", terms, 2) if spec else None,
        centred=bool(spec and spec.centre),
        first_group=spec.first_group if spec else (),
        correlations=file.optional("correlations", terms, terms),
    )


def _recipe(
    file: Contents,
    settings: Settings,
    errors: ErrorModel,
    tuning: Tuning,
    bandwidth: float,
    spec: TermSpec | None,
) -> GwrRecipe:
    asked, robust = file.header["asked"], "robust_weights" in file.arrays
    scales = settings.scales and tuple(
        math.nan if axis in asked["searched_scales"] else scale
        for axis, scale in enumerate(settings.scales)
    )
    settings = replace(settings, scales=scales, by_site=bool(asked["by_site"]))
    if spec is None:
        held = None if tuning.plug_in or tuning.search else bandwidth
        single = OneBandwidth(held, tuning.plug_in, tuning.bounds, asked.get("exact", True))
        return GwrRecipe(single, settings, errors, robust)
    searched = ~np.isnan(file.arrays["bandwidth_intervals"][:, 0])
    spec = replace(
        spec,
        bandwidths=tuple(math.nan if free else b for free, b in zip(searched, spec.bandwidths)),
        strengths=(),
        scales=(),
        constant=tuple(term for term in spec.constant if not searched[term]),
    )
    damping, propose = float(asked.get("damping", 0.0)), bool(asked.get("propose_group"))
    estimator = estimator_for(spec, tuning.bounds, asked.get("rounds"), damping, propose)
    return MultiscaleRecipe(estimator, settings, errors, robust)


def _scores_with_dispersion(estimate: Estimate[Smoother]) -> Goodness:
    fit = (
        estimate.data,
        estimate.settings.family,
        estimate.fitted,
        estimate.leverage,
        estimate.starved,
    )
    aicc, aic, bic = (float(criterion(name, *fit)) for name in _WITH_DISPERSION)
    return replace(estimate.scores, aicc=aicc, aic=aic, bic=bic)


def _from_version_1(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Its warnings had their rows in the header, and it did not say what was asked for."""
    warnings = header["warnings"]
    arrays |= {f"warning_{index}": np.array(rows) for index, (_, rows) in enumerate(warnings)}
    header.update(warnings=[text for text, _ in warnings], labels=[], plug_in=False)
    header["asked"] = {"bounds": [None, None], "searched_scales": [], "by_site": False}


def _from_version_2(file: Contents, data: Data, settings: Settings) -> None:
    """What it left unsaid, as its release had it. So its models predict as they did."""
    arrays, (rows, terms) = file.arrays, data.terms.shape
    if "inflation" in arrays:
        errors = [arrays["standard_errors"][:, None]]
        errors += [arrays["gradient_standard_errors"].swapaxes(1, 2)] if settings.degree else []
        arrays.update(
            independent_variances=np.square(np.hstack(errors) / arrays["inflation"]),
            covariances=np.broadcast_to(np.nan, (rows, terms, terms)),
            term_scaling=np.array([np.zeros(terms), np.ones(terms)]),
            hidden_variances=np.zeros(terms),
        )
    if file.header["kind"] == "process":
        places = plain_places(data.coords, settings.great_circle)
        order = places.curve_order(data.response, *data.terms.T)
        order = order[data.row_weights[order] > 0]
        order = np.random.default_rng(file.header["asked"]["seed"]).permutation(order)
        frame = np.eye(places.positions.shape[1])
        arrays.update(
            order=np.array([order, np.arange(len(order))]),
            twins=np.arange(rows),
            surfaces_frame=frame,
            spread_frame=frame,
            spread_scale=np.array(1.0),
            spread_scales_all=np.array(1.0),
        )


def _negative_binomial(file: Contents) -> NegativeBinomial:
    overdispersion = float(file.array("overdispersion"))
    if not overdispersion > 0:
        raise ValueError("the overdispersion is not above zero")
    return NegativeBinomial(overdispersion)


def _data(file: Contents, settings: Settings) -> Data:
    if settings.searches_scales:
        raise ValueError("a scale is missing")
    data = checked_data(
        file.arrays["coords"],
        file.arrays["predictors"],
        file.arrays["response"],
        names=file.header["predictors"],
        response_name=file.header["response"],
        great_circle=settings.great_circle,
    )
    rows = len(data.response)
    optional: dict[str, Any] = {name: file.optional(name, rows) for name in OPTIONAL_COLUMNS}
    return replace(data, labels=tuple(map(str, file.header["labels"])), **optional)


def _search(file: Contents, settings: Settings, best: float) -> Search | None:
    if "search" not in file.header:
        return None
    bandwidths, stored = file.arrays["search_bandwidths"], file.header["search"]
    scores = file.array("search_scores", len(bandwidths))
    on_bound = stored["on_bound"]
    interpolated = bool(stored["interpolated"])
    return Search(settings.search_criterion, bandwidths, scores, best, on_bound, interpolated)


def _precision(header: dict[str, Any], arrays: dict[str, Array]) -> Precision:
    approximation = probe_error = None
    if stored := header.get("approximation"):
        approximation = Approximation(
            int(stored["locations"]), float(stored["typical"]), float(stored["worst"])
        )
    if header["kind"] != "additive":
        return Precision(approximation)
    if "probe_error" in arrays:
        probe_error = ProbeError(header["structure"]["probes"], *arrays["probe_error"].tolist())
    changes = tuple(arrays["changes"].tolist())
    converged = bool(header["converged"])
    return Precision(probe_error=probe_error, changes=changes, converged=converged)


def _spec(file: Contents, settings: Settings, rows: int, terms: int) -> TermSpec:
    stored = file.header["structure"]
    bandwidths = file.array("bandwidths", terms)
    check_choice("scheme", stored["scheme"], SCHEMES)
    check_combination(stored["scheme"], *settings.options)
    constant = tuple(range(terms)[term] for term in stored["constant"])
    if stored["scheme"] == "mixed" and not 0 < len(set(constant)) < terms:
        raise ValueError("a mixed model needs both kinds of term")
    return TermSpec(
        scheme=stored["scheme"],
        bandwidths=tuple(settings.checked_bandwidth(bandwidth, rows) for bandwidth in bandwidths),
        constant=constant,
        first_group=tuple(range(terms)[term] for term in stored["first_group"]),
        centre=bool(stored["centre"]),
        standardise=bool(stored["standardise"]),
        probes=checked_count("probes", stored["probes"], least=2),
        seed=checked_count("seed", stored["seed"], least=0),
        strengths=tuple(
            float(stored["strengths"][k]) for k in range(terms) if stored.get("strengths")
        ),
        scales=tuple(
            _term_scales(stored["scales"][k], settings)
            for k in range(terms)
            if stored.get("scales")
        ),
    )


def _term_scales(stored: list[float], settings: Settings) -> tuple[float, ...]:
    of_term = checked_settings(
        scales=[float(scale) for scale in stored], great_circle=settings.great_circle
    )
    return of_term.space(len(settings.scales or ())).scales


def _multiscale_smoother(
    file: Contents, data: Data, settings: Settings, spec: TermSpec
) -> MultiscaleSmoother:
    rows = len(data.response)
    linear = None if settings.family.least_squares else file.array("linearised_at", rows)
    table = TermTable(data, settings, settings.places(data.coords), spec.centre, linear)
    model = additive_model(table, spec)
    partial_residuals = file.array("partials", len(model.parts), rows)[..., None]
    model.fit = Backfit(partial_residuals, components=np.empty(0))  # only fitting needs those
    return MultiscaleSmoother(model)


def _ordered(file: Contents, data: Data, settings: Settings, seed: int) -> OrderedData:
    everything = np.arange(len(data.response))  # which refuses an index that is out of range
    rows, ranks = everything[file.arrays["order"].astype(int)]
    twins = everything[file.array("twins", len(everything)).astype(int)]
    return OrderedData(data, settings.great_circle, rows, ranks, twins, seed)


def _surfaces(file: Contents, prefix: str, data: Data, settings: Settings) -> Surfaces:
    axes = data.coords.shape[1] + settings.great_circle  # a sphere takes three
    knots, modes = len(file.arrays[f"{prefix}_knots"]), file.arrays[f"{prefix}_mix"].shape[1]
    shapes = (axes,), (axes,), (knots, axes), (1 + 2 * knots, modes), (axes, axes)
    return Surfaces(
        *(file.array(f"{prefix}_{name}", *shape) for name, shape in zip(SURFACE_ARRAYS, shapes))
    )


def _size(file: Contents, data: Data, settings: Settings) -> ErrorSize:
    surfaces, terms = _surfaces(file, "spread", data, settings), len(data.names)
    means, deviations = file.array("term_scaling", 2, terms)
    count = surfaces.planes + surfaces.modes + 2 * (terms - 1)
    coefficients, scale = file.array("spread_coefficients", count), file.array("spread_scale")
    return ErrorSize(means, deviations, surfaces, coefficients, float(scale))


def _process_parameters(file: Contents, data: Data, settings: Settings) -> ProcessParameters:
    curves = {
        term: Curve(
            file.array(f"curve_{term}_quantiles", 21),
            file.array(f"curve_{term}_mix", 3 + WAVES, 1 + WAVES),
        )
        for term in range(1, len(data.names))
        if f"curve_{term}_mix" in file.arrays
    }
    size, further = _size(file, data, settings), max(data.coords.shape[1] - 2, 0)
    basis = Basis(size.means, size.deviations, _surfaces(file, "surfaces", data, settings), curves)
    active, priors = file.arrays["columns"]
    spatial, reach, lasting, *scales = file.array("covariance", 3 + further).tolist()
    return ProcessParameters(
        basis=basis,
        active=np.arange(basis.size)[active.astype(int)],
        deviations=priors,
        covariance=Covariance(spatial, reach, lasting, tuple(scales)),
        size=size,
        size_scales_all=bool(file.array("spread_scales_all")),
    )
