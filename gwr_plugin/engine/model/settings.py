"""The choices that define an estimator, checked once."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Real

from ..base.messages import InputError
from ..inference.criteria import CRITERIA
from ..solver.equations import Design
from ..spatial.kernels import KERNELS, Kernel
from ..spatial.patches import Weighting
from ..spatial.space import Places, Space
from .families import FAMILIES


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not any(value == choice for choice in choices):
        allowed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {allowed}; got {value!r}.")


def checked_count(name: str, value: object, least: int) -> int:
    if not (isinstance(value, Real) and float(value).is_integer() and float(value) >= least):
        raise InputError(f"{name} must be a whole number from {least} up; got {value!r}.")
    return int(float(value))


def check_level(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1; got {value}.")


@dataclass(frozen=True)
class Settings:
    degree: int = 1
    kernel: str = "bisquare"
    adaptive: bool = True
    criterion: str = "aicc"
    great_circle: bool = False
    scales: tuple[float, ...] | None = None
    product: bool = False
    heteroscedastic: bool = False
    past_only: bool = False
    family: str = "gaussian"
    quasi: bool = False
    ridge: float | None = None

    def __post_init__(self) -> None:
        check_choice("degree", self.degree, (0, 1))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("family", self.family, ("gaussian", *FAMILIES))
        if self.ridge is not None and not 1 < self.ridge < math.inf:
            raise InputError(f"ridge is a condition number above 1, such as 30; got {self.ridge}.")
        if self.quasi and self.family != "poisson":
            raise InputError("Quasi-Poisson errors are for counts only. Turn them off.")
        object.__setattr__(self, "degree", int(self.degree))

    @property
    def shape(self) -> Kernel:
        kernel = KERNELS[self.kernel]
        return replace(kernel, by_axis=True) if self.product else kernel

    def space(self, axes: int) -> Space:
        scales = self.scales or (1.0,) * axes
        if len(scales) != axes:
            raise InputError(f"scales has {len(scales)} entries; give one for each of {axes} axes.")
        if self.great_circle and scales[0] != scales[1]:
            raise InputError(
                "Longitude and latitude must have the same scale. To stretch one direction, "
                "project the locations first."
            )
        return Space(scales, self.great_circle, self.past_only)

    def variance_factor(self, sigma2: float) -> float:
        """What the solver's variances are multiplied by: a sandwich has the errors' size in it."""
        return 1.0 if self.heteroscedastic else sigma2

    def weighting(self, places: Places, design: Design) -> Weighting:
        return Weighting(places, self.shape, self.adaptive, design.size(places.space.axes) + 1)

    def checked_bandwidth(self, bandwidth: object, rows: int, name: str = "bandwidth") -> float:
        if not isinstance(bandwidth, Real) or not float(bandwidth) > 0:
            raise InputError(
                f"The {name} must be a number above zero; got {bandwidth!r}. "
                "Leave it out to have it searched."
            )
        value = float(bandwidth)
        if not self.adaptive or math.isinf(value):
            return value
        if value > rows or not value.is_integer():
            raise InputError(
                f"An adaptive {name} counts neighbours, so it must be a whole number up to "
                f"the {rows:,} observations; got {value:.10g}. If that is a distance, choose a "
                "fixed bandwidth."
            )
        return int(value)


def checked_scales(
    scales: Sequence[float | None] | None, searchable: bool = False
) -> tuple[float, ...] | None:
    """NaN stands for a scale to search."""
    if scales is None:
        return None
    try:
        values = tuple(math.nan if scale is None else float(scale) for scale in scales)
    except (TypeError, ValueError):
        values = ()
    given = [value for value in values if not (searchable and math.isnan(value))]
    if not (any(given) and all(0 <= value < math.inf for value in given)):
        raise InputError(
            f"scales must be one number for each axis, none negative, not all zero; got {scales!r}."
        )
    return values
