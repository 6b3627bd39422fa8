"""The array type that the engine passes around, read-only arrays, and blocks of indices."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    Array = np.ndarray[Any, np.dtype[Any]]
else:
    Array = np.ndarray  # NumPy 1.20's cannot be subscripted

_BLOCK_ENTRIES = 5_000_000


def locked(array: Array) -> Array:
    array.setflags(write=False)
    return array


def read_only(holder: object) -> None:
    """Lock every array attribute of `holder`, so that a result cannot be edited."""
    for value in vars(holder).values():
        if isinstance(value, np.ndarray):
            locked(value)


def index_blocks(count: int, entries_each: int) -> list[Array]:
    """The indices up to `count`, in blocks that bound the memory."""
    blocks = min(count, math.ceil(count * entries_each / _BLOCK_ENTRIES))
    return np.array_split(np.arange(count), blocks)
