"""The bandwidth of a mixed model, in which some terms are constant and the rest share one."""

from __future__ import annotations

import math
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..bandwidth.limits import Limits
from ..bandwidth.scoring import Scorer
from ..bandwidth.search import Bounds, Search, search
from ..bandwidth.site_folds import fitted_values
from ..smoothers.part import TERM_STRENGTHS, Part
from ..smoothers.profile import Profile
from ..smoothers.terms import Metric, TermTable
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..spatial.windows import Windows, interpolated_windows
from .metrics import Metrics


class Shared(NamedTuple):
    bandwidth: float
    strength: float  # of the stabiliser
    metric: Metric
    curve: Search | None


def choose_shared(
    table: TermTable, varying: list[int], metrics: Metrics, held: float, bounds: Bounds
) -> Shared:
    """The varying terms' smoother. The bandwidth is searched if `held` is NaN."""
    strengths = TERM_STRENGTHS if table.settings.stabilised else (0.0,)
    metric = metrics.best(partial(mixed_scorer, table, varying, strengths[0]), held, bounds)
    tried: list[tuple[float, Shared]] = []
    for strength in strengths:
        scorer = mixed_scorer(table, varying, strength, metric)
        if math.isnan(held):
            curve = search(scorer, bounds)
            tried.append((curve.scores.min(), Shared(curve.best, strength, metric, curve)))
        else:
            scorer.limits.check_wide_enough(held)
            windows = interpolated_windows(scorer.limits.weighting, held)
            score = scorer.scores(windows)[0] if strength else 0.0
            tried.append((score, Shared(held, strength, metric, None)))
    return min(tried, key=itemgetter(0))[1]


def mixed_scorer(table: TermTable, varying: list[int], strength: float, metric: Metric) -> Scorer:
    local = Part(table, varying, table.settings.degree, math.inf, None, strength, metric)
    response = table.response
    constant = np.delete(table.terms, varying, axis=1)

    def smooth(windows: Windows) -> Solution:
        columns = np.hstack([response, constant])
        both = fitted_values(windows, local.design, columns, table.site_folds)
        fitted, leverage = [], []
        for index, smoothed in enumerate(np.split(both.fitted, len(windows.bandwidths))):
            profile = Profile(constant, smoothed[:, 1:], local.design.weights)
            fitted.append(np.add(*profile.components(response, smoothed[:, :1])))
            if table.site_folds is not None:  # which leaves no leverage
                leverage.append(np.zeros(len(response)))
                continue
            # The trace of M(MᵀM)⁻¹Mᵀ(I − S) is exact this way; its diagonal would need Sᵀ.
            again = solve(windows.only(index), local.design, profile.remainder, Detail.FITTED)
            leverage.append((profile.solver.T * (profile.remainder - again.fitted)).sum(axis=1))
        return both._replace(fitted=np.vstack(fitted), leverage=both.leverage + np.hstack(leverage))

    return Scorer(table.data, table.settings, Limits(local.weighting), smooth)
