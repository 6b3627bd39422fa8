"""How often a patterned predictor without any effect is taken for a finding, on real data.

Give a folder of CSV files (see real_sets.py), or nothing for the sets that Debian packages. A
number sets the runs on each; sets above 1,000 rows get a third as many.
"""

import functools
import multiprocessing
import sys
from pathlib import Path

import numpy as np
from common import CORES, engine, header, row, verdict
from real_sets import real_sets
from scipy.spatial.distance import cdist

SETS = {}


@functools.lru_cache(1)
def pattern(name):
    coords = SETS[name][0]
    reach = 0.2 * np.sqrt(6 * coords.var(axis=0).sum())
    return np.linalg.cholesky(np.exp(-cdist(coords, coords) / reach) + 1e-8 * np.eye(len(coords)))


def findings(name, seed):
    """Whether the placebo is significant somewhere, said to vary, and said to be curved."""
    (coords, x, y), rng = SETS[name], np.random.default_rng([seed, *name.encode()])
    placebo = 0.9 * pattern(name) @ rng.normal(size=len(y)) + 0.4 * rng.normal(size=len(y))
    data = coords, np.column_stack([placebo, x[:, :3]]), y
    fit = engine.fit(*data, stabilised=True, errors="spatial", threads=1)
    test, somewhere = engine.variation_test(fit), fit.significance(correction="map").significant
    return somewhere[:, 1].any(), test.p_values[1] <= 0.05, test.curve_p_values[1] <= 0.05


def main(words):
    SETS.update(real_sets(words.pop(0) if words and Path(words[0]).is_dir() else None))
    header("Data", "Runs", "Significant somewhere", "Said to vary", "Said to be curved")
    shares = []
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        for name in sorted(SETS, key=lambda name: len(SETS[name][2])):
            runs = int(words[0] if words else 200) / (3 if len(SETS[name][2]) > 1000 else 1)
            found = pool.map(functools.partial(findings, name), range(round(runs)))
            shares.append(np.mean(found, axis=0))
            row(name, len(found), *(f"{share:.1%}" for share in shares[-1]))
    overall, worst = np.mean(shares, axis=0), np.max(shares, axis=0)
    row("Mean", "", *(f"{share:.1%}" for share in overall))
    print(f"\n2 to 8% overall: {verdict((abs(overall[:2] - 0.05) <= 0.03).all())}")
    print(f"At most 12% on any set: {verdict((worst[:2] <= 0.12).all())}")


if __name__ == "__main__":
    main(sys.argv[1:])
