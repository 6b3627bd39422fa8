"""How often the 95% interval for a constant slope holds, when errors are like those of prices.

The places and the first three predictors are those of real sets (see real_sets.py): the ones below
400 rows in a folder, or in Debian's packages. A number sets the runs on each.
"""

import multiprocessing
import sys
from pathlib import Path

import numpy as np
from common import CORES, engine, header, row
from null_cases import field
from real_sets import real_sets
from scipy import stats

SETS = {}
CASES = {  # the reach of the errors' correlation; whether they are skewed; whether they grow
    "Correlated, of one size": (0.1, False, False),
    "Skewed and growing": (None, True, True),
    "Correlated and growing": (0.1, False, True),
    "Correlated, skewed and growing": (0.1, True, True),
    "The same, correlated three times as far": (0.3, True, True),
}


def one_slope(case, name, seed):
    (coords, x, y), rng = SETS[name], np.random.default_rng([seed, *name.encode()])
    coords = coords / np.sqrt(6 * coords.var(axis=0).sum())
    x, (reach, skewed, growing) = stats.zscore(x[:, :3]), CASES[case]
    errors = rng.normal(size=len(y))
    errors = (errors + field(coords, reach, rng)) / 2**0.5 if reach else errors
    errors = (np.exp(0.8 * errors) - np.exp(0.32)) / 1.3 if skewed else errors
    y = 0.5 * (x[:, 0] + x[:, 1]) + errors * np.exp(0.6 * growing * x[:, 0].clip(-3, 3))
    test = engine.variation_test(engine.fit(coords, x, y, degree=0, bandwidth=np.inf, threads=1))
    return test.coefficients[1], stats.t.isf(0.025, len(y)) * test.standard_errors[1]


def main(words):
    sets = real_sets(words.pop(0) if words and Path(words[0]).is_dir() else None)
    SETS.update({name: data for name, data in sets.items() if len(data[2]) < 400})
    header("Errors", "Runs", "Mean slope (0.5)", "Mean half-width", "The interval covers")
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        for case in CASES:
            runs = [(case, n, seed) for n in SETS for seed in range(int(words[0] if words else 50))]
            slopes, margins = np.transpose(pool.starmap(one_slope, runs))
            covers = np.mean(abs(slopes - 0.5) < margins)
            row(case, len(runs), f"{slopes.mean():.2f}", f"{margins.mean():.2f}", f"{covers:.0%}")


if __name__ == "__main__":
    main(sys.argv[1:])
