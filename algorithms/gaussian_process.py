"""gwr:gaussianprocess"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class GaussianProcess(Algorithm):
    ID = "gaussianprocess"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("Gaussian process model (no bandwidth)")

    def tags(self) -> list[str]:
        return tr("gwr,gaussian process,kriging,svc,varying coefficient,reml,curve").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Maps the same coefficients as geographically weighted regression, from one model of "
            "the whole map. Each coefficient is a smooth surface, each effect may bend, and the "
            "errors are correlated. What the data do not need shrinks away, so there is nothing "
            "to choose. As a rule its slopes and predictions are the most accurate.\n"
            "With curves, <b>b_</b> is the slope at a place on average over the predictor's "
            "values, and the report plots the curves. Predictions add what the neighbours' errors "
            "tell (kriging)."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add(
            *parameters.variables(),
            parameter_types.switch(
                "CURVES",
                tr("Let effects be curved"),
                tr("Without curves, a curved effect can pass for a slope that varies."),
                default=True,
            ),
            *parameter_types.advanced(
                parameter_types.field(
                    "TIME", tr("Time"), tr("Coefficients and errors may then change with it too.")
                ),
                parameters.weights()[0],
                *parameters.significance(default="map"),
                *parameters.extras_and_input(),
                parameters.seed(),
            ),
        )
        self.add_fit_outputs(tr("Gaussian process results"))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin import engine
        from ..gwr_plugin.layers.reading.axes import AxisChoice
        from .shared import finishing, fitting

        axes = AxisChoice(job.text("TIME"))
        sample = fitting.sample_of(job, weights=job.text("WEIGHTS"), axes=axes)
        fit = engine.fit_gaussian_process(
            sample.coords,
            sample.predictors,
            sample.response,
            names=sample.schema.terms,
            response_name=sample.schema.response,
            curves=job.switch("CURVES"),
            great_circle=sample.schema.ground.great_circle,
            weights=sample.weights,
            seed=job.whole("SEED"),
            progress=job.progress(tr("Fitting"), 5, 75),
        )
        return finishing.finish(job, sample, fit)
