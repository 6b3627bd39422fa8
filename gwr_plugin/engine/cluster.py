"""Running on a Dask cluster, where that package is installed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .base.messages import InputError
from .run.running import on_workers


def dask_support() -> Any:
    try:
        from . import dask_workers
    except ImportError:
        raise InputError(
            "Working on a cluster needs the Python package distributed (Dask). Install it with "
            "pip, in the version that the cluster has, or work without one."
        ) from None
    return dask_workers


@contextmanager
def on_cluster(client: Any) -> Iterator[None]:
    """Within this, the run shares out its work through a Dask client, if one is given."""
    if client is None:
        yield
        return
    with dask_support().Cluster(client).in_use() as cluster, on_workers(cluster):
        yield
