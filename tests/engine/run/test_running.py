"""Progress and cancelling."""

import dense
import numpy as np
import pytest
from gwr_toolbox import engine

DATA = dense.simulated(300)
HELD = engine.fit(*DATA, bandwidth=80)
WORK = {
    "search": lambda **how: engine.fit(*dense.simulated(600), **how),
    "search on one thread": lambda **how: engine.fit(*dense.simulated(600), threads=1, **how),
    "robust": lambda **how: engine.fit(*DATA, robust=True, heteroscedastic=True, **how),
    "scales": lambda **how: engine.fit(*DATA, scales=[1, None], degree=0, **how),
    "multiscale": lambda **how: engine.fit_multiscale(*DATA, probes=8, **how),
    "bootstrap": lambda **how: engine.bootstrap_test(HELD, replicates=19, **how),
    "monte carlo": lambda **how: engine.monte_carlo_test(HELD, replicates=19, **how),
}


@pytest.mark.parametrize("work", WORK)
def test_progress_rises_to_one_without_leaps_and_can_cancel(work):
    seen = []
    WORK[work](progress=seen.append)
    steps = np.diff(seen, prepend=0)
    assert steps.min() >= 0 and steps.max() < 0.5
    assert seen[-1] == 1
    with pytest.raises(engine.Cancelled):
        WORK[work](progress=lambda done: np.float64(done) > 0.3)


def test_only_true_cancels(tmp_path):
    with (tmp_path / "log").open("w") as file:
        fit = engine.fit(*DATA, bandwidth=80, progress=lambda done: file.write(f"{done}\n"))
    assert fit.aicc == HELD.aicc


def test_a_callback_may_use_the_engine_itself():
    inner = []
    engine.fit(
        *DATA, bandwidth=80, progress=lambda _: inner.append(engine.fit(*DATA, bandwidth=80))
    )
    assert {fit.aicc for fit in inner} == {HELD.aicc}
