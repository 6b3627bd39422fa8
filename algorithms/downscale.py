"""gwr:downscale"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBand,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.parameter_types import explained
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Downscale(Algorithm):
    ID = "downscale"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("Downscale a raster or polygons")

    def tags(self) -> list[str]:
        return tr(
            "gwr,downscale,raster,sharpen,disaggregate,dasymetric,population,rainfall,temperature"
        ).split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Sharpens a coarse raster, such as rainfall or land surface temperature, with fine "
            "rasters that help to explain it, such as height and NDVI. Choose those, and the rest "
            "can stay as it is.\n"
            "The result has the finest predictor's cells. Every coarse cell keeps its mean "
            "exactly, and no blocks show.\n"
            "For counts, such as a population, keep the <b>total</b> instead. The coarse values "
            "may also be polygons with a field.\n"
            "The report has a check: the same procedure from a coarser copy, beside plain "
            "interpolation. If that does not win, the predictors add no detail worth having."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        polygons = [QgsProcessing.SourceType.TypeVectorPolygon]
        kept = [tr("Mean (as for rainfall or temperature)"), tr("Total (as for a population)")]
        bound = tr("For one fine cell. Totals that are not negative stay so without it.")
        self.add(
            explained(
                QgsProcessingParameterRasterLayer("INPUT", tr("Coarse raster"), optional=True),
                tr("The values to sharpen."),
            ),
            parameter_types.rasters(
                "PREDICTORS",
                tr("Fine predictor rasters"),
                tr("In any CRS. Each band is a predictor, unless you choose among them."),
                optional=False,
            ),
            parameter_types.choice(
                "KEEP", tr("Each coarse value is a"), kept, tr("The result keeps it exactly.")
            ),
            explained(
                QgsProcessingParameterFeatureSource(
                    "POLYGONS", tr("Or coarse polygons"), polygons, optional=True
                ),
                tr("Such as census tracts. If they are given, the coarse raster is not used."),
            ),
            explained(
                QgsProcessingParameterField(
                    "FIELD", tr("Their field"), None, "POLYGONS", optional=True
                ),
                tr("The values to sharpen."),
            ),
            parameter_types.number("MINIMUM", tr("Least value (0 for no negatives)"), bound),
            *parameter_types.advanced(
                parameter_types.number("MAXIMUM", tr("Greatest value"), tr("For one fine cell.")),
                explained(
                    QgsProcessingParameterBand(
                        "BAND", tr("Band of the coarse raster"), None, "INPUT", optional=True
                    ),
                    tr("Needed only if it has several."),
                ),
                *parameters.raster_details(),
                parameter_types.number(
                    "CELL_SIZE",
                    tr("Cell size, in map units"),
                    tr("In the unit of the finest predictor's CRS. By default that raster's own."),
                    minValue=0,
                ),
                parameter_types.switch(
                    "RESIDUAL",
                    tr("Keep the coarse values"),
                    tr("Adds a smooth residual. Without it, the result is the regression's alone."),
                    default=True,
                ),
                parameters.method(default=parameters.STABILISED),
                parameters.bandwidth_type(),
                parameters.bandwidth(),
                parameters.kernel(),
            ),
            QgsProcessingParameterRasterDestination("OUTPUT", tr("Downscaled")),
            *(
                QgsProcessingParameterRasterDestination(name, label, None, True, False)
                for name, label in (
                    ("STANDARD_ERROR", tr("Standard error")),
                    ("COEFFICIENTS", tr("Coefficients")),
                )
            ),
            output_parameters.report(),
        )
        labels = {
            "BANDWIDTH": tr("Bandwidth"),
            "CHECK_RMSE": tr("Error in the check"),
            "INTERPOLATION_RMSE": tr("Plain interpolation's error in the check"),
        }
        for output in output_parameters.numbers(labels):
            self.addOutput(output)

    def work(self, job: Job) -> dict[str, Any]:
        from .shared.downscaling import downscale

        return downscale(job)
