"""Coefficients as Gaussian processes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from .base.checks import checked_count
from .base.progress import Progress
from .base.running import running
from .driver import fit_model
from .model.data import checked_data
from .model.design_checks import check_design
from .model.errors import PosteriorErrors
from .model.settings import checked_settings
from .process.structure import Process
from .results.kinds import ProcessFit
from .smoothers.protocol import Recipe


def fit_gaussian_process(
    coords: Any,
    X: Any,
    y: Any,
    *,
    names: Sequence[str] | None = None,
    response_name: str | None = None,
    curves: bool = True,
    great_circle: bool = False,
    weights: Any = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> ProcessFit:
    """Fit a model in which each coefficient is a smooth random surface, and errors are correlated.

    There is no bandwidth to choose: a surface or curve that is not needed shrinks away.

    Parameters
    ----------
    coords, X, y, names, response_name : array_like
        As in `fit`. Axes beyond the first two, such as time, need no scale.
    curves : bool
        Let each predictor's effect bend. Its coefficient is then its slope at a place on average
        over the predictor's values, and the curve is a departure from that which is the same
        everywhere. Without curves, a bend can pass for a slope that varies.
    seed : int
        Of the order that the approximation takes the rows in.
    great_circle, weights, threads, progress : optional
        As in `fit`.

    Returns
    -------
    ProcessFit

    Raises
    ------
    InputError, Cancelled
        As `fit` does. It needs 30 rows, and 5 for each term.

    Notes
    -----
    The model is y = Σ x_j·(b_j + f_j(u)) + Σ g_j(x_j) + e. The surfaces f, the curves g and the
    errors e have variances that are estimated by REML. The time is linear in the rows.

    Examples
    --------
    >>> result = engine.fit_gaussian_process(coords, X, y)
    >>> print(result.gradients[:, 1, 0].mean().round(), result.coefficients[:, 2].std() < 0.02)
    4.0 True
    """
    settings = checked_settings(great_circle=great_circle, errors="spatial")
    data = checked_data(
        coords,
        X,
        y,
        names=names,
        response_name=response_name,
        great_circle=great_circle,
        weights=weights,
    )
    check_design(data, degree=0)
    structure = Process(bool(curves), checked_count("seed", seed, least=0))
    recipe = Recipe(structure, replace(settings, errors=PosteriorErrors()), robust=False)
    with running(threads, progress):
        return cast(ProcessFit, fit_model(recipe, data))
