"""gwr:weights"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputNumber, QgsProcessingParameterPoint

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Weights(Algorithm):
    ID = "weights"
    GROUP = "explore"

    def displayName(self) -> str:
        return tr("Weights around a point")

    def tags(self) -> list[str]:
        return tr("gwr,kernel,weights,window,bandwidth,teaching").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Maps how much each feature counts in the regression at one point, from 1 at the point "
            "to 0 outside its window. Use it to see what a kernel and a bandwidth mean on the "
            "ground."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        self.add(
            parameters.source(),
            parameter_types.explained(
                QgsProcessingParameterPoint("POINT", tr("Point")),
                tr("Pick it on the map with the … button."),
            ),
            parameters.bandwidth_type(),
            parameters.bandwidth(searched=False),
            parameters.kernel(),
            *parameter_types.advanced(*parameters.location_fields()),
            output_parameters.sink(tr("Weights")),
        )
        self.addOutput(QgsProcessingOutputNumber("BANDWIDTH", tr("Bandwidth")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin.engine.for_plugin import weights_at
        from ..gwr_plugin.layers.common.crs import working_crs
        from ..gwr_plugin.layers.reading.sample import read_numbers
        from ..gwr_plugin.layers.writing.columns import Column
        from .shared import fitting
        from .shared.job import value

        reading = job.progress_bar(tr("Reading the layer"), 0, 40)
        numbers = read_numbers(job.source(), job.locator(), [], reading)
        job.use(numbers.rows, 2)
        job.warn(*numbers.warnings)
        point = job.point("POINT", working_crs(numbers.rows.locations.crs))
        window = fitting.window_keywords(job, numbers.ground)
        weights, bandwidth = weights_at(numbers.coords, point, fitting.bandwidth_of(job), **window)
        if not weights.any():
            job.warn(
                tr("No feature has any weight. Check the point's CRS, or widen the bandwidth.")
            )
        job.write_layer(
            numbers.rows, [Column("weight", None, tr("Weight"), weights)], {}, {}, (40, 100)
        )
        return {"BANDWIDTH": value(bandwidth)}
