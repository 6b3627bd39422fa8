"""The part of a result that only counts and yes/no outcomes have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, read_only


@dataclass(frozen=True, eq=False)
class Glm:
    """`GeneralisedFit` describes the fields."""

    deviance_residuals: Array
    dispersion: float
    ratios: Array

    def __post_init__(self) -> None:
        read_only(self)

    @property
    def deviance(self) -> float:
        return float(np.square(self.deviance_residuals).sum())
