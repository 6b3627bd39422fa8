"""How many held-out observations the 95% prediction intervals cover."""

import numpy as np
from common import engine, header, row, simulated

DATA_SETS, TRAINING, HELD_OUT = 20, 500, 500

header("Estimator", "Covered")
for name, estimate, degree in (
    ("basic", engine.fit, 0),
    ("local linear", engine.fit, 1),
    ("multiscale local linear", engine.fit_multiscale, 1),
):
    covered = []
    for seed in range(DATA_SETS):
        coords, x, y = simulated(TRAINING + HELD_OUT, terms=3, seed=seed)
        fit = estimate(coords[:TRAINING], x[:TRAINING], y[:TRAINING], degree=degree)
        lower, upper = fit.predict(coords[TRAINING:], x[TRAINING:]).intervals()
        covered.append((lower < y[TRAINING:]) & (y[TRAINING:] < upper))
    row(name, f"{np.mean(covered):.1%}")
