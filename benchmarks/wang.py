"""The simulation of Wang, Mei and Yan (2008): how well each estimator recovers the coefficients."""

import numpy as np
from common import engine, header, row

DRAWS = 50
PUBLISHED = {"kernel": "gaussian", "adaptive": False, "criterion": "cv"}
ESTIMATORS = {
    "basic": lambda *data: engine.fit(*data, degree=0, **PUBLISHED),
    "conditional": lambda *data: engine.fit_multiscale(*data, scheme="conditional", probes=8),
    "local linear": lambda *data: engine.fit(*data, **PUBLISHED),
    "multiscale local linear": lambda *data: engine.fit_multiscale(*data, **PUBLISHED, probes=8),
    "multiscale local linear, uncentred": lambda *data: engine.fit_multiscale(
        *data, **PUBLISHED, centre=False, probes=8
    ),
    "local linear, defaults": engine.fit,
    "multiscale local linear, defaults": lambda *data: engine.fit_multiscale(*data, probes=8),
}


def case_two(side, rng):
    coords = np.mgrid[:side, :side].reshape(2, -1).T * 12 / (side - 1)
    u, v = coords.T
    dome = (36 - (6 - u) ** 2) * (36 - (6 - v) ** 2) / 324
    truth = np.column_stack([4 * np.sin(np.pi * u / 12), dome])
    x = rng.uniform(0, 2, len(u))
    return (coords, x, truth[:, 0] + truth[:, 1] * x + rng.normal(0, 0.5, len(u))), truth


def main():
    rng = np.random.default_rng(0)
    draws = [case_two(13, rng) for _ in range(DRAWS)]
    header("Estimator", "MSE of the intercept", "MSE of the slope")
    for name, estimate in ESTIMATORS.items():
        errors = [np.square(estimate(*data).coefficients - truth) for data, truth in draws]
        row(name, *(f"{mse:.3f}" for mse in np.mean(errors, axis=(0, 1))))


if __name__ == "__main__":
    main()
