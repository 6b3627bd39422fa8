"""Stabilised beside plain local linear GWR: on Wang's two cases, and in time."""

import sys

import numpy as np
from common import DATA, engine, header, row, timed, verdict
from wang import draw

DRAWS = {7: 200, 13: 100, 25: 40}  # by the side of the grid


def errors_and_coverage(made, stabilised):
    fit = engine.fit(made.coords, made.predictors, made.response, stabilised=stabilised, threads=1)
    lower, upper = fit.intervals()
    errors = fit.coefficients - made.coefficients
    covered = (lower < made.coefficients) & (made.coefficients < upper)
    return np.mean(errors**2), covered.mean(), np.mean(abs(errors) < 1.96 * fit.standard_errors)


def accuracy():
    header("Case", "Points", "RMSE: plain, stabilised", "Ratio", "Intervals cover", "b ± 1.96 se")
    for case in (1, 2):
        for side, count in DRAWS.items():
            draws = [draw(case, side, np.random.default_rng([case, side, k])) for k in range(count)]
            plain, own = (
                np.mean([errors_and_coverage(made, flag) for made in draws], axis=0)
                for flag in (False, True)
            )
            ratio = np.sqrt(own[0] / plain[0])
            row(
                case,
                side**2,
                f"{plain[0] ** 0.5:.3f}, {own[0] ** 0.5:.3f}",
                f"{ratio:.2f}: {verdict(ratio < 1.15)}",
                f"{own[1]:.1%}: {verdict(0.93 < own[1] < 0.97)}",
                f"{own[2]:.1%} (plain {plain[2]:.1%})",
            )


def speed():
    """The two take turns, since the machine's speed drifts."""
    header("Search and fit, n = 10,000", "Plain (s)", "Stabilised (s)", "Ratio")
    for name, make in DATA.items():
        data = make(10_000)
        seconds = [
            [
                timed(lambda d=data, s=flag: engine.fit(*d, stabilised=s))[0]
                for flag in (False, True)
            ]
            for _ in range(5)
        ]
        plain, own = np.median(seconds, axis=0)
        row(name, f"{plain:.1f}", f"{own:.1f}", f"{own / plain:.2f}: {verdict(own < 2 * plain)}")


if __name__ == "__main__":
    for part in (accuracy, speed):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
