"""Keep OpenBLAS on one thread while other threads run, or they fight for cores."""

from __future__ import annotations

import ctypes
import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import scipy

from .products import numpy_has_blas

_LINKED = {"numpy": "numpy.linalg._umath_linalg", "scipy": "scipy.linalg.cython_blas"}


class _Threads:
    """A library's setting. The whole process shares it, so the last holder puts it back."""

    def __init__(self, get: Any, set_: Any) -> None:
        self._get = get
        self._set = set_
        self._lock = threading.Lock()
        self._holders, self._before = 0, 1
        self.address = ctypes.cast(get, ctypes.c_void_p).value

    @contextmanager
    def held_to_one(self) -> Iterator[None]:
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
    return [
        str(path) for path in [extension, *folder.glob(".libs/*openblas*.dll"), *beside] if path
    ]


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
                    return _Threads(
                        *(library[f"{prefix}_{verb}_{suffix}"] for verb in ("get", "set"))
                    )
    return None


def single_threaded() -> AbstractContextManager[None]:
    """For the library that does the products, while the engine's own threads run."""
    threads = _threads_of(np if numpy_has_blas() else scipy)
    return threads.held_to_one() if threads else nullcontext()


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
    with ExitStack() as holding:
        for threads in filter(
            None, [second if two_pools else None] if has_room else [first, second]
        ):
            holding.enter_context(threads.held_to_one())
        yield
