"""gwr:figure"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingOutputString,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterVectorLayer,
)

from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job

WIDTHS = (180.0, 88.0)  # mm


class Figure(Algorithm):
    ID = "figure"
    GROUP = "map"

    def displayName(self) -> str:
        return tr("Make a figure")

    def tags(self) -> list[str]:
        return tr("gwr,figure,layout,print,pdf,svg,png,panels,journal,export").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Turns a result into a figure for a journal. Each coefficient gets a panel with its "
            "title, legend and verdict, and the figure has one scale bar.\n"
            "It is saved as PDF, SVG or PNG, and stays in the project as a print layout. To edit "
            "it, open <i>Project ▸ Layouts</i>."
        )

    def flags(self) -> Any:
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading  # as layouts need

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        drawn = [QgsProcessing.SourceType.TypeVectorAnyGeometry]
        widths = [tr("A page (180 mm)"), tr("A column (88 mm)")]
        kinds = tr("PDF files (*.pdf);;SVG files (*.svg);;PNG files (*.png)")
        self.add(
            parameter_types.explained(
                QgsProcessingParameterVectorLayer("INPUT", tr("Result layer"), drawn),
                tr("The output of any fitting algorithm."),
            ),
            parameter_types.field(
                "FIELDS",
                tr("Fields to map (empty: the coefficients)"),
                tr("A panel for each, in this order. Residuals and local R² can be among them."),
                many=True,
            ),
            parameter_types.choice(
                "WIDTH", tr("Width"), widths, tr("A page takes two panels across.")
            ),
            parameter_types.text(
                "TIMES",
                tr("Times to show (space-time results)"),
                tr("Dates, years or numbers, with commas between. By default the latest."),
            ),
            *parameter_types.advanced(
                parameters.mapped_level(),
                parameter_types.number(
                    "DPI",
                    tr("Dots per inch"),
                    tr("For a PNG file."),
                    300,
                    whole=True,
                    minValue=50,
                    maxValue=1200,
                ),
            ),
            QgsProcessingParameterFileDestination("OUTPUT", tr("Figure"), kinds),
        )
        self.addOutput(QgsProcessingOutputString("LAYOUT", tr("Name of the print layout")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin.figures.figure import FigureLayout
        from ..gwr_plugin.figures.panels import panels_of

        layer = job.drawn_layer()
        times = [time.strip() for time in job.text("TIMES").split(",") if time.strip()]
        title, panels, notes = panels_of(
            layer, job.fields("FIELDS"), times, job.optional_number("LEVEL")
        )
        job.warn(*notes)
        figure = FigureLayout(
            layer, title, panels, job.choice("WIDTH", WIDTHS), job.context.project()
        )
        dpi = job.whole("DPI")
        job.write_file("OUTPUT", lambda path, _: figure.export(path, dpi), tr("Drawing"), (10, 100))
        job.afterwards.append(lambda: job.tell(*figure.leave_in_project()))
        return {"LAYOUT": figure.name}
