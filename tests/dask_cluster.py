"""A real Dask cluster of worker processes on loopback."""

from contextlib import contextmanager

import checkout
import distributed
import pytest


def local_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )


@contextmanager
def connected(folder):
    (folder / "gwr_toolbox").symlink_to(checkout.ROOT)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)  # the workers inherit it
        with local_cluster(2) as workers, distributed.Client(workers, set_as_default=False) as own:
            yield own


def jobs_done(client):
    return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
