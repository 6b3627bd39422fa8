"""The rows of speed.py that go through Processing, from a file to styled files."""

import tempfile
from functools import partial

import numpy as np
from common import ROOT, Log, engine, simulated, watched

BOSTON = "/usr/lib/R/site-library/spData/shapes/boston_tracts.shp"
OPENING = {"METHOD": 2, "ERRORS": 1, "CORRECTION": 5, "BY_SITE": True}


def run(algorithm, parameters, **outputs):
    import headless

    headless.start()
    import processing
    from qgis.core import QgsProcessingFeedback

    log = Log()

    class Feedback(QgsProcessingFeedback):
        def pushInfo(self, line):
            log(line)

    with tempfile.TemporaryDirectory() as folder:
        files = {name: f"{folder}/{name}.{extension}" for name, extension in outputs.items()}
        work = partial(processing.run, algorithm, parameters | files, feedback=Feedback())
        return watched(work, log)


def fit(source, response, predictors, **located):
    model = {"INPUT": source, "RESPONSE": response, "PREDICTORS": predictors, **located}
    return run("gwr:regression", model | OPENING, OUTPUT="gpkg", REPORT="html", MODEL="gwr")


def georgia():
    source = str(ROOT / "resources" / "sample" / "georgia.gpkg")
    return fit(source, "PctBach", ["PctRural", "PctFB", "PctBlack"])


def table(path):
    u, v, response, *predictors = path.read_text().partition("\n")[0].split(",")
    return fit(str(path), response, predictors, X_FIELD=u, Y_FIELD=v)


def large_layer():
    from osgeo import gdal

    coords, x, y = simulated(100_000)
    with tempfile.TemporaryDirectory() as folder:
        table, source = np.column_stack([1e5 * coords + 4e5, y, x]), f"{folder}/in.gpkg"
        np.savetxt(f"{folder}/in.csv", table, delimiter=",", header="u,v,y,a,b,c", comments="")
        opening = ["X_POSSIBLE_NAMES=u", "Y_POSSIBLE_NAMES=v", "AUTODETECT_TYPE=YES"]
        text = gdal.OpenEx(f"{folder}/in.csv", gdal.OF_VECTOR, open_options=opening)
        gdal.VectorTranslate(source, text, dstSRS="EPSG:32632", reproject=False)
        return fit(source, "y", ["a", "b", "c"])


def report():
    """From the announcement of that step to the end of the run."""
    import time

    import headless

    headless.start()
    import processing
    from qgis.core import QgsProcessingFeedback

    began = {}

    class Feedback(QgsProcessingFeedback):
        def setProgressText(self, text):
            began[text] = time.perf_counter()

    model = {"INPUT": BOSTON, "RESPONSE": "CMEDV", "PREDICTORS": ["RM", "LSTAT", "CRIM", "NOX"]}
    outputs = dict.fromkeys(["OUTPUT", "REPORT"], "TEMPORARY_OUTPUT")
    work = partial(processing.run, "gwr:regression", model | OPENING | outputs, feedback=Feedback())
    return watched(work)._replace(seconds=time.perf_counter() - began["Writing the report"])


def surfaces():
    with tempfile.TemporaryDirectory() as folder:
        engine.save(engine.fit(*simulated(10_000), bandwidth=200), f"{folder}/m.gwr")
        grid = {"MODEL": f"{folder}/m.gwr", "EXTENT": "0,1,0,1", "CELL_SIZE": 0.001}
        return run("gwr:surfaces", grid, OUTPUT="tif")


def downscale(coarse=200, factor=25):
    from downscaling import write_raster
    from scipy import ndimage

    rng, size = np.random.default_rng(0), coarse * factor
    across = np.linspace(0, 1, size, dtype=np.float32)
    truth = np.sin(9 * across) * np.cos(7 * across[:, None])
    with tempfile.TemporaryDirectory() as folder:
        predictors = []
        for slope in (1 + across, np.sin(4 * across[:, None]), 2.0):
            rough = ndimage.gaussian_filter(rng.normal(size=(size // 10,) * 2), 2).astype("f4")
            values = np.kron(5 * rough, np.ones((10, 10), "f4"))
            values += rng.standard_normal((size, size), "f4") / 10
            predictors.append(write_raster(f"{folder}/x{len(predictors)}.tif", values, 30))
            truth += slope * values
        means = truth.reshape(coarse, factor, coarse, factor).mean(axis=(1, 3))
        del truth, values
        means += rng.normal(0, 0.2, means.shape)
        source = write_raster(f"{folder}/coarse.tif", means, 30 * factor)
        given = {"INPUT": source, "PREDICTORS": predictors}
        return run("gwr:downscale", given, OUTPUT="tif", REPORT="html")
