"""Kernels: weights from t², the squared ratio of distance to radius."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array

FAINT = 1e-9
"""An observation with less weight than this is not counted as being in the window."""

TIE = 1e-9
"""Squared distances this close, relatively, are equal: a lattice must not depend on rounding."""


@dataclass(frozen=True)
class Kernel:
    weigh: Callable[[Array], Array]  # overwrites its argument
    reach: float  # the t beyond which weights are lost in rounding
    visible: float  # a t up to which weights are well above FAINT
    width: float = 1.0  # the radius of a bisquare window that smooths as much
    tolerance: float = 0.08  # the relative error allowed in interpolated weights
    zero_at_edge: bool = False
    takes_root: bool = False  # of t², which must then be exact near zero
    by_axis: bool = False  # one factor for each axis


def _at_least(values: Array, floor: float) -> Array:
    """Against a row, and not a number, NumPy does this twice as fast."""
    return np.maximum(values, np.full(values.shape[-1], floor), out=values)


def _bisquare(t2: Array) -> Array:
    return np.square(_at_least(np.subtract(1.0, t2, out=t2), 0.0), out=t2)


def _tricube(t2: Array) -> Array:
    t2 *= np.sqrt(t2)
    _at_least(np.subtract(1.0, t2, out=t2), 0.0)
    t2 *= np.square(t2)
    return t2


def _decay(exponent: Array) -> Array:
    # The floor keeps weights and their squares clear of subnormal numbers, which are slow.
    return np.exp(_at_least(exponent, -150.0), out=exponent)


def _gaussian(t2: Array) -> Array:
    return _decay(np.multiply(t2, -0.5, out=t2))


def _exponential(t2: Array) -> Array:
    return _decay(np.negative(np.sqrt(t2, out=t2), out=t2))


def _boxcar(t2: Array) -> Array:
    return np.less_equal(t2, 1.0 + TIE, out=t2)


KERNELS = {
    "bisquare": Kernel(_bisquare, reach=1.0, visible=0.999, zero_at_edge=True),
    "gaussian": Kernel(_gaussian, reach=8.6, visible=6.0, width=2.5),
    "tricube": Kernel(_tricube, reach=1.0, visible=0.999, zero_at_edge=True, takes_root=True),
    "exponential": Kernel(
        _exponential, reach=37.0, visible=18.0, width=2.5, tolerance=0.1, takes_root=True
    ),
    "boxcar": Kernel(_boxcar, reach=1.0, visible=1.0, tolerance=0.3),
    "square": Kernel(_boxcar, reach=1.0, visible=1.0, tolerance=0.3, by_axis=True),
}
