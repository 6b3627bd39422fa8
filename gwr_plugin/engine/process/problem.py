"""The rows that a process model is fitted to, in a random order that their own does not sway."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError, Note
from ..geometry.space import Places, Space
from ..model.data import Data
from .basis import Basis, Curve, Surfaces
from .vecchia import Vecchia

MOST_ROWS = 20_000
"""With more than this, variances and tests come from a sample."""

KNOTS = 50
_LEAST_ROWS, _ROWS_A_TERM = 30, 5
_MOST_TERMS = 30
_CLUMP = 50  # neighbouring rows are sampled together, to keep what is correlated at short range


def plain_places(coords: Array, great_circle: bool) -> Places:
    return Places(Space((1.0,) * coords.shape[1], great_circle), coords)


def basis_for(data: Data, great_circle: bool, knots: int, curves: bool) -> Basis:
    predictors = data.terms[:, 1:]
    bent = {term: Curve.over(data.terms[:, term]) for term in range(1, len(data.names)) if curves}
    return Basis(
        means=np.append(0.0, data.mean(predictors)),
        deviations=np.append(1.0, data.deviation(predictors)),
        surfaces=Surfaces.over(plain_places(data.coords, great_circle), knots),
        curves={term: curve for term, curve in bent.items() if curve is not None},
    )


class Problem:
    """`rows` says which of the whole data's these are. Rows without weight are left out."""

    def __init__(self, whole: Data, great_circle: bool, seed: int, most: int | None = None) -> None:
        rng = np.random.default_rng(seed)
        places = plain_places(whole.coords, great_circle)
        rows = places.curve_order(whole.response, *whole.terms.T)
        rows = rows[whole.row_weights[rows] > 0]
        _check_size(len(rows), len(whole.names))
        if most is not None:  # with many terms, fewer rows fit in the memory
            most = min(most, 6 * most // len(whole.names))
        self.is_sample = most is not None and len(rows) > most
        if most is not None and self.is_sample:
            clumps = np.array_split(rows, len(rows) // _CLUMP)
            chosen = rng.choice(len(clumps), most // _CLUMP, replace=False)
            rows = np.concatenate([clumps[index] for index in chosen])
        self.rows = rng.permutation(rows)
        self.whole = whole
        self.data = whole.subset(self.rows)
        self.places = places.subset(self.rows)
        self.level = float(whole.mean(whole.response))
        self.response = self.data.response - self.level
        self._extents = places.extents
        _check_errors(self.data)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def notes(self) -> tuple[Note, ...]:
        text = (
            f"The errors' correlation and the tests of variation come from a sample of "
            f"{len(self):,} of the {len(self.whole.response):,} rows."
        )
        return (Note(text),) if self.is_sample else ()

    @property
    def further_axes(self) -> int:
        return max(self.places.space.axes - 2, 0)

    def points(self, places: Places) -> Array:
        """Positions in widths of the map, and of each further axis."""
        extents = np.where(self._extents > 0, self._extents, 1.0)
        return places.positions / np.append(
            extents[: places.positions.shape[1] - len(extents)], extents
        )

    @cached_property
    def vecchia(self) -> Vecchia:
        points = self.points(self.places)
        return Vecchia(points, points.shape[1] - self.further_axes, self.data.row_weights)


def _check_size(rows: int, terms: int) -> None:
    needed = max(_LEAST_ROWS, _ROWS_A_TERM * terms)
    if rows < needed:
        raise InputError(
            f"The process model needs at least {needed} rows for {terms} terms, and there are "
            f"{rows}. Use more data, or fewer predictors."
        )
    if terms > _MOST_TERMS:
        raise InputError(
            f"There are {terms} terms; the process model's limit is {_MOST_TERMS}. Use fewer "
            "predictors or categories."
        )


def _check_errors(data: Data) -> None:
    """A sample, or the rows that kept some weight, may lack what the whole data have."""
    columns = np.column_stack([data.terms[:, 1:], data.response])
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0).clip(min=1e-150)
    if np.linalg.eigvalsh(columns.T @ columns / len(columns))[0] < 1e-11:
        raise InputError(
            "The process model has no errors to describe: in the rows that it uses, the response "
            "or a predictor is an exact linear function of the others. Remove that predictor."
        )


_DRAWS, _LEAST_DRAWS, _MOST_ENTRIES = 199, 39, 4e7


def draw_count(rows: int) -> int:
    """One less than a multiple of 20, so that 5% of them and the data is a whole number."""
    return int(np.clip(_MOST_ENTRIES // rows // 20 * 20 - 1, _LEAST_DRAWS, _DRAWS))
