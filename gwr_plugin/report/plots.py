"""Plots as PNG bytes.

Users' words stay in the captions around them: Matplotlib would read a $ as mathematics, and
its fonts lack many scripts. Pyplot is avoided, since its state is shared with all of QGIS.
"""

from __future__ import annotations

import importlib.util
import io
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..engine import Search
from ..wording import CRITERION_NAMES, sentence_case
from .page import Block, Gallery, Picture

INK, ACCENT, FAINT = "#2166ac", "#b2182b", "#777777"
_COLOURS, _FAST_OCTREE = 64, 2


def gallery(
    draw: Callable[[], Sequence[Picture]],
    small: bool = False,
    legend: Sequence[tuple[str, str]] = (),
    caption: str = "",
) -> Block:
    """The pictures, or a word on why there are none."""
    try:
        importlib.import_module("matplotlib.backends.backend_agg")
    except ImportError:
        return "Plots need the Python package Matplotlib, which is not installed."
    return Gallery(draw(), small, legend, caption)


def new_axes(width: float = 5.2, height: float = 3.2, bare: bool = False) -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=130, constrained_layout=not bare)
    FigureCanvasAgg(figure)
    axes = figure.add_axes((0, 0, 1, 1)) if bare else figure.add_subplot()
    axes.axison = not bare
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    return axes


def png(axes: Any) -> bytes:
    """With a palette, which bounds the size however speckled the picture is."""
    from PIL import Image  # Matplotlib needs it too

    axes.figure.canvas.draw()
    picture = Image.fromarray(np.asarray(axes.figure.canvas.buffer_rgba())[..., :3].copy())
    buffer = io.BytesIO()
    picture = picture.quantize(_COLOURS, _FAST_OCTREE)
    picture.putpalette([255 if level > 251 else level for level in picture.getpalette()])  # white
    picture.save(buffer, "png")
    return buffer.getvalue()


def convergence(changes: Sequence[float]) -> bytes:
    axes = new_axes()
    axes.semilogy(
        range(1, len(changes) + 1), np.clip(changes, 1e-16, None), ".-", color=INK, linewidth=1
    )
    axes.set(xlabel="Iteration", ylabel="Relative change")
    axes.locator_params(axis="x", integer=True)
    return png(axes)


def bandwidth_curve(search: Search, unit: str, one_regression: float) -> bytes:
    from matplotlib import ticker

    finite = np.isfinite(search.bandwidths)
    xs = search.bandwidths[finite]
    ys = search.scores[finite]
    best = search.scores.min()
    axes = new_axes()
    axes.plot(xs, ys, ".-", color=INK, linewidth=1, markersize=3, label="bandwidths tried")
    if not finite.all():
        axes.axhline(search.scores[-1], color=FAINT, linestyle="--", label="infinite bandwidth")
    axes.axhline(one_regression, color=ACCENT, linestyle=":", label="one regression")
    if math.isfinite(search.best):
        axes.plot(search.best, best, "o", color=ACCENT, label="best")
    # Tiny windows score so badly that they would flatten the part that matters.
    top = max(search.scores[-1], np.median(search.scores), one_regression)
    best = min(best, one_regression)
    if top > best:
        axes.set_ylim(best - 0.1 * (top - best), top + 0.6 * (top - best))
    if len(xs) > 1 and xs[-1] > 4 * xs[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if xs[-1] < 150 * xs[0] else (1,))
        )
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.set(xlabel=f"Bandwidth ({unit})", ylabel=sentence_case(CRITERION_NAMES[search.criterion]))
    axes.legend(frameon=False)
    return png(axes)
