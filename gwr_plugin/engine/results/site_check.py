"""How a fit does at sites that it has not seen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..bandwidth.site_folds import SiteFolds, fitted_values
from ..base.arrays import Array
from ..smoothers.protocol import Smoother, as_kernel
from ..solver.equations import Design
from ..spatial.windows import Windows


@dataclass(frozen=True)
class SiteCheck:
    """Mean deviances, which for numbers are mean squared errors, with whole sites left out."""

    error: float
    ols_error: float


def check_sites(smoother: Smoother) -> SiteCheck:
    data, settings = smoother.data, smoother.settings
    everywhere = Windows(smoother.windows.weighting, [math.inf])
    design = replace(Design.of(data, settings), degree=0)
    folds = SiteFolds(data.sites)
    ols = fitted_values(everywhere, design, data.response[:, None], folds).fitted[:, 0]
    own = as_kernel(smoother).at_other_sites()
    means = settings.family.mean(np.array([np.where(np.isnan(own), ols, own), ols]) + data.offsets)
    deviances = settings.family.deviances(data.response, means).clip(min=1e-300)
    return SiteCheck(*(deviances @ data.row_weights / np.count_nonzero(data.row_weights)).tolist())


def left_out_means(smoother: Smoother, fitted: Array, leverage: Array) -> Array:
    """Each row's mean as predicted without it or, where sites repeat, without its site."""
    data, family = smoother.data, smoother.settings.family
    if data.sites.repeated:
        return family.mean(as_kernel(smoother).at_other_sites() + data.offsets)
    with np.errstate(divide="ignore"):
        return family.left_out(data.response, fitted, leverage)
