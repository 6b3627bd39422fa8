"""Work on all of some windows' targets: here, or in shares on a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError
from ..base.running import current, map_jobs, on_workers
from .tiles import TILE_SIZE
from .windows import Rows, Windows

_JOBS_A_THREAD = 4
_JOB_SIZES = 2 * TILE_SIZE, 20_000

Work = Callable[[Windows, Rows], Sequence[Array]]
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
def on_cluster(client: Any) -> Iterator[None]:
    """Within this, the run shares out its work through a Dask client, if one is given."""
    if client is None:
        yield
        return
    with dask_support().Cluster(client).in_use() as cluster, on_workers(cluster):
        yield


def slots_of(windows: Windows, rows: Array) -> Array:
    """Where these targets' results go: all targets for one bandwidth, then for the next."""
    return (len(windows.targets) * np.arange(len(windows.bandwidths))[:, None] + rows).ravel()


def scatter_rows(
    whole: Sequence[Array], some: Sequence[Array], windows: Windows, rows: Array
) -> None:
    """Put the results for some targets into those for all."""
    for array, values in zip(whole, some):
        if len(values):
            array[slots_of(windows, rows)] = values


def over_targets(windows: Windows, work: Work) -> Sequence[Array]:
    cluster = current().cluster
    if cluster is None:
        return work(windows, slice(None))
    # A share is a whole branch of the tree of tiles, so it is cut up there as it would be here.
    size = np.clip(len(windows.targets) / (_JOBS_A_THREAD * cluster.threads), *_JOB_SIZES)
    jobs = [tile.rows for tile in windows.jobs(size)]
    slots = windows.squared_radii.size
    whole: list[Array] = []
    for index, (some, widened, interpolated) in map_jobs(partial(_share, windows, work), jobs):
        windows.widened[:, jobs[index]] = widened
        windows.interpolated |= interpolated
        whole = whole or [np.empty((slots if len(a) else 0, *a.shape[1:]), a.dtype) for a in some]
        scatter_rows(whole, some, windows, jobs[index])
    return whole


def _share(windows: Windows, work: Work, rows: Array) -> tuple[Sequence[Array], Array, bool]:
    some = windows.around(rows, windows.interpolation)
    return work(some, rows), some.widened, some.interpolated
