"""Long runs are announced, and hopeless ones refused. The clock moves with the bar."""

import re

import dense
import pytest
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.run import progress

DATA = dense.simulated(300)
HELD = engine.fit(*DATA, bandwidth=80)
WORK = {
    "search": lambda **how: engine.fit(*DATA, **how),
    "scales": lambda **how: engine.fit(*DATA, scales=[1, None], degree=0, **how),
    "spatial errors": lambda **how: engine.fit(*DATA, bandwidth=80, errors="spatial", **how),
    "multiscale": lambda **how: engine.fit_multiscale(*DATA, stabilised=True, probes=8, **how),
    "mixed": lambda **how: engine.fit_multiscale(*DATA, scheme="mixed", constant=[2], **how),
    "conditional": lambda **how: engine.fit_multiscale(*DATA, scheme="conditional", **how),
    "process": lambda **how: engine.fit_gaussian_process(*DATA, **how),
    "bootstrap": lambda **how: engine.bootstrap_test(HELD, replicates=19, **how),
    "monte carlo": lambda **how: engine.monte_carlo_test(HELD, replicates=19, **how),
    "variation": lambda **how: engine.variation_test(HELD, **how),
    "leung": lambda **how: engine.leung_test(HELD, **how),
    "intervals": lambda **how: engine.fit(*DATA, bandwidth=80).intervals(**how),
    "summary": lambda **how: engine.summarise(*DATA[:2], **how),
    "prediction": lambda **how: HELD.predict(DATA[0], **how),
    "validation": lambda **how: engine.validate(HELD, **how),
    "selection": lambda **how: engine.forward_selection(*DATA, bandwidth=80, **how),
}


class Clock:
    def __init__(self, monkeypatch, seconds):
        self.now, self._seconds, self.said = 0.0, seconds, []
        for name in ("monotonic", "process_time"):
            monkeypatch.setattr(progress, name, lambda: self.now)

    def progress(self, done):
        self.now = done * self._seconds

    def run(self, work):
        with progress.sharing(progress.Forecast(self.said.append)):
            work(progress=self.progress)
        return self.said


@pytest.mark.parametrize("work", WORK)
@pytest.mark.slow
def test_a_long_run_says_how_long_and_how_to_shorten_it(monkeypatch, work):
    (said,) = Clock(monkeypatch, 600).run(WORK[work])
    # What is left of the ten minutes at the first look counts as three quarters.
    assert re.fullmatch(r"This will take about (8|9|10) minutes\. Try \w.+\.", said)


@pytest.mark.parametrize("work", sorted(WORK.keys() - {"variation"}))  # which warns instead
def test_a_run_of_days_is_refused(monkeypatch, work):
    with pytest.raises(engine.InputError, match=r"hours of processor time; the limit is 24\. Try"):
        Clock(monkeypatch, 1e7).run(WORK[work])


def test_a_short_run_says_nothing(monkeypatch):
    assert Clock(monkeypatch, 15).run(WORK["search"]) == []


def test_a_script_gets_the_time_in_its_log(monkeypatch):
    clock = Clock(monkeypatch, 60)
    engine.fit(*DATA, progress=clock.progress, log=clock.said.append)
    assert clock.said[0].startswith("This will take about 45 seconds. Try a given bandwidth")


def test_what_was_told_is_corrected_and_later_steps_count(monkeypatch):
    clock = Clock(monkeypatch, 0)
    watched = progress.Forecast(clock.said.append)
    watched.later = 20
    for clock.now, done in [(1, 0.05), (4, 0.1), (30, 0.5), (100, 0.52)]:
        watched.watch(done)
    assert clock.said == [
        "This will take about 50 seconds.",
        "It takes longer than it seemed: about 2 minutes more.",
    ]


def test_while_the_bar_stands_the_reckoned_time_is_told(monkeypatch):
    clock = Clock(monkeypatch, 0)
    watched = progress.Forecast(clock.said.append)
    watched.restart(0.0, 7200, "Try less.")
    clock.now = 7
    watched.watch(0.0)
    assert clock.said == ["This will take about 2.0 hours. Try less."]
