"""gwr:predict"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Predict(Algorithm):
    ID = "predict"
    GROUP = "use"

    def displayName(self) -> str:
        return tr("Predict at other features")

    def tags(self) -> list[str]:
        return tr("gwr,mgwr,predict,prediction,interpolate,model,apply").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Applies a saved model to another layer, in any CRS. Every feature gets the local "
            "coefficients. If the layer has the model's predictors, it also gets <b>predicted</b>, "
            "and the range in which a new observation is expected.\n"
            "<b>extrapolated</b> is 1 where a feature lies outside the model's data, or a "
            "predictor outside the range seen. Distrust those: local slopes run away beyond the "
            "data.\n"
            "Every fit leaves a model file, and this dialog opens with the latest."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add(
            parameters.model_input(),
            parameters.source(tr("Features to predict at")),
            *parameter_types.advanced(
                parameter_types.pairs(
                    "FIELD_MAP",
                    tr("Fields with other names"),
                    [tr("In the model"), tr("In this layer")],
                    tr("Fields are matched by name. List only those that differ."),
                ),
                parameter_types.rasters(
                    "RASTERS",
                    tr("Predictor rasters"),
                    tr("For predictors that are not fields. Each must have its predictor's name."),
                ),
                parameters.bands(),
                parameters.level(),
                *parameters.positions(),
                *parameters.location_fields(),
            ),
            output_parameters.sink(tr("Predictions")),
        )

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin.engine import InputError
        from ..gwr_plugin.engine.for_plugin import quoted
        from ..gwr_plugin.layers.rasters.predictors import named_rasters
        from ..gwr_plugin.layers.rasters.sampling import Sampler
        from ..gwr_plugin.layers.reading.targets import read_targets
        from ..gwr_plugin.layers.writing.columns import (
            position_columns,
            prediction_columns,
            prediction_gaps,
            time_columns,
        )
        from ..gwr_plugin.layers.writing.legend_notes import with_notes
        from ..gwr_plugin.report.naming import about

        model = job.model()
        reading = job.progress_bar(tr("Reading the layer"), 0, 15)
        bands = [band for band, _ in job.bands("RASTERS", reading.part(0, 0.2))]
        at_hand = [*job.source().fields().names(), *job.pairs("FIELD_MAP")]
        named = named_rasters(bands, model.schema.variables, at_hand)
        job.tell(*(raster.origin for raster in named))
        if bands and not named:
            fields = quoted(variable.field for variable in model.schema.variables)
            raise InputError(f"No raster is named after a predictor. The model has {fields}.")
        coded = [(raster.band, raster.variable.reference is not None) for raster in named]
        targets = read_targets(
            job.source(),
            job.locator(),
            model,
            job.pairs("FIELD_MAP"),
            job.positions(model),
            reading.part(0.2, 1),
            ([raster.variable for raster in named], Sampler(coded, job.context.transformContext())),
        )
        job.use(targets.rows, 8 * len(model.fit.names) + 6)
        job.warn(*targets.warnings)
        progress = job.progress(tr("Predicting"), 15, 80)
        prediction = model.fit.predict(
            targets.coords, targets.predictors, exposure=targets.exposure, progress=progress
        )
        job.warn(*prediction.warnings)
        if not model.fit.converged:
            job.warn(tr("The model did not converge, so its predictions cannot be trusted."))
        if model.correction == "map":
            model.fit.chance_maxima(progress)
        levels = model.fit.significance(model.alpha, model.correction).levels
        columns = prediction_columns(prediction, model.fit, model.schema, job.number("LEVEL"))
        job.about = about(model.fit, model.schema, model.alpha, "Predictions", targets.coords)
        job.write_layer(
            targets.rows,
            with_notes(columns, model.fit, model.alpha)
            + time_columns(targets.coords, model.schema),
            prediction_gaps(prediction, model.schema, targets.gaps),
            dict(zip(prediction.names, levels.tolist())),
            (80, 100),
            position_columns(targets.coords, model.schema),
        )
        return {}
