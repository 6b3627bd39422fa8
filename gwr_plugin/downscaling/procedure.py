"""A whole downscaling: average, fit, carry the coefficients down, add the residual, and check."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..engine import InputError, Note
from ..engine.for_plugin import Array, ProgressBar
from ..layers.rasters.bands import Band
from ..layers.rasters.geotiff import write_geotiff
from ..layers.rasters.grid import Grid
from ..layers.rasters.predictors import PredictorRaster
from ..layers.writing.columns import Column
from .check import Check, check
from .fine import Spool, Survey
from .lattice import Block
from .method import Method
from .targets import targets_of
from .zones import Zones

Step = Callable[[str, float], ProgressBar]
"""Announces a step by its key, with the core seconds of those that follow."""

_PREVIEW = 700  # cells across
_READ, _PASS, _ZONE = 4e-8, 6e-7, 6e-4  # core seconds: a predictor's cell; a cell; a zone's fit


class Downscaling:
    def __init__(
        self,
        zones: Zones,
        grid: Grid,
        bands: Sequence[tuple[Band, bool]],
        method: Method,
        step: Step,
        closing: ExitStack,
    ) -> None:
        self.zones = zones
        self.grid = grid
        self._trends = Spool(closing)
        after_fit = grid.whole.cells * (_PASS + _READ * len(bands))
        with self._naming():
            self._survey = Survey(grid, zones, bands, closing)
            fitting = _ZONE * np.count_nonzero(~np.isnan(zones.values))
            self._survey.run(step("average", fitting + after_fit))
            self.targets = targets_of(self._survey, method.totals, method.bounds)
        coarse, variables = self.targets.coarse, self.targets.variables
        self._numbers = np.full(len(zones.values) + 1, -1)  # the last is for no zone
        self._numbers[self.targets.zones] = np.arange(len(coarse))
        names = [term for variable in variables for term in variable.terms]
        labelled = {**method.keywords, "names": names, "response_name": zones.name}
        self.method = method = replace(method, keywords=labelled)
        with self._naming(self.targets.zones):
            self.trend = method.trend(coarse, grid, step("fit", after_fit))
        self._carry_down(step("carry", after_fit / 2))
        self.residual = method.residual(coarse, grid, self._pieces, step("residual", after_fit / 4))

    @contextmanager
    def _naming(self, zones: Array | None = None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(self._worded(error.note, zones)) from None

    def _worded(self, note: Note, zones: Array | None = None) -> str:
        return note.worded(lambda row: self.zones.name_of(row if zones is None else zones[row]))

    @property
    def warnings(self) -> list[str]:
        fitted = self.targets.zones[self.targets.coarse.covered]
        return [
            *self.zones.warnings,
            *map(self._worded, self.targets.notes),
            *(self._worded(note, fitted) for note in self.trend.fit.warnings),
        ]

    def check(self, bar: ProgressBar) -> Check:
        return check(self.targets, self.zones, self.grid, self.method, bar)

    def _blocks(self, bar: ProgressBar) -> Iterator[Block]:
        """Those with any cell."""
        for window in self.grid.each_block(bar):
            zones = self._numbers[self._survey.labels[window]]
            if (inside := zones >= 0).any():
                yield Block(window, inside, zones[inside])

    def _carry_down(self, bar: ProgressBar) -> None:
        pairs = zip(self.targets.variables, self._survey.averages)
        rasters = [PredictorRaster(variable, averages.band) for variable, averages in pairs]
        for block in self._blocks(bar):
            values = zip(rasters, self._survey.values(block.window))
            terms = np.hstack(
                [raster.terms(cell_values[block.inside]) for raster, cell_values in values]
            )
            # A class that is too rare for a term counts as the reference.
            self._trends[block.window] = self.trend.at(block, np.nan_to_num(terms))

    def _pieces(self, bar: ProgressBar) -> Iterator[tuple[Block, Array]]:
        return ((block, self._trends[block.window]) for block in self._blocks(bar))

    def _values(self, block: Block) -> Array:
        return self.residual.added_to(self._trends[block.window], block)[None]

    def _write(
        self,
        path: Path,
        bands: Sequence[Column],
        values: Callable[[Block], Array],
        bar: ProgressBar,
        double: bool = False,
    ) -> list[Column]:
        """Returns the bands, each with a sample of its values."""
        blocks = ((b.window, b.filled(values(b))) for b in self._blocks(bar.part(0, 0.8)))
        names = [band.name for band in bands]
        sample = write_geotiff(path, self.grid, names, blocks, bar.part(0.8, 1), double)
        return [replace(band, values=sample[band.name]) for band in bands]

    def write(self, path: Path, bar: ProgressBar) -> list[Column]:
        """In double precision, or rounding would move the means."""
        unit = "in a cell" if self.method.totals else ""
        band = Column("predicted", None, f"Downscaled {self.zones.name}", np.zeros(0), unit)
        return self._write(path, [band], self._values, bar, double=True)

    def write_coefficients(self, path: Path, bar: ProgressBar) -> list[Column]:
        bands = [Column("b", t, f"Coefficient of {t}", np.zeros(0)) for t in self.trend.fit.names]
        return self._write(path, bands, self.trend.coefficients_at, bar)

    def write_errors(self, outcome: Check, path: Path, bar: ProgressBar) -> list[Column]:
        lattice, variances = outcome.variance_surface(self.grid)
        band = Column("pred_se", None, f"Standard error of {self.zones.name}", np.zeros(0))
        return self._write(path, [band], lambda b: b.carry(lattice, variances)[None] ** 0.5, bar)

    def previews(self, bar: ProgressBar) -> Array:
        """(2, rows, columns): the zones' values and the result, at some of the cells."""
        sides = self.grid.rows, self.grid.columns
        rows, columns = (np.arange(0, side, math.ceil(max(sides) / _PREVIEW)) for side in sides)
        both = np.full((2, len(rows), len(columns)), np.nan)
        for block in self._blocks(bar):
            window = block.window
            values = np.vstack([self.targets.coarse.values[block.zones], self._values(block)])
            down = np.flatnonzero((rows >= window.row) & (rows < window.row + window.rows))[:, None]
            across = np.flatnonzero((columns >= window.column) & (columns < window.corners[-1][0]))
            cells = (rows[down] - window.row) * window.columns + columns[across] - window.column
            both[:, down, across] = block.filled(values)[:, cells]
        return both
