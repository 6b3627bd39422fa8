"""Time, memory and first estimate of large work, each in a process of its own.

Words pick rows. A CSV file of about 3,000 rows (see real_sets.py) adds a row of its own.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import in_qgis
import numpy as np
from common import Timing, engine, header, lucas, over_time, row, simulated, verdict, watched
from counts import outcomes
from term_times import panel

ADVISED = {"stabilised": True, "errors": "spatial"}


def fit(n, terms=4, clustered=False, waves=1.0, **options):
    data = simulated(n, terms, clustered=clustered, waves=waves)
    return watched(partial(engine.fit, *data, **options))


def searched(**options):
    return fit(100_000, exact=False, **options)


def houses():
    return watched(partial(engine.fit, *lucas(), **ADVISED))


def multiscale(n, **options):
    return watched(partial(engine.fit_multiscale, *simulated(n), **options))


def space_time(sites):
    return watched(partial(engine.fit, *over_time(10_000, sites), scales=[1, 1, None]))


def counts(function):
    coords, x, linear = simulated(3000, terms=5, noise=0)
    response = outcomes(linear / 5, "negative-binomial", np.random.default_rng(0))
    return watched(partial(function, coords, x, **response, **ADVISED))


def term_times():
    data = panel(500, 10, np.random.default_rng(0), terms=5)
    return watched(partial(engine.fit_multiscale, *data, scales=[1, 1, None], **ADVISED))


def after_a_fit(n, bandwidth, work):
    found = engine.fit(*simulated(n), bandwidth=bandwidth)
    return watched(partial(work, found))


def intervals(found):
    found.intervals()


def prediction(found):
    coords, x, _ = simulated(700_000, seed=1)
    found.predict(coords, x)


def summary():
    coords, x, _ = simulated(70_000)
    return watched(partial(engine.summarise, coords, x, bandwidth=7000))


def process():
    return watched(partial(engine.fit_gaussian_process, *simulated(15_000)))


SEARCH, MILLION = "Search and fit, n = 100,000", "Fit, n = 1,000,000, 200 neighbours"
TIME = "Space-time with its scale searched, n = 10,000, 10 predictors"
COUNTS = "Negative binomial as advised, n = 3,000, 5 terms"
# The work, and its targets in seconds and GB.
WORK = {
    f"{SEARCH}, narrow": (partial(searched, waves=6), 60, None),
    f"{SEARCH}, narrow, clustered": (partial(searched, waves=6, clustered=True), 60, None),
    f"{SEARCH}, wide": (partial(searched, waves=0.12), 60, None),
    f"{SEARCH}, wide, clustered": (partial(searched, waves=0.12, clustered=True), 45, None),
    "Search and fit as advised, Lucas County's 25,357 sales": (houses, None, None),
    f"{MILLION}, clustered": (partial(fit, 1_000_000, clustered=True, bandwidth=200), 20, 1.5),
    "Fit of 20 terms, n = 10,000, 1,000 neighbours": (
        partial(fit, 10_000, 20, bandwidth=1000),
        5,
        1,
    ),
    "Multiscale search and fit, n = 100,000": (partial(multiscale, 100_000), 300, 2),
    f"{TIME}, 500 sites": (partial(space_time, 500), 60, None),
    f"{TIME}, 10,000 sites": (partial(space_time, 10_000), 60, None),
    f"{COUNTS}, one bandwidth": (partial(counts, engine.fit), 60, None),
    f"{COUNTS}, multiscale": (partial(counts, engine.fit_multiscale), 60, None),
    "Multiscale space-time as advised, 500 sites × 10 years, 5 terms": (term_times, 120, None),
    "Mixed search and fit, n = 40,000": (
        partial(multiscale, 40_000, scheme="mixed", constant=[3]),
        None,
        None,
    ),
    "Conditional search and fit, n = 4,000": (
        partial(multiscale, 4000, scheme="conditional"),
        None,
        None,
    ),
    "The process model, n = 15,000": (process, None, None),
    "999 bootstrap replicates, n = 6,000": (
        partial(after_a_fit, 6000, 300, engine.bootstrap_test),
        None,
        None,
    ),
    "99 Monte Carlo replicates, n = 20,000": (
        partial(after_a_fit, 20_000, 300, engine.monte_carlo_test),
        None,
        None,
    ),
    "Intervals, n = 80,000, 10,000 neighbours": (
        partial(after_a_fit, 80_000, 10_000, intervals),
        None,
        None,
    ),
    "Prediction at 700,000 places, 2,000 neighbours": (
        partial(after_a_fit, 20_000, 2000, prediction),
        None,
        None,
    ),
    "Local summaries, n = 70,000, 7,000 neighbours": (summary, None, None),
    "`gwr:regression` as it opens, Georgia": (in_qgis.georgia, 5, None),
    "`gwr:regression` as it opens, n = 100,000": (in_qgis.large_layer, 240, 2),
    "The report alone, Boston's 506 tracts": (in_qgis.report, 1.5, None),
    "`gwr:surfaces`, 1,000 × 1,000 cells from 10,000 points": (in_qgis.surfaces, 60, 1),
    "`gwr:downscale`, 200 × 200 cells to 5,000 × 5,000, 3 predictors": (in_qgis.downscale, 90, 1.5),
}


def _measured(work):
    return work(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def measured(work):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measured, work).result()


def estimate_cell(timing: Timing):
    if timing.told is None:
        return "none: **missed**" if timing.seconds > 30 else ""
    right = 0.5 <= timing.told / timing.seconds <= 2 or timing.seconds < 30
    return f"{timing.told:.0f} s, after {timing.told_after:.0f}" + ("" if right else ": **missed**")


def main(words):
    wanted = [word for word in words if not word.endswith(".csv")]
    for path in map(Path, sorted(set(words) - set(wanted))):
        WORK[f"`gwr:regression` as it opens, {path.name}"] = partial(in_qgis.table, path), 20, None
    header("Work", "Seconds", "Peak GB", "Target", "First estimate")
    for name, (work, most_seconds, most_gb) in WORK.items():
        if not wanted or any(word in name for word in wanted):
            timing, gb = measured(work)
            target = ""
            if most_seconds:
                met = timing.seconds < most_seconds and gb < (most_gb or np.inf)
                target = f"{most_seconds} s" + (f", {most_gb} GB" if most_gb else "")
                target += f": {verdict(met)}"
            row(name, f"{timing.seconds:.1f}", f"{gb:.2f}", target, estimate_cell(timing))


if __name__ == "__main__":
    main(sys.argv[1:])
