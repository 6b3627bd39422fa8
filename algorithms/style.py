"""gwr:style"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingOutputString,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterVectorLayer,
)

from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Style(Algorithm):
    ID = "style"
    GROUP = "map"

    def displayName(self) -> str:
        return tr("Map a result")

    def tags(self) -> list[str]:
        return tr("gwr,style,symbology,map,legend,gradient,arrows,significance").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "Shows one of an earlier result's maps, and gives the layer its named styles again if "
            "it has lost them.\n"
            "Choose a <i>Coefficient</i> (<b>b_</b>) to see it where it is significant, a "
            "<i>Change</i> along x or y (<b>dx_</b>, <b>dy_</b>) for its gradient as arrows, or "
            "any other field of numbers.\n"
            "A new result does not need this: right-click the layer and open <i>Styles</i>."
        )

    def flags(self) -> Any:
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading  # it changes a layer

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        drawn = [QgsProcessing.SourceType.TypeVectorAnyGeometry]
        self.add(
            parameter_types.explained(
                QgsProcessingParameterVectorLayer("INPUT", tr("Result layer"), drawn),
                tr("The output of any algorithm of this toolbox."),
            ),
            parameter_types.field(
                "FIELD", tr("Field to map"), tr("Such as b_income or residual."), optional=False
            ),
            parameters.mapped_level(),
            parameter_types.text(
                "TIME",
                tr("Time to show"),
                tr("For a space-time result: a date, a year or a number."),
            ),
            parameter_types.switch(
                "SAVE",
                tr("Save as the file's default style"),
                tr(
                    "Inside a GeoPackage, and as a .qml file beside any other. The data stay as "
                    "they are."
                ),
            ),
        )
        self.addOutput(QgsProcessingOutputVectorLayer("OUTPUT", tr("Styled layer")))
        self.addOutput(QgsProcessingOutputString("STYLE", tr("Name of the style")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin.layers.common.sources import Source
        from ..gwr_plugin.layers.reading.table import field_named
        from ..gwr_plugin.maps import style_files, styling
        from ..gwr_plugin.maps.recognition import at_time, look_for

        layer = job.drawn_layer()
        if job.switch("SAVE"):
            style_files.check_can_save(layer)
        look, theme, notes = look_for(
            layer, field_named(layer, job.text("FIELD")), job.optional_number("LEVEL")
        )
        job.warn(*notes)
        if job.text("TIME"):
            theme = at_time(look, theme, job.text("TIME").strip(), layer)
            theme = replace(theme, title=f"{theme.title}, {job.text('TIME').strip()}")
        styling.show(look, theme, layer)
        if job.switch("SAVE"):
            style_files.save(layer)
        elif (
            job.context.temporaryLayerStore().mapLayer(layer.id())
            and layer.providerType() != "memory"
        ):
            job.warn(
                tr("The layer is not in the project, so its new style lasts only if it is saved.")
            )
        return {
            "OUTPUT": layer.id() if layer.providerType() == "memory" else Source.of(layer).address,
            "STYLE": theme.title,
        }
