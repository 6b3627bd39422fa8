"""gwr:surfaces"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
)

from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from pathlib import Path

    from ..gwr_plugin.engine.for_plugin import ProgressBar
    from ..gwr_plugin.maps.raster_look import RasterLook
    from .shared.job import Job


class Surfaces(Algorithm):
    ID = "surfaces"
    GROUP = "use"

    def displayName(self) -> str:
        return tr("Coefficient surfaces as a raster")

    def tags(self) -> list[str]:
        return tr("gwr,mgwr,raster,surface,grid,geotiff,downscale,predict").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Draws a saved model's coefficients as continuous surfaces, in a GeoTIFF in the "
            "model's CRS. Each term has bands for its coefficient, standard error and t value. A "
            "local linear model adds its change along x and y, and the slope and direction of "
            "that.\n"
            "Give a raster for each predictor to get the predicted response too, for example to "
            "downscale coarse climate or satellite data."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        types = QgsProcessing.SourceType
        mask = QgsProcessingParameterFeatureSource(
            "MASK", tr("Only inside these polygons"), [types.TypeVectorPolygon], optional=True
        )
        rasters = QgsProcessingParameterMultipleLayers(
            "RASTERS", tr("Predictor rasters"), types.TypeRaster, optional=True
        )
        self.add(
            parameters.model_input(),
            parameter_types.number(
                "CELL_SIZE",
                tr("Cell size"),
                tr("In the unit of the model's CRS. By default about 250 cells across."),
                minValue=0,
            ),
            parameter_types.explained(mask, tr("It takes the place of the data's hull.")),
            parameter_types.explained(
                rasters, tr("One for each predictor, named after it or in the model's order.")
            ),
            *parameter_types.advanced(
                *parameters.positions(),
                parameter_types.explained(
                    QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True),
                    tr("By default that of the first predictor raster, the mask or the data."),
                ),
                parameter_types.switch(
                    "EXTRAPOLATE",
                    tr("Fill cells outside the data's hull too"),
                    tr("Values there can be far off."),
                ),
            ),
            QgsProcessingParameterRasterDestination("OUTPUT", tr("GWR surfaces")),
        )

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin.layers.rasters.inputs import Mask, predictor_rasters
        from ..gwr_plugin.layers.rasters.surfaces import surface_grid, write_surfaces
        from ..gwr_plugin.maps.raster_look import surface_look
        from ..gwr_plugin.verdicts import caveat

        model, mask, rasters = job.model(), None, []
        if job.given("MASK"):
            reading = job.progress_bar(tr("Reading the mask"), 0, 2)
            mask = Mask(job.source("MASK"), model.crs, job.context.transformContext(), reading)
        if job.given("RASTERS"):
            reading = job.progress_bar(tr("Reading the rasters"), 2, 4)
            rasters = predictor_rasters(job.layers("RASTERS"), model.schema.variables, reading)
            job.tell(*(f"“{r.variable.field}” is read from {r.source}" for r in rasters))
        box, cell = job.box("EXTENT", model.crs), job.optional_number("CELL_SIZE")
        grid = surface_grid(model, box, cell, mask, rasters)
        job.tell(f"The raster has {grid.columns:,} × {grid.rows:,} cells of {grid.cell_width:.6g}.")
        job.warn(*filter(None, [caveat(model.fit)]))
        within_hull = mask is None and not job.switch("EXTRAPOLATE")
        positions = job.positions(model)

        def write(path: Path, bar: ProgressBar) -> RasterLook:
            bands = write_surfaces(path, model, grid, positions, mask, within_hull, rasters, bar)
            return surface_look(model.fit, bands, model.alpha)

        job.write_file("OUTPUT", write, tr("Writing the surfaces"), (4, 100))
        return {}
