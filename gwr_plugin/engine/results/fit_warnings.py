"""Warnings that a GWR can earn, whatever its errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..bandwidth.criteria import pearson_dispersion
from ..base.messages import Note, quoted
from ..estimate import Estimate, Smoother
from ..geometry.windows import Windows
from ..gwr.smoother import KernelSmoother
from ..inference.diagnostics import nearly_separated, remote_rows
from ..model.combinations import BASIC, BY_SITE, PUBLISHED, STABILISED, WIDER, advice

_UNSTEADY = 1.5  # times the leave-one-out error that the effective parameters account for
_ALIKE = 1.5  # times σ², at a site that was left out
_FAINT_PERIOD = 0.05  # the weight of the nearest other time


def gwr_warnings(
    estimate: Estimate[KernelSmoother], options: list[str], of_search: Sequence[Note]
) -> list[Note]:
    stages = estimate.precision.stages
    windows = stages[0][1] if stages else estimate.windows  # those that it was worked out in
    notes = [
        *_overfitting(estimate, options),
        *_doubtful_places(estimate, options),
        *_gaps(estimate, options),
        *_repeated_sites(estimate, options, windows),
        *_separate_periods(estimate, windows),
    ]
    return [
        *([] if estimate.precision.converged else [_unconverged(estimate, options)]),
        *estimate.smoother.check_windows(estimate.starved),
        *of_search,
        *(Note(note.text.strip(), note.rows) for note in notes),
        *family_warnings(estimate),
    ]


def family_warnings(estimate: Estimate[Smoother]) -> list[Note]:
    data, family, df = estimate.data, estimate.settings.family, estimate.scores.residual_df
    return family.warnings(data, pearson_dispersion(data, family, estimate.fitted, df), df)


def _unconverged(estimate: Estimate[Smoother], options: list[str]) -> Note:
    cure = "Drop or combine predictors that are strongly correlated, or hold some constant."
    if not estimate.settings.family.least_squares:
        cure = "Use wider bandwidths, so that no window's outcomes are nearly all alike."
    if set(PUBLISHED) & set(options):
        cure = "Try keeping 0.5 of each old estimate (damping), or the multiscale scheme."
    return Note(
        f"The fit did not converge in {len(estimate.precision.changes)} iterations, so its "
        f"coefficients and standard errors cannot be trusted. {cure}"
    )


def _overfitting(estimate: Estimate[Smoother], options: list[str]) -> list[Note]:
    scores, texts = estimate.scores, []
    if scores.enp > scores.n / 2:
        texts.append(
            f"The fit nearly interpolates: it spends {scores.enp:,.0f} effective parameters on "
            f"{scores.n:,} observations. Its maps may be mostly noise. "
            + advice(options, STABILISED, WIDER)
        )
    elif _is_unsteady(estimate, options):
        texts.append(
            "The local linear fit is unsteady: in gaps or at edges its slopes run wild, and miss "
            "observations that are left out by far more than it misses the others. Try the "
            "stabilised method."
        )
    if scores.r2 > 1 - 1e-12:
        texts.append(
            "The model fits exactly, so standard errors and tests mean nothing. Check that the "
            "response was not calculated from the predictors."
        )
    return [Note(text) for text in texts]


def _is_unsteady(estimate: Estimate[Smoother], options: list[str]) -> bool:
    """CV is GCV but for the leverage, so they part where a few rows have nearly all of it."""
    scores, settings = estimate.scores, estimate.settings
    plain = settings.degree == 1 and not settings.stabilised and "single" in options
    return plain and scores.cv / scores.n > _UNSTEADY * scores.gcv and scores.r2 < 1 - 1e-12


def _doubtful_places(estimate: Estimate[Smoother], options: list[str]) -> list[Note]:
    rows = estimate.scores.n
    notes, remote, separated = [], remote_rows(estimate), nearly_separated(estimate)
    if remote.any():
        text = (
            "Some observations are remote: far from all the others, their coefficients are "
            "extrapolated, and may be far off. Check their locations. "
        )
        notes.append(Note.about(text + advice(options, STABILISED), np.flatnonzero(remote)))
    if separated.any():
        text = (
            f"At {separated.sum():,} of {rows:,} places the window is nearly separated: its "
            "responses are almost all zero or alike, or the predictors all but tell them apart. "
            "The estimates there say little, however large they are. "
        )
        notes.append(Note(text + advice(options, STABILISED, WIDER)))
    return notes


def _gaps(estimate: Estimate[Smoother], options: list[str]) -> list[Note]:
    rows = estimate.scores.n
    unknown = np.isnan(estimate.parameters[:, 0]) & ~estimate.lacking[:, None]
    texts = [
        f"“{name}” cannot be estimated at {column.sum():,} of {rows:,} places, where too few "
        "observations in the window differ in it, or it moves in step with another term. It has "
        "no value there; the other terms are not affected. "
        + advice(options, STABILISED, WIDER, BASIC, "merging rare categories")
        for name, column in zip(estimate.data.names, unknown.T)
        if column.any()
    ]
    if estimate.unbounded.any():
        texts.append(
            f"At {estimate.unbounded.sum():,} of {rows:,} places the window's responses are all "
            "zero or all alike, or the predictors separate them completely, so no estimate is "
            "finite. Those places have no coefficients. "
            + advice(options, STABILISED, WIDER, BASIC)
        )
    flat = np.any(np.all(np.isnan(estimate.parameters[:, 1:]), axis=2), axis=1) & ~estimate.lacking
    if flat.any():
        texts.append(
            f"At {flat.sum():,} of {rows:,} places the window's observations lie on one line or "
            "spot, or share one time, so some rates of change are unknown and have no value."
        )
    return [Note(text) for text in texts]


def _reach(windows: Windows) -> float:
    return float(np.nanmedian(windows.radii()) * windows.weighting.kernel.width)


def _repeated_sites(
    estimate: Estimate[Smoother], options: list[str], windows: Windows
) -> list[Note]:
    rows = estimate.scores.n
    sites, check, texts = estimate.data.sites, estimate.tuning.site_check, []
    if windows.widened.any():
        count = "some" if windows.interpolated else f"{windows.widened.sum():,}"
        texts.append(
            f"At {count} of the observations, repeats of one location would have filled the whole "
            "window. There the bandwidth counts distinct locations instead."
        )
    independent = "gaussian" in options and "spatial" not in options
    if check and independent and check.error > _ALIKE * estimate.scores.sigma2:
        texts.append(
            f"The {rows:,} rows lie at {len(sites):,} sites, and those at one site are alike in "
            "ways that the model does not explain. The standard errors take them as independent, "
            "so they are too small, above all for predictors that are fixed for a site. Try "
            "spatially correlated errors."
        )
    unguarded = sites.repeated and not estimate.settings.by_site
    if unguarded and (
        estimate.scores.enp > len(sites)
        or _reach(windows) < sites.least_window[1] * windows.targets.space.scales[0]
    ):
        texts.append(
            "The fit nearly interpolates each site: locations repeat, and its windows can follow "
            "single ones. Lasting differences between sites invite this, and the maps then "
            "show those differences. " + advice(options, BY_SITE)
        )
    return [Note(text) for text in texts]


def _separate_periods(estimate: Estimate[Smoother], windows: Windows) -> list[Note]:
    """For a last axis that takes few values, as years do."""
    if len(windows.targets.space.scales) < 3:
        return []
    periods = np.unique(estimate.data.coords[:, -1])
    if not 1 < len(periods) < estimate.scores.n / 5:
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
    if estimate.term_windows[0].scales:
        names = [
            name
            for name, term in zip(estimate.data.names, estimate.term_windows)
            if term.scales[-1] and faint(term.windows, term.scales[-1])
        ]
        cure = "Compare the coefficients of the times instead."
        return [Note(text.format(f" for {quoted(names)}") + cure)] if names else []
    note = Note(text.format("") + "Fit each by itself, or give the axis a smaller scale.")
    return [note] if faint(windows, windows.targets.space.scales[-1]) else []
