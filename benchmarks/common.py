"""What the benchmarks share: the engine, simulated data, timing and tables."""

import functools
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, os.environ.get("GWR_SCRIPTS", str(Path(__file__).parents[1] / "scripts")))
import checkout

engine = checkout.load().engine
CORES, ROOT = 2, Path(__file__).resolve().parents[1]


def simulated(n, terms=4, seed=0, clustered=False, noise=1.0, waves=1.0):
    """Coefficients from constant to rough, on the unit square."""
    rng = np.random.default_rng(seed)
    coords = rng.random((n, 2))
    if clustered:
        towns = rng.random((30, 2))[rng.integers(30, size=n)]
        spreads = rng.choice([0.005, 0.02, 0.08], size=(n, 1))
        coords = towns + spreads * rng.normal(size=(n, 2))
    u, v = coords.T * waves
    shapes = [np.sin(9 * u) * np.cos(7 * v), 1 + u + v, np.sin(4 * u + 2 * v), np.full(n, 2.0)]
    truth = np.column_stack([shapes[term % 4] for term in range(terms)])
    x = rng.normal(size=(n, terms - 1))
    return coords, x, truth[:, 0] + (truth[:, 1:] * x).sum(axis=1) + rng.normal(0, noise, n)


@functools.cache
def _house_sales():
    script = (
        'h <- as.data.frame(spData::house); cat(t(h[c("long", "lat", "price", "TLA", "age", '
        '"lotsize")]))'
    )
    said = subprocess.check_output(
        ["Rscript", "-e", f"options(digits = 15); library(sp); {script}"]
    )
    return np.array(said.split(), dtype=float).reshape(-1, 6)


def lucas(n=25_357):
    """Lucas County's house sales (R's spData): log price on log floor area, age and log lot."""
    sales = _house_sales()
    u, v, price, area, age, lot = sales[np.random.default_rng(0).permutation(len(sales))[:n]].T
    return np.column_stack([u, v]), np.column_stack([np.log(area), age, np.log(lot)]), np.log(price)


DATA = {
    "uniform": simulated,
    "clustered": functools.partial(simulated, clustered=True),
    "Lucas": lucas,
}


def standardised(coords, x, y):
    return coords, (x - x.mean(axis=0)) / x.std(axis=0), (y - y.mean()) / y.std()


def timed(work, repeats=1):
    """The least wall time of some runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


class Timing(NamedTuple):
    seconds: float
    told: float | None  # the first estimate in the log
    told_after: float | None


def watched(work, log=None):
    """One run. `log` is what the work calls with each line, if it has a log of its own."""
    from gwr_toolbox.gwr_plugin.engine.for_plugin import Forecast, sharing

    log = log or Log()
    with sharing(Forecast(log)):
        start = time.perf_counter()
        work()
    told, when = log.estimates[0] if log.estimates else (None, start)
    return Timing(time.perf_counter() - start, told, when - start)


class Log:
    def __init__(self):
        self.estimates = []

    def __call__(self, line):
        if found := re.match(r"This will take about ([\d.]+) (\w+)", line):
            unit = {"seconds": 1, "minutes": 60, "hours": 3600}[found[2]]
            self.estimates.append((float(found[1]) * unit, time.perf_counter()))


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def verdict(met):
    return "met" if met else "**missed**"


def over_time(n, sites, predictors=10, seed=0):
    """Rows at so many sites, over 20 years. The first slope swells and fades."""
    rng = np.random.default_rng(seed)
    places, site = rng.random((sites, 2)), np.arange(n) % sites
    years = 2000 + 20 * (np.arange(n) // sites if sites < n else rng.random(n)) * sites / n
    (u, v), x = places[site].T, rng.normal(size=(n, predictors))
    slopes = np.ones((n, predictors))
    slopes[:, 0], slopes[:, 1] = 1 + u + np.sin(years / 3), np.sin(4 * u + 2 * v)
    level = np.sin(9 * u) * np.cos(7 * v) + rng.normal(0, 0.3, sites)[site]
    return np.column_stack([u, v, years]), x, level + (slopes * x).sum(axis=1) + rng.normal(size=n)
