"""Small maps of values at the observations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..engine.for_plugin import Array
from ..maps.classes import NO_VALUE_COLOUR, Classes
from .page import Picture
from .plots import new_axes, png

_MOST_DOTS = 20_000
_VEIL = 0.6


@dataclass(frozen=True)
class Backdrop:
    """Where to draw each observation: as its outlines if there are any, else as a dot."""

    coords: Array
    lon_lat: bool
    outlines: list[list[Array]] | None = None

    def flat(self, coords: Array) -> Array:
        """Longitudes in one piece, and shrunk to about the scale of the latitudes."""
        if not self.lon_lat:
            return coords[:, :2]
        lon, lat = np.radians(self.coords[:: 1 + len(self.coords) // 500, :2].T)
        middle = np.degrees(np.angle(np.exp(1j * lon).mean()))
        east = (coords[:, 0] - middle + 180) % 360 - 180
        return np.column_stack([east * max(np.cos(lat.mean()), 0.1), coords[:, 1]])


def small_map(
    backdrop: Backdrop, caption: str, values: Array, classes: Classes, muted: Array | None = None
) -> Picture:
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgb

    palette = np.array([to_rgb(colour) for colour in (*classes.colours, NO_VALUE_COLOUR)])
    known = np.isfinite(values)
    colours = palette[np.where(known, np.digitize(values, classes.breaks), -1)]
    muted = np.zeros(len(values), dtype=bool) if muted is None else muted & known
    colours[muted] += _VEIL * (1 - colours[muted])
    axes = new_axes(2.7, 2.7)
    axes.set_axis_off()
    axes.set_aspect("equal", adjustable="datalim")
    shown = np.random.default_rng(0).permutation(len(values))[:_MOST_DOTS]
    for faded in (True, False):
        rows = shown[muted[shown] == faded]
        if backdrop.outlines is None:
            size = np.clip(9000 / len(shown), 1.2, 26)
            axes.scatter(
                *backdrop.flat(backdrop.coords[rows]).T,
                c=colours[rows],
                s=size * (0.4 if faded else 1),
                edgecolors="#bbbbbb" if faded else "#555555",
                linewidths=0.25 * (size > 6),
            )
        else:
            rings = [(row, ring) for row in rows for ring in backdrop.outlines[row]]
            shapes = PolyCollection(
                [backdrop.flat(ring) for _, ring in rings],
                facecolors=colours[[row for row, _ in rings]],
                edgecolors="#aaaaaa" if faded else "#666666",
                linewidths=0.2,
            )
            axes.add_collection(shapes)
    axes.autoscale_view()
    legend = list(zip(classes.colours, classes.labels))[::-1]
    if not known.all():
        legend.append((NO_VALUE_COLOUR, "no estimate"))
    return Picture(caption, png(axes), legend)
