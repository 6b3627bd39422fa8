"""What the benchmarks share: the engine, simulated data, timing and tables."""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))
import checkout

engine = checkout.load().engine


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


def timed(work, repeats=1):
    """The least wall time of some runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells):
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def verdict(met):
    return "met" if met else "**missed**"
