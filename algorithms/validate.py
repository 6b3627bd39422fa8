"""gwr:validate"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job

SCHEMES = ("random", "sites", "blocks")


class Validate(Algorithm):
    ID = "validate"
    GROUP = "use"

    def displayName(self) -> str:
        return tr("Validate on held-out features")

    def tags(self) -> list[str]:
        return tr("gwr,validate,cross-validation,held-out,rmse,folds,blocks,accuracy").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "A fit's R² flatters it. This tells how well a saved model predicts features that it "
            "has not seen, beside one ordinary regression.\n"
            "The model's data are dealt into folds. Each fold is predicted from the others, with "
            "the bandwidth searched again, so it takes about as long as that many fits.\n"
            "The output has a point for each observation, with its held-out <b>error</b>."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        schemes = [tr("Single features"), tr("Whole sites"), tr("Spatial blocks")]
        why = tr(
            "Whole sites keep the features at one location together; if none repeats, that is "
            "single features. Blocks tell how the model does in areas without data."
        )
        self.add(
            parameters.model_input(),
            parameter_types.choice("HOLD_OUT", tr("Hold out"), schemes, why, default=1),
            parameter_types.number(
                "FOLDS", tr("Folds"), tr("More take longer."), 5, whole=True, minValue=2
            ),
            *parameter_types.advanced(parameters.level(), parameters.seed()),
            output_parameters.sink(tr("Held-out errors"), optional=True),
            output_parameters.report(),
        )
        labels = {
            "RMSE": tr("Root mean squared error"),
            "MAE": tr("Mean absolute error"),
            "DEVIANCE": tr("Mean deviance"),
            "COVERAGE": tr("Share inside the prediction interval"),
            "OLS_RMSE": tr("One regression's root mean squared error"),
            "OLS_DEVIANCE": tr("One regression's mean deviance"),
        }
        for output in output_parameters.numbers(labels):
            self.addOutput(output)

    def work(self, job: Job) -> dict[str, Any]:
        import numpy as np

        from ..gwr_plugin import engine
        from ..gwr_plugin.layers.reading.locations import Locations
        from ..gwr_plugin.layers.simulated import rows_at
        from ..gwr_plugin.layers.writing.validation_columns import validation_columns
        from ..gwr_plugin.report.naming import about
        from ..gwr_plugin.report.validation_report import validation_findings, validation_page

        model = job.model()
        scheme = job.choice("HOLD_OUT", SCHEMES)
        level = job.number("LEVEL")
        fit = model.fit
        places = Locations(model.fit.coords[:, :2], model.crs)
        rows = rows_at(places, job.context, job.progress_bar(tr("Making the points"), 0, 3))
        job.use(rows, 9)
        progress = job.progress(tr("Fitting without each fold"), 3, 90)
        held_out = engine.validate(
            fit, job.whole("FOLDS"), scheme, job.whole("SEED"), level=level, progress=progress
        )
        if scheme == "sites" and len(fit.sites) == fit.n:
            scheme = "random"
        job.tell(*validation_findings(held_out, fit, scheme, level))
        job.warn(*held_out.warnings)
        gaps = {"the other folds have none like it in reach": np.isnan(held_out.predicted)}
        columns = validation_columns(held_out, fit, model.schema, level)
        job.about = about(fit, model.schema, model.alpha, "Held-out errors")
        job.write_layer(rows, columns, gaps, {}, (90, 97))
        job.write_report(lambda _: validation_page(held_out, fit, scheme, level, job.record()))
        return {
            "RMSE": held_out.rmse,
            "MAE": held_out.mae,
            "DEVIANCE": held_out.deviance,
            "COVERAGE": held_out.coverage,
            "OLS_RMSE": held_out.ols.rmse,
            "OLS_DEVIANCE": held_out.ols.deviance,
        }
