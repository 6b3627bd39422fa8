"""gwr:generalised"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Generalised(Algorithm):
    ID = "generalised"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("GWR for counts and yes/no outcomes")

    def tags(self) -> list[str]:
        return tr(
            "gwr,gwpr,gwlr,poisson,negative binomial,logistic,binary,count,disease,presence,glm"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Geographically weighted regression for counts, such as cases of a disease, and for "
            "yes/no outcomes, such as the presence of a species.\n"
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
            parameters.family(),
            parameters.exposure(),
            parameters.method(),
            parameters.bandwidth_type(),
            parameters.bandwidth(),
            *parameter_types.advanced(
                *parameters.family_details(),
                parameters.kernel(),
                *parameters.search(),
                *parameters.inference_and_input(numeric=False),
                parameters.precision(),
                parameters.scheduler(),
            ),
        )
        self.add_fit_outputs(tr("Generalised GWR results"))
        for output in output_parameters.family_values():
            self.addOutput(output)

    def work(self, job: Job) -> dict[str, Any]:
        from .shared import finishing, fitting

        sample = fitting.sample_of(job)
        fit = fitting.fit_one_bandwidth(job, sample)
        return {**finishing.finish(job, sample, fit), **finishing.family_values(fit)}
