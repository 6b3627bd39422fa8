"""Downscaling a Landsat scene (Debian's r-cran-stars), beside SAGA. A band is made 8 × coarser."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from common import ROOT, header, row, timed
from osgeo import gdal, osr
from scipy import ndimage

SCENE = "/usr/lib/R/site-library/stars/tif/L7_ETMs.tif"
SIZE, FACTOR, CELL = 344, 8, 28.5
CASES = {5: (3, 4), 6: (1, 4), 4: (2, 5)}


def write_raster(path, values, cell):
    raster = gdal.GetDriverByName("GTiff").Create(path, *values.shape[::-1], 1, gdal.GDT_Float32)
    raster.SetGeoTransform((288_776.25, cell, 0, 9_120_760.75, 0, -cell))
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(31985)
    raster.SetSpatialRef(crs)
    raster.WriteRaster(0, 0, *values.shape[::-1], values.astype(np.float32).tobytes())
    return path


def read_raster(path, band=1):
    raster = gdal.Open(path)
    values = raster.GetRasterBand(band).ReadRaster(0, 0, SIZE, SIZE, buf_type=gdal.GDT_Float64)
    return np.frombuffer(values).reshape(SIZE, SIZE)


def coarsened(values):
    return values.reshape(SIZE // FACTOR, FACTOR, -1, FACTOR).mean(axis=(1, 3))


def inputs(folder, band):
    coarse = write_raster(
        f"{folder}/coarse.tif", coarsened(read_raster(SCENE, band)), CELL * FACTOR
    )
    fine = [
        write_raster(f"{folder}/band {k}.tif", read_raster(SCENE, k), CELL) for k in CASES[band]
    ]
    return coarse, fine


def saga(folder, coarse, fine):
    """With its residual correction: at its defaults, and with a narrow window."""
    for options in ([], ["-SEARCH_RADIUS", "3", "-DW_BANDWIDTH", "2"]):
        files = [
            "-PREDICTORS",
            ";".join(fine),
            "-DEPENDENT",
            coarse,
            "-REG_RESCORR",
            f"{folder}/s.sdat",
        ]
        command = ["saga_cmd", "statistics_regression", "14", *files, *options]
        subprocess.run(command, check=True, capture_output=True)
        yield read_raster(f"{folder}/s.sdat")


def picture(truth, bilinear, ours):
    """For the manual."""
    from matplotlib.figure import Figure

    coarse = np.kron(coarsened(truth), np.ones((FACTOR, FACTOR)))
    panels = {"Coarse": coarse, "Plain interpolation": bilinear, "Downscaled": ours, "Real": truth}
    figure = Figure(figsize=(10, 2.8), constrained_layout=True)
    for axes, (title, values) in zip(figure.subplots(1, 4), panels.items()):
        axes.imshow(
            values[130:300, 150:320], cmap="gray", vmin=10, vmax=160, interpolation="nearest"
        )
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(
        ROOT / "docs" / "images" / "downscaling.png", dpi=90, metadata={"Software": None}
    )


def main():
    import headless

    headless.start()
    import processing

    ways = "Bilinear", "SAGA", "Basic", "Local linear", "Stabilised"
    header("Band, from bands", *ways, "Means moved: SAGA", "Ours", "±1.96 se covers", "Seconds")
    for band, predictors in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            truth, (coarse, fine) = read_raster(SCENE, band), inputs(folder, band)

            def error(values, truth=truth):
                return np.sqrt(np.mean((values - truth) ** 2))

            given = {"INPUT": coarse, "PREDICTORS": fine, "OUTPUT": f"{folder}/o.tif"}
            given["STANDARD_ERROR"] = f"{folder}/se.tif"
            found = [
                ndimage.zoom(coarsened(truth), FACTOR, order=1, mode="nearest", grid_mode=True)
            ]
            found.append(min(saga(folder, coarse, fine), key=error))
            for method in (1, 0, 2):
                seconds, _ = timed(
                    partial(processing.run, "gwr:downscale", given | {"METHOD": method})
                )
                found.append(read_raster(given["OUTPUT"]))
            if band == 5 and "picture" in sys.argv:
                picture(truth, found[0], found[-1])
            moved = [np.abs(coarsened(own - truth)).max() for own in (found[1], found[-1])]
            inside = np.abs(found[-1] - truth) <= 1.96 * read_raster(given["STANDARD_ERROR"])
            row(
                f"{band}, from {predictors[0]} and {predictors[1]}",
                *(f"{error(own):.2f}" for own in found),
                f"{moved[0]:.0f}",
                f"{moved[1]:.0e}",
                f"{inside.mean():.0%}",
                f"{seconds:.1f}",
            )


if __name__ == "__main__":
    main()
