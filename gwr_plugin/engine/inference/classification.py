"""How well probabilities sort yes from no."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array


class Classification(NamedTuple):
    counts: Array  # (2, 2): by outcome, and by whether the probability is above a half
    auc: float  # the chance that a yes has a higher probability than a no; ties count half


def classification(outcomes: Array, probabilities: Array) -> Classification:
    """Rows without a probability are left out."""
    known = np.isfinite(probabilities)
    yes = outcomes[known] > 0
    chances = probabilities[known]
    counts = np.bincount(2 * yes + (chances > 0.5), minlength=4).reshape(2, 2)
    of_no = np.sort(chances[~yes])
    of_yes = chances[yes]
    beaten = np.searchsorted(of_no, of_yes, "left") + np.searchsorted(of_no, of_yes, "right")
    pairs = len(of_no) * len(of_yes)
    return Classification(counts, float(beaten.sum() / (2 * pairs)) if pairs else math.nan)
