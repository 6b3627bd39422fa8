"""Counts and yes/no outcomes: accuracy and error rates. Name either to run it alone."""

import multiprocessing
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import CORES, engine, header, row, verdict
from null_cases import dome, patterned
from scipy import special

ROWS = 300


def outcomes(linear, family, rng):
    """Counts have exposures that differ widely, and gamma noise with a variance of 0.3."""
    if family == "logistic":
        return {"y": rng.random(len(linear)) < special.expit(linear - 0.5), "family": family}
    exposure = rng.lognormal(2, 1, len(linear))
    rates = np.exp(linear) * rng.gamma(1 / 0.3, 0.3, len(linear))
    return {"y": rng.poisson(exposure * rates), "exposure": exposure, "family": family}


def slope_errors(seed):
    rng = np.random.default_rng(seed)
    coords, x = rng.random((ROWS, 2)), rng.normal(size=(ROWS, 2))
    slopes = np.column_stack([0.8 * dome(coords), np.full(ROWS, 0.3)])
    counts = outcomes((slopes * x).sum(axis=1), "negative-binomial", rng)
    model = {**counts, "stabilised": True, "threads": 1}
    fits = (
        engine.fit_multiscale(coords, x, **model, probes=8),
        engine.fit(coords, x, **model),
        engine.fit(coords, x, **{**model, "family": "poisson"}),
    )
    return [np.sqrt(np.mean((fit.coefficients[:, 1:] - slopes) ** 2)) for fit in fits]


def accuracy(pool, runs):
    header("Multiscale negative binomial", "One bandwidth", "Poisson, one bandwidth", "In order")
    errors = np.mean(pool.map(slope_errors, range(runs)), axis=0)
    row(*(f"{error:.3f}" for error in errors), verdict((np.diff(errors) > 0).all()))
    table = np.genfromtxt(
        Path(__file__).parents[1] / "tests/data/tokyo.csv", delimiter=",", names=True
    )
    x = np.column_stack([table[name] for name in ("OCC_TEC", "OWNH", "POP65", "UNEMP")])
    tokyo = np.column_stack([table["x"], table["y"]]), x, table["db2564"]
    model = {"family": "poisson", "exposure": table["eb2564"], "degree": 0}
    header("Tokyo's AICc: multiscale", "One bandwidth", "Published multiscale")
    row(*(f"{f(*tokyo, **model).aicc:.2f}" for f in (engine.fit_multiscale, engine.fit)), 362.36)


def findings(family, correlated, seed):
    """Of three patterned predictors, the first varies, the second does not, the third is idle."""
    rng = np.random.default_rng(seed)
    coords = rng.random((ROWS, 2))
    x = np.column_stack([patterned(coords, rng) for _ in range(3)])
    size = 2.5 if family == "logistic" else 1.0
    linear = size * (dome(coords) * x[:, 0] + 0.3 * x[:, 1])
    linear += 0.7 * correlated * patterned(coords, rng)
    model = {**outcomes(linear, family, rng), "stabilised": True, "errors": "spatial"}
    fit = engine.fit(coords, x, **model, threads=1)
    test = engine.variation_test(fit)
    varies = test.p_values <= 0.05
    in_verdict = abs(test.coefficients[2] - 0.3 * size) < 1.96 * test.standard_errors[2]
    significant = fit.significance(correction="map").significant
    inside = abs(fit.coefficients[:, 2] - 0.3 * size) < 1.96 * fit.standard_errors[:, 2]
    return (
        varies[2],
        significant[:, 3].any(),
        varies[1],
        significant[:, 2].mean(),
        inside.mean(),
        in_verdict,
    )


def rates(pool, runs):
    header(
        "Case",
        "A constant slope is said to vary",
        "No effect, but significant somewhere",
        "A dome is said to vary",
        "Places where a true effect is found",
        "b ± 1.96 se covers",
        "The verdict's interval covers",
    )
    for family in ("negative-binomial", "logistic"):
        for correlated in (False, True):
            found = pool.map(partial(findings, family, correlated), range(runs))
            name = family + (", correlated errors" if correlated else "")
            row(name, *(f"{share:.1%}" for share in np.mean(found, axis=0)))


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    parts = [part for part in (accuracy, rates) if part.__name__ in sys.argv[1:]]
    with multiprocessing.Pool(CORES) as workers:
        for part in parts or (accuracy, rates):
            part(workers, count)
