"""Held-out error on real data, as a share of OLS's, with every search inside the folds.

Give a folder of CSV files (see real_sets.py), or nothing for the sets that Debian packages.
Further words pick the estimators whose names start with them; all but the first three run only so.
"""

import multiprocessing
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import CORES, engine, header, row, verdict
from real_sets import real_sets

ESTIMATORS = {
    "Stabilised": partial(engine.fit, stabilised=True),
    "Basic": partial(engine.fit, degree=0),
    "Local linear": engine.fit,
    "Process": engine.fit_gaussian_process,
    "Multiscale": partial(engine.fit_multiscale, probes=8),
    "Multiscale, stabilised": partial(engine.fit_multiscale, stabilised=True, probes=8),
}


def scores(job):
    name, data = job
    folds = np.arange(len(data[2])) * 7919 % 10007 % 5
    held_out = engine.validate(ESTIMATORS[name](*data, threads=1), folds)
    return held_out.rmse / held_out.ols.rmse, held_out.coverage, np.isnan(held_out.predicted).sum()


def main(words):
    folder = words.pop(0) if words and Path(words[0]).is_dir() else None
    names = [name for name in ESTIMATORS if any(map(name.startswith, words))] or [*ESTIMATORS][:3]
    header("Data", "Rows", *names, f"{names[0]}: 95% intervals cover", "Predictions missing")
    sets, ratios = real_sets(folder), []
    with multiprocessing.Pool(CORES) as pool:
        results = pool.imap(scores, [(name, data) for data in sets.values() for name in names])
        for title, data in sets.items():
            errors, coverages, missing = zip(*(next(results) for _ in names))
            ratios.append(errors)
            cells = (f"{error:.3f}" for error in errors)
            row(title, f"{len(data[2]):,}", *cells, f"{coverages[0]:.1%}", missing[0])
    row("Geometric mean", "", *(f"{mean:.3f}" for mean in np.exp(np.log(ratios).mean(axis=0))))
    if names[:2] == ["Stabilised", "Basic"]:
        stabilised, basic = np.transpose(ratios)[:2]
        print(f"\nNever worse than OLS: {verdict((stabilised <= 1 + 1e-9).all())}")
        print(f"Never 2% worse than basic: {verdict((stabilised <= 1.02 * basic).all())}")


if __name__ == "__main__":
    main(sys.argv[1:])
