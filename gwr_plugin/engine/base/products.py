"""Matrix products at full speed, also where NumPy was built without a BLAS.

OSGeo4W builds it so, and `@` is then many times slower. SciPy has its own BLAS there.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cython_blas

from .arrays import Array

_WORTH_A_CALL = 10_000  # multiplications
_SIGNATURE = b"void (char *, char *, int *, int *, int *,"


@functools.cache
def numpy_has_blas() -> bool:
    """Before 1.26, a NumPy without one was rare, and did not say so."""
    config = getattr(np.__config__, "CONFIG", {})
    return bool(config.get("Build Dependencies", {}).get("blas", {}).get("found", not config))


def product(left: Array, right: Array) -> Array:
    """`left @ right`, for two matrices of floats."""
    if numpy_has_blas() or left.size * right.shape[1] < _WORTH_A_CALL:
        return np.asarray(left @ right)
    single = left.dtype == right.dtype == np.float32
    kind: Any = ctypes.c_float if single else ctypes.c_double
    gemm = _routine("sgemm" if single else "dgemm")
    if gemm is None or left.shape[1] != len(right):
        return np.asarray(left @ right)
    # BLAS reads by columns, so it is asked for the transpose, which is the product by rows.
    first, turn_first, step_first = _by_columns(right.T.astype(kind, copy=False))
    second, turn_second, step_second = _by_columns(left.T.astype(kind, copy=False))
    out = np.empty((len(left), right.shape[1]), kind)
    sizes = *out.shape[::-1], len(right), step_first, step_second
    m, n, k, lda, ldb = (ctypes.byref(ctypes.c_int(size)) for size in sizes)
    a, b, c = (matrix.ctypes.data for matrix in (first, second, out))
    one, zero = ctypes.byref(kind(1)), ctypes.byref(kind(0))
    gemm(turn_first, turn_second, m, n, k, one, a, lda, b, ldb, zero, c, m)
    return out


def stacked_products(left: Array, right: Array) -> Array:
    """The same for (m, a, b) and (m, b, c)."""
    if numpy_has_blas():
        return np.asarray(left @ right)
    return np.array([product(*pair) for pair in zip(left, right)])


@functools.cache
def _routine(name: str) -> Callable[..., None] | None:
    """By its address: `scipy.linalg.blas` would keep the interpreter lock, and so stop threads."""
    capsule = cython_blas.__pyx_capi__[name]
    api = ctypes.pythonapi
    address = ctypes.c_void_p
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    opened = ctypes.PYFUNCTYPE(address, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(capsule)
    if not signature.startswith(_SIGNATURE):  # its integers are of another size
        return None
    found = opened(("PyCapsule_GetPointer", api))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[address] * 13)(found)


def _by_columns(matrix: Array) -> tuple[Array, bytes, int]:
    """What to hand over, whether BLAS must transpose it, and the step from column to column."""
    for turn, own in ((b"N", matrix), (b"T", matrix.T)):
        down = own.strides[0]
        across, rest = divmod(own.strides[1], own.itemsize)
        if down == own.itemsize and across >= len(own) and not rest:
            return own, turn, across
    return np.array(matrix, order="F"), b"N", len(matrix)
