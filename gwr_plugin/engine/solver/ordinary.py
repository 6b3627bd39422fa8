"""The ordinary generalised linear model: one likelihood for the whole map."""

from __future__ import annotations

import math
from dataclasses import replace

from ..base.arrays import Array
from ..model.data import Data
from ..model.families import Family
from ..model.negative_binomial import settled_family
from ..model.settings import Settings
from ..spatial.windows import Windows
from .equations import Design
from .least_squares import Solution
from .local_fit import solve


def ordinary_glm(data: Data, settings: Settings) -> Solution:
    """At the family's overdispersion as it stands."""
    plain = replace(settings, degree=0, past_only=False, scales=None)
    everywhere = Windows(plain.weighting(plain.places(data.coords), 1, 0), [math.inf])
    return solve(everywhere, Design.of(data, plain), data.response[:, None])


def with_ordinary_overdispersion(data: Data, settings: Settings) -> Settings:
    """If the family has one, with that of the ordinary model."""

    def linear_with(family: Family) -> Array:
        return ordinary_glm(data, replace(settings, family=family)).fitted[:, 0]

    family = settings.family
    first = family.fitted_to(data.response, family.null_mean(data))
    return replace(settings, family=settled_family(first, data, linear_with, tolerance=1e-6))
