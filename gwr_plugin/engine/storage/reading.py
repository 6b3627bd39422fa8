"""A fit from what a model file holds, in any released version of the format."""

from __future__ import annotations

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..bandwidth.search import Search
from ..base.arrays import Array
from ..base.checks import check_choice, checked_count
from ..base.messages import Note
from ..inference.criteria import Goodness, criterion, error_variances
from ..inference.estimates import Estimates
from ..inference.precision import Approximation, Precision, ProbeError
from ..model.combinations import check_combination
from ..model.data import OPTIONAL_COLUMNS, Data, checked_data
from ..model.errors import PosteriorErrors
from ..model.negative_binomial import NegativeBinomial
from ..model.settings import Settings, checked_settings
from ..model.term_spec import SCHEMES, PerTerm, TermSpec
from ..multiscale.additive import additive_model
from ..multiscale.backfitting import Backfit
from ..multiscale.smoother import MultiscaleSmoother
from ..process.smoother import ProcessSmoother
from ..results.fit import Fit
from ..results.kinds import build_fit
from ..results.shrinkage import Shrinkage
from ..results.site_check import SiteCheck
from ..single.scoring import limits_for
from ..single.stabilising import design_for
from ..single.structure import single_smoother
from ..smoothers.protocol import Selection, as_kernel
from ..smoothers.terms import TermTable
from . import archive
from .contents import Contents
from .process_parts import variances_from, with_stored_inference
from .recipes import recipe_from

_WITH_DISPERSION = "aicc", "aic", "bic"
_OLD_QUASI_SEARCH = Note(
    "This model's bandwidth was searched without allowing for the dispersion, so it may be far too "
    "narrow. Fit the model again."
)


def read_model(path: Path) -> tuple[Fit, Any]:
    """The fit, and the description of its layer."""
    file = Contents(path, *archive.read(path))
    header, arrays = file.header, file.arrays
    with archive.refusing_damage(path):
        if header["version"] == 1:
            _from_version_1(header, arrays)
        check_choice("kind", header["kind"], ("single", "additive", "process"))
        settings = checked_settings(**header["settings"])
        layer = header["layer"]
        if header["kind"] == "process":
            settings = replace(settings, errors=PosteriorErrors())
        if settings.family.overdispersion is not None:
            settings = replace(settings, family=_negative_binomial(file))
        data = _data(file, settings)
        precision = _precision(header, arrays)
        rows, terms = data.terms.shape
        axes = settings.space(data.coords.shape[1]).axes
        bandwidth = settings.checked_bandwidth(float(file.array("bandwidth")), rows)
        spec = _spec(file, settings, rows, terms) if header["kind"] == "additive" else None
        curve = _search(file, settings, bandwidth)
        plug_in = bool(header["plug_in"])
        recipe = recipe_from(header, arrays, settings, spec)
        variances = None
        if header["kind"] == "process":
            variances = variances_from(
                file, terms, axes, settings.great_circle, header["asked"]["seed"]
            )
        shrinkage = Shrinkage(*file.array("shrinkage", 3).tolist()) if settings.stabilised else None
        site_check = SiteCheck(*file.array("site_check", 2).tolist()) if settings.by_site else None
        gain_from_axes = float(file.array("gain_from_axes")) if "gain_from_axes" in arrays else None
        warnings = [
            Note.about(str(text), arrays[f"warning_{index}"])
            for index, text in enumerate(header["warnings"])
        ]
    names = [field.name for field in fields(Goodness) if field.name != "n"]
    scores = Goodness(n=rows, **{name: float(file.array(name)) for name in names})
    slopes = {
        name: file.array(name, rows, terms, axes) if settings.degree else None
        for name in ("gradients", "gradient_standard_errors")
    }
    local = Estimates(
        names=data.names,
        coefficients=file.array("coefficients", rows, terms),
        standard_errors=file.array("standard_errors", rows, terms),
        starved=file.array("starved", rows) != 0,
        unbounded=file.array("unbounded", rows) != 0,
        **slopes,
    )
    if variances is not None:
        selection = Selection(ProcessSmoother(data, settings, variances), process=True)
    elif spec is None:
        limits = limits_for(data, settings)
        design = design_for(data, settings)
        strength = shrinkage.strength if shrinkage else None
        selection = Selection(single_smoother(data, settings, limits, bandwidth, strength, design))
    else:
        selection = _per_term(file, data, settings, spec)
    fitted, leverage = file.array("fitted", rows), file.array("leverage", rows)
    if header["version"] == 1 and settings.family.quasi:  # its criteria were Poisson's
        for name in _WITH_DISPERSION:
            score = criterion(name, data, settings.family, fitted, leverage, local.starved)
            scores = replace(scores, **{name: float(score)})  # type: ignore[arg-type]
        if curve is not None and curve.criterion in _WITH_DISPERSION:
            warnings.append(_OLD_QUASI_SEARCH)
    of_errors = error_variances(data, settings.errors, fitted, leverage, scores.sigma2)
    if of_errors is not None:
        smoother = as_kernel(selection.smoother).with_error_variances(of_errors)
        selection = replace(selection, smoother=smoother)
    fit = build_fit(
        replace(selection, search=curve, plug_in=plug_in, gain_from_axes=gain_from_axes),
        local,
        scores,
        fitted=fitted,
        leverage=leverage,
        term_enp=file.array("term_enp", terms),
        ridge_penalties=None if settings.ridge is None else file.array("ridge_penalties", rows),
        shrinkage=shrinkage,
        site_check=site_check,
        recipe=recipe,
        precision=precision,
        warnings=warnings,
        threads=None,
    )
    return with_stored_inference(fit, file), layer


def _from_version_1(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Its warnings had their rows in the header, and it did not say what was asked for."""
    warnings = header["warnings"]
    arrays |= {f"warning_{index}": np.array(rows) for index, (_, rows) in enumerate(warnings)}
    header.update(warnings=[text for text, _ in warnings], labels=[], plug_in=False)
    header["asked"] = {"bounds": [None, None], "searched_scales": [], "by_site": False}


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
    own = checked_settings(
        scales=[float(scale) for scale in stored], great_circle=settings.great_circle
    )
    return own.space(len(settings.scales or ())).scales


def _per_term(file: Contents, data: Data, settings: Settings, spec: TermSpec) -> Selection:
    rows, terms = data.terms.shape
    linear = None if settings.family.least_squares else file.array("linearised_at", rows)
    table = TermTable(data, settings, settings.places(data.coords), spec.centre, linear)
    model = additive_model(table, spec)
    partial_residuals = file.array("partials", len(model.parts), rows)[..., None]
    model.fit = Backfit(partial_residuals, components=np.empty(0))  # only fitting needs those
    intervals = file.array("bandwidth_intervals", terms, 2)
    correlations = file.optional("correlations", terms, terms)
    per_term = PerTerm(spec, data.names, model.forms, intervals, correlations)
    return Selection(MultiscaleSmoother(model), per_term=per_term)
