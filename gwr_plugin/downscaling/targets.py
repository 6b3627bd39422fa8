"""What each zone's cells must average, and what the user should know of that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..engine import InputError, Note
from ..engine.for_plugin import INTERCEPT, Array
from ..layers.reading.values import no_data_code
from ..schema import Variable
from .coarse import Coarse
from .fine import Survey
from .residual import Bounds
from .zones import no_overlap

_LEAST_COVERED = 0.5
_LEAST_CELLS = 1.5  # in a middling zone
_SURELY_SEEN = 30  # cells: a polygon of this size has most of them, unless another lies over it


@dataclass(frozen=True)
class Targets:
    coarse: Coarse
    zones: Array  # which of all they are: those with cells
    variables: tuple[Variable, ...]
    notes: list[Note]  # their rows are zones, of all


def targets_of(survey: Survey, totals: bool, bounds: Bounds) -> Targets:
    zones = survey.zones
    counts = survey.averages[0].counts
    used = np.flatnonzero(counts)
    if not len(used):
        raise no_overlap(zones.name)
    cells, sizes = counts[used], _sizes(survey)
    positions = (survey.averages[0].weights[1:, used] / cells).T
    values = zones.values[used]
    notes = _code_notes(zones.name, zones.values, used)
    if totals:
        values, more = _totals(survey, used, sizes, positions)
        values, notes = values / cells, notes + more
    covered = cells >= _LEAST_COVERED * sizes[used]
    if not covered.any() or np.median(cells[covered]) < _LEAST_CELLS:
        raise InputError(
            f"The {zones.kind} of “{zones.name}” are no larger than the predictors' cells, or are "
            "hardly covered by them. Check that the coarse and the fine rasters are not swapped."
        )
    if not covered.all():
        text = (
            f"{(~covered).sum():,} {zones.kind} have predictors in less than half of their area. "
            "They were left out of the fit, and the cells that they have carry their value."
        )
        notes.append(Note.about(text, used[~covered]))
    _check_bounds(zones.name, values, bounds, used)
    taken = {INTERCEPT}
    described = [averages.describe(used[covered], taken) for averages in survey.averages]
    pairs = [(averages, variable) for averages, (variable, _) in zip(survey.averages, described)]
    means = np.concatenate(
        [averages.means(variable)[:, used] for averages, variable in pairs], axis=2
    )
    coarse = Coarse(
        values,
        cells,
        positions,
        terms=means[0],
        covariances=means[1:] - positions.T[:, :, None] * means[0],
        variances=np.hstack([averages.variances(variable)[used] for averages, variable in pairs]),
        covered=covered,
    )
    notes += [Note(text) for _, warnings in described for text in warnings]
    return Targets(coarse, used, tuple(variable for _, variable in pairs), notes)


def _sizes(survey: Survey) -> Array:
    """Each zone's cells, with those that it would have beyond the grid."""
    grid = survey.grid
    zones = survey.zones
    sizes = survey.seen.copy()
    cut = survey.cut_zones()
    cell = grid.cell_width * grid.cell_height
    sizes[cut] = np.fmax(zones.areas(cut) / cell, sizes[cut])
    hidden = zones.overlaid(grid, sizes, _SURELY_SEEN * cell)
    if len(hidden):
        raise InputError(
            "Some polygons lie under others, as when a layer has several years. Filter it so that "
            "each place has one value.",
            hidden,
        )
    return sizes


def _totals(
    survey: Survey, used: Array, sizes: Array, positions: Array
) -> tuple[Array, list[Note]]:
    zones, grid, notes = survey.zones, survey.grid, []
    inside = np.nan_to_num(zones.values) * survey.seen / sizes.clip(min=1)
    totals, cut = inside[used], used[sizes[used] > survey.seen[used]]
    if len(cut):
        text = (
            f"{len(cut):,} {zones.kind} reach beyond the predictors. They keep only the share of "
            "their totals that their area inside has."
        )
        notes.append(Note.about(text, cut))
    small, centres = zones.without_cells(grid, survey.seen)
    if len(small):
        np.add.at(totals, cKDTree(positions).query(grid.cells_at(centres))[1], zones.values[small])
        text = (
            f"{len(small):,} {zones.kind} are too small to have a cell, so their totals went to "
            "the nearest that has. Choose a smaller cell size to keep them apart."
        )
        notes.append(Note.about(text, small))
    lost = np.setdiff1d(np.flatnonzero(inside), used)
    if len(lost):
        text = (
            f"{len(lost):,} {zones.kind} have no cell with all the predictors, so their totals, "
            f"{inside[lost].sum():,.6g} in all, are not in the result. Fill the predictors' gaps."
        )
        notes.append(Note.about(text, lost))
    return totals, notes


def _code_notes(name: str, values: Array, used: Array) -> list[Note]:
    code = no_data_code(values[used])
    if code is None:
        return []
    text = (
        f"“{name}” holds {code:.10g}, which looks like a code for “no data” but was used as a real "
        "value. If it is a code, enter it under Layer Properties ▸ Transparency, or set it to NULL."
    )
    return [Note.about(text, used[values[used] == code])]


def _check_bounds(name: str, values: Array, bounds: Bounds, used: Array) -> None:
    low, high = bounds
    if not low < high:
        raise InputError("The least value must lie below the greatest. Change one, or empty it.")
    beyond = (values < low) | (values > high)
    if beyond.any():
        raise InputError(
            f"To keep “{name}”, cells must average from {values.min():.6g} to {values.max():.6g}, "
            "which the bounds do not allow. Widen them, or correct those values.",
            used[beyond],
        )
