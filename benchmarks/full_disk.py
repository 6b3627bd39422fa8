"""Write each kind of output over an earlier one, on a real disk with less and less room.

Run as root, which mounting a small tmpfs needs: .venv/bin/python benchmarks/full_disk.py
A run must either succeed with a whole result, or fail and leave the earlier one.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
import headless

headless.start()
import processing  # noqa: E402
from osgeo import gdal, ogr  # noqa: E402
from qgis.core import QgsProcessingException  # noqa: E402
from qgis.PyQt.QtCore import QCoreApplication, QEvent  # noqa: E402

STEPS = 24
DISK = Path(tempfile.mkdtemp())
current = {}
OUTPUTS = {
    "GeoPackage": ("OUTPUT", "o.gpkg", "{}"),
    "Shapefile": ("OUTPUT", "o.shp", "{}"),
    "GeoJSON": ("OUTPUT", "o.geojson", "{}"),
    "CSV": ("OUTPUT", "o.csv", "{}"),
    "XLSX": ("OUTPUT", "o.xlsx", "{}"),
    "Table in a GeoPackage": ("OUTPUT", "d.gpkg", "ogr:dbname='{}' table=\"fit\" (geom)"),
    "Table in SpatiaLite": ("OUTPUT", "d.sqlite", "spatialite://dbname='{}' table=\"fit\" (geom)"),
    "Report": ("REPORT", "o.html", "{}"),
    "Model": ("MODEL", "o.gwr", "{}"),
    "GeoTIFF": ("OUTPUT", "o.tif", "{}"),
}


def write(kind, count):
    parameter, name, form = OUTPUTS[kind]
    temporary = {"OUTPUT": "TEMPORARY_OUTPUT"}
    points = processing.run("gwr:simulate", {"POINTS": count, "LAYOUT": 1, **temporary})["OUTPUT"]
    fit = {
        "INPUT": points,
        "RESPONSE": "response",
        "PREDICTORS": "x1",
        "BANDWIDTH": 60,
        **temporary,
    }
    output = {parameter: form.format(DISK / current["folder"] / name)}
    if kind == "GeoTIFF":
        model = processing.run("gwr:regression", {**fit, "MODEL": "TEMPORARY_OUTPUT"})["MODEL"]
        processing.run("gwr:surfaces", {"MODEL": model, "CELL_SIZE": 2e5 / count, **output})
    else:
        processing.run("gwr:regression", {**fit, **output})


def content(kind):
    """All that a user would find, read by GDAL from a copy."""
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DISK / current["folder"], folder, dirs_exist_ok=True)
        path = Path(folder) / OUTPUTS[kind][1]
        names = sorted(own.name for own in Path(folder).iterdir() if own.suffix[-4:-3] != "-")
        if kind in ("Report", "Model"):
            return names, path.read_bytes().partition(b"processing.run")[0], path.stat().st_size
        dataset = gdal.OpenEx(str(path))
        if dataset is None:
            return None
        if dataset.RasterCount:
            return names, dataset.ReadRaster()
        layers = [dataset.GetLayer(index) for index in range(dataset.GetLayerCount())]
        return names, {layer.GetName(): rows_of(layer) for layer in layers}


def rows_of(layer):
    if layer.GetName() == "layer_styles":
        return sorted(row["styleName"] for row in layer)
    rows = [(row.items(), str(row.GetGeometryRef())) for row in layer]
    return rows, str(layer.GetSpatialRef())


def start_with_earlier(kind):
    for path in DISK.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    current["folder"] = Path(tempfile.mkdtemp(dir=DISK)).name  # QGIS remembers databases by path
    if kind == "Table in SpatiaLite":
        options = ["SPATIALITE=YES", "INIT_WITH_EPSG=NO"]
        database = ogr.GetDriverByName("SQLite").CreateDataSource(
            str(DISK / current["folder"] / "d.sqlite"), options
        )
        database.ReleaseResultSet(database.ExecuteSQL("SELECT InsertEpsgSrid(32631)"))
        del database
    write(kind, 100)
    return content(kind)


def sweep(kind):
    start_with_earlier(kind)
    before = shutil.disk_usage(DISK).used
    write(kind, 1500)
    whole, outcomes = content(kind), Counter()
    grown = shutil.disk_usage(DISK).used - before
    for room in np.linspace(0, 3 * grown + 4e5 * kind.startswith(("Table", "GeoP")), STEPS):
        earlier = start_with_earlier(kind)
        with (DISK / "filler").open("wb") as filler:
            os.posix_fallocate(filler.fileno(), 0, shutil.disk_usage(DISK).free - int(room))
        try:
            write(kind, 1500)
            outcomes["whole" if content(kind) == whole else "FALSE SUCCESS"] += 1
        except QgsProcessingException:
            outcomes["refused" if content(kind) == earlier else "EARLIER LOST"] += 1
    return dict(outcomes)


subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", DISK], check=True)
try:
    for kind in sys.argv[1:] or OUTPUTS:
        print(kind, sweep(kind), flush=True)
finally:
    subprocess.run(["umount", "--lazy", DISK], check=True)
    DISK.rmdir()
