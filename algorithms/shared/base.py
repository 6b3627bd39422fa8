"""What every algorithm shares: its place in the toolbox, and how a run starts and ends.

Nothing that needs SciPy is imported until a run starts, so the toolbox loads without it.
"""

from __future__ import annotations

import importlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QIcon

from ...gwr_plugin.desktop import name_report
from ...gwr_plugin.layers.common.files import exists
from ...gwr_plugin.manual import manual_url
from ...gwr_plugin.resources import ICON, TEXT_EXTENSIONS, WORKBOOK_EXTENSIONS
from ...gwr_plugin.wording import without_passwords
from . import output_parameters
from .translation import tr

if TYPE_CHECKING:
    from .job import Job

_CONTAINERS = (".nc", ".nc4", ".hdf", ".h5")
_NEEDED = {"numpy": ("NumPy", (1, 20)), "scipy": ("SciPy", (1, 5)), "jinja2": ("Jinja2", (2, 10))}


def _check_packages() -> None:
    for package, (name, oldest) in _NEEDED.items():
        try:
            version = importlib.import_module(package).__version__
        except ImportError:
            version = "0"
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < oldest:
            message = tr(
                "GWR Toolbox needs the Python package {name}, version {oldest} or later, which "
                "this QGIS lacks. Install it and restart QGIS. Debian or Ubuntu: sudo apt install "
                "python3-{package}. Windows: run OSGeo4W Setup and add python3-{package}. macOS: "
                "install the latest QGIS from qgis.org, which has it. Flatpak: flatpak run "
                "--command=pip3 org.qgis.qgis install {package} --user. Conda: conda install "
                "{package}."
            )
            raise QgsProcessingException(
                message.format(name=name, package=package, oldest="{}.{}".format(*oldest))
            )


class Algorithm(QgsProcessingAlgorithm):
    """A subclass declares its parameters and does its `work`."""

    ID = ""
    GROUP = ""
    report: tuple[str, str] | None = None  # its path and title, once it is written

    def work(self, job: Job) -> dict[str, Any]:
        """Do the run, and return its values. The job adds the files and layers."""
        raise NotImplementedError

    def name(self) -> str:
        return self.ID

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        """Numbered, since the toolbox sorts them."""
        return {
            "fit": tr("1. Fit a model"),
            "map": tr("2. Make maps and figures"),
            "use": tr("3. Check or apply a fitted model"),
            "explore": tr("4. Explore and learn"),
        }[self.GROUP]

    def helpUrl(self) -> str:
        return manual_url("algorithms", f"gwr:{self.ID}")

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def add(self, *parameters: Any) -> None:
        for parameter in parameters:
            self.addParameter(parameter)

    def add_fit_outputs(self, label: str, optional: bool = False) -> None:
        self.add(
            output_parameters.sink(label, optional),
            output_parameters.report(),
            output_parameters.model_output(),
            output_parameters.table(),
        )
        for output in output_parameters.fit_values():
            self.addOutput(output)

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        valid, message = super().checkParameterValues(parameters, context)
        path = parameters.get("INPUT")
        definition = self.parameterDefinition("INPUT")
        reads_table = definition is not None and definition.type() == "source"
        tables = *TEXT_EXTENSIONS, *WORKBOOK_EXTENSIONS
        is_table = isinstance(path, str) and Path(path).suffix[1:].lower() in tables
        if not valid and reads_table and is_table and exists(str(path)):
            # The run may read a table that QGIS cannot, so check the rest without it.
            blank = {**parameters, "INPUT": QgsVectorLayer("None", "", "memory")}
            valid, message = super().checkParameterValues(blank, context)
        return valid, without_passwords(message if valid else self._explained(message, parameters))

    def _explained(self, message: str, parameters: dict[str, Any]) -> str:
        """QGIS says of a NetCDF file with several variables that it was not found."""
        for given in parameters.values():
            for path in given if isinstance(given, list) else [given]:
                is_container = isinstance(path, str) and Path(path).suffix.lower() in _CONTAINERS
                if is_container and exists(path) and not QgsRasterLayer(path).isValid():
                    text = tr(
                        "“{}” is not one raster. If it holds several variables, add the one that "
                        "you mean to the project, and choose that layer."
                    )
                    return text.format(path)
        return message

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        _check_packages()
        from .job import Job

        return Job(self, parameters, context, feedback).run()

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        if self.report is not None:
            name_report(*self.report)
        return {}
