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
WORK = {
    "Local linear fit, n = 100,000, 200 neighbours": (100_000, "fit", {"bandwidth": 200}),
    "Local linear search and fit, n = 10,000": (10_000, "fit", {}),
    "As the dialog opens, n = 3,000": (3000, "fit", ADVISED),
    "Multiscale search and fit, n = 3,000": (3000, "fit_multiscale", {}),
    "The process model, n = 3,000": (3000, "fit_gaussian_process", {}),
}


def here(name, counties=None):
    if counties:
        table = np.loadtxt(counties, delimiter=",", skiprows=1)
        data = standardised(table[:, :2], table[:, 3:], table[:, 2])
        work = partial(engine.fit_multiscale, *data, degree=int(name == "Local linear"))
    else:
        rows, function, options = WORK[name]
        work = partial(getattr(engine, function), *simulated(rows), **options)
    seconds, fit = timed(partial(work, threads=CORES))
    print(seconds, fit.aicc)


def elsewhere(python, checkout, *arguments):
    """The seconds and the AICc."""
    command = [python, __file__, "--here", *arguments]
    environment = {**os.environ, "GWR_SCRIPTS": str(checkout / "scripts")}
    said = subprocess.check_output(command, env=environment)
    return tuple(map(float, said.split()))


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
        for path in sys.argv[1:]:
            release(path)
        without_blas()
