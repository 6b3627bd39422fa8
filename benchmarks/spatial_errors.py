"""Size, power and coverage with spatially correlated errors, beside the usual inference.

A number sets the data sets for each row.
"""

import functools
import multiprocessing
import sys

import numpy as np
from common import CORES, engine, header, row
from null_cases import NULL_CASES, POWER_CASES, draw


def inside(lower, truth, upper):
    return np.mean((lower < truth) & (truth < upper))


def outcomes(case, seed):
    data, slope = draw(case, seed)
    fit = engine.fit(*data, stabilised=True, errors="spatial", threads=1)
    usual = engine.fit(*data, threads=1)
    estimates, margins = fit.coefficients[:, 1], 1.96 * fit.standard_errors[:, 1]
    lower, upper = (bound[:, 1] for bound in fit.intervals())
    return (
        engine.variation_test(fit).p_values[1] <= 0.05,
        engine.bootstrap_test(usual, replicates=99, seed=seed).p_values[1] <= 0.05,
        inside(estimates - margins, slope, estimates + margins),
        inside(lower, slope, upper),
        fit.significance(correction="map").significant[:, 1].mean(),
        usual.significance().significant[:, 1].mean(),
    )


def main(count):
    header(
        "Case",
        "Said to vary",
        "By the bootstrap",
        "b ± 1.96 se covers",
        "Bias-corrected interval covers",
        "Places where the effect is found",
        "By plain local linear",
    )
    with multiprocessing.Pool(CORES) as pool:
        for case in NULL_CASES + POWER_CASES:
            shares = np.mean(pool.map(functools.partial(outcomes, case), range(count)), axis=0)
            row(case, *(f"{share:.1%}" for share in shares))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
