"""Times and memory of large work, each in a process of its own. Words pick rows."""

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import engine, header, lucas, row, simulated, timed, verdict


def fit(n, terms=4, clustered=False, waves=1.0, repeats=1, **options):
    data = simulated(n, terms, clustered=clustered, waves=waves)
    return timed(lambda: engine.fit(*data, **options), repeats)


def searched(**options):
    seconds, found = fit(100_000, exact=False, **options)
    error = found.approximation
    return seconds, f"{found.bandwidth:,} neighbours" + (
        f"; error {error.worst:.3f}" if error else ""
    )


def houses():
    data = lucas()
    seconds, found = timed(lambda: engine.fit(*data))
    return seconds, f"{found.bandwidth:,} neighbours"


def multiscale():
    data = simulated(25_000)
    return timed(lambda: engine.fit_multiscale(*data))


def bootstrap():
    fit = engine.fit(*simulated(2000))
    return timed(lambda: engine.bootstrap_test(fit, seed=0))


def scales():
    coords, x, y = simulated(10_000)
    years = np.random.default_rng(1).uniform(2000, 2020, len(y))
    data = np.column_stack([coords, years]), x, y + np.sin(years / 3) * x[:, 0]
    return timed(lambda: engine.fit(*data, scales=[1, 1, None]))


def processing_run(algorithm, parameters):
    import processing

    return timed(lambda: processing.run(algorithm, parameters))


def raster():
    import headless

    headless.start()
    with tempfile.TemporaryDirectory() as folder:
        engine.save(fit(10_000, bandwidth=200)[1], f"{folder}/m.gwr")
        files = {"MODEL": f"{folder}/m.gwr", "OUTPUT": f"{folder}/s.tif"}
        return processing_run("gwr:surfaces", {**files, "EXTENT": "0,1,0,1", "CELL_SIZE": 0.001})


def geopackage(n=200_000, **choices):
    import headless
    from osgeo import gdal

    headless.start()
    coords, x, y = simulated(n)
    with tempfile.TemporaryDirectory() as folder:
        table, source = np.column_stack([1e5 * coords + 4e5, y, x]), f"{folder}/in.gpkg"
        np.savetxt(f"{folder}/in.csv", table, delimiter=",", header="u,v,y,a,b,c", comments="")
        opening = ["X_POSSIBLE_NAMES=u", "Y_POSSIBLE_NAMES=v", "AUTODETECT_TYPE=YES"]
        text = gdal.OpenEx(f"{folder}/in.csv", gdal.OF_VECTOR, open_options=opening)
        gdal.VectorTranslate(source, text, dstSRS="EPSG:32632", reproject=False)
        model = {"INPUT": source, "RESPONSE": "y", "PREDICTORS": ["a", "b", "c"]}
        files = {"OUTPUT": f"{folder}/out.gpkg", "REPORT": f"{folder}/out.html"}
        seconds, results = processing_run("gwr:regression", {**model, **files, **choices})
        megabytes = Path(files["REPORT"]).stat().st_size / 1e6
    return seconds, f"{results['BANDWIDTH']:,.0f} neighbours; report {megabytes:.1f} MB"


SEARCH = "Local linear search and fit, n = "
MILLION = "Local linear fit, n = 1,000,000, 200 neighbours"
# The work, and its targets in seconds and GB.
WORK = {
    f"{SEARCH}100,000, narrow": (partial(searched, waves=6), 60, None),
    f"{SEARCH}100,000, narrow, clustered": (partial(searched, waves=6, clustered=True), 60, None),
    f"{SEARCH}100,000, wide": (partial(searched, waves=0.12), 60, None),
    f"{SEARCH}100,000, wide, clustered": (partial(searched, waves=0.12, clustered=True), 60, None),
    f"{SEARCH}25,357, Lucas County": (houses, None, None),
    MILLION: (partial(fit, 1_000_000, bandwidth=200), 20, 1.5),
    f"{MILLION}, clustered": (partial(fit, 1_000_000, clustered=True, bandwidth=200), 20, 1.5),
    "20 terms, local linear, n = 10,000, 1,000 neighbours": (
        partial(fit, 10_000, 20, bandwidth=1000),
        5,
        1,
    ),
    "`gwr:regression`, GeoPackage to GeoPackage and report, n = 200,000": (geopackage, 180, None),
    "The same as the dialog opens, n = 100,000": (
        partial(geopackage, 100_000, METHOD=2, ERRORS=1, CORRECTION=5),
        240,
        2,
    ),
    "Multiscale local linear search and fit, n = 25,000": (multiscale, 300, 2),
    "999 bootstrap replicates for 4 terms, n = 2,000": (bootstrap, 60, None),
    "Joint search of a time scale and the bandwidth, n = 10,000": (scales, 120, None),
    "1,000 × 1,000 raster from 10,000 points, 200 neighbours": (raster, 60, 1),
}


def _measured(work):
    seconds, remark = work()
    gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return seconds, gb, remark if isinstance(remark, str) else ""


def measured(work):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measured, work).result()


def scaling():
    """The two sides of each ratio take turns, since the machine's speed drifts."""
    small, large = (partial(fit, n, bandwidth=200) for n in (50_000, 500_000))
    runs = np.array([[measured(work)[:2] for work in (small, large)] for _ in range(3)])
    time, memory = np.median(runs[:, 1] / runs[:, 0], axis=0)
    gain = np.median([small(threads=1)[0] / small(threads=2)[0] for _ in range(9)])
    header("Local linear fit, 200 neighbours", "Ratio", "Target")
    row("Time, 500,000 points against 50,000", f"{time:.1f}×", f"13×: {verdict(time <= 13)}")
    row("Peak memory, the same", f"{memory:.1f}×", f"10×: {verdict(memory <= 10)}")
    row(
        "Speed, two threads against one, n = 50,000",
        f"{gain:.2f}×",
        f"1.6×: {verdict(gain >= 1.6)}",
    )


def main(wanted):
    header("Work", "Seconds", "Peak GB", "Target", "Remark")
    for name, (work, most_seconds, most_gb) in WORK.items():
        if not wanted or any(word in name for word in wanted):
            seconds, gb, remark = measured(work)
            met = most_seconds and seconds < most_seconds and gb < (most_gb or np.inf)
            target = f"{most_seconds} s" + (f", {most_gb} GB" if most_gb else "")
            row(
                name,
                f"{seconds:.1f}",
                f"{gb:.2f}",
                f"{target}: {verdict(met)}" * bool(most_seconds),
                remark,
            )
    if not wanted or "scaling" in wanted:
        scaling()


if __name__ == "__main__":
    main(sys.argv[1:])
