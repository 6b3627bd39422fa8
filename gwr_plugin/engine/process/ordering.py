"""The rows that a process model is fitted to, in an order that only the data and distances decide.

Every row gets a pseudo-random rank from its own values. The order, any sample, the knots and all
simulated signs follow from those ranks and from distances. So no finding depends on the axes or the
projection, nor on the order of the rows or of the predictors.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array
from ..base.messages import InputError, Note, quoted
from ..geometry.space import Places, Space
from ..model.data import Data
from ..model.settings import Settings
from .vecchia import Vecchia, nearest_earlier

MOST_ROWS = 20_000
"""With more than this, variances and tests come from a sample."""

_LEAST_ROWS, _ROWS_A_TERM = 30, 5
_MOST_TERMS = 30
_CLUMP = 50  # neighbouring rows are sampled together, to keep what is correlated at short range
_DRAWS, _LEAST_DRAWS, _MOST_ENTRIES = 199, 39, 4e7


def draw_count(rows: int) -> int:
    """One less than a multiple of 20, so that 5% of them and the data is a whole number."""
    return int(np.clip(_MOST_ENTRIES // rows // 20 * 20 - 1, _LEAST_DRAWS, _DRAWS))


def sample_size_for(terms: int) -> int:
    """With many terms, fewer rows fit in the memory."""
    return min(MOST_ROWS, 6 * MOST_ROWS // terms)


def plain_places(coords: Array, great_circle: bool) -> Places:
    return Places(Space((1.0,) * coords.shape[1], great_circle), coords)


def first_twins(data: Data) -> Array:
    """(n,): for each row, the first that is the same in everything. As a rule that is itself."""
    twins = np.arange(len(data.response))
    shared = np.flatnonzero(np.bincount(data.sites.of_rows)[data.sites.of_rows] > 1)
    if len(shared):
        values = np.column_stack([data.coords, data.terms, data.response, data.row_weights])[shared]
        _, first, inverse = np.unique(values, axis=0, return_index=True, return_inverse=True)
        twins[shared] = shared[first[inverse.ravel()]]
    return twins


@dataclass(frozen=True, eq=False)
class OrderedData:
    whole: Data
    great_circle: bool
    rows: Array  # of the whole, in the order that Vecchia's approximation takes them
    ranks: Array  # of those rows, from 0
    twins: Array  # (whole,): the row that stands for each
    seed: int

    @classmethod
    def of(cls, whole: Data, settings: Settings, seed: int, sample: bool = True) -> OrderedData:
        """Without rows that have no weight, or that repeat a number in every respect.

        Such twins would leave no variance to the independent errors. Counts may well repeat.
        """
        everything = np.arange(len(whole.response))
        twins = first_twins(whole) if settings.family.least_squares else everything
        rows = np.flatnonzero((whole.row_weights > 0) & (twins == everything))
        _check_size(len(rows), len(whole.names))
        points = _in_widths(plain_places(whole.coords, settings.great_circle))[rows]
        leverage = np.square(np.linalg.qr(_standardised(whole.terms[rows, 1:]))[0]).sum(axis=1)
        # In single precision, values that differ only by rounding tie.
        keys = np.square(points - points.mean(axis=0)).sum(axis=1), whole.response[rows], leverage
        rng = np.random.default_rng(seed)
        ranked = rng.permutation(np.lexsort(np.array(keys, dtype=np.float32)))
        most = sample_size_for(len(whole.names))
        if sample and len(rows) > most:
            ranked = ranked[_sample(points[ranked], leverage[ranked], most, rng)]
        ranks = _coarse_to_fine(points[ranked])
        ordered = cls(whole, settings.great_circle, rows[ranked[ranks]], ranks, twins, seed)
        _check_errors(ordered.data)
        return ordered

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def data(self) -> Data:
        return self.whole.subset(self.rows)

    @cached_property
    def places(self) -> Places:
        return plain_places(self.data.coords, self.great_circle)

    @cached_property
    def level(self) -> float:
        return float(self.whole.mean(self.whole.response))

    @property
    def response(self) -> Array:
        return self.data.response - self.level

    @property
    def is_sample(self) -> bool:
        return len(self) < len(np.unique(self.twins[self.whole.row_weights > 0]))

    @property
    def notes(self) -> tuple[Note, ...]:
        text = (
            f"The errors' correlation and the tests of variation come from a sample of "
            f"{len(self):,} of the {len(self.whole.response):,} rows."
        )
        notes = [Note(text)] if self.is_sample else []
        repeats = np.flatnonzero(self.twins != np.arange(len(self.twins)))
        if len(repeats):
            text = (
                f"{len(repeats):,} rows repeat another in place, response and predictors, as after "
                "a faulty join. The model of the errors counts each once. Remove them if they are "
                "not observations of their own."
            )
            notes.append(Note.about(text, repeats))
        return tuple(notes)

    @cached_property
    def positions(self) -> Array:
        """(whole,): where each row, or its twin, stands in the order. −1 for nowhere."""
        positions = np.full(len(self.twins), -1)
        positions[self.rows] = np.arange(len(self))
        return np.asarray(positions[self.twins])

    @property
    def further_axes(self) -> int:
        return max(self.places.space.axes - 2, 0)

    @cached_property
    def _whole_places(self) -> Places:
        return plain_places(self.whole.coords, self.great_circle)

    def points(self, places: Places) -> Array:
        return _in_widths(places, self._whole_places)

    @cached_property
    def vecchia(self) -> Vecchia:
        points = self.points(self.places)
        return Vecchia(points, points.shape[1] - self.further_axes)

    @cached_property
    def term_ranks(self) -> Array:
        """(p,): by their correlation with the response, which stands in for their order."""
        sizes = np.abs(self.response @ _standardised(self.data.terms[:, 1:])).astype(np.float32)
        return np.append(0, 1 + np.argsort(np.argsort(sizes, kind="stable")))

    def signs(self, count: int, stream: int) -> Array:
        """(rows, count): each row's random signs. Each `stream` has others."""
        rng = np.random.default_rng([self.seed, stream])
        return (2 * rng.integers(0, 2, (len(self), count), dtype=np.int8) - 1)[self.ranks]


def _standardised(columns: Array) -> Array:
    return np.asarray((columns - columns.mean(axis=0)) / columns.std(axis=0).clip(min=1e-150))


def _in_widths(places: Places, whole: Places | None = None) -> Array:
    """Positions in widths of the map, and of each further axis."""
    extents = (places if whole is None else whole).extents
    extents = np.where(extents > 0, extents, 1.0)
    return places.positions / np.append(
        extents[: places.positions.shape[1] - len(extents)], extents
    )


def _coarse_to_fine(points: Array) -> Array:
    """An order by the distance to the nearest earlier point, the farthest first.

    It is close to the maximin order (Guinness 2018), but a slight distortion hardly changes it.
    """
    nearest = nearest_earlier(points, 1)[1:, 0]
    gaps = np.linalg.norm(points[1:] - points[nearest], axis=1).astype(np.float32)
    return np.append(0, 1 + np.argsort(-gaps, kind="stable"))


def _sample(points: Array, leverage: Array, size: int, rng: np.random.Generator) -> Array:
    """The indices of whole clumps, for points that are in a random order.

    A clump with more than its share of the leverage is so much likelier (Efraimidis and Spirakis
    2006). A rare category has a whole term's leverage in a few rows, and so is never missed.
    """
    clumps = cKDTree(points[: len(points) // _CLUMP]).query(points)[1]
    sizes = np.bincount(clumps)
    chances = np.maximum(
        np.bincount(clumps, leverage) / sizes.clip(min=1), leverage.mean() + 1e-300
    )
    drawn = np.argsort(rng.exponential(size=len(sizes)) / chances)
    taken = drawn[: 1 + np.searchsorted(np.cumsum(sizes[drawn]), size)]
    return np.flatnonzero(np.isin(clumps, taken))[:size]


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
    columns = _standardised(np.column_stack([data.terms[:, 1:], data.response]))
    sizes, directions = np.linalg.eigh(columns.T @ columns / len(columns))
    if sizes[0] < 1e-11:
        names = np.array([*data.names[1:], data.response_name])[np.abs(directions[:, 0]) > 1e-4]
        raise InputError(
            f"The process model has no errors to describe: in the rows that it uses, "
            f"{quoted(names)} are constant or an exact linear function of each other. Remove such "
            "a predictor."
        )
