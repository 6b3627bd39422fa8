"""Small maps of values at the observations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine.for_plugin import Array
from ..maps.classes import DOUBT_COLOUR, NO_ESTIMATE, NO_VALUE_INK, NOT_SIGNIFICANT, Classes
from .page import Picture
from .plots import new_axes, png

_MOST_DOTS = 20_000
_INCHES = 3.0


@dataclass(frozen=True)
class Backdrop:
    """Where to draw each observation: as its outlines if there are any, else as a dot."""

    coords: Array
    lon_lat: bool
    outlines: list[list[Array]] | None = None  # already flat

    @classmethod
    def of(cls, coords: Array, lon_lat: bool, outlines: list[list[Array]] | None) -> Backdrop:
        dots = cls(coords, lon_lat)
        if outlines is None:
            return dots
        rings = [ring for outline in outlines for ring in outline]
        corners = dots.flat(np.vstack([np.zeros((0, 2)), *rings]))
        flat = iter(np.split(corners, np.cumsum([len(ring) for ring in rings])))
        return replace(dots, outlines=[[next(flat) for _ in outline] for outline in outlines])

    def flat(self, coords: Array) -> Array:
        """Longitudes in one piece, and shrunk to about the scale of the latitudes."""
        if not self.lon_lat:
            return coords[:, :2]
        lon, lat = np.radians(self.coords[:: 1 + len(self.coords) // 500, :2].T)
        middle = np.degrees(np.angle(np.exp(1j * lon).mean()))
        east = (coords[:, 0] - middle + 180) % 360 - 180
        return np.column_stack([east * max(np.cos(lat.mean()), 0.1), coords[:, 1]])


@dataclass(frozen=True)
class SmallMap:
    """Values in classes, as the layer's own style has them."""

    values: Array
    classes: Classes
    doubts: Array | bool = False

    @property
    def _doubts(self) -> Array:
        return np.asarray(self.doubts & ~np.isnan(self.values))

    @property
    def legend(self) -> list[tuple[str, str]]:
        classes = self.classes
        entries = [(classes.colours[index], classes.labels[index]) for index in classes.used]
        entries += [(DOUBT_COLOUR, NOT_SIGNIFICANT)] if self._doubts.any() else []
        return entries + ([("", NO_ESTIMATE)] if np.isnan(self.values).any() else [])

    def only(self, rows: Array) -> SmallMap:
        values, doubts = self.values[rows], self._doubts[rows]
        return SmallMap(values, self.classes.used_by(values[~doubts]), doubts)

    def picture(self, backdrop: Backdrop, caption: str) -> Picture:
        return Picture(caption, self.png(backdrop), self.legend)

    def png(self, backdrop: Backdrop, shown: Array | bool = True) -> bytes:
        gaps, doubts = np.isnan(self.values), self._doubts
        rows = np.flatnonzero(shown | np.zeros(len(gaps), dtype=bool))
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_DOTS]
        which = np.digitize(self.values, self.classes.breaks)
        outlying = self.classes.outlying(which) & ~gaps
        palette = np.array([*self.classes.colours, DOUBT_COLOUR])
        colours = palette[np.where(doubts | gaps, -1, which)]
        axes = _map_axes(*np.ptp(backdrop.flat(backdrop.coords), axis=0))
        size = float(np.clip(9000 / len(rows), 1.2, 26))
        layers = (
            (rows[doubts[rows]], 0.5 * size, "#b4b4b4", False),
            (rows[gaps[rows]], 0.7 * size, NO_VALUE_INK, True),
            (rows[~(doubts | gaps | outlying)[rows]], size, "#555555", False),
            (np.flatnonzero(outlying & shown), max(1.8 * size, 12), "#000000", False),
        )
        for members, area, edge, unknown in layers:
            if len(members):
                _draw(axes, backdrop, members, colours[members], area, edge, unknown)
        axes.autoscale_view()
        return png(axes)


def _map_axes(width: float, height: float) -> Any:
    axes = new_axes(_INCHES, _INCHES * float(np.clip(height / (width or 1.0), 0.4, 1.1)), bare=True)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.02)
    return axes


def _draw(
    axes: Any,
    backdrop: Backdrop,
    rows: Array,
    colours: Array,
    area: float,
    edge: str,
    unknown: bool,
) -> None:
    from matplotlib.collections import PolyCollection

    if backdrop.outlines is None:
        x, y = backdrop.flat(backdrop.coords[rows]).T
        if unknown:
            axes.scatter(x, y, c=edge, s=area, marker="x", linewidths=0.5)
        else:
            width = 0.25 if area > 6 or colours[0] == DOUBT_COLOUR else 0.0
            axes.scatter(x, y, c=_rgb(colours), s=area, edgecolors=edge, linewidths=width)
        return
    rings = [backdrop.outlines[row] for row in rows]
    shapes = PolyCollection(
        [ring for outline in rings for ring in outline],
        facecolors=np.repeat(_rgb(colours), [len(outline) for outline in rings], axis=0),
        edgecolors=edge,
        linewidths=0.2,
        hatch="xxxxx" if unknown else None,
    )
    axes.add_collection(shapes)


def _rgb(colours: Array) -> Array:
    distinct, which = np.unique(colours, return_inverse=True)
    return np.array([list(bytes.fromhex(colour[1:])) for colour in distinct])[which] / 255


def raster_png(values: Array, classes: Classes, cell_aspect: float) -> bytes:
    """For (rows, columns) values, whose cells are so many times as high as wide."""
    which = np.where(np.isnan(values), -1, np.digitize(values, classes.breaks))
    axes = _map_axes(values.shape[1], cell_aspect * len(values))
    palette = _rgb(np.array([*classes.colours, "#ffffff"]))
    axes.imshow(palette[which], aspect=cell_aspect, interpolation="nearest")
    return png(axes)
