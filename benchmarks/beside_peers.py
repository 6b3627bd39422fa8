"""Times beside mgwr and FastGWR in one run, checking that the answers agree. Words pick data."""

import sys

import numpy as np
import peers
from common import CORES, DATA, engine, header, row, simulated, standardised, timed, verdict
from spglm.family import Poisson

# The work: its rows, the peers' options, how many times as fast we aim to be, and the data.
# On the Lucas sales FastGWR's Gaussian search fails, and its multiscale one does not finish.
SEARCHES = {
    "AICc search and fit, n = 10,000": (10_000, {}, 35, list(DATA)),
    "Fixed Gaussian search and fit, n = 10,000": (10_000, {"gaussian": True}, 10, ["uniform"]),
    "Multiscale search and fit, n = 2,000": (
        2000,
        {"multiscale": True},
        30,
        ["uniform", "clustered"],
    ),
}


def ours(data, summary, gaussian=False, multiscale=False, **options):
    options |= {"kernel": "gaussian", "adaptive": False} if gaussian else {}
    fit = engine.fit_multiscale if multiscale else engine.fit
    runs = [timed(lambda: fit(*data, degree=0, threads=CORES, **options)) for _ in range(3)]
    return summary([seconds for seconds, _ in runs]), runs[0][1]


def report(work, name, seconds, fastgwr, mgwr, target, agreement):
    ratio = min(filter(None, [fastgwr, mgwr])) / seconds
    theirs = [f"{own:.1f}" if own else "" for own in (fastgwr, mgwr)]
    goal = f"{target}×: {verdict(ratio >= target)}"
    row(work, name, f"{seconds:.2f}", *theirs, f"{ratio:.0f}×", goal, agreement)


def basic(name, data):
    fastgwr, mgwr = (
        min((peer(*data, 200) for _ in range(3)), key=lambda found: found[0])
        for peer in (peers.fastgwr, peers.mgwr)
    )
    seconds, fit = ours(data, min, bandwidth=200)
    gap = max(
        (abs(fit.coefficients - peer[2]) / fit.standard_errors).max() for peer in (fastgwr, mgwr)
    )
    assert gap < 1e-3
    work, agreement = "Basic fit, n = 10,000, 200 neighbours", f"within {gap:.0e} standard errors"
    report(work, name, seconds, fastgwr[0], mgwr[0], 10, agreement)
    report("The same, against mgwr alone", name, seconds, None, mgwr[0], 30, "")


def search(work, name, data, options, target):
    """Beside FastGWR alone: mgwr's searches are slower still."""
    data = standardised(*data) if "multiscale" in options else data
    fastgwr = peers.fastgwr(*data, **options)
    seconds, fit = ours(data, np.mean, **options)
    gap = fit.aicc - fastgwr[1]
    agreement = f"AICc {gap:+.1f}" + ("" if gap < 2 else ": **worse**")
    report(work, name, seconds, fastgwr[0], None, target, agreement)


def poisson():
    coords, x, y = simulated(5000)
    data = coords, x, np.random.default_rng(0).poisson(np.exp(1 + y / 6))
    theirs, _, coefficients = peers.mgwr(*data, 200, family=Poisson())
    seconds, fit = ours(data, np.mean, bandwidth=200, family="poisson")
    gap = (abs(fit.coefficients - coefficients) / fit.standard_errors).max()
    assert gap < 0.2  # mgwr stops iterating early
    work = "Poisson fit, n = 5,000, 200 neighbours"
    report(work, "uniform", seconds, None, theirs, 10, f"within {gap:.0e} standard errors")


if __name__ == "__main__":
    peers.mgwr(*simulated(500), 100)  # compile, and start the workers
    header("Work", "Data", "Ours (s)", "FastGWR (s)", "mgwr (s)", "Ratio", "Target", "Agreement")
    for name, make in DATA.items():
        if len(sys.argv) == 1 or name in sys.argv:
            basic(name, make(10_000))
            for work, (rows, options, target, names) in SEARCHES.items():
                if name in names:
                    search(work, name, make(rows), options, target)
    poisson()
