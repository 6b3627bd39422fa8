"""The process model's time and error beside GPBoost's, on one fold of each set, on one thread.

Run it with the Python of .venv-bench and OMP_NUM_THREADS=1. Give a folder as for held_out.py.
"""

import sys
import time

import gpboost
import numpy as np
from common import engine, header, row, standardised, verdict
from real_sets import real_sets


def ours(coords, x, y, new_coords, new_x):
    return engine.fit_gaussian_process(coords, x, y, threads=1).predict(new_coords, new_x).predicted


def theirs(coords, x, y, new_coords, new_x):
    """An exponential process for each term."""
    approximation = "vecchia" if len(y) > 1000 else "none"
    model = gpboost.GPModel(
        gp_coords=coords, gp_rand_coef_data=x, cov_function="exponential", gp_approx=approximation
    )
    model.fit(y=y, X=np.column_stack([np.ones(len(y)), x]))
    terms = np.column_stack([np.ones(len(new_x)), new_x])
    return model.predict(gp_coords_pred=new_coords, gp_rand_coef_data_pred=new_x, X_pred=terms)[
        "mu"
    ]


def main(folder):
    header("Data", "Ours (s)", "GPBoost (s)", "Our RMSE over GPBoost's")
    totals = np.zeros(2)
    for name, data in real_sets(folder).items():
        coords, x, y = standardised(*data)
        coords = (coords - coords.mean(axis=0)) / coords.std(axis=0).max()
        new, seconds, errors = np.arange(len(y)) * 7919 % 10007 % 5 == 0, [], []
        for predict in (ours, theirs):
            start = time.process_time()
            predicted = predict(coords[~new], x[~new], y[~new], coords[new], x[new])
            seconds.append(time.process_time() - start)
            errors.append(np.linalg.norm(predicted - y[new]))
        totals += seconds
        row(name, *(f"{own:.1f}" for own in seconds), f"{errors[0] / errors[1]:.2f}")
    row("All", *(f"{own:.0f}" for own in totals), "")
    print(f"\nA fifth of the time: {verdict(totals[0] <= totals[1] / 5)}")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
