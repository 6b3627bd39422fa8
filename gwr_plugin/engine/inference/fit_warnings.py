"""Warnings that any kind of fit can earn."""

from __future__ import annotations

import numpy as np

from ..base.messages import InputError, Note
from ..spatial.space import Places, Space
from ..spatial.windows import Windows
from .criteria import Goodness
from .estimates import Estimates


def check_error_df(scores: Goodness) -> None:
    if scores.residual_df < 1e-6 * scores.n:
        raise InputError(
            "At this bandwidth the fit passes through every observation, which leaves nothing to "
            "estimate the errors from. Use a wider bandwidth, or leave it empty to search."
        )


def fit_warnings(fit: Estimates, scores: Goodness, windows: Windows) -> list[Note]:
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
    return notes + _gap_notes(fit) + _panel_notes(windows)


def _gap_notes(fit: Estimates) -> list[Note]:
    estimated, count = ~fit.lacking, len(fit.lacking)
    unknown = np.isnan(fit.coefficients) & estimated[:, None]
    notes = [
        Note(
            f"“{name}” cannot be estimated at {column.sum():,} of {count:,} places, where "
            "too few observations in the window differ in it, or it moves in step with another "
            "term. It has no value there; the other terms are not affected. A wider bandwidth, "
            "the basic method or merging rare categories would fill some gaps."
        )
        for name, column in zip(fit.names, unknown.T)
        if column.any()
    ]
    if fit.unbounded.any():
        notes.append(
            Note(
                f"At {fit.unbounded.sum():,} of {count:,} places the window's responses are "
                "all zero or all alike, or the predictors separate them completely, so no estimate "
                "is finite. Those places have no coefficients; a wider bandwidth or the basic "
                "method may give them some."
            )
        )
    if fit.gradients is not None:
        flat = fit.unknown_axes.any(axis=1) & estimated
        if flat.any():
            notes.append(
                Note(
                    f"At {flat.sum():,} of {count:,} places the window's observations lie on "
                    "one line or spot, or share one time, so some rates of change are unknown and "
                    "have no value."
                )
            )
    return notes


def _panel_notes(windows: Windows) -> list[Note]:
    """Warn when the windows of a panel hardly reach beyond their own site."""
    places = windows.targets
    if places.space.axes < 3:
        return []
    on_map = Space(places.space.scales[:2], places.space.great_circle)
    sites = Places(on_map, places.coords[:, :2]).distinct
    if not 1 < len(sites) <= len(places) / 2:
        return []
    spacing = np.median(sites.tree.query(sites.points, [2])[0])
    if np.nanmedian(windows.radii()) * windows.weighting.kernel.width > 2.5 * spacing:
        return []
    return [
        Note(
            "The fit nearly interpolates each site: a typical window holds little but one place's "
            "own history. Lasting differences between sites invite this, and the maps then show "
            "those differences. Subtract each site's mean from the variables, or set a smallest "
            "bandwidth."
        )
    ]
