"""What the shortcuts cost in accuracy: searches and approximate fits, beside exact ones."""

import math
import sys
from contextlib import suppress
from functools import partial

import numpy as np
from common import engine, header, lucas, row, simulated, timed, verdict

MODELS = {
    "Local linear": {},
    "Basic": {"degree": 0},
    "Basic, fixed Gaussian": {"degree": 0, "kernel": "gaussian", "adaptive": False},
}


def two_scales(n):
    """Ripples on a broad pattern, which give the curve two dips."""
    coords, x, y = simulated(n, waves=0.3)
    return coords, x, y + 0.75 * np.sin(60 * coords[:, 0]) * np.sin(60 * coords[:, 1])


def panel(n):
    """Ten rows at each site."""
    coords, x, y = simulated(n)
    sites = np.repeat(coords[: n // 10], 10, axis=0)
    return sites, x, y - coords[:, 0] * x[:, 0] + np.sin(9 * sites[:, 1]) * (1 + x[:, 0])


def heavy_tails(n):
    """Cauchy distances from one centre."""
    coords, x, y = simulated(n, waves=1.5)
    return np.tan(np.pi * (coords - 0.5)), x, y


DATA = {
    "narrow": partial(simulated, waves=3),
    "wide": partial(simulated, waves=0.25, noise=2),
    "narrow, clustered": partial(simulated, waves=3, clustered=True),
    "wide, clustered": partial(simulated, waves=0.25, noise=2, clustered=True),
    "two scales": two_scales,
    "panel": panel,
    "heavy tails": heavy_tails,
    "Lucas County": lucas,
}


def excess(data, options, points):
    """The search's AICc, less the best of exact fits over the range, and half as many about it."""
    found = engine.fit(*data, **options)
    tried = found.search.bandwidths[np.isfinite(found.search.bandwidths)]
    adaptive = options.get("adaptive", True)
    # The search may have left out either end.
    ends = (min(tried[1], 40), len(data[2])) if adaptive else (tried[1], tried[-1])
    scores = {math.inf: engine.fit(*data, **options, bandwidth=math.inf).aicc}

    scores[found.bandwidth] = found.aicc

    def scan(low, high, points):
        grid = np.geomspace(max(low, ends[0]), min(high, ends[1]), points)
        for bandwidth in set(grid.round() if adaptive else grid):
            with suppress(engine.InputError):  # too narrow
                scores[bandwidth] = engine.fit(*data, **options, bandwidth=bandwidth).aicc

    scan(*ends, points)
    best = min(min(scores, key=scores.get), ends[1])
    scan(best / 1.2, best * 1.2, points // 2)
    return found.aicc - min(scores.values())


def searches(n, models, names, points):
    header(f"AICc above the best, n = {n:,}", *models, "Target")
    for name in names:
        found = [excess(DATA[name](n), MODELS[model], points) for model in models]
        allowed = max(2, 1e-4 * n)
        row(
            name, *(f"{gap:.2f}" for gap in found), f"{allowed:g}: {verdict(max(found) <= allowed)}"
        )


def final_fits():
    header("n = 100,000", "Exact (s)", "Approximate (s)", "Reported error", "Worst of all places")
    cases = {
        "Local linear, 50,000 neighbours, clustered": (True, {"bandwidth": 50_000}),
        "Basic, fixed Gaussian of 0.2": (
            False,
            {**MODELS["Basic, fixed Gaussian"], "bandwidth": 0.2},
        ),
    }
    for name, (clustered, options) in cases.items():
        fit = partial(engine.fit, *simulated(100_000, waves=0.12, clustered=clustered), **options)
        (slow, exact), (quick, close) = timed(fit), timed(partial(fit, exact=False))
        gaps = [abs(close.coefficients - exact.coefficients) / exact.standard_errors]
        if exact.gradients is not None:
            gaps.append(abs(close.gradients - exact.gradients) / exact.gradient_standard_errors)
        worst = max(gap.max() for gap in gaps)
        row(name, f"{slow:.0f}", f"{quick:.0f}", f"{close.approximation.worst:.3f}", f"{worst:.3f}")


if __name__ == "__main__":
    if "fits" not in sys.argv:
        searches(4000, list(MODELS), DATA, 24)
        large = ["wide, clustered", "two scales", "panel", "heavy tails", "Lucas County"]
        searches(25_000, ["Local linear"], large, 14)
    if "searches" not in sys.argv:
        final_fits()
