"""Simulated designs with known slopes: the coordinates, predictors, response and coefficients."""

import numpy as np
from common import engine  # noqa: F401 (it loads the package)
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
