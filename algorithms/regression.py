"""gwr:regression"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Regression(Algorithm):
    ID = "regression"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("Geographically weighted regression (start here)")

    def tags(self) -> list[str]:
        return tr("gwr,regression,local,linear,spatial,varying,coefficient,gradient").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Maps how the relationship between a response and its predictors changes from place "
            "to place. At every feature a regression is fitted in which near features count more "
            "than far ones.\n"
            "Choose a layer, a response (the dependent variable) and predictors (the "
            "explanatory variables); the rest can stay as it is. The window "
            "size (bandwidth) that suits the data best is found for you.\n"
            "The output is your layer with new fields for each predictor: <b>b_</b> is its local "
            "coefficient, <b>se_</b>, <b>t_</b> and <b>p_</b> say how sure that is, and <b>dx_</b> "
            "and <b>dy_</b> how fast it changes per km along x and y. Features with "
            "missing values are kept, and <b>status</b> says why they have no results.\n"
            "The map shows the first coefficient that varies, in colour where it is significant. "
            "For the other maps, right-click the layer and open <i>Styles</i>. <i>Make a "
            "figure</i> puts them on one page.\n"
            "Read the report before you trust the map: it opens with a verdict on whether each "
            "predictor's effect really varies."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add(
            *parameters.variables(),
            parameters.method(),
            parameters.bandwidth_type(),
            parameters.bandwidth(),
            *parameter_types.advanced(
                parameters.kernel(),
                *parameters.search(),
                *parameters.weights(),
                parameter_types.number(
                    "RIDGE",
                    tr("Ridge above this condition number"),
                    tr(
                        "30 is usual. It steadies collinear coefficients, but shrinks them towards "
                        "zero."
                    ),
                    minValue=2,
                ),
                *parameters.inference_and_input(),
                parameters.precision(),
                parameters.scheduler(),
            ),
        )
        self.add_fit_outputs(tr("GWR results"))

    def work(self, job: Job) -> dict[str, Any]:
        from .shared import finishing, fitting

        sample = fitting.sample_of(job, weights=job.text("WEIGHTS"))
        fit = fitting.fit_one_bandwidth(
            job,
            sample,
            weights=sample.weights,
            robust=job.switch("ROBUST"),
            ridge=job.optional_number("RIDGE"),
        )
        return finishing.finish(job, sample, fit)
