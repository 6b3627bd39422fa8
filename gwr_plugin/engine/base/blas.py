"""Matrix products at full speed, and the threads of the BLAS that does them.

OSGeo4W builds NumPy without a BLAS, and `@` is then many times slower. SciPy has its own there.
"""

from __future__ import annotations

import ctypes
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import scipy
from scipy.linalg import cython_blas

from .arrays import Array

_WORTH_A_CALL = 10_000  # multiplications
_SIGNATURE = b"void (char *, char *, int *, int *, int *,"
_LINKED = {"numpy": "numpy.linalg._umath_linalg", "scipy": "scipy.linalg.cython_blas"}


def product(left: Array, right: Array) -> Array:
    """`left @ right`, for two matrices of floats."""
    if numpy_has_blas() or left.size * right.shape[1] < _WORTH_A_CALL:
        return np.asarray(left @ right)
    single = left.dtype == right.dtype == np.float32
    dtype: Any = ctypes.c_float if single else ctypes.c_double
    gemm = _routine("sgemm" if single else "dgemm")
    if gemm is None or left.shape[1] != len(right):
        return np.asarray(left @ right)
    # BLAS reads by columns, so it is asked for the transpose, which is the product by rows.
    first, trans_first, stride_first = _by_columns(right.T.astype(dtype, copy=False))
    second, trans_second, stride_second = _by_columns(left.T.astype(dtype, copy=False))
    out = np.empty((len(left), right.shape[1]), dtype)
    sizes = *out.shape[::-1], len(right), stride_first, stride_second
    m, n, k, lda, ldb = (ctypes.byref(ctypes.c_int(size)) for size in sizes)
    a, b, c = (matrix.ctypes.data for matrix in (first, second, out))
    one, zero = ctypes.byref(dtype(1)), ctypes.byref(dtype(0))
    gemm(trans_first, trans_second, m, n, k, one, a, lda, b, ldb, zero, c, m)
    return out


def stacked_products(left: Array, right: Array) -> Array:
    """The same for (m, a, b) and (m, b, c)."""
    if numpy_has_blas():
        return np.asarray(left @ right)
    return np.array([product(*pair) for pair in zip(left, right)])


@functools.cache
def numpy_has_blas() -> bool:
    """Before 1.26, a NumPy without one was rare, and did not say so."""
    config = getattr(np.__config__, "CONFIG", {})
    return bool(config.get("Build Dependencies", {}).get("blas", {}).get("found", not config))


@functools.cache
def _routine(name: str) -> Callable[..., None] | None:
    """By its address: `scipy.linalg.blas` would keep the interpreter lock, and so stop threads."""
    capsule = cython_blas.__pyx_capi__[name]
    api = ctypes.pythonapi
    address = ctypes.c_void_p
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer_of = ctypes.PYFUNCTYPE(address, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(capsule)
    if not signature.startswith(_SIGNATURE):  # its integers are of another size
        return None
    pointer = pointer_of(("PyCapsule_GetPointer", api))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[address] * 13)(pointer)


def _by_columns(matrix: Array) -> tuple[Array, bytes, int]:
    """What to hand over, whether BLAS must transpose it, and the step from column to column."""
    for trans, view in ((b"N", matrix), (b"T", matrix.T)):
        down = view.strides[0]
        across, rest = divmod(view.strides[1], view.itemsize)
        if down == view.itemsize and across >= len(view) and not rest:
            return view, trans, across
    return np.array(matrix, order="F"), b"N", len(matrix)


def single_threaded() -> AbstractContextManager[None]:
    """For the library that does the products, while the engine's own threads run."""
    threads = _threads_of(np if numpy_has_blas() else scipy)
    return threads.limited_to_one() if threads else nullcontext()


@contextmanager
def held_for_a_run() -> Iterator[None]:
    """Hold to one thread each library that would do harm with more.

    Threaded OpenBLAS keeps half a megabyte on the stack for each level of its recursion, and that
    is all that a Qt task has on macOS. Only the main thread is sure to have room. Also, wheels
    bring a library each, whose idle threads spin while the other's work.
    """
    first, second = _threads_of(np), _threads_of(scipy)
    has_room = threading.current_thread() is threading.main_thread()
    two_pools = first and second and first.address != second.address
    limited = [second if two_pools else None] if has_room else [first, second]
    with ExitStack() as stack:
        for threads in filter(None, limited):
            stack.enter_context(threads.limited_to_one())
        yield


class _Threads:
    """A library's setting. The whole process shares it, so the last holder puts it back."""

    def __init__(self, get: Any, set_: Any) -> None:
        self._get = get
        self._set = set_
        self._lock = threading.Lock()
        self._holders, self._before = 0, 1
        self.address = ctypes.cast(get, ctypes.c_void_p).value

    @contextmanager
    def limited_to_one(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._before = self._get()
                self._set(1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._set(self._before)


def _libraries(package: ModuleType) -> list[str]:
    # On Linux and macOS a symbol is found through the extension that links to it.
    # Windows needs the DLL itself, which wheels keep in or beside the package.
    extension = getattr(sys.modules.get(_LINKED[package.__name__]), "__file__", None)
    folder = Path(str(package.__file__)).parent
    beside = folder.parent.glob(f"{folder.name}.libs/*blas*.dll")
    inside = folder.glob(".libs/*openblas*.dll")
    return [str(path) for path in [extension, *inside, *beside] if path]


@functools.cache
def _threads_of(package: ModuleType) -> _Threads | None:
    for path in _libraries(package):
        try:
            library = ctypes.CDLL(path)
        except OSError:
            continue
        for prefix in ("openblas", "scipy_openblas"):
            for suffix in ("num_threads", "num_threads64_"):
                if hasattr(library, f"{prefix}_set_{suffix}"):
                    get, set_ = (library[f"{prefix}_{verb}_{suffix}"] for verb in ("get", "set"))
                    return _Threads(get, set_)
    return None
