"""Each estimator's error in the slopes, on simulated designs. A number sets the draws of each."""

import multiprocessing
import sys
from functools import partial

import numpy as np
from common import CORES, engine, header, row, verdict
from gwr_toolbox.gwr_plugin.engine import simulation
from null_cases import patterned, towns


def observed(coords, x, truth, noise, rng):
    y = truth[:, 0] + (truth[:, 1:] * x).sum(axis=1) + rng.normal(0, noise, len(coords))
    return (coords, x, y), truth


def wang(surfaces, rng):
    made = simulation.simulate(surfaces, "grid", 169, 0.5, rng)
    return (made.coords, made.predictors, made.response), made.coefficients


def step_and_disc(rng):
    u, v = (coords := rng.random((600, 2))).T
    truth = np.column_stack([1 + u, 2.0 * (u > 0.5), 2.0 * (np.hypot(u - 0.5, v - 0.5) < 0.25)])
    return observed(coords, rng.normal(size=(600, 2)), truth, 1.0, rng)


def random_surfaces(rng):
    """In towns, with patterned predictors. One slope is constant."""
    coords = towns(rng, 600)
    waves = [np.sin(coords @ rng.normal(0, 4, (2, 30)) + rng.uniform(0, 7, 30)) for _ in range(2)]
    truth = np.column_stack([*(1 + own.sum(axis=1) / 5 for own in waves), np.ones(600)])
    x = np.column_stack([patterned(coords, rng) for _ in range(2)])
    return observed(coords, x, truth, 0.5, rng)


def geniaux(rng):
    """From the R package mgwrsar."""
    u, v = (coords := rng.random((1000, 2))).T
    x = np.column_stack([rng.uniform(-(3**0.5), 3**0.5, 1000), rng.normal(size=(1000, 2))])
    truth = [
        3 * (u + v) - 1,
        84 * u * v * (1 - u) * (1 - v),
        4 * u * np.sin(6 * (2 * u - 0.4) ** 2),
        4 * np.sin(216**0.5 * (u + v)) + 2 * (u - 0.5),
    ]
    return observed(coords, x, np.column_stack(truth), 1.77, rng)


DESIGNS = {
    "Wang's case 2, n = 169": lambda rng: wang(["arch", "dome"], rng),
    "A step and a disc, n = 600": step_and_disc,
    "Towns, patterned predictors, random surfaces, n = 600": random_surfaces,
    "Geniaux's, n = 1,000": geniaux,
    "Planes, n = 169": lambda rng: wang(["diagonal plane", "eastward plane"], rng),
}


ESTIMATORS = {
    "Basic": partial(engine.fit, degree=0),
    "Local linear": engine.fit,
    "Multiscale": partial(engine.fit_multiscale, probes=8),
    "Process": engine.fit_gaussian_process,
}


def slope_errors(design, seed):
    data, truth = DESIGNS[design](np.random.default_rng(seed))
    errors = [(fit(*data, threads=1).coefficients - truth)[:, 1:] for fit in ESTIMATORS.values()]
    return np.sqrt(np.mean(np.square(errors), axis=1)).mean(axis=1)


def main(draws):
    header("Design", *ESTIMATORS)
    means = []
    with multiprocessing.Pool(CORES) as pool:
        for design in DESIGNS:
            seeds = range(4 * draws if design.startswith("Planes") else draws)  # it is not pooled
            means.append(np.mean(pool.map(partial(slope_errors, design), seeds), axis=0))
            row(design, *(f"{mean:.3f}" for mean in means[-1]))
    *four, planes = means
    ratio = np.exp(np.mean([np.log(process / multiscale) for *_, multiscale, process in four]))
    print(f"\nProcess over multiscale on the first four, {ratio:.2f}: {verdict(ratio <= 0.9)}")
    ratio = planes[3] / planes[1]
    print(f"Process over local linear on planes, {ratio:.2f}: {verdict(ratio <= 1.25)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
