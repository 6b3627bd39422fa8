"""gwr:multiscale"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingOutputBoolean,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
)

from ..gwr_plugin.wording import pairs_text
from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from ..gwr_plugin.engine import MultiscaleFit
    from ..gwr_plugin.layers.reading.sample import Sample
    from ..gwr_plugin.report.scales import Beside
    from .shared.job import Job

SCHEMES = ("multiscale", "mixed", "conditional", "two-stage", "double")


class Multiscale(Algorithm):
    ID = "multiscale"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("Multiscale GWR (a bandwidth for each term)")

    def tags(self) -> list[str]:
        return tr(
            "mgwr,gwr,multiscale,mixed,conditional,semiparametric,poisson,logistic,mgtwr"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Like geographically weighted regression, but each predictor finds its own scale. One "
            "relationship may change from street to street, another across the region, and a third "
            "not at all. The report says which are local, which a linear trend, and which "
            "constant.\n"
            "The output has the same fields and map as the ordinary regression.\n"
            "For counts, yes/no outcomes or several years, open the advanced parameters. With a "
            "time field, the report also says which effects are steady over the years.\n"
            "A <b>mixed</b> model holds the predictors that you choose constant, and gives the "
            "rest one bandwidth.\n"
            "The three kinds of <b>Leong and Yue</b> (2017) follow that paper to the letter: "
            "basic method, fixed Gaussian kernel, uncentred variables, and CV unless you choose "
            "AIC. They are slower and may not converge; use them to repeat published work."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        schemes = [
            tr("Multiscale (MGWR)"),
            tr("Mixed (some terms constant)"),
            tr("Leong and Yue's, as published"),
            tr("Leong and Yue's, in two stages"),
            tr("Leong and Yue's, by double iteration"),
        ]
        self.add(
            *parameters.variables(),
            parameters.method(),
            parameter_types.choice(
                "SCHEME", tr("Kind of model"), schemes, tr("Multiscale suits most work.")
            ),
            parameter_types.field(
                "CONSTANT",
                tr("Predictors to hold constant"),
                tr("They get one coefficient for the whole map. A mixed model needs at least one."),
                many=True,
            ),
            parameter_types.switch(
                "STANDARDISE",
                tr("Standardised coefficients"),
                tr(
                    "In standard deviations, as in mgwr and ArcGIS, so that predictors can be "
                    "compared."
                ),
            ),
            *parameter_types.advanced(
                parameters.family(optional=True),
                parameters.exposure(),
                *parameters.time(),
                parameters.bandwidth_type(),
                parameters.bandwidth(),
                parameter_types.pairs(
                    "BANDWIDTHS",
                    tr("Bandwidths to hold"),
                    [tr("Term"), tr("Bandwidth")],
                    tr(
                        "A row for each term to hold: its field's name or “intercept”, and a "
                        "bandwidth, “constant” or “trend”. The rest are searched."
                    ),
                ),
                parameters.kernel(),
                *parameters.search(),
                parameter_types.number(
                    "ROUNDS",
                    tr("Most rounds of the search"),
                    tr("Each term has a turn in a round. By default 25; two often come close."),
                    whole=True,
                    minValue=1,
                ),
                *parameters.weights(),
                *parameters.family_details(),
                parameter_types.switch(
                    "CENTRE",
                    tr("Centre the predictors while fitting"),
                    tr("Much more accurate. The results are in the original units either way."),
                    default=True,
                ),
                parameter_types.field(
                    "FIRST_GROUP",
                    tr("Leong and Yue's: first group of fields"),
                    tr("For two stages or double iteration. If empty, they are proposed for you."),
                    many=True,
                ),
                parameter_types.number(
                    "DAMPING",
                    tr("Leong and Yue's: share of the old to keep"),
                    tr(
                        "Each iteration keeps so much of the estimate before. Try 0.5 if a fit "
                        "does not converge."
                    ),
                    0.0,
                    minValue=0,
                    maxValue=0.95,
                ),
                parameter_types.number(
                    "PROBES",
                    tr("Simulations for the standard errors"),
                    tr("By default exact up to 500 features, and 128 simulations above that."),
                    whole=True,
                    minValue=8,
                ),
                parameters.seed(),
                *parameters.inference_and_input(),
                parameters.scheduler(),
            ),
        )
        self.add_fit_outputs(tr("Multiscale GWR results"))
        self.addOutput(QgsProcessingOutputBoolean("CONVERGED", tr("Converged")))
        self.addOutput(QgsProcessingOutputNumber("SWEEPS", tr("Iterations")))
        self.addOutput(QgsProcessingOutputString("TERM_BANDWIDTHS", tr("Each term's bandwidth")))
        self.addOutput(QgsProcessingOutputString("TERM_TIME_SCALES", tr("Each term's time scale")))
        for output in output_parameters.family_values():
            self.addOutput(output)

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin import engine
        from ..gwr_plugin.layers.reading.axes import AxisChoice, scales_for
        from ..gwr_plugin.layers.reading.fixed_bandwidths import held_terms, held_text, terms_of
        from .shared import finishing, fitting

        if job.given("TIME_SCALE") and not job.text("TIME"):
            raise engine.InputError(tr("The time scale needs a time field. Choose one."))
        sample = fitting.sample_of(
            job, weights=job.text("WEIGHTS"), axes=AxisChoice(job.text("TIME"))
        )
        scheme = job.choice("SCHEME", SCHEMES)
        keywords = {**fitting.keywords(job, sample), "centre": job.switch("CENTRE")}
        if sample.schema.axes:
            keywords["scales"] = scales_for(
                sample.schema, False, job.optional_number("TIME_SCALE"), {}
            )
        bandwidths, constant = held_terms(job.pairs("BANDWIDTHS"), sample.schema)
        if scheme not in SCHEMES[:2]:
            typed = [fitting.bandwidth_of(job), *bandwidths, *keywords["bounds"]]
            keywords.update(
                degree=0,
                kernel="gaussian",
                adaptive=keywords["adaptive"] and _are_neighbours(job, typed, sample),
                stabilised=False,
                centre=False,
                by_site=False,
                criterion="aic" if keywords["criterion"] == "aic" else "cv",
            )
            job.tell(tr("As published: basic method, Gaussian kernel, uncentred variables."))
        with job.client() as client:
            fit = engine.fit_multiscale(
                sample.coords,
                sample.predictors,
                sample.response,
                scheme=scheme,
                weights=sample.weights,
                robust=job.switch("ROBUST"),
                bandwidth=fitting.bandwidth_of(job),
                bandwidths=bandwidths,
                constant=constant + terms_of(job.fields("CONSTANT"), sample.schema),
                first_group=terms_of(job.fields("FIRST_GROUP"), sample.schema) or None,
                standardise=job.switch("STANDARDISE"),
                rounds=job.whole("ROUNDS") if job.given("ROUNDS") else None,
                damping=job.number("DAMPING"),
                probes=job.whole("PROBES") if job.given("PROBES") else None,
                seed=job.whole("SEED"),
                progress=job.progress(tr("Searching for the bandwidths, then fitting"), 5, 65),
                log=job.tell,
                client=client,
                **keywords,
            )
        km = fit.term_scales[:, 2:] / sample.schema.ground.rate_factor
        return {
            **finishing.finish(job, sample, fit, beside=_beside(job, fit)),
            **finishing.family_values(fit),
            "TERM_TIME_SCALES": pairs_text(zip(fit.names, map(repr, km.ravel().tolist()))),
            "CONVERGED": fit.converged,
            "SWEEPS": fit.sweeps,
            "TERM_BANDWIDTHS": held_text(fit),
        }


def _beside(job: Job, fit: MultiscaleFit) -> Beside | None:
    from ..gwr_plugin.engine import InputError
    from ..gwr_plugin.engine.for_plugin import with_one_bandwidth
    from ..gwr_plugin.report.scales import Beside

    progress = job.progress(tr("Fitting with one bandwidth, to compare"), 65, 75)
    try:
        return Beside(*with_one_bandwidth(fit, progress))
    except InputError as error:
        job.tell(f"There is no fit with one bandwidth to compare with. {job.worded(error.note)}")
        return None


def _are_neighbours(job: Job, typed: list[float | None], sample: Sample) -> bool:
    """The conditional schemes use distances, unless counts of neighbours were plainly asked for."""
    sizes = [size for size in typed if size is not None and math.isfinite(size)]
    are_counts = all(size == int(size) <= len(sample.response) for size in sizes)
    if sizes and not (are_counts and job.given("BANDWIDTH_TYPE")):
        job.warn(
            tr("The bandwidths and bounds were taken as distances, in {}.").format(
                sample.schema.ground.unit
            )
        )
        return False
    return bool(sizes)
