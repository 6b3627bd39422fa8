"""gwr:surfaces"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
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
        return tr("gwr,mgwr,raster,surface,grid,geotiff,interpolate,predict").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Draws a saved model's coefficients as continuous surfaces, in a GeoTIFF in the "
            "model's CRS. Each term has bands for its coefficient, standard error and t value. A "
            "local linear model adds its change along x and y, and the slope and direction of "
            "that. Each band has a style: right-click the layer and open <i>Styles</i>. Places "
            "that are not significant are left blank.\n"
            "Give a raster for each predictor to get the predicted response too. So weather "
            "stations and a terrain model become a map of temperature."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        types = QgsProcessing.SourceType
        mask = QgsProcessingParameterFeatureSource(
            "MASK", tr("Only inside these polygons"), [types.TypeVectorPolygon], optional=True
        )
        self.add(
            parameters.model_input(),
            parameter_types.number(
                "CELL_SIZE",
                tr("Cell size, in map units"),
                tr("In the unit of the model's CRS. By default about 250 cells across."),
                minValue=0,
            ),
            parameter_types.explained(mask, tr("By default, the outline around the data.")),
            parameter_types.rasters(
                "RASTERS",
                tr("Predictor rasters"),
                tr("One for each predictor, named after it or in the model's order."),
            ),
            *parameter_types.advanced(
                parameters.bands(),
                *parameters.positions(),
                parameter_types.explained(
                    QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True),
                    tr("By default that of the first predictor raster, the mask or the data."),
                ),
                parameter_types.switch(
                    "EXTRAPOLATE",
                    tr("Fill cells outside the data's outline too"),
                    tr("Values there can be far off."),
                ),
            ),
            QgsProcessingParameterRasterDestination("OUTPUT", tr("GWR surfaces")),
        )

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin.engine import InputError
        from ..gwr_plugin.layers.rasters import surfaces
        from ..gwr_plugin.layers.rasters.polygons import Polygons, shapes_in
        from ..gwr_plugin.layers.rasters.predictors import predictor_rasters
        from ..gwr_plugin.maps.raster_look import raster_look
        from ..gwr_plugin.report.naming import about
        from ..gwr_plugin.verdicts import caveat

        model, mask, rasters = job.model(), None, []
        if job.given("MASK"):
            reading = job.progress_bar(tr("Reading the mask"), 0, 2)
            context = job.context.transformContext()
            mask = Polygons(shapes_in(job.source("MASK"), model.crs, context, reading))
            if not mask:
                raise InputError(tr("The mask layer has no polygons. Choose another, or none."))
        if job.given("RASTERS"):
            bands = job.bands("RASTERS", job.progress_bar(tr("Reading the rasters"), 2, 4))
            rasters = predictor_rasters([band for band, _ in bands], model.schema.variables)
            job.tell(*(raster.origin for raster in rasters))
        box = job.box("EXTENT", model.crs)
        cell = job.optional_number("CELL_SIZE")
        grid = surfaces.surface_grid(model, box, cell, mask, rasters)
        size = f"{grid.cell_width:.6g} {model.schema.ground.cell_unit}"
        job.tell(f"The raster has {grid.columns:,} × {grid.rows:,} cells of {size}.")
        job.warn(*filter(None, [caveat(model.fit)]))
        within_hull = mask is None and not job.switch("EXTRAPOLATE")
        made = surfaces.Surfaces(model, grid, job.positions(model), mask, within_hull, rasters)
        when = f" in {job.text('TIME')}" if job.text("TIME") else ""
        words = about(model.fit, model.schema, model.alpha, f"Surfaces{when}")

        def write(path: Path, bar: ProgressBar) -> RasterLook:
            return raster_look(made.write(path, bar), words.title, words.abstract)

        job.write_file("OUTPUT", write, tr("Writing the surfaces"), (4, 100))
        return {}
