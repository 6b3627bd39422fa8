"""The array type that the engine passes around."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def locked(array: Array) -> Array:
    array.setflags(write=False)
    return array


def read_only(holder: object) -> None:
    """Lock every array attribute of `holder`, so that a result cannot be edited."""
    for value in vars(holder).values():
        if isinstance(value, np.ndarray):
            locked(value)
