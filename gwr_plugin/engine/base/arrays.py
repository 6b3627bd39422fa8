"""The array type that the engine passes around."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    Array = np.ndarray[Any, np.dtype[Any]]
else:
    Array = np.ndarray  # NumPy 1.20's cannot be subscripted


def locked(array: Array) -> Array:
    array.setflags(write=False)
    return array


def read_only(holder: object) -> None:
    """Lock every array attribute of `holder`, so that a result cannot be edited."""
    for value in vars(holder).values():
        if isinstance(value, np.ndarray):
            locked(value)
