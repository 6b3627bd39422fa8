"""Work on all of some windows' targets: here, or in shares on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Union

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError
from ..base.runner import Runner
from .tiles import TILE_SIZE
from .windows import Windows

_JOBS_A_THREAD = 4
_JOB_SIZES = 2 * TILE_SIZE, 20_000

Rows = Union[Array, slice]
Tiling = tuple[tuple[Array, Windows], ...]
"""Rows of the targets and windows around them, each overruling those before it."""
Work = Callable[[Windows, Rows, Runner], dict[str, Array]]
"""Arrays by slot (or empty ones), from windows around these rows of the targets."""


def dask_support() -> Any:
    try:
        from . import dask_cluster
    except ImportError:
        raise InputError(
            "Working on a cluster needs the Python package distributed (Dask). Install it with "
            "pip, in the version that the cluster has, or work without one."
        ) from None
    return dask_cluster


@contextmanager
def using(client: Any, runner: Runner) -> Iterator[None]:
    """Within this, the runner and its parts share out work through a Dask client, if any."""
    if client is None:
        yield
        return
    with dask_support().Cluster(client).in_use() as runner.cluster:
        yield


def slots_of(windows: Windows, rows: Array) -> Array:
    """Where these targets' results go: all targets for one bandwidth, then for the next."""
    return (len(windows.targets) * np.arange(len(windows.bandwidths))[:, None] + rows).ravel()


def put(whole: dict[str, Array], some: dict[str, Array], windows: Windows, rows: Array) -> None:
    for name, values in some.items():
        if name not in whole:
            slots = windows.squared_radii.size if len(values) else 0
            whole[name] = np.empty((slots, *values.shape[1:]), values.dtype)
        if len(values):
            whole[name][slots_of(windows, rows)] = values


def over_targets(windows: Windows, work: Work, runner: Runner) -> dict[str, Array]:
    if runner.cluster is None:
        return work(windows, slice(None), runner)
    # A share is a whole branch of the tree of tiles, so it is cut up there as it would be here.
    size = np.clip(len(windows.targets) / (_JOBS_A_THREAD * runner.cluster.threads), *_JOB_SIZES)
    jobs = [tile.rows for tile in windows.jobs(size, runner)]
    whole: dict[str, Array] = {}
    for index, found in runner.map(partial(_share, windows, work), jobs):
        some, windows.widened[:, jobs[index]], interpolated = found
        windows.interpolated |= interpolated
        put(whole, some, windows, jobs[index])
    return whole


def _share(
    windows: Windows, work: Work, rows: Array, runner: Runner
) -> tuple[dict[str, Array], Array, bool]:
    own = windows.around(rows, windows.shortcut)
    return work(own, rows, runner), own.widened, own.interpolated
