"""Run algorithms in real QGIS, and read what they wrote."""

import csv
import re
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from qgis.core import (
    NULL,
    QgsExpression,
    QgsFeature,
    QgsGeometry,
    QgsLayoutExporter,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

LAYERS = Path(__file__).parent / "data" / "layers"
GEORGIA = {
    "INPUT": str(Path(__file__).parents[1] / "resources" / "sample" / "georgia.gpkg"),
    "RESPONSE": "PctBach",
    "PREDICTORS": ["PctFB", "PctRural", "PctBlack"],
}
XY = {"X_FIELD": "x", "Y_FIELD": "y", "CRS": "EPSG:32632"}
CLEAN_RSS = 36061.4379


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.warnings = [], []

    def pushInfo(self, text):
        self.lines.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


class Result(dict):
    """The algorithm's results, with its log and its output's fields."""

    @property
    def layer(self):
        output = self["OUTPUT"]
        if not isinstance(output, str):
            return output
        provider, _, uri = output.rpartition("://")
        return QgsVectorLayer(uri, "result", provider or "ogr")

    @property
    def warnings(self):
        return "\n".join(self.log.warnings)

    def values(self, name):
        return column(self.layer, name)

    def numbers(self, name):
        return np.array(self.values(name), dtype=float)

    def text(self, name="REPORT"):
        return Path(self[name]).read_text(encoding="utf-8")


def call(*command, **options):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run(algorithm, parameters, log=None, context=None):
    import processing

    log = log or Log()
    parameters = {"OUTPUT": "TEMPORARY_OUTPUT", **parameters}
    parameters = {k: str(v) if isinstance(v, Path) else v for k, v in parameters.items()}
    result = Result(processing.run(algorithm, parameters, feedback=log, context=context))
    result.log = log
    return result


def saved_styles(path):
    """Each style in a GeoPackage, and whether it is the default."""
    with closing(sqlite3.connect(path)) as package:
        rows = package.execute("SELECT styleName, useAsDefault FROM layer_styles").fetchall()
    assert len(rows) == len(dict(rows))
    return dict(rows)


def house_parameters(source="clean.csv", **changes):
    source = (
        LAYERS / source if isinstance(source, str) and not re.search(r"\||://", source) else source
    )
    located = XY if str(source).endswith(".csv") else {}
    model = {"RESPONSE": "price", "PREDICTORS": ["income", "age"], "BANDWIDTH": 60}
    source = str(source) if isinstance(source, Path) else source
    return {"INPUT": source, **model, **located, **changes}


def houses(source="clean.csv", log=None, **changes):
    return run("gwr:regression", house_parameters(source, **changes), log)


def house_rows(name="clean.csv"):
    with (LAYERS / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def house_arrays():
    table = np.genfromtxt(LAYERS / "clean.csv", delimiter=",", skip_header=1)
    return table[:, 1:3], table[:, 4:6], table[:, 3]


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), quoting=csv.QUOTE_ALL)
        writer.writeheader()
        writer.writerows(rows)
    return path


def edited_houses(folder, **columns):
    """The clean houses, with each named column made by a function of the row."""
    rows = [{**row, **{name: f(row) for name, f in columns.items()}} for row in house_rows()]
    return write_csv(folder / "edited.csv", rows)


def mapped_fields(layer):
    rules = layer.renderer().rootRule().descendants()
    expressions = [QgsExpression(rule.filterExpression()) for rule in rules]
    return {name for expression in expressions for name in expression.referencedColumns()}


def heading(layer):
    return layer.renderer().rootRule().children()[0].label()


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def column(layer, name):
    return [None if feature[name] == NULL else feature[name] for feature in layer.getFeatures()]


class Watching(Log):
    """Does something as each step whose text has the given words begins."""

    def __init__(self, words, action):
        super().__init__()
        self._words, self._action = words, action

    def setProgressText(self, text):
        if self._words in text:
            self._action()


def refused_before_the_fit(message, source="clean.csv", **changes):
    """The refusal's whole text."""
    fits = []
    with pytest.raises(QgsProcessingException, match=message) as refusal:
        houses(source, Watching("Fitting", lambda: fits.append(1)), **changes)
    assert not fits and "Traceback" not in str(refusal.value), refusal.value
    return str(refusal.value)


def kept_folder(error):
    return Path(re.search("was kept in “(.*?)”", str(error))[1])


def house_layer(**extra):
    """The clean houses as points in memory. An extra field is a type and a row's function."""
    kinds = {"id": "integer", "price": "double", "income": "double", "age": "double"}
    kinds |= {name: kind for name, (kind, _) in extra.items()}
    layer = QgsVectorLayer("Point?crs=EPSG:32632", "houses", "memory")
    for name, kind in kinds.items():
        field = QgsVectorLayer(f"None?field=a:{kind}", "", "memory").fields()[0]
        field.setName(name)
        layer.dataProvider().addAttributes([field])
    layer.updateFields()
    for row in house_rows():
        feature = QgsFeature(layer.fields())
        numbers = [int(row["id"]), *(float(row[name]) for name in ("price", "income", "age"))]
        feature.setAttributes(numbers + [value(row) for _, value in extra.values()])
        feature.setGeometry(QgsGeometry.fromWkt(f"POINT({row['x']} {row['y']})"))
        assert layer.dataProvider().addFeature(feature)
    return layer


def save_as(layer, path, table=None):
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = QgsVectorFileWriter.driverForExtension(path.suffix)
    options.layerName, options.fileEncoding = table or path.stem, "UTF-8"
    if path.exists():
        action = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
        options.actionOnExistingFile = action
    elif path.suffix == ".sqlite":
        options.datasourceOptions = ["SPATIALITE=YES", "INIT_WITH_EPSG=NO"]
    context = layer.transformContext()
    failed, why, *_ = QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(path), context, options)
    assert not failed, why
    return path


def years_of_houses(folder, **changes):
    """A space-time fit of 60 houses in three years."""
    rows = [
        {
            **row,
            "year": year,
            "price": float(row["price"]) + (year - 2000) / 9 * float(row["income"]) + noise,
        }
        for year in (2000, 2010, 2020)
        for row, noise in zip(house_rows()[:60], np.random.default_rng(year).normal(0, 3, 60))
    ]
    timed = {"PREDICTORS": ["income"], "TIME": "year", "TIME_SCALE": 0.2, **changes}
    return run("gwr:spacetime", house_parameters(write_csv(folder / "years.csv", rows), **timed))


def legend_labels(legend):
    """What a layout's legend shows, once it has been drawn."""
    QgsLayoutExporter(legend.layout()).renderPageToImage(0, dpi=20)
    model = legend.model()
    nodes = [
        own for layer in model.rootGroup().findLayers() for own in model.layerLegendNodes(layer)
    ]
    return [node.data(0) for node in nodes]
