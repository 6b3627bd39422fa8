"""Runs inside the QGIS desktop: see scripts/screenshots."""

import os
import subprocess
import sys
import tempfile
import traceback

import processing
import pyplugin_installer
from processing.core.ProcessingResults import resultsList
from qgis.core import (
    QgsProcessingOutputLayerDefinition,
    QgsProject,
    QgsRenderContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDockWidget
from qgis.utils import iface

MODEL = {"RESPONSE": "PctBach", "PREDICTORS": ["PctRural", "PctBlack", "PctFB"]}


def fail(*error):
    traceback.print_exception(*error, file=sys.__stderr__)
    os._exit(1)


def wait(seconds=1.5):
    loop = QEventLoop()
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()


def save(name, widget=None):
    wait()
    iface.mapCanvas().waitWhileRendering()
    picture = widget.grab() if widget else QApplication.primaryScreen().grabWindow(0)
    picture.save(f"{os.environ['PICTURES']}/{name}.png")


def start():
    sys.excepthook = fail
    pyplugin_installer.instance().installFromZipFile(os.environ["ZIP"])
    window = iface.mainWindow()
    window.setGeometry(0, 0, 1280, 860)
    for dock in window.findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    window.resizeDocks([window.findChild(QDockWidget, "Layers")], [400], 1)
    (menu,) = [a.menu() for a in iface.pluginMenu().actions() if "GWR" in a.text()]
    next(action for action in menu.actions() if "sample" in action.text()).trigger()
    iface.messageBar().clearWidgets()


def save_report(path):
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1060,1000"]
    picture = f"--screenshot={os.environ['PICTURES']}/report.png"
    subprocess.run(["chromium", *options, picture, path], check=True, capture_output=True)


def run_dialog(algorithm, parameters, picture=None):
    dialog = processing.createAlgorithmDialog(algorithm, parameters)
    dialog.resize(1000, 790)
    dialog.show()
    if picture:
        save(picture, dialog)
    dialog.runAlgorithm()
    while not dialog.wasExecuted():
        wait()
    dialog.close()


def fit(folder, picture=None, **changes):
    """Run the dialog, and give the one layer that shows the result."""
    project = QgsProject.instance()
    output = QgsProcessingOutputLayerDefinition(f"{folder}/degrees.gpkg", project)
    files = {"INPUT": project.mapLayersByName("Georgia")[0], "TABLE": f"{folder}/degrees"}
    run_dialog("gwr:regression", {**MODEL, **files, "OUTPUT": output, **changes}, picture)
    shown = (node.layer() for node in project.layerTreeRoot().children() if hasattr(node, "layer"))
    (layer,) = [own for own in shown if "degrees" in own.source()]
    return layer


def check_shows_the_file(layer, predictors):
    """Each coefficient's style draws the field of its name, with the values that were written."""
    written, styles = QgsVectorLayer(layer.source()), layer.styleManager()
    shown = styles.currentStyle()
    assert layer.fields().names() == written.fields().names()
    assert [f.attributes() for f in layer.getFeatures()] == [
        f.attributes() for f in written.getFeatures()
    ]
    for name in predictors:
        assert styles.setCurrentStyle(f"Coefficient of {name}")
        used = layer.renderer().usedAttributes(QgsRenderContext())
        assert {field for field in used if field.startswith("b_")} == {f"b_{name}"}
    styles.setCurrentStyle(shown)


def tutorial(folder):
    layer = fit(folder, "dialog")
    iface.setActiveLayer(layer)
    for dock in iface.mainWindow().findChildren(QDockWidget):
        dock.setVisible(dock.objectName() == "Layers")
    wait()
    iface.messageBar().clearWidgets()
    iface.zoomFull()
    save("result")

    layer.styleManager().setCurrentStyle("Gradient of PctFB")
    iface.layerTreeView().setCurrentLayer(layer)
    context_menu = iface.layerTreeView().menuProvider().createContextMenu()
    context_menu.popup(iface.layerTreeView().mapToGlobal(iface.layerTreeView().rect().center()))
    styles = next(a for a in context_menu.actions() if "Styles" in a.text().replace("&", ""))
    context_menu.setActiveAction(styles)
    save("styles")
    context_menu.close()

    figure = {"INPUT": layer, "OUTPUT": f"{os.environ['PICTURES']}/figure.png", "DPI": 120}
    run_dialog("gwr:figure", figure)
    assert len(QgsProject.instance().layoutManager().layouts()) == 1
    assert resultsList.getResults()[-1].name.startswith("GWR of PctBach")
    save_report(resultsList.getResults()[-1].filename)

    for predictors in (MODEL["PREDICTORS"][::-1], ["PctPov", "PctFB"]):
        assert fit(folder, PREDICTORS=predictors) is layer
        check_shows_the_file(layer, predictors)


if __name__ == "__main__":
    start()
    with tempfile.TemporaryDirectory() as scratch:
        tutorial(scratch)
    os._exit(0)  # without the question about saving the project
