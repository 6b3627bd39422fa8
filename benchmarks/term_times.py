"""A time scale for each term: how often steady and changing terms are told apart, in N draws."""

import multiprocessing
import sys
from functools import partial

import numpy as np
from common import CORES, engine, header, row
from null_cases import dome

MODEL = {"scales": [1, 1, None], "stabilised": True}


def panel(sites, years, rng, terms=3):
    """The first slope is a dome and steady; the second swells and fades. Sites have effects."""
    places = np.repeat(rng.random((sites, 2)), years, axis=0)
    times = np.tile(np.arange(years), sites)
    x = rng.normal(size=(len(times), terms - 1))
    swell = np.sin(np.pi * times / (years - 1)) * (0.5 + places[:, 0])
    y = places[:, 1] + 1.5 * dome(places) * x[:, 0] + swell * x[:, 1] + x[:, 2:].sum(axis=1)
    y += np.repeat(rng.normal(0, 0.5, sites), years) + rng.normal(size=len(y))
    return np.column_stack([places, times]), x, y


def told_apart(sites, years, repeated, seed):
    rng = np.random.default_rng(seed)
    coords, x, y = panel(sites, years, rng)
    if not repeated:
        coords[:, :2] += rng.normal(0, 0.01, (len(y), 2))
    scales = engine.fit_multiscale(coords, x, y, **MODEL, probes=8, threads=1).term_scales[1:, 2]
    return scales[0] == 0, scales[1] > 0, scales[0] == 0 < scales[1]


def main(draws):
    header("Design", "Steady term found steady", "Changing term found changing", "Both")
    with multiprocessing.Pool(CORES) as pool:
        for name, repeated in (("60 sites × 8 years", True), ("The same, jittered", False)):
            found = pool.map(partial(told_apart, 60, 8, repeated), range(draws))
            row(name, *(f"{share:.1%}" for share in np.mean(found, axis=0)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
