"""The simulation of Leong and Yue (2017), with our own surfaces: discount rates of the estimators.

A discount rate is an estimator's mean squared error in a coefficient, over that of OLS.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from common import engine, header, row
from gwr_toolbox.gwr_plugin.engine import simulation
from gwr_toolbox.gwr_plugin.engine.geometry.space import Places, Space
from gwr_toolbox.gwr_plugin.engine.gwr.leong_yue import published_bounds
from pictures import save_surfaces

DRAWS, NOISE, MEAN = 16, 0.5, 2
COORDS = simulation.grid(10)
KINDS = {
    "linear": "diagonal plane",
    "quadratic": "quadratic",
    "ridge": "ridge",
    "hillside": "hillside",
}

# The conditional schemes keep to the paper's bounds, so their rivals must too.
BOUNDS = published_bounds(Places(Space((1.0, 1.0), False), COORDS))
single = partial(
    engine.fit, kernel="gaussian", adaptive=False, criterion="cv", bounds=BOUNDS, threads=1
)
iterated = partial(engine.fit_multiscale, threads=1)
ESTIMATORS = {
    "basic": partial(single, degree=0),
    "local linear": single,
    "conditional": partial(iterated, scheme="conditional"),
}
WITH_TWO_STAGES = {
    **ESTIMATORS,
    "two-stage": partial(iterated, scheme="two-stage", first_group=[2]),
}


@dataclass
class Runs:
    """What one estimator gave over the draws."""

    errors: np.ndarray  # mean squared, (draws, p)
    mean_surfaces: np.ndarray  # (n, p)
    converged: int

    @property
    def usable(self):
        return self.converged > DRAWS / 2


def surface(kind, ratio):
    """The paper's signal is three standard deviations. A negative ratio turns the surface over."""
    shape = simulation.surfaces_at(COORDS, [KINDS[kind]])[:, 0]
    return MEAN + (shape - shape.mean()) / shape.std(ddof=1) * ratio * NOISE / 3


def hot_spots(shift):
    return shift * NOISE * (simulation.surfaces_at(COORDS, ["hot spots"])[:, 0] > 0)


def experiment(surfaces, estimators):
    """Each estimator's runs, and the errors of OLS. Every experiment has the same draws."""
    truth = np.column_stack(surfaces)
    draws = [
        simulation.observe(COORDS, truth, NOISE, np.random.default_rng(seed))
        for seed in range(DRAWS)
    ]
    runs = {}
    for name, estimate in estimators.items():
        fits = [estimate(COORDS, made.predictors, made.response) for made in draws]
        found = np.array([fit.coefficients for fit in fits])
        converged = sum(getattr(fit, "converged", True) for fit in fits)
        runs[name] = Runs(np.square(found - truth).mean(axis=1), found.mean(axis=0), converged)
    return runs, np.array([np.square(fit.ols.coefficients - truth).mean(axis=0) for fit in fits])


def standard_error(values):
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def discount_rates(runs, ols_errors):
    """One for each term, with the largest of their standard errors, by the delta method."""
    rates = runs.errors.mean(axis=0) / ols_errors.mean(axis=0)
    error = standard_error(runs.errors - rates * ols_errors) / ols_errors.mean(axis=0)
    if not runs.usable:
        return f"{runs.converged}/{DRAWS} converged"
    note = f" ({runs.converged}/{DRAWS} converged)" * (runs.converged < DRAWS)
    return ", ".join(f"{rate:.2f}" for rate in rates) + f" ± {error.max():.2f}{note}"


def lowest(runs):
    """The best by all terms together, and any within two standard errors of it, draw by draw."""
    totals = {name: own.errors.sum(axis=1) for name, own in runs.items() if own.usable}
    ranked = sorted(totals, key=lambda name: totals[name].mean())
    gaps = {name: totals[name] - totals[ranked[0]] for name in ranked}
    return " ≈ ".join(name for name, gap in gaps.items() if gap.mean() <= 2 * standard_error(gap))


def table(title, scenarios, estimators=ESTIMATORS):
    """Print a row for each scenario. Returns their true and mean surfaces."""
    header(title, *(name.capitalize() for name in estimators), "Lowest")
    surfaces = {}
    for label, truth in scenarios.items():
        runs, ols_errors = experiment(truth, estimators)
        row(label, *(discount_rates(own, ols_errors) for own in runs.values()), lowest(runs))
        means = {name.capitalize(): own.mean_surfaces for name, own in runs.items()}
        surfaces[label] = {"True": np.column_stack(truth), **means}
    return surfaces


def of_term(surfaces, index):
    return {name: values[:, index] for name, values in surfaces.items()}


def main():
    alike = table(
        "Both surfaces, S/N",
        {f"{kind}, {ratio}": [surface(kind, ratio)] * 2 for kind in KINDS for ratio in (1, 3, 5)},
    )
    table(
        "Intercept and slope",
        {
            "linear and quadratic": [surface("linear", 5), surface("quadratic", 5)],
            "ridge and hillside": [surface("ridge", 5), surface("hillside", 5)],
            "hillside and its opposite": [surface("hillside", 5), surface("hillside", -5)],
        },
    )
    clustered = table(
        "Both surfaces, clusters' shift",
        {
            f"{kind}, {shift}σ": [surface(kind, 5) + hot_spots(shift), surface(kind, 5)]
            for kind in ("quadratic", "hillside")
            for shift in (1, 2)
        },
    )
    table(
        "Three terms",
        {
            f"{kind}, x2 {relation}": [surface(kind, 5), surface(kind, 5), surface(kind, ratio)]
            for kind, relation, ratio in [
                ("linear", "opposed", -5),
                ("hillside", "opposed", -5),
                ("hillside", "alike", 5),
            ]
        },
        WITH_TWO_STAGES,
    )
    pictured = {f"Slope, {kind}": of_term(alike[f"{kind}, 5"], 1) for kind in KINDS}
    pictured["Intercept, clusters"] = of_term(clustered["hillside, 2σ"], 0)
    save_surfaces("leong", pictured)
