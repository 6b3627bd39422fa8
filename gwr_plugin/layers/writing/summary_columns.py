"""Local summary statistics as output fields."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ...engine import Summary
from ...engine.for_plugin import Array
from .columns import Column


def summary_columns(summary: Summary) -> list[Column]:
    statistics = [
        ("mean", "mean", summary.means),
        ("sd", "standard deviation", summary.standard_deviations),
        ("skew", "skewness", summary.skewness),
        ("median", "median", summary.medians),
        ("iqr", "interquartile range", summary.interquartile_ranges),
        ("moran", "autocorrelation", summary.autocorrelations),
    ]
    names = list(enumerate(summary.names))
    return [
        Column(role, name, f"Local {words} of {name}", values[:, index])
        for index, name in names
        for role, words, values in statistics
    ] + [
        Column(
            "corr", f"{a}_{b}", f"Local correlation of {a} and {b}", summary.correlations[:, j, k]
        )
        for (j, a), (k, b) in combinations(names, 2)
    ]


def summary_gaps(summary: Summary) -> dict[str, Array]:
    flat = np.isnan(summary.skewness) & ~summary.starved[:, None]
    gaps = {f"the window has one value of {name}": gap for name, gap in zip(summary.names, flat.T)}
    return {"too few observations in reach": summary.starved, **gaps}
