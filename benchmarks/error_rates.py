"""How often each test rejects at 5%, and how often intervals cover, with searched bandwidths.

Each data set has 144 random places, an intercept and two predictors. The tests are of the first
predictor's coefficient. Words on the command line pick the rows that contain them.
"""

import multiprocessing
import sys
from functools import partial

import numpy as np
from common import engine, header, row
from wang import case_two

DATA_SETS = 400
ERRORS = "weighted", "robust", "Poisson", "logistic"
SHAPES = {
    "constant": lambda u, v: 1 + 0 * u,
    "plane": lambda u, v: u + v,
    "curve in x": lambda u, v: np.sin(np.pi * u) * 1.5,
    "curve in y": lambda u, v: np.sin(np.pi * v) * 1.5,
    "dome": lambda u, v: 2 * np.sin(np.pi * u) * np.sin(np.pi * v),
    "zero": lambda u, v: 0 * u,
}


def draw(seed, tested, other, errors):
    """The data, and the keywords of a fit that suits such errors."""
    rng = np.random.default_rng(seed)
    coords, x = rng.random((144, 2)), rng.normal(size=(144, 2))
    mean = 1 + SHAPES[tested](*coords.T) * x[:, 0] + SHAPES[other](*coords.T) * x[:, 1]
    noise, weights = rng.normal(size=144), rng.lognormal(size=144)
    y, keywords = {
        "normal": (mean + noise, {}),
        "weighted": (mean + noise / np.sqrt(weights), {"weights": weights}),
        "robust": (mean + noise * np.where(np.arange(144) < 7, 10, 1), {"robust": True}),
        "Poisson": (rng.poisson(np.exp(1 + mean / 3)), {"family": "poisson"}),
        "logistic": (rng.logistic(size=144) < mean - 1, {"family": "logistic"}),
    }[errors]
    return {"coords": coords, "X": x, "y": y, **keywords}


def bootstrap(null, estimate=engine.fit, **keywords):
    return partial(_bootstrap, null, estimate, keywords)


def _bootstrap(null, estimate, keywords, data, seed):
    return engine.bootstrap_test(estimate(**data, **keywords, threads=1), null, 199, seed).p_values[
        1
    ]


def leung(which, degree, data, seed):
    fit = engine.fit(**data, degree=degree, threads=1)
    if fit.gradients is None and np.isinf(fit.bandwidth):
        return 1.0  # the search itself chose OLS
    test = engine.leung_test(fit)
    return test.p_values[1] if which == "f3" else getattr(test, which).p_value


def monte_carlo(statistic, data, seed, stabilised=False):
    fit = engine.fit(**data, degree=int(stabilised), stabilised=stabilised, threads=1)
    test = engine.monte_carlo_test(fit, statistic, 19, seed)
    return test.p_values[min(1, len(test.names) - 1)]


def any_significant(degree, data, seed, stabilised=False):
    fit = engine.fit(**data, degree=degree, stabilised=stabilised, threads=1)
    return float(not fit.significance().significant[:, 1].any())


# The test, the shape under its null, and whether it is about one term.
TESTS = {
    "Bootstrap, constant, stabilised": (bootstrap("constant", stabilised=True), "constant", True),
    "Bootstrap, constant, local linear": (bootstrap("constant"), "constant", True),
    "Bootstrap, constant, basic": (bootstrap("constant", degree=0), "constant", True),
    "Bootstrap, constant, basic, weighted": (bootstrap("constant", degree=0), "constant", True),
    "Bootstrap, constant, basic, robust": (bootstrap("constant", degree=0), "constant", True),
    "Bootstrap, constant, multiscale": (
        bootstrap("constant", engine.fit_multiscale, probes=8),
        "constant",
        True,
    ),
    "Bootstrap, plane": (bootstrap("plane"), "plane", True),
    "Bootstrap, no dependence on x": (bootstrap("no-x"), "curve in y", True),
    "Bootstrap, no dependence on y": (bootstrap("no-y"), "curve in x", True),
    "Leung F3, local linear": (partial(leung, "f3", 1), "constant", True),
    "Leung F3, basic": (partial(leung, "f3", 0), "constant", True),
    "Leung F1, basic": (partial(leung, "f1", 0), "constant", False),
    "Leung F2, basic": (partial(leung, "f2", 0), "constant", False),
    "Monte Carlo, spread, basic": (partial(monte_carlo, "spread"), "constant", True),
    "Monte Carlo, spread, basic, weighted": (partial(monte_carlo, "spread"), "constant", True),
    **{
        f"Monte Carlo, spread, stabilised, {errors}": (
            partial(monte_carlo, "spread", stabilised=True),
            "constant",
            False,
        )
        for errors in ("Poisson", "logistic")
    },
    "Monte Carlo, bandwidth, basic": (partial(monte_carlo, "bandwidth"), "constant", False),
    "Any place significant, stabilised": (
        partial(any_significant, 1, stabilised=True),
        "zero",
        True,
    ),
    "Any place significant, local linear": (partial(any_significant, 1), "zero", True),
    "Any place significant, basic": (partial(any_significant, 0), "zero", True),
}


def p_value(name, tested, other, seed):
    errors = next((word for word in name.split(", ") if word in ERRORS), "normal")
    return TESTS[name][0](draw(seed, tested, other, errors), seed)


def rejections(pool, name, tested, other):
    p_values = pool.map(partial(p_value, name, tested, other), range(DATA_SETS))
    return f"{np.mean(np.array(p_values) <= 0.05):.1%}"


def coverage(degree, seed):
    data, truth = case_two(25, np.random.default_rng(seed))
    fit = engine.fit(*data, degree=degree, threads=1)
    lower, upper = fit.intervals()
    plain = np.abs(fit.coefficients - truth) < 1.96 * fit.standard_errors
    edge = (data[0] % 12 == 0).any(axis=1)
    return [
        covered[where].mean(axis=0)
        for covered in (plain, (lower < truth) & (truth < upper))
        for where in (~edge, edge)
    ]


def main(wanted):
    with multiprocessing.Pool(2) as pool:
        header("Test", "Size", "Size when another term varies", "Power")
        for name, (_, null, one_term) in TESTS.items():
            if not wanted or any(word in name for word in wanted):
                beside = rejections(pool, name, null, "dome") if one_term else "–"
                size, power = (
                    rejections(pool, name, shape, "constant") for shape in (null, "dome")
                )
                row(name, size, beside, power)
        if not wanted or "Coverage" in wanted:
            header(
                "Coverage: intercept, slope",
                "Plain, inside",
                "Plain, edge",
                "Corrected, inside",
                "Corrected, edge",
            )
            for degree, name in enumerate(["basic", "local linear"]):
                shares = np.mean(pool.map(partial(coverage, degree), range(DATA_SETS)), axis=0)
                row(name, *(f"{first:.1%}, {second:.1%}" for first, second in shares))


if __name__ == "__main__":
    main(sys.argv[1:])
