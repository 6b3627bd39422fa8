"""Warnings that any kind of fit can earn."""

from __future__ import annotations

import numpy as np

from ..base.messages import InputError, Note
from ..spatial.windows import Windows
from .criteria import Goodness
from .estimates import Estimates


def doubts(found: Estimates, scores: Goodness, windows: Windows) -> list[Note]:
    if scores.residual_df < 1e-6 * scores.n:
        raise InputError(
            "At this bandwidth the fit passes through every observation, which leaves nothing to "
            "estimate the errors from. Use a wider bandwidth, or leave it empty to search."
        )
    notes = []
    if scores.enp > scores.n / 2:
        notes.append(
            Note(
                f"The fit nearly interpolates: it spends {scores.enp:,.0f} effective parameters "
                f"on {scores.n:,} observations. Its maps may be mostly noise; try a wider "
                "bandwidth."
            )
        )
    if scores.r2 > 1 - 1e-12:
        notes.append(
            Note(
                "The model fits exactly, so standard errors and tests mean nothing. Check that "
                "the response was not calculated from the predictors."
            )
        )
    if windows.widened.any():
        count = "some" if windows.interpolated else f"{windows.widened.sum():,}"
        notes.append(
            Note(
                f"At {count} observations, repeats of one location would have "
                "filled the whole window. There the bandwidth counts distinct locations instead."
            )
        )
    return notes + _gap_notes(found)


def _gap_notes(found: Estimates) -> list[Note]:
    fed = ~found.lacking
    unknown = np.isnan(found.coefficients) & fed[:, None]
    notes = [
        Note(
            f"“{name}” cannot be estimated at {column.sum():,} of {len(fed):,} places, where "
            "too few observations in the window differ in it, or it moves in step with another "
            "term. It has no value there; the other terms are not affected. A wider bandwidth, "
            "the basic method or merging rare categories would fill some gaps."
        )
        for name, column in zip(found.names, unknown.T)
        if column.any()
    ]
    if found.gradients is not None:
        flat = found.unknown_axes.any(axis=1) & fed
        if flat.any():
            notes.append(
                Note(
                    f"At {flat.sum():,} of {len(fed):,} places the window's observations lie on "
                    "one line or spot, or share one time, so some rates of change are unknown and "
                    "have no value."
                )
            )
    return notes
