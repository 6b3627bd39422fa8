"""The steps that every fitting algorithm takes up to the engine: its sample and keywords."""

from __future__ import annotations

import math
from typing import Any

from ...gwr_plugin import engine
from ...gwr_plugin.engine import Fit
from ...gwr_plugin.engine.for_plugin import quadratic_seconds
from ...gwr_plugin.layers.rasters.sampling import Sampler
from ...gwr_plugin.layers.reading.sample import Roles, Sample, read_sample, reference_levels
from ...gwr_plugin.schema import Ground
from . import parameters
from .job import Job
from .translation import tr

_SWEEPS = 30


def sample_of(job: Job, **roles: Any) -> Sample:
    source = job.source()
    if job.offers("FAMILY"):
        event = job.text("EVENT") if _family(job) == "logistic" else None
        roles.update(exposure=job.text("EXPOSURE"), event=event)
    reading = job.progress_bar(tr("Reading the layer"), 0, 5)
    if bands := job.bands("RASTERS", reading.part(0, 0.2)):
        roles["rasters"] = Sampler(bands, job.context.transformContext())
        job.facts += [("Raster", f"{band.name}, from {band.source}") for band, _ in bands]
    sample = read_sample(
        source,
        job.locator(),
        Roles(job.text("RESPONSE"), job.fields("PREDICTORS"), job.fields("CATEGORICAL"), **roles),
        reading.part(0.2, 1),
    )
    schema = sample.schema
    fields_each = 5 + 2 * len(schema.rates) * _degree(job)
    job.use(sample.rows, fields_each * (len(schema.terms) + 1) + 8 + len(sample.from_rasters))
    job.expect_later(_extras_seconds(job, sample))
    job.tell(*reference_levels(schema))
    job.warn(*sample.warnings)
    distance = "great circles" if schema.ground.great_circle else "straight lines"
    job.facts += [
        ("Layer", source.sourceName()),
        ("Features used", f"{len(sample.response):,} of {len(sample.rows.table):,}"),
        *((f"Left out: {why}", f"{count:,}") for why, count in sample.rows.left_out.items()),
        ("Response", schema.response),
        ("Predictors", ", ".join(variable.field for variable in schema.variables)),
        *(("Coding", line) for line in reference_levels(schema)),
        *([("Exposure", schema.exposure)] if schema.exposure else []),
        ("CRS", schema.ground.crs_name),
        ("Distance", f"{distance}, in {schema.ground.unit}"),
    ]
    return sample


def _extras_seconds(job: Job, sample: Sample) -> float:
    """Raises InputError if they cannot be had, which is better known before the fit."""
    wanted = sum(job.offers(name) and job.switch(name) for name in ("INTERVALS", "BIAS"))
    if not wanted or not job.offers("BANDWIDTH_TYPE"):
        return 0.0
    rows, axes = sample.coords.shape
    terms = len(sample.schema.terms) + 1
    held = job.offers("BANDWIDTH") and _bandwidth_type(job) == parameters.ADAPTIVE
    neighbours = job.optional_number("BANDWIDTH") if held else None
    if job.offers("ERRORS") and job.choice("ERRORS", parameters.ERRORS) == "spatial":
        wanted = job.offers("BIAS") and job.switch("BIAS")  # its intervals take no time
    if job.offers("SCHEME"):  # each term has a quadratic fit of its own
        return bool(wanted) * _SWEEPS * terms * quadratic_seconds(rows, 1, axes, neighbours)
    return wanted * quadratic_seconds(rows, terms, axes, neighbours)


def _bandwidth_type(job: Job) -> int:
    return job.choice("BANDWIDTH_TYPE", parameters.BANDWIDTH_TYPES)


def window_keywords(job: Job, ground: Ground) -> dict[str, Any]:
    return {
        "kernel": job.choice("KERNEL", parameters.KERNELS),
        "adaptive": _bandwidth_type(job) != parameters.FIXED,
        "great_circle": ground.great_circle,
    }


def keywords(job: Job, sample: Sample) -> dict[str, Any]:
    """The engine's keywords, from the parameters that the fitting algorithms share."""
    of_family = {}
    if job.offers("FAMILY"):
        of_family = {
            "family": _family(job),
            "exposure": sample.exposure,
            "quasi": job.switch("QUASI"),
        }
    return {
        **window_keywords(job, sample.schema.ground),
        **of_family,
        "names": sample.schema.terms,
        "response_name": sample.schema.response,
        **method_keywords(job),
        "by_site": job.switch("BY_SITE") if job.given("BY_SITE") else None,
        "criterion": job.choice("CRITERION", parameters.CRITERIA),
        "bounds": (job.optional_number("BANDWIDTH_MIN"), job.optional_number("BANDWIDTH_MAX")),
        "errors": job.choice("ERRORS", parameters.ERRORS),
        "heteroscedastic": job.offers("HETEROSCEDASTIC") and job.switch("HETEROSCEDASTIC"),
    }


def _family(job: Job) -> str:
    empty = job.algorithm.parameterDefinition("FAMILY").defaultValue() is None
    numeric = empty and not (job.given("FAMILY") and job.parameters["FAMILY"] != -1)
    return "gaussian" if numeric else job.choice("FAMILY", parameters.FAMILIES)


def _method(job: Job) -> int:
    offered = job.offers("METHOD")
    return job.choice("METHOD", parameters.METHODS) if offered else parameters.LOCAL_LINEAR


def method_keywords(job: Job) -> dict[str, Any]:
    return {"degree": _degree(job), "stabilised": _method(job) == parameters.STABILISED}


def _degree(job: Job) -> int:
    return 0 if _method(job) == parameters.BASIC else 1


def bandwidth_of(job: Job) -> float | None:
    infinite = _bandwidth_type(job) == parameters.INFINITE
    return math.inf if infinite else job.optional_number("BANDWIDTH")


def fit_one_bandwidth(job: Job, sample: Sample, **options: Any) -> Fit:
    options = {"bandwidth": bandwidth_of(job), **keywords(job, sample), **options}
    searching = tr("Searching for the bandwidth, then fitting")
    with job.client() as client:
        return engine.fit(
            sample.coords,
            sample.predictors,
            sample.response,
            exact=job.choice("PRECISION", (True, False)),
            client=client,
            progress=job.progress(
                searching if options["bandwidth"] is None else tr("Fitting"), 5, 75
            ),
            log=job.tell,
            **options,
        )
