"""gwr:generalised"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from qgis.core import QgsProcessingOutputNumber

from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job

FAMILIES = ("poisson", False), ("logistic", True)  # and whether the response is yes or no


class Generalised(Algorithm):
    ID = "generalised"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("GWR for counts and yes/no outcomes")

    def tags(self) -> list[str]:
        return tr("gwr,gwpr,gwlr,poisson,logistic,binary,count,disease,presence,glm").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Geographically weighted Poisson regression for counts, such as cases of a disease, "
            "and logistic regression for yes/no outcomes, such as the presence of a species.\n"
            "For counts, give the population at risk or the expected count as the exposure.\n"
            "<b>b_</b> is on the log scale. <b>ratio_</b> is easier to read: the factor by which "
            "one more unit of the predictor multiplies the rate or the odds.\n"
            "Yes/no data hold little information, so they need wide windows. Where a window's "
            "outcomes are all alike, or the predictors separate them, there is no estimate and "
            "<b>status</b> says so."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add(
            *parameters.variables(),
            parameter_types.choice(
                "FAMILY",
                tr("The response is"),
                [tr("A count (Poisson)"), tr("Yes or no (logistic)")],
                tr("Yes or no can be 0 and 1, a boolean field, or two labels."),
            ),
            parameter_types.field(
                "EXPOSURE",
                tr("Exposure (counts only)"),
                tr("Population or expected count, not its logarithm."),
            ),
            parameters.method(),
            parameters.bandwidth_type(),
            parameters.bandwidth(),
            *parameter_types.advanced(
                parameter_types.switch(
                    "QUASI",
                    tr("Allow for overdispersion (quasi-Poisson)"),
                    tr(
                        "For counts that vary more than a Poisson model allows. It widens the "
                        "searched bandwidth and the standard errors."
                    ),
                ),
                parameter_types.text(
                    "EVENT",
                    tr("The label that means yes"),
                    tr("For two labels. By default the rarer one."),
                ),
                parameters.kernel(),
                *parameters.search(),
                *parameters.inference_and_input(numeric=False),
                parameters.precision(),
                parameters.scheduler(),
            ),
        )
        self.add_fit_outputs(tr("Generalised GWR results"))
        self.addOutput(QgsProcessingOutputNumber("DEVIANCE", tr("Deviance")))
        self.addOutput(QgsProcessingOutputNumber("DISPERSION", tr("Dispersion")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin import engine
        from .shared import fitting
        from .shared.job import value

        family, has_event = job.choice("FAMILY", FAMILIES)
        event = job.text("EVENT") if has_event else None
        sample = fitting.sample_of(job, exposure=job.text("EXPOSURE"), event=event)
        fit = fitting.fit_one_bandwidth(
            job, sample, family=family, exposure=sample.exposure, quasi=job.switch("QUASI")
        )
        fit = cast(engine.GeneralisedFit, fit)
        values = fitting.finish(job, sample, fit)
        return {**values, "DEVIANCE": value(fit.deviance), "DISPERSION": value(fit.dispersion)}
