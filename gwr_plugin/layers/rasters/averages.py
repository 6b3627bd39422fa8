"""A predictor raster summed over zones: features, or the cells of a coarser raster."""

from __future__ import annotations

import numpy as np

from ...engine import InputError
from ...engine.for_plugin import Array
from ...schema import Variable
from ..common.naming import unused_name
from ..reading.terms import MOST_LEVELS
from ..reading.values import FALSE, TRUE, no_data_code
from .bands import Band

_CODE_LIKE = range(3, 21)  # so many different whole numbers look like classes
_LEAST_EVIDENCE = 0.5  # a class's squared shares, summed: one zone of its own gives 1


def label_of(code: float, variable: Variable | None = None) -> str:
    words = {0.0: FALSE, 1.0: TRUE} if variable and variable.reference == FALSE else {}
    return words.get(code, f"{code:.15g}")


class Averages:
    """Each sum is taken with several weights for a cell, of which the first is 1."""

    def __init__(self, band: Band, categorical: bool, zones: int, weights: int = 1) -> None:
        self.band, self._categorical = band, categorical
        self.weights, self._sums = np.zeros((2, weights, zones))
        self._squares = np.zeros(zones)
        self._by_class: dict[float, Array] = {}
        self._codes: set[float] | None = set()  # None once they are too many for classes
        self._no_data_code: float | None = None

    @property
    def may_be_classes(self) -> bool:
        return self._categorical or (self.band.paletted and self._codes is not None)

    def add(self, zones: Array, local: Array, values: Array, weights: Array) -> None:
        """Cells with values, each in `zones[local]`. `weights` are (weights, cells)."""

        def summed(parts: Array, cells: Array | slice = slice(None)) -> Array:
            return np.array([np.bincount(local[cells], row[cells], len(zones)) for row in parts])

        if not len(values):
            return
        self.weights[:, zones] += summed(weights)
        self._sums[:, zones] += summed(weights * values)
        self._squares[zones] += np.bincount(local, values**2, len(zones))
        self._no_data_code = self._no_data_code or no_data_code(values)
        codes = self._note_codes(values)
        for code in codes if self.may_be_classes else ():
            class_sums = self._by_class.setdefault(code, np.zeros_like(self._sums))
            class_sums[:, zones] += summed(weights, values == code)

    def _note_codes(self, values: Array) -> list[float]:
        if self._codes is None:
            return []
        codes = np.unique(values)
        self._codes.update(codes[: MOST_LEVELS + 1].tolist())
        if len(self._codes) > MOST_LEVELS and self._categorical:
            raise InputError(
                f"The raster “{self.band.name}” has more than {MOST_LEVELS} different values, so "
                "they are not taken for classes. Group them, or list it as a raster of numbers."
            )
        if len(self._codes) > MOST_LEVELS:
            self._codes = None
        return codes.tolist()

    @property
    def counts(self) -> Array:
        return np.asarray(self.weights[0])

    def _shares(self) -> dict[float, Array]:
        return {c: sums[0] / self.counts.clip(min=1) for c, sums in sorted(self._by_class.items())}

    def describe(self, used: Array, taken: set[str]) -> tuple[Variable, list[str]]:
        """The variable as these zones have it, and warnings. `taken` gains its names."""
        name = unused_name(self.band.name, taken)
        warnings = []
        if self._no_data_code is not None:
            warnings.append(
                f"The raster “{name}” holds {self._no_data_code:.10g}, which looks like a code for "
                "“no data” but was used as a real value. If it is a code, enter it under Layer "
                "Properties ▸ Transparency, and run again."
            )
        if not self.may_be_classes:
            codes = self._codes or ()
            if len(codes) in _CODE_LIKE and all(code % 1 == 0 for code in codes):
                warnings.append(
                    f"The raster “{name}” holds only {len(codes)} whole numbers, which were used "
                    "as amounts. If they are class codes, list it among the rasters of classes."
                )
            return Variable(name, (name,)), warnings
        shares = {label_of(code): share[used] for code, share in self._shares().items()}
        reference = max(shares, key=lambda label: shares[label].sum())
        rare = [label for label, share in shares.items() if share @ share < _LEAST_EVIDENCE]
        levels = tuple(label for label in shares if label != reference and label not in rare)
        if not levels:
            raise InputError(
                f"The raster “{name}” is nearly all of the class {reference}, so its effect cannot "
                "be told from the intercept. Remove it from the predictors."
            )
        if rare := [label for label in rare if label != reference and shares[label].any()]:
            warnings.append(
                f"In “{name}”, these classes are too rare for an effect of their own, and count as "
                f"the class {reference}: {', '.join(rare)}."
            )
        terms = tuple(unused_name(f"{name}_{level}", taken) for level in levels)
        return Variable(name, terms, levels, reference), warnings

    def means(self, variable: Variable) -> Array:
        """(weights, zones, terms), with NaN for a zone without cells."""
        sums = [self._sums]
        if variable.reference is not None:
            by_label = {label_of(code, variable): sums for code, sums in self._by_class.items()}
            sums = [by_label.get(level, 0 * self._sums) for level in variable.levels]
        return np.stack(sums, axis=2) / np.where(self.counts > 0, self.counts, np.nan)[:, None]

    def variances(self, variable: Variable) -> Array:
        """(zones, terms): of the cells within each zone."""
        means = self.means(variable)[0]
        squares = (self._squares / self.counts.clip(min=1))[:, None]
        return np.asarray(((means if variable.levels else squares) - means**2).clip(min=0))

    def mostly_unseen(self, variable: Variable) -> Array:
        """The zones that lie mostly in classes which the variable does not have."""
        known = (variable.reference, *variable.levels)
        shares = self._shares().items() if variable.levels else ()
        others = [share for code, share in shares if label_of(code, variable) not in known]
        return np.asarray(np.sum([0 * self.counts, *others], axis=0) > 0.5)
