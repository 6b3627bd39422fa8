"""Times beside the first release, and with a NumPy that has no BLAS. Run by scripts/bench.

The argument is a CSV file of Fotheringham and Li's 3,108 counties: u, v, the vote, 14 predictors.
"""

import os
import subprocess
import sys
from functools import partial

import numpy as np
from common import CORES, ROOT, engine, header, row, simulated, standardised, timed, verdict

RELEASED = ROOT / "build" / "ed41330"
WITH_BLAS, WITHOUT = (ROOT / venv / "bin" / "python" for venv in (".venv-bench", ".venv-no-blas"))
ADVISED = {"stabilised": True, "errors": "spatial"}
CLUSTERED = partial(simulated, clustered=True)
GAUSSIAN = {"degree": 0, "kernel": "gaussian", "adaptive": False, "bandwidth": 0.2}


def counts(rows):
    coords, x, y = simulated(rows)
    return coords, x, np.random.default_rng(0).poisson(np.exp(1 + y / 10))


# The data, their rows, the function and its options.
RELEASED_WORK = {
    "Local linear fit, n = 100,000, 200 neighbours": (
        simulated,
        100_000,
        "fit",
        {"bandwidth": 200},
    ),
    "The same, clustered": (CLUSTERED, 100_000, "fit", {"bandwidth": 200}),
    "Basic fit, n = 20,000, fixed Gaussian": (simulated, 20_000, "fit", GAUSSIAN),
    "Poisson fit, n = 10,000, 200 neighbours": (
        counts,
        10_000,
        "fit",
        {"bandwidth": 200, "family": "poisson"},
    ),
    "Local linear search and fit, n = 10,000": (simulated, 10_000, "fit", {}),
    "Multiscale search and fit, n = 3,000": (simulated, 3000, "fit_multiscale", {}),
}
WORK = {
    **RELEASED_WORK,
    "As the dialog opens, n = 3,000": (simulated, 3000, "fit", ADVISED),
    "The process model, n = 3,000": (simulated, 3000, "fit_gaussian_process", {}),
}


def here(name, counties=None):
    if counties:
        table = np.loadtxt(counties, delimiter=",", skiprows=1)
        data = standardised(table[:, :2], table[:, 3:], table[:, 2])
        work = partial(engine.fit_multiscale, *data, degree=int(name == "Local linear"))
    else:
        make, rows, function, options = WORK[name]
        work = partial(getattr(engine, function), *make(rows), **options)
    seconds, fit = timed(partial(work, threads=CORES))
    print(seconds, fit.aicc)


def elsewhere(python, checkout, *arguments):
    """The seconds and the AICc."""
    command = [python, __file__, "--here", *arguments]
    environment = {**os.environ, "GWR_SCRIPTS": str(checkout / "scripts")}
    said = subprocess.check_output(command, env=environment)
    return tuple(map(float, said.split()))


def same_work():
    """The two take turns, since the machine's speed drifts."""
    header("Work", "The first release (s)", "Now (s)", "Ratio")
    for name in RELEASED_WORK:
        turns = [[elsewhere(WITH_BLAS, own, name) for own in (RELEASED, ROOT)] for _ in range(3)]
        (before, aicc_before), (now, aicc) = np.median(turns, axis=0)
        assert aicc < aicc_before + 2
        row(name, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}")


def release(counties):
    header("Multiscale, 3,108 counties, 14 predictors", "Seconds", "AICc", "Target")
    before, aicc_before = elsewhere(WITH_BLAS, RELEASED, "Basic", counties)
    row("Basic, the first release", f"{before:.0f}", f"{aicc_before:.1f}", "")
    now, aicc = elsewhere(WITH_BLAS, ROOT, "Basic", counties)
    met = before / now >= 8 and aicc <= aicc_before + 2
    row("Basic", f"{now:.1f}", f"{aicc:.1f}", f"8×: {before / now:.1f}×, {verdict(met)}")
    now, aicc = elsewhere(WITH_BLAS, ROOT, "Local linear", counties)
    row("Local linear", f"{now:.1f}", f"{aicc:.1f}", f"30 s: {verdict(now <= 30)}")


def without_blas():
    header("Work", "With a BLAS (s)", "Without (s)", "Ratio", "1.5×")
    for name in WORK:
        (quick, aicc), (slow, same) = (elsewhere(own, ROOT, name) for own in (WITH_BLAS, WITHOUT))
        assert abs(aicc - same) < 2
        ratio = slow / quick
        row(name, f"{quick:.1f}", f"{slow:.1f}", f"{ratio:.2f}", verdict(ratio <= 1.5))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        here(*sys.argv[2:])
    else:
        same_work()
        for path in sys.argv[1:]:
            release(path)
        without_blas()
