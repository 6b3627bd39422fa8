"""The toolbox as a whole: its dialogs' contents, translation, the menu, and Qt 6's names."""

import ast
import importlib
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import qgis.core
from checkout import ROOT
from gwr_toolbox.gwr_plugin.maps.classes import classify
from gwr_toolbox.gwr_plugin.provider import ALGORITHMS
from gwr_toolbox.gwr_plugin.report import comparison_report, map_report
from gwr_toolbox.gwr_plugin.report.small_maps import Backdrop, SmallMap
from qgis.core import QgsProcessingParameterDefinition as Parameter
from qgis.PyQt.QtCore import QCoreApplication, QTranslator
from running import call, houses

each_algorithm = pytest.mark.parametrize("kind", ALGORITHMS, ids=lambda kind: kind.ID)
SYMBOLS = {"AICc", "GCV", "AIC", "BIC", "R²"}


def initialised(kind):
    algorithm = kind()
    algorithm.initAlgorithm()
    return algorithm


@each_algorithm
def test_a_dialog_shows_few_parameters_and_explains_each(plugin, kind):
    algorithm = initialised(kind)
    inputs = [p for p in algorithm.parameterDefinitions() if not p.isDestination()]
    assert len([p for p in inputs if not p.flags() & Parameter.Flag.FlagAdvanced]) <= 8
    assert [p.name() for p in inputs if not p.help()] == []
    # Longer ones make the dialog scroll sideways at its first size.
    labels = [p.description() + " [optional]" * (p.defaultValue() is None) for p in inputs]
    assert [label for label in labels if len(label) > 50] == []
    assert "gwr" in algorithm.tags() and len(algorithm.tags()) > 4


class Marking(QTranslator):
    def translate(self, context, text, *_):
        return f"¡{text}" if context == "GwrToolbox" else None

    def isEmpty(self):
        return False


@pytest.fixture(scope="module")
def extracted(tmp_path_factory):
    path = tmp_path_factory.mktemp("words") / "de.ts"
    call(sys.executable, ROOT / "scripts" / "translations", path)
    path.write_text(path.read_text().replace('type="unfinished" />', ">Erstes</translation>", 1))
    call(sys.executable, ROOT / "scripts" / "translations", path)
    assert path.read_text().count("Erstes") == 1
    return {source.text for source in ElementTree.parse(path).iter("source")}


@each_algorithm
def test_every_word_of_a_dialog_can_be_translated(plugin, extracted, kind):
    translator = Marking()
    QCoreApplication.installTranslator(translator)
    try:
        algorithm = initialised(kind)
        words = [algorithm.displayName(), algorithm.group(), algorithm.shortHelpString()]
        words += [",".join(algorithm.tags())]
    finally:
        QCoreApplication.removeTranslator(translator)
    words += [output.description() for output in algorithm.outputDefinitions()]
    for parameter in algorithm.parameterDefinitions():
        words += [parameter.description(), parameter.help()]
        words += getattr(parameter, "options", list)() + getattr(parameter, "headers", list)()
    assert set(words) - {f"¡{text}" for text in extracted} - SYMBOLS - {""} == set()


def test_the_menu_loads_the_sample_and_goes_on_unloading(plugin):
    from gwr_toolbox.gwr_plugin.menu import Menu

    class Desktop(list):
        def addPluginToMenu(self, _, action):
            self.append(action)

        def removePluginMenu(self, _, action):
            self.remove(action)

    desktop, project = Desktop(), qgis.core.QgsProject.instance()
    menu = Menu(desktop)
    next(action for action in desktop if "sample" in action.text()).trigger()
    (layer,) = project.mapLayersByName("Georgia")
    assert layer.featureCount() == 159
    assert not layer.source().startswith(str(ROOT / "resources"))
    project.clear()
    menu.remove()
    assert desktop == []


def unscoped_enums(path):
    """Qt 6 has only Class.Enum.Member, where Qt 5 also has Class.Member."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    classes = {
        name.asname or name.name: getattr(importlib.import_module(node.module), name.name)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis")
        for name in node.names
    }
    classes.pop("QVariant", None)  # QGIS puts its members back
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in classes:
            kind = type(getattr(classes[node.value.id], node.attr, None))
            if issubclass(kind, int) and kind not in (int, bool):
                yield f"{node.value.id}.{node.attr}"


def test_enums_are_named_as_qt_6_names_them(tmp_path):
    (tmp_path / "old.py").write_text("from qgis.PyQt.QtCore import Qt\nQt.NoPen, Qt.PenStyle.NoPen")
    assert list(unscoped_enums(tmp_path / "old.py")) == ["Qt.NoPen"]
    sources = [*ROOT.glob("algorithms/**/*.py"), *ROOT.glob("gwr_plugin/**/*.py")]
    assert [name for path in sources for name in unscoped_enums(path)] == []
    assert [path.name for path in sources if "PyQt5" in path.read_text(encoding="utf-8")] == []


def test_nothing_is_spelled_as_the_plugin_sites_qt_6_checker_forbids():
    sources = [*ROOT.glob("algorithms/**/*.py"), *ROOT.glob("gwr_plugin/**/*.py")]
    forbidden = re.compile(r"\bQVariant(\(|\.Type)|\.exec_\(|\bQRegExp\b|\bqApp\b")
    assert [path.name for path in sources if forbidden.search(path.read_text("utf-8"))] == []


def test_qgis_4_is_declared_and_told_the_raster_formats(plugin, qgis_app):
    assert "\nqgisMaximumVersion=4.99\n" in (ROOT / "metadata.txt").read_text()
    provider = qgis_app.processingRegistry().providerById("gwr")
    formats = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert formats == [("GTiff", "tif"), ("GTiff", "tiff")]


def test_a_package_that_is_too_old_is_named(plugin, monkeypatch):
    monkeypatch.setattr("scipy.__version__", "1.4.1")
    with pytest.raises(qgis.core.QgsProcessingException, match=r"SciPy, version 1\.5.*macOS"):
        houses()


def test_the_most_speckled_maps_leave_a_report_under_5_mb():
    rng = np.random.default_rng(0)
    values, backdrop = rng.normal(size=300_000), Backdrop(rng.random((300_000, 2)), False)
    noise = SmallMap(values, classify(values, True), rng.random(300_000) < 0.3)
    picture = noise.picture(backdrop, "noise")
    most = max(map_report.MOST_MAPS + 2, 6 * comparison_report._MOST_TERMS_MAPPED)
    assert most * len(picture.source) < 4.2e6
