"""Write each kind of output over an earlier one, on a real disk with less and less room.

Run as root, which mounting a small tmpfs needs: .venv/bin/python benchmarks/full_disk.py
A run must either succeed with a whole result, or fail and leave the earlier one.
"""

import functools
import os
import re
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
from downscaling import write_raster  # noqa: E402
from osgeo import gdal, ogr  # noqa: E402
from qgis.core import QgsProcessingException, QgsProcessingUtils  # noqa: E402
from qgis.PyQt.QtCore import QCoreApplication, QEvent  # noqa: E402

STEPS = 24
DISK = Path(tempfile.mkdtemp())
current = {}
TEMPORARY = "TEMPORARY_OUTPUT"


@functools.cache
def model_of(count):
    points = processing.run("gwr:simulate", {"POINTS": count, "LAYOUT": 1, "OUTPUT": TEMPORARY})
    return {"INPUT": points["OUTPUT"], "RESPONSE": "response", "PREDICTORS": "x1", "BANDWIDTH": 60}


@functools.cache
def fitted(count):
    outputs = {"OUTPUT": TEMPORARY, "MODEL": TEMPORARY}
    return processing.run("gwr:regression", model_of(count) | outputs)


def regression(count):
    return "gwr:regression", {**model_of(count), "OUTPUT": TEMPORARY}


def surfaces(count):
    return "gwr:surfaces", {"MODEL": fitted(count)["MODEL"], "CELL_SIZE": 2e5 / count}


def figure(count):
    return "gwr:figure", {"INPUT": fitted(count)["OUTPUT"], "DPI": 100}


@functools.cache
def downscaling(count):
    side, path = round(count**0.5), QgsProcessingUtils.generateTempFilename
    fine, noise = np.random.default_rng(0).normal(size=(2, 4 * side, 4 * side))
    means = (fine + noise).reshape(side, 4, side, 4).mean(axis=(1, 3))
    rasters = {
        "INPUT": write_raster(path("coarse.tif"), means, 40),
        "PREDICTORS": [write_raster(path("fine.tif"), fine, 10)],
    }
    return "gwr:downscale", {**rasters, "BANDWIDTH": 60}


# The run, its output parameter, the file, and how the parameter names that.
OUTPUTS = {
    "GeoPackage": (regression, "OUTPUT", "o.gpkg", "{}"),
    "Shapefile": (regression, "OUTPUT", "o.shp", "{}"),
    "GeoJSON": (regression, "OUTPUT", "o.geojson", "{}"),
    "CSV": (regression, "OUTPUT", "o.csv", "{}"),
    "XLSX": (regression, "OUTPUT", "o.xlsx", "{}"),
    "Table in a GeoPackage": (
        regression,
        "OUTPUT",
        "d.gpkg",
        "ogr:dbname='{}' table=\"fit\" (geom)",
    ),
    "Table in SpatiaLite": (
        regression,
        "OUTPUT",
        "d.sqlite",
        "spatialite://dbname='{}' table=\"fit\" (geom)",
    ),
    "Report": (regression, "REPORT", "o.html", "{}"),
    "Model": (regression, "MODEL", "o.gwr", "{}"),
    "Terms as CSV": (regression, "TABLE", "o.csv", "{}"),
    "Terms as XLSX": (regression, "TABLE", "o.xlsx", "{}"),
    "Surfaces": (surfaces, "OUTPUT", "o.tif", "{}"),
    "Downscaled": (downscaling, "OUTPUT", "o.tif", "{}"),
    **{
        f"Figure as {kind}": (figure, "OUTPUT", f"o.{kind}", "{}") for kind in ("pdf", "svg", "png")
    },
}


def write(kind, count):
    run, parameter, name, form = OUTPUTS[kind]
    algorithm, parameters = run(count)
    processing.run(
        algorithm, {**parameters, parameter: form.format(DISK / current["folder"] / name)}
    )


def content(kind):
    """All that a user would find, read by GDAL from a copy."""
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(DISK / current["folder"], folder, dirs_exist_ok=True)
        path = Path(folder) / OUTPUTS[kind][2]
        names = sorted(own.name for own in Path(folder).iterdir() if own.suffix[-4:-3] != "-")
        if kind in ("Report", "Model"):
            return names, path.read_bytes().partition(b"processing.run")[0], path.stat().st_size
        if kind.startswith("Figure"):
            return names, re.sub(rb"/CreationDate \(.*\)", b"", path.read_bytes())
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
    write(kind, 1500)
    whole, outcomes = content(kind), Counter()
    size = sum(512 * own.stat().st_blocks for own in (DISK / current["folder"]).iterdir())
    for_journal = 4e5 if kind.startswith(("Table", "GeoPackage")) else 0
    for room in np.linspace(0, 2 * size + for_journal, STEPS):
        earlier = start_with_earlier(kind)
        with (DISK / "filler").open("wb") as filler:
            os.posix_fallocate(filler.fileno(), 0, shutil.disk_usage(DISK).free - int(room))
        try:
            write(kind, 1500)
            outcomes["whole" if content(kind) == whole else "FALSE SUCCESS"] += 1
        except QgsProcessingException:
            outcomes["refused" if content(kind) == earlier else "EARLIER LOST"] += 1
    return dict(outcomes)


gdal.PushErrorHandler("CPLQuietErrorHandler")  # it would tell of every row that has no room
# QGIS keeps databases open after they are deleted, so there must be room for all of those.
subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", DISK], check=True)
try:
    for kind in sys.argv[1:] or OUTPUTS:
        print(kind, sweep(kind), flush=True)
finally:
    subprocess.run(["umount", "--lazy", DISK], check=True)
    DISK.rmdir()
