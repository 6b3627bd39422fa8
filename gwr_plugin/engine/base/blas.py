"""Keep OpenBLAS on one thread while the engine's own threads run, or they fight for cores."""

from __future__ import annotations

import ctypes
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

_lock = threading.Lock()
_holders = 0
_threads_before = 1


def _libraries() -> list[str]:
    # On Linux and macOS a symbol is found through the extension that links to it.
    # Windows needs the DLL itself, which NumPy's wheels keep beside the package.
    extension = getattr(sys.modules.get("numpy.linalg._umath_linalg"), "__file__", None)
    package = Path(np.__file__).parent
    bundled = [*package.glob(".libs/*openblas*.dll"), *package.parent.glob("numpy.libs/*blas*.dll")]
    return [str(path) for path in [extension, *bundled] if path]


@functools.cache
def _controls() -> tuple[Callable[[], int], Callable[[int], object]] | None:
    for path in _libraries():
        try:
            library = ctypes.CDLL(path)
        except OSError:
            continue
        for prefix in ("openblas", "scipy_openblas"):
            for suffix in ("num_threads", "num_threads64_"):
                if hasattr(library, f"{prefix}_set_{suffix}"):
                    return library[f"{prefix}_get_{suffix}"], library[f"{prefix}_set_{suffix}"]
    return None


@contextmanager
def single_threaded() -> Iterator[None]:
    """The setting is shared by the whole process, so the last holder puts it back."""
    global _holders, _threads_before
    controls = _controls()
    if controls is None:
        yield
        return
    get_threads, set_threads = controls
    with _lock:
        if not _holders:
            _threads_before = get_threads()
            set_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                set_threads(_threads_before)
