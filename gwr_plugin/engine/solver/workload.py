"""How much work an exact fit is: to refuse the hopeless, and to announce the long."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from ..base.arrays import Array
from ..base.messages import InputError
from ..base.running import current, on_workers, stage
from ..spatial.patches import Weighting
from ..spatial.space import Places
from ..spatial.tiles import TILE_SIZE, Tile
from .equations import Design

MOST_CORE_HOURS = 24
_WORTH_TELLING = 10  # seconds
_TIMED_TILES = 4


def pairs(weighting: Weighting, bandwidth: float) -> float:
    """About how many weights an exact fit works out: the observations in all the windows."""
    places = weighting.observations
    if math.isinf(bandwidth):
        return float(len(places)) ** 2 / 2 if places.space.past_only else 0.0
    if weighting.adaptive:
        return len(places) * min(len(places), bandwidth * weighting.kernel.reach**2)
    sample, radius = places.points[:: 1 + len(places) // 32], bandwidth * weighting.kernel.reach
    reached = places.tree.query_ball_point(sample, radius, return_length=True)
    return float(len(places) * reached.mean())


def core_seconds(weighting: Weighting, bandwidth: float, design: Design) -> float:
    """A rough time for one exact fit on one core of a laptop."""
    rows, size = len(weighting.observations), design.size(weighting.observations.space.axes)
    weights = pairs(weighting, bandwidth) + 500 * rows
    return weights * (1.2e-8 + 6e-11 * size**2) + 2e-9 * rows * size**3


def check_work(seconds: float) -> None:
    """A cluster may take on as much more as it has threads."""
    cluster = current().cluster
    hours = MOST_CORE_HOURS * (cluster.threads if cluster else 1)
    if seconds > 3600 * hours:
        raise InputError(
            f"This fit would take about {seconds / 3600:,.0f} hours of processor time; the limit "
            f"is {hours}. Use a smaller bandwidth, the bisquare kernel, fewer predictors or a "
            "sample of the rows."
        )


def expect_work(
    pass_seconds: float,
    passes: float,
    places: Places,
    trial: Callable[[Array], object],
    advice: str = "",
) -> None:
    """Refuse hopeless work, and log the time of long work. `trial` does a pass for some rows."""
    check_work(passes * pass_seconds)
    run = current()
    if run.log is None or passes * pass_seconds < _WORTH_TELLING:
        return
    start, done = time.perf_counter(), 0
    for index in range(_TIMED_TILES):
        tile = _tile_at(places.root, (index + 1 / 3) / _TIMED_TILES)
        with on_workers(None), stage(0, 1):
            trial(tile.rows)
        done += len(tile)
    threads = run.cluster.threads if run.cluster else run.threads
    seconds = (time.perf_counter() - start) * passes * len(places) / done / threads**0.8
    if seconds >= _WORTH_TELLING:
        run.log(f"The exact fit will take about {_duration(seconds)}. {advice}".strip())


def _tile_at(tile: Tile, position: float) -> Tile:
    """The smallest tile at this share, from 0 to 1, of the way through all of them."""
    while len(tile) > TILE_SIZE:
        half, position = divmod(2 * position, 1)
        tile = tile.halves()[int(half)]
    return tile


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds / 5) * 5} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
