"""gwr:simulate"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
)

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from ..gwr_plugin.layers.rasters.grid import Box
    from .shared.job import Job

# A 12 km square at sea, so that its kilometres are the units of Wang, Mei and Yan.
_USUAL_BOX = (500_000.0, 0.0, 512_000.0, 12_000.0)
_USUAL_CRS = "EPSG:32631"


def _surfaces() -> dict[str, str]:
    return {
        "constant": tr("Constant"),
        "diagonal plane": tr("Plane, rising to the north-east"),
        "eastward plane": tr("Plane, rising to the east"),
        "arch": tr("Arch, from west to east"),
        "dome": tr("Dome"),
        "quadratic": tr("Quadratic peak"),
        "ridge": tr("Ridge"),
        "hillside": tr("Hillside"),
        "hot spots": tr("Two hot spots"),
        "ripples": tr("Ripples"),
    }


def _layouts() -> dict[str, str]:
    return {"grid": tr("Grid"), "random": tr("Random"), "clustered": tr("Clustered")}


class Simulate(Algorithm):
    ID = "simulate"
    GROUP = "explore"

    def displayName(self) -> str:
        return tr("Simulate data with known coefficients")

    def tags(self) -> list[str]:
        return tr("gwr,simulate,synthetic,random,sample,example,surfaces,teaching").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Makes points whose true coefficients are known, to learn what GWR can and cannot "
            "recover. Fit “response” on “x1”, “x2” and so on, then compare each b_ field with its "
            "true_ field. The defaults are case 2 of Wang, Mei and Yan (2008)."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        names, labels = list(_surfaces()), list(_surfaces().values())
        self.add(
            parameter_types.choice(
                "INTERCEPT",
                tr("Surface of the intercept"),
                labels,
                tr("Every surface lies between 0 and 4."),
                names.index("arch"),
            ),
            parameter_types.explained(
                QgsProcessingParameterEnum(
                    "SLOPES",
                    tr("Surfaces of the slopes (one predictor each)"),
                    labels,
                    allowMultiple=True,
                    defaultValue=[names.index("dome")],
                ),
                tr("Predictors are independent, and uniform between 0 and 2."),
            ),
            parameter_types.number(
                "POINTS",
                tr("Number of points"),
                tr("A grid takes the nearest square number."),
                625,
                whole=True,
                minValue=4,
                maxValue=1_000_000,
            ),
            parameter_types.choice(
                "LAYOUT",
                tr("Layout"),
                list(_layouts().values()),
                tr("Clustered puts most of the points in eight towns."),
            ),
            parameter_types.number(
                "NOISE",
                tr("Noise"),
                tr("The standard deviation of the normal errors in the response."),
                0.5,
                minValue=0,
            ),
            *parameter_types.advanced(
                parameter_types.explained(
                    QgsProcessingParameterExtent("EXTENT", tr("Extent"), optional=True),
                    tr("The output takes its CRS. Empty gives a 12 km square at sea."),
                ),
                parameters.seed(),
            ),
            output_parameters.sink(tr("Simulated data")),
        )

    def work(self, job: Job) -> dict[str, Any]:
        from numpy.random import default_rng

        from ..gwr_plugin.engine.for_plugin import simulate
        from ..gwr_plugin.layers.simulated import rows_at, simulated_columns, stretched

        labels = _surfaces()
        surfaces = [job.choice("INTERCEPT", list(labels)), *job.choices("SLOPES", list(labels))]
        layout = job.choice("LAYOUT", list(_layouts()))
        rng = default_rng(job.whole("SEED"))
        made = simulate(surfaces, layout, job.whole("POINTS"), job.number("NOISE"), rng)
        locations = stretched(made.coords, *self._area(job))
        count = len(made.coords)
        job.tell(*(f"{term}: {labels[surface]}" for term, surface in zip(made.names, surfaces)))
        if count != job.whole("POINTS"):
            job.tell(tr("The nearest square grid has {count} points.").format(count=count))
        columns = simulated_columns(made)
        rows = rows_at(locations, job.context, job.progress_bar(tr("Making the points"), 0, 30))
        job.use(rows, len(columns) + 1)
        job.write_layer(rows, columns, None, {}, (30, 100))
        return {}

    def _area(self, job: Job) -> tuple[Box, QgsCoordinateReferenceSystem]:
        crs = self.parameterAsExtentCrs(job.parameters, "EXTENT", job.context)
        box = job.box("EXTENT", crs)
        return (box, crs) if box else (_USUAL_BOX, QgsCoordinateReferenceSystem(_USUAL_CRS))
