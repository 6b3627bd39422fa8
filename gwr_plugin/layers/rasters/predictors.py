"""Which raster stands for which of a model's predictors, and their terms on a grid."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...engine import InputError
from ...engine.for_plugin import Array, quoted
from ...schema import Variable
from ..reading.terms import term_columns
from ..reading.values import FALSE
from .averages import label_of
from .bands import Band
from .grid import Grid


@dataclass(frozen=True)
class PredictorRaster:
    variable: Variable
    band: Band

    def __post_init__(self) -> None:
        levels = self.variable.levels if self.variable.reference != FALSE else ()
        if not all(level.lstrip("-").replace(".", "").isdigit() for level in levels):
            raise InputError(
                f"The categories of “{self.variable.field}” are words, which a raster cannot hold. "
                "Fit the model again with the raster as a predictor, listed as one of classes."
            )

    @property
    def origin(self) -> str:
        """For the log: rasters of one name can be told apart only by their order."""
        return f"“{self.variable.field}” is read from {self.band.source}"

    def values(self, grid: Grid) -> Array:
        return self.band.on(grid, classes=self.variable.reference is not None)

    def terms(self, values: Array) -> Array:
        """(cells, terms), with NaN for no value, and for a class that the variable lacks."""
        if self.variable.reference is None:
            return term_columns(self.variable, values)
        codes, inverse = np.unique(np.nan_to_num(values, nan=np.inf), return_inverse=True)
        labels = np.array([label_of(code, self.variable) for code in codes], dtype=object)
        return term_columns(self.variable, labels)[inverse]


def named_rasters(
    bands: Sequence[Band], variables: Sequence[Variable], at_hand: Collection[str] = ()
) -> list[PredictorRaster]:
    """Those that are named after a predictor, in the model's order.

    As in the fit, a name that is taken gets a number: by an earlier raster, or by one of the
    fields `at_hand`, if the model has a predictor of that numbered name and nothing else gives it.
    """
    # Capitals count only where two predictors differ in nothing else.
    fields = [variable.field for variable in variables]
    key = str.casefold if len({*map(str.casefold, fields)}) == len(fields) else str
    in_layer = {*map(key, at_hand)}
    lacking = {*map(key, fields)} - in_layer - {key(band.name) for band in bands}
    by_name: dict[str, Band] = {}
    for band in bands:
        name = key(band.name)
        numbered = (f"{name}_{number}" for number in range(2, len(fields) + 3))
        was_renamed = name in by_name or name in in_layer or name not in map(key, fields)
        renamed = next(
            (candidate for candidate in numbered if candidate in lacking - by_name.keys()), None
        )
        by_name[renamed if was_renamed and renamed else name] = band
    return [PredictorRaster(v, by_name[key(v.field)]) for v in variables if key(v.field) in by_name]


def predictor_rasters(
    bands: Sequence[Band], variables: Sequence[Variable]
) -> list[PredictorRaster]:
    """Matched by name if every predictor has its namesake, and otherwise by order."""
    named = named_rasters(bands, variables)
    fields = [variable.field for variable in variables]
    if len(named) == len(variables):
        return named
    if len(bands) != len(fields):
        raise InputError(
            f"There are {len(bands)} predictor rasters or bands, but the model needs one for each "
            f"of {quoted(fields)}, named so or in that order. Of a raster with several bands, "
            "choose those that you mean."
        )
    for raster in named:
        place = fields[bands.index(raster.band)]
        if place != raster.variable.field:
            raise InputError(
                f"The raster “{raster.band.name}” is in the place of “{place}”. Put the rasters in "
                f"the order {quoted(fields)}, or name each after its predictor."
            )
    return [PredictorRaster(variable, band) for variable, band in zip(variables, bands)]
