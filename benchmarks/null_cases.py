"""Simulated data in which the first predictor's slope is constant, but does not look it."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

ROWS = 200


def field(coords, reach, rng):
    """Gaussian, with the correlation exp(−d / reach)."""
    correlations = np.exp(-cdist(coords, coords) / reach) + 1e-8 * np.eye(len(coords))
    return np.linalg.cholesky(correlations) @ rng.normal(size=len(coords))


def patterned(coords, rng):
    return 0.9 * field(coords, 0.2, rng) + 0.4 * rng.normal(size=len(coords))


def towns(rng, rows=ROWS):
    centres = rng.uniform(0.1, 0.9, (8, 2))[rng.integers(8, size=rows)]
    return np.where(rng.random((rows, 1)) < 0.2, rng.random((rows, 2)), rng.normal(centres, 0.05))


def autoregression(coords, rng):
    """With ρ = 0.8, over the 6 nearest neighbours."""
    weights = np.zeros((len(coords), len(coords)))
    np.put_along_axis(weights, cKDTree(coords).query(coords, 7)[1][:, 1:], 0.8 / 6, axis=1)
    values = np.linalg.solve(np.eye(len(coords)) - weights, rng.normal(size=len(coords)))
    return values / values.std()


def dome(coords):
    return np.sin(np.pi * coords).prod(axis=1)


def draw(case, seed):
    """The coordinates, predictors and response; and the first predictor's slope."""
    rng = np.random.default_rng([seed, *case.encode()])
    coords = towns(rng) if "towns" in case else rng.random((ROWS, 2))
    make = autoregression if "autoregression" in case else patterned
    x = np.column_stack([make(coords, rng), make(coords, rng)])
    errors, slope, rest = rng.normal(size=ROWS), np.ones(ROWS), 0.0
    if "all independent" in case:
        x = rng.normal(size=x.shape)
    if "correlated errors" in case.lower() or "autoregression" in case:
        errors = make(coords, rng)
    if "curved" in case:
        rest = x[:, 0] ** 2 / 2
    if "left out" in case:
        rest = 1.5 * np.sin(5 * coords @ rng.normal(size=2)) + np.cos(
            4 * coords @ rng.normal(size=2)
        )
    if "Unequal" in case:
        errors = rng.standard_t(3, ROWS) * np.exp(2 * coords[:, 0] - 1 + 0.4 * x[:, 0]) / 2
    if "Another" in case:
        x[:, 1] = 0.6 * x[:, 0] + 0.8 * x[:, 1]
        rest = 2 * dome(coords) * x[:, 1]
    if "dome" in case:
        slope = slope + dome(coords) * (1 if "independent" in case else 1.5)
    return (coords, x, 1 + slope * x[:, 0] + x[:, 1] + rest + errors), slope


NULL_CASES = [
    "Correlated errors",
    "A curved effect",
    "Errors and predictors from a spatial autoregression",
    "A smooth variable left out; towns",
    "Unequal variances and heavy tails; towns",
    "Another, correlated term varies; correlated errors",
]
POWER_CASES = ["A dome; all independent", "A dome; correlated errors"]
