"""Times beside mgwr (with numba, on two cores) in one run, with a check that the answers agree."""

import sys

import numpy as np
from common import engine, header, row, simulated, timed, verdict
from mgwr.gwr import GWR, MGWR
from mgwr.sel_bw import Sel_BW
from spglm.family import Poisson

CORES = 2


def mgwr_fit(coords, x, y, bandwidth):
    results = GWR(coords, y[:, None], x, bandwidth, sigma2_v1=True, n_jobs=CORES).fit()
    return results.params, results.bse, results.aicc


def mgwr_search(coords, x, y):
    return mgwr_fit(coords, x, y, Sel_BW(coords, y[:, None], x, n_jobs=CORES).search())


def standardised(coords, x, y):
    return coords, (x - x.mean(axis=0)) / x.std(axis=0), (y - y.mean()) / y.std()


def mgwr_multiscale(coords, x, y, cores=CORES):
    selector = Sel_BW(coords, y[:, None], x, multi=True, n_jobs=cores)
    bandwidths = selector.search(multi_bw_min=[2])
    return bandwidths.tolist(), MGWR(coords, y[:, None], x, selector, n_jobs=cores).fit().aicc


def report(work, ours, theirs, target, agreement):
    ratio = theirs / ours
    row(
        work,
        f"{ours:.2f}",
        f"{theirs:.1f}",
        f"{ratio:.0f}×",
        f"{target}×, {verdict(ratio >= target)}",
        agreement,
    )


def regression():
    data = simulated(10_000)
    theirs, (coefficients, _, _) = timed(lambda: mgwr_fit(*data, 200), 3)
    ours, fit = timed(lambda: engine.fit(*data, degree=0, bandwidth=200, threads=CORES), 3)
    gap = np.abs(fit.coefficients - coefficients).max()
    assert gap < 1e-5
    report(
        "Basic fit, n = 10,000, 200 neighbours", ours, theirs, 20, f"coefficients within {gap:.0e}"
    )
    ours, _ = timed(lambda: engine.fit(*data, bandwidth=200, threads=CORES), 3)
    report("Local linear fit, against that basic fit", ours, theirs, 12, "")
    theirs, (_, _, aicc) = timed(lambda: mgwr_search(*data))
    ours, fit = timed(lambda: engine.fit(*data, degree=0, threads=CORES))
    assert fit.aicc < aicc + 2
    report(
        "Basic AICc search and fit, n = 10,000", ours, theirs, 12, f"AICc {fit.aicc - aicc:+.2f}"
    )


def poisson():
    coords, x, y = simulated(5000)
    counts = np.random.default_rng(0).poisson(np.exp(1 + y / 6))
    model = GWR(coords, counts[:, None], x, 200, family=Poisson(), n_jobs=CORES)
    theirs, results = timed(lambda: model.fit())
    ours, fit = timed(
        lambda: engine.fit(
            coords, x, counts, family="poisson", degree=0, bandwidth=200, threads=CORES
        ),
        3,
    )
    gap = np.abs(fit.coefficients - results.params).max()
    assert gap < 0.01  # mgwr stops iterating early
    report(
        "Poisson fit, n = 5,000, 200 neighbours", ours, theirs, 10, f"coefficients within {gap:.0e}"
    )


def multiscale():
    data = standardised(*simulated(2000))
    theirs, (_, aicc) = timed(lambda: mgwr_multiscale(*data))
    ours, fit = timed(lambda: engine.fit_multiscale(*data, degree=0, threads=CORES))
    assert fit.aicc < aicc + 1
    report("Multiscale search and fit, n = 2,000", ours, theirs, 20, f"AICc {fit.aicc - aicc:+.2f}")


if __name__ == "__main__":
    mgwr_fit(*simulated(500), 100)  # compile, and start the workers
    header("Work", "Ours (s)", "mgwr (s)", "Ratio", "Target", "Agreement")
    for comparison in (regression, poisson, multiscale):
        if len(sys.argv) == 1 or comparison.__name__ in sys.argv:
            comparison()
