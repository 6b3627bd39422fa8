"""Data with known coefficients, on the unit square."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .base.arrays import Array
from .base.messages import InputError
from .model.data import INTERCEPT, with_ones

_TOWNS, _TOWN_SPREAD, _RURAL_SHARE = 8, 0.05, 0.2


def _hot_spots(u: Array, v: Array) -> Array:
    """Two discs that cover 18% of the square, and 18 points of a 10 × 10 grid."""
    nearest = np.minimum(np.hypot(u - 2 / 9, v - 7 / 9), np.hypot(u - 7 / 9, v - 2 / 9))
    return np.where(nearest < math.sqrt(0.09 / math.pi), 4.0, 0.0)


# Each lies between 0 and 4, with u to the east and v to the north.
SURFACES: dict[str, Callable[[Array, Array], Array]] = {
    "constant": lambda u, v: np.full(u.shape, 2.0),
    # Cases 1 and 2 of Wang, Mei and Yan (2008).
    "diagonal plane": lambda u, v: 2 * (u + v),
    "eastward plane": lambda u, v: 4 * u,
    "arch": lambda u, v: 4 * np.sin(np.pi * u),
    "dome": lambda u, v: 64 * u * (1 - u) * v * (1 - v),
    # Leong and Yue (2017) name these kinds, but give no formulas.
    "quadratic": lambda u, v: 4 - 8 * ((u - 0.5) ** 2 + (v - 0.5) ** 2),
    "ridge": lambda u, v: 4 * np.exp(-8 * (u - v) ** 2),
    "hillside": lambda u, v: 2 + 2 * np.tanh(2 * (u + v - 1)),
    "hot spots": _hot_spots,
    "ripples": lambda u, v: 2 + 2 * np.sin(3 * np.pi * u) * np.sin(3 * np.pi * v),
}


def grid(side: int) -> Array:
    """(side², 2), edges included. North varies fastest."""
    return np.indices((side, side)).reshape(2, -1).T / (side - 1)


def _clustered(count: int, rng: Generator) -> Array:
    towns = rng.uniform(0.1, 0.9, (_TOWNS, 2))
    urban = rng.normal(towns[rng.integers(_TOWNS, size=count)], _TOWN_SPREAD)
    rural = (rng.random(count) < _RURAL_SHARE) | (np.abs(urban - 0.5) > 0.5).any(axis=1)
    return np.where(rural[:, None], rng.random((count, 2)), urban)


LAYOUTS: dict[str, Callable[[int, Generator], Array]] = {
    "grid": lambda count, rng: grid(round(math.sqrt(count))),
    "random": lambda count, rng: rng.random((count, 2)),
    "clustered": _clustered,
}


@dataclass(frozen=True, eq=False)
class Simulated:
    coords: Array  # (n, 2)
    predictors: Array  # (n, p − 1)
    response: Array  # (n,)
    coefficients: Array  # (n, p), the intercept first

    @property
    def names(self) -> list[str]:
        return [INTERCEPT, *(f"x{index + 1}" for index in range(self.predictors.shape[1]))]


def surfaces_at(coords: Array, names: Sequence[str]) -> Array:
    return np.column_stack([SURFACES[name](coords[:, 0], coords[:, 1]) for name in names])


def draw_response(coefficients: Array, predictors: Array, noise: float, rng: Generator) -> Array:
    mean: Array = (coefficients * with_ones(predictors)).sum(axis=1)
    return mean + rng.normal(0, noise, len(mean))


def observe(coords: Array, coefficients: Array, noise: float, rng: Generator) -> Simulated:
    """Predictors are uniform from 0 to 2. Errors are normal, with standard deviation `noise`."""
    if not 0 <= noise < math.inf:
        raise InputError(f"The noise must be a finite number, 0 or more; got {noise}.")
    predictors = rng.uniform(0, 2, (len(coords), coefficients.shape[1] - 1))
    response = draw_response(coefficients, predictors, noise, rng)
    return Simulated(coords, predictors, response, coefficients)


def simulate(
    surfaces: Sequence[str], layout: str, count: int, noise: float, rng: Generator
) -> Simulated:
    """One surface for each term, the intercept first. A grid takes the nearest square count."""
    coords = LAYOUTS[layout](count, rng)
    return observe(coords, surfaces_at(coords, surfaces), noise, rng)
