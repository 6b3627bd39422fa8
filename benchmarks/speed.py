"""Times and memory of large work, each in a process of its own. Words pick rows."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import engine, header, row, simulated, timed, verdict


def multiscale():
    data = simulated(25_000)
    return timed(lambda: engine.fit_multiscale(*data))[0]


def bootstrap():
    fit = engine.fit(*simulated(2000))
    return timed(lambda: engine.bootstrap_test(fit, seed=0))[0]


def scales():
    coords, x, y = simulated(10_000)
    years = np.random.default_rng(1).uniform(2000, 2020, len(y))
    data = np.column_stack([coords, years]), x, y + np.sin(years / 3) * x[:, 0]
    return timed(lambda: engine.fit(*data, scales=[1, 1, None]))[0]


def raster():
    import tempfile

    import headless

    headless.start()
    import processing

    with tempfile.TemporaryDirectory() as folder:
        engine.save(engine.fit(*simulated(10_000), bandwidth=200), f"{folder}/m.gwr")
        files = {"MODEL": f"{folder}/m.gwr", "OUTPUT": f"{folder}/s.tif"}
        grid = {"EXTENT": "0,1,0,1", "CELL_SIZE": 0.001}
        return timed(lambda: processing.run("gwr:surfaces", {**files, **grid}))[0]


# The work, and its targets in seconds and GB.
WORK = {
    "Multiscale local linear search and fit, n = 25,000": (multiscale, 300, 2),
    "999 bootstrap replicates for 4 terms, n = 2,000": (bootstrap, 60, None),
    "Joint search of a time scale and the bandwidth, n = 10,000": (scales, 120, None),
    "1,000 × 1,000 raster from 10,000 points, 200 neighbours": (raster, 60, 1),
}


def measured(work):
    return work(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main(wanted):
    header("Work", "Seconds", "Peak GB", "Target")
    for name, (work, most_seconds, most_gb) in WORK.items():
        if not wanted or any(word in name for word in wanted):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                seconds, gb = process.submit(measured, work).result()
            met = seconds < most_seconds and gb < (most_gb or np.inf)
            target = f"{most_seconds} s" + (f", {most_gb} GB" if most_gb else "")
            row(name, f"{seconds:.1f}", f"{gb:.2f}", f"{target}: {verdict(met)}")


if __name__ == "__main__":
    main(sys.argv[1:])
