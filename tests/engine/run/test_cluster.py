"""Fits and tests on a Dask cluster."""

import os
import signal

import dense
import distributed
import numpy as np
import pytest
from dask_cluster import jobs_done, local_cluster
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine import dask_workers
from gwr_toolbox.gwr_plugin.engine.gwr import approximate, probes

DATA = dense.simulated(3500, noise=3.0)


def leftovers(client):
    found = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    return [name for names in found for name in names if name.startswith("gwr")]


def test_a_search_and_fit_equal_the_local_ones_and_data_go_once(client, monkeypatch):
    sent, register, before = [], client.register_plugin, jobs_done(client)
    monkeypatch.setattr(
        client, "register_plugin", lambda p, name: sent.append(p) or register(p, name)
    )
    there, here = engine.fit(*DATA, client=client), engine.fit(*DATA)
    dense.assert_same(there, here, 1e-10)
    close(there.search.scores, here.search.scores, 1e-10)
    close(there.local_r2, here.local_r2, 1e-10)
    arrays = [held.array for held in sent[1:]]
    assert sum(np.array_equal(array, DATA[0]) for array in arrays) == 1
    assert sum(array.size for array in arrays) < 3 * sum(array.size for array in DATA)
    assert all(now > then + 5 for now, then in zip(jobs_done(client), before))
    assert not leftovers(client)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "logistic", "bandwidth": 400},
        {"robust": True, "heteroscedastic": True, "ridge": 3, "bandwidth": 90},
        {"stabilised": True, "heteroscedastic": True, "bandwidth": 200},
        {"great_circle": True, "bandwidth": np.inf},
        {"kernel": "gaussian", "bandwidth": 2000, "exact": False},
    ],
)
def test_other_models_equal_the_local_ones(client, options, monkeypatch):
    monkeypatch.setattr(approximate, "EXACT_UP_TO_PAIRS", 1e6)
    data = *DATA[:2], DATA[2] > np.median(DATA[2]) if "family" in options else DATA[2]
    dense.assert_same(
        engine.fit(*data, **options, client=client), engine.fit(*data, **options), 1e-9
    )


@pytest.mark.parametrize("fit", [engine.fit, engine.fit_multiscale])
def test_the_bootstrap_equals_the_local_one(client, fit):
    model, before = fit(*dense.simulated(300), bandwidth=80), sum(jobs_done(client))
    there, here = (
        engine.bootstrap_test(model, "constant", 99, 3, client=c) for c in (client, None)
    )
    close(there.statistics, here.statistics, 1e-8)
    assert (there.p_values == here.p_values).all()
    assert sum(jobs_done(client)) > before


def test_a_worker_killed_mid_run_loses_nothing(client):
    victims, killed_at = list(client.run(os.getpid).values())[:1], []

    def progress(fraction):
        if fraction > 0.2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)
            killed_at.append(fraction)

    dense.assert_same(engine.fit(*DATA, client=client, progress=progress), engine.fit(*DATA), 1e-10)
    assert killed_at[0] < 0.7
    client.wait_for_workers(2)


def test_cancelling_and_bad_input_leave_the_cluster_clean(client):
    with pytest.raises(engine.Cancelled):
        engine.fit(*DATA, client=client, progress=lambda fraction: fraction > 0.1)
    with pytest.raises(engine.InputError, match="too small"):
        engine.fit(*DATA, client=client, bandwidth=4)
    assert not leftovers(client)


def test_workers_with_another_version_are_refused(client, monkeypatch):
    monkeypatch.setattr(dask_workers, "__file__", __file__)
    with pytest.raises(engine.InputError, match="lacks this version"):
        engine.fit(*DATA, client=client)


def test_an_empty_or_closed_cluster_is_refused():
    with local_cluster(0) as workers, distributed.Client(workers, set_as_default=False) as empty:
        with pytest.raises(engine.InputError, match="no workers"):
            engine.fit(*DATA, client=empty)
        empty.close()
        with pytest.raises(engine.InputError, match="closed"):
            engine.fit(*DATA, client=empty)
    with pytest.raises(engine.InputError, match="must be a dask"):
        engine.fit(*DATA, client="tcp://127.0.0.1:1")


def test_a_multiscale_fits_probes_go_to_the_cluster(client, monkeypatch):
    monkeypatch.setattr(probes, "_ROOM_FOR_HISTORY", 50)
    data, before = dense.simulated(1600), jobs_done(client)
    model = {"bandwidths": [100, 600, None], "constant": [2], "degree": 0, "probes": 16}
    there = engine.fit_multiscale(*data, **model, client=client)
    dense.assert_same(there, engine.fit_multiscale(*data, **model), 1e-5)
    assert sum(jobs_done(client)) > sum(before) + 2 and not leftovers(client)
