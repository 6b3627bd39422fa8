"""The parts of a report that are maps of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..engine import Fit, Significance
from ..layers.writing.columns import OVERALL_ALIASES, Column
from ..maps.themes import classes_of
from ..periods import Period, periods_of
from ..schema import Schema
from ..verdicts import caveat, is_doubtful, slopes_first, verdict_of
from . import plots
from .page import Block, Picture, Section
from .small_maps import Backdrop, SmallMap

MOST_MAPS = 24


def mapped_periods(fit: Fit, schema: Schema) -> tuple[Period, ...]:
    return periods_of(schema.axes[-1], fit.coords) if schema.axes else ()


def coefficient_maps(
    fit: Fit, significance: Significance, schema: Schema, backdrop: Backdrop
) -> Section:
    maps, periods = {}, mapped_periods(fit, schema)
    for term in slopes_first(fit)[: MOST_MAPS // max(len(periods), 1)]:
        verdict = verdict_of(fit, term, significance.alpha)
        believed = significance.significant[:, term]
        doubtful = is_doubtful(fit, term, significance.alpha)
        column = Column("b", fit.names[term], "", fit.coefficients[:, term], doubtful=doubtful)
        caption = fit.names[term] + (f": {verdict.value.lower()}" if verdict else "")
        maps[caption] = SmallMap(column.values, classes_of(column, believed), ~believed)
    key = "Red is positive and blue negative. Only places that are significant have a colour."
    if fit.variation:
        key += " A map in dull colours has no evidence for its pattern."
    if caveat(fit):
        key = f"{caveat(fit)}. {key}"
    return Section("Maps of the coefficients", [key, *_galleries(maps, periods, backdrop)])


def diagnostic_maps(fit: Fit, schema: Schema, backdrop: Backdrop) -> Section:
    values, maps = fit.overall_columns(), {}
    for role in ("std_resid", "local_r2"):
        column = Column(role, None, OVERALL_ALIASES[role], values[role])
        maps[column.alias] = SmallMap(column.values, classes_of(column))
    key = (
        "A residual is red where the response is higher than the model says. A patch of one colour "
        "hints at a predictor that is missing. Local R² is the share explained in each window."
    )
    blocks = _galleries(maps, mapped_periods(fit, schema), backdrop)
    return Section("Maps of the residuals and the local fit", [key, *blocks])


def _galleries(
    maps: dict[str, SmallMap], periods: Sequence[Period], backdrop: Backdrop
) -> list[Block]:
    def together() -> list[Picture]:
        return [small_map.picture(backdrop, caption) for caption, small_map in maps.items()]

    def over_time(small_map: SmallMap) -> list[Picture]:
        times = backdrop.coords[:, -1]
        return [
            Picture(period.label, small_map.png(backdrop, period.has(times))) for period in periods
        ]

    if len(periods) < 2:
        return [plots.gallery(together, small=True)]
    drawn = np.any([period.has(backdrop.coords[:, -1]) for period in periods], axis=0)
    return [
        plots.gallery(
            partial(over_time, small_map),
            small=True,
            legend=small_map.only(drawn).legend,
            caption=caption,
        )
        for caption, small_map in maps.items()
    ]
