"""Times beside mgwr (with numba, on two cores) in one run, with a check that the answers agree."""

import numpy as np
from common import engine, header, row, simulated, timed, verdict
from mgwr.gwr import GWR, MGWR
from mgwr.sel_bw import Sel_BW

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


def main():
    data = simulated(10_000)
    mgwr_fit(*simulated(500), 100)  # compile, and start the workers
    header("Work, n = 10,000", "Ours (s)", "mgwr (s)", "Ratio", "Target", "Agreement")
    theirs, (coefficients, _, _) = timed(lambda: mgwr_fit(*data, 200), 3)
    ours, fit = timed(lambda: engine.fit(*data, degree=0, bandwidth=200, threads=CORES), 3)
    gap = np.abs(fit.coefficients - coefficients).max()
    assert gap < 1e-5
    report("Basic fit, 200 neighbours", ours, theirs, 20, f"coefficients within {gap:.0e}")
    ours, _ = timed(lambda: engine.fit(*data, bandwidth=200, threads=CORES), 3)
    report("Local linear fit, against that basic fit", ours, theirs, 12, "")
    theirs, (_, _, aicc) = timed(lambda: mgwr_search(*data))
    ours, fit = timed(lambda: engine.fit(*data, degree=0, threads=CORES))
    assert fit.aicc < aicc + 2
    report("Basic AICc search and fit", ours, theirs, 12, f"AICc {fit.aicc - aicc:+.2f}")


if __name__ == "__main__":
    main()
