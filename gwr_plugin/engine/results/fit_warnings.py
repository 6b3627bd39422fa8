"""Warnings that any kind of fit can earn."""

from __future__ import annotations

import numpy as np

from ..base.messages import Note, quoted
from ..model.advice import BASIC, BY_SITE, STABILISED, WIDER, advice
from ..spatial.windows import Windows
from .fit import Fit

_UNSTEADY = 1.5  # times the leave-one-out error that the effective parameters account for
_ALIKE = 1.5  # times σ², at a site that was left out
_FAINT_PERIOD = 0.05  # the weight of the nearest other time


def fit_warnings(fit: Fit, windows: Windows) -> list[Note]:
    """`windows` are those that the fit was worked out in."""
    if fit.process:  # which has no windows to go wrong
        return []
    notes = [
        *_overfitting(fit),
        *_doubtful_places(fit),
        *_gaps(fit),
        *_repeated_sites(fit, windows),
        *_separate_periods(fit, windows),
    ]
    return [Note(note.text.strip(), note.rows) for note in notes]


def _overfitting(fit: Fit) -> list[Note]:
    texts = []
    if fit.enp > fit.n / 2:
        texts.append(
            f"The fit nearly interpolates: it spends {fit.enp:,.0f} effective parameters on "
            f"{fit.n:,} observations. Its maps may be mostly noise. "
            + advice(fit.options, STABILISED, WIDER)
        )
    elif _is_unsteady(fit):
        texts.append(
            "The local linear fit is unsteady: in gaps or at edges its slopes run wild, and miss "
            "observations that are left out by far more than it misses the others. Try the "
            "stabilised method."
        )
    if fit.r2 > 1 - 1e-12:
        texts.append(
            "The model fits exactly, so standard errors and tests mean nothing. Check that the "
            "response was not calculated from the predictors."
        )
    return [Note(text) for text in texts]


def _is_unsteady(fit: Fit) -> bool:
    """CV is GCV but for the leverage, so they part where a few rows have nearly all of it."""
    plain = fit.settings.degree == 1 and not (fit.settings.stabilised or fit.per_term)
    return plain and fit.cv / fit.n > _UNSTEADY * fit.gcv and fit.r2 < 1 - 1e-12


def _doubtful_places(fit: Fit) -> list[Note]:
    notes = []
    if fit.remote.any():
        text = (
            "Some observations are remote: far from all the others, their coefficients are "
            "extrapolated, and may be far off. Check their locations. "
        )
        notes.append(Note.about(text + advice(fit.options, STABILISED), np.flatnonzero(fit.remote)))
    if fit.nearly_separated.any():
        notes.append(
            Note(
                f"At {fit.nearly_separated.sum():,} of {fit.n:,} places the window is nearly "
                "separated: its responses are almost all zero or alike, or the predictors all but "
                "tell them apart. The estimates there say little, however large they are. "
                + advice(fit.options, STABILISED, WIDER)
            )
        )
    return notes


def _gaps(fit: Fit) -> list[Note]:
    unknown = np.isnan(fit.coefficients) & ~fit.lacking[:, None]
    texts = [
        f"“{name}” cannot be estimated at {column.sum():,} of {fit.n:,} places, where too few "
        "observations in the window differ in it, or it moves in step with another term. It has "
        "no value there; the other terms are not affected. "
        + advice(fit.options, STABILISED, WIDER, BASIC, "merging rare categories")
        for name, column in zip(fit.names, unknown.T)
        if column.any()
    ]
    if fit.unbounded.any():
        texts.append(
            f"At {fit.unbounded.sum():,} of {fit.n:,} places the window's responses are all zero "
            "or all alike, or the predictors separate them completely, so no estimate is finite. "
            "Those places have no coefficients. " + advice(fit.options, STABILISED, WIDER, BASIC)
        )
    flat = fit.unknown_axes.any(axis=1) & ~fit.lacking
    if flat.any():
        texts.append(
            f"At {flat.sum():,} of {fit.n:,} places the window's observations lie on one line or "
            "spot, or share one time, so some rates of change are unknown and have no value."
        )
    return [Note(text) for text in texts]


def _reach(windows: Windows) -> float:
    return float(np.nanmedian(windows.radii()) * windows.weighting.kernel.width)


def _repeated_sites(fit: Fit, windows: Windows) -> list[Note]:
    sites, texts = fit.data.sites, []
    if windows.widened.any():
        count = "some" if windows.interpolated else f"{windows.widened.sum():,}"
        texts.append(
            f"At {count} of the observations, repeats of one location would have filled the whole "
            "window. There the bandwidth counts distinct locations instead."
        )
    if (
        fit.site_check
        and not (fit.glm or fit.settings.spatial)
        and fit.site_check.error > _ALIKE * fit.sigma2
    ):
        texts.append(
            f"The {fit.n:,} rows lie at {len(sites):,} sites, and those at one site are alike in "
            "ways that the model does not explain. The standard errors take them as independent, "
            "so they are too small, above all for predictors that are fixed for a site. Try "
            "spatially correlated errors."
        )
    unguarded = sites.repeated and not fit.settings.by_site
    if unguarded and (
        fit.enp > len(sites) or _reach(windows) < sites.least_window[1] * fit.scales[0]
    ):
        texts.append(
            "The fit nearly interpolates each site: locations repeat, and its windows can follow "
            "single ones. Lasting differences between sites invite this, and the maps then "
            "show those differences. " + advice(fit.options, BY_SITE)
        )
    return [Note(text) for text in texts]


def _separate_periods(fit: Fit, windows: Windows) -> list[Note]:
    """For a last axis that takes few values, as years do."""
    if len(fit.scales) < 3:
        return []
    periods = np.unique(fit.data.coords[:, -1])
    if not 1 < len(periods) < fit.n / 5:
        return []

    def faint(windows: Windows, scale: float) -> bool:
        kernel = windows.weighting.kernel
        step = np.median(np.diff(periods)) * scale * kernel.width / _reach(windows)
        return bool(kernel.weigh(np.array([step**2]))[0] < _FAINT_PERIOD)

    text = (
        f"The {len(periods):,} times (or levels of the last axis) were in effect fitted "
        "separately{}: a typical window gives the next one almost no weight. Its rates of change "
        "mean little. "
    )
    if fit.per_term and fit.per_term.spec.scales:
        each = zip(fit.names, fit.smoother.term_windows(), fit.per_term.spec.scales)
        names = [name for name, (own, _), scales in each if scales[-1] and faint(own, scales[-1])]
        cure = "Compare the coefficients of the times instead."
        return [Note(text.format(f" for {quoted(names)}") + cure)] if names else []
    cure = "Fit each by itself, or give the axis a smaller scale."
    return [Note(text.format("") + cure)] if faint(windows, fit.scales[-1]) else []
