"""Held-out error: fit again without some rows, search included, and predict those."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .base.arrays import Array, read_only
from .base.messages import InputError, Note, check_choice, check_level, checked_count
from .driver import GwrRecipe
from .gwr.single_search import OneBandwidth
from .inference.residuals import classification
from .model.data import Data, check_design, check_rows
from .model.families import Family
from .results.fit import Fit, Recipe
from .run.progress import Progress
from .run.running import check_work, in_stages, running, stage

FOLD_SCHEMES = ("random", "sites", "blocks")
_BLOCKS_A_FOLD = 4


@dataclass(frozen=True, eq=False)
class HeldOut:
    """One model's predictions of the rows that it had not seen. NaN where it has none.

    The scores are means, with the fit's `weights`, over the rows that both models predict.

    Attributes
    ----------
    predicted, errors, lower, upper : (n,) ndarray
        `errors` are the response less `predicted`; the others bound its interval.
    rmse, mae, deviance : float
        For a numeric response, the deviance is the squared error.
    coverage : float or None
        The share inside its interval. None for counts and yes/no outcomes.
    auc : float or None
        For yes/no outcomes: the chance that a yes is given a higher probability than a no.
    """

    predicted: Array
    errors: Array
    lower: Array
    upper: Array
    rmse: float
    mae: float
    deviance: float
    coverage: float | None
    auc: float | None

    def __post_init__(self) -> None:
        read_only(self)


@dataclass(frozen=True, eq=False)
class Validation(HeldOut):
    """What `validate` returns: the model's `HeldOut`, and one regression's beside it.

    Attributes
    ----------
    ols : HeldOut
    folds : (n,) ndarray of int
        Each row's fold, from 0.
    warnings : tuple of Note
    """

    ols: HeldOut
    folds: Array
    warnings: tuple[Note, ...]


def validate(
    fit: Fit,
    folds: Any = 5,
    scheme: str = "random",
    seed: int = 0,
    *,
    level: float = 0.95,
    progress: Progress | None = None,
) -> Validation:
    """Predict each fold from the others, with the model and with one regression.

    Whatever the fit searched is searched again in each fold, and what it held is held.

    Parameters
    ----------
    fit : Fit
    folds : int or (n,) array_like
        Their number, from 2 up; or a label for each row, which takes the place of `scheme`.
    scheme : {"random", "sites", "blocks"}
        Deal out single rows; all the rows at a location together; or compact areas, four to a
        fold. Choose the one that is most like the places you will predict at.
    seed : int
        The same seed gives the same folds.
    level : float
        Of the prediction intervals.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    Validation

    Raises
    ------
    InputError
        If there are too few rows or sites, or a fold cannot be fitted.

    Examples
    --------
    >>> held_out = engine.validate(engine.fit(coords, X, y, stabilised=True))
    >>> print(round(held_out.rmse, 1), round(held_out.ols.rmse))
    0.1 1
    """
    check_choice("scheme", scheme, FOLD_SCHEMES)
    check_level("The level", level)
    data = replace(fit.data, robust_weights=None)  # each fold finds its own
    labels = fold_labels(data, folds, scheme, seed)
    notes = []
    settings = replace(
        fit.recipe.settings,
        degree=0,
        scales=fit.scales,
        stabilised=False,
        by_site=False,
        ridge=None,
    )
    one_regression = GwrRecipe(
        OneBandwidth(math.inf), settings, fit.recipe.errors.independent, fit.recipe.robust
    )
    recipes: list[Recipe] = [fit.recipe, one_regression]
    bounds = np.full((len(recipes), 3, fit.n), np.nan)
    with running(
        fit.threads, progress, advice="Try fewer folds, or a model with given bandwidths."
    ):
        check_work((labels.max() + 1) * fit.recipe.for_validation(fit.n).schedule(data).seconds)
        for fold in in_stages(range(labels.max() + 1), 1):
            held_out = _predictable(data, labels == fold)
            for recipe, own in zip(recipes, bounds) if held_out.any() else ():
                with stage(0.95 if recipe is recipes[0] else 1, 1):
                    own[:, held_out] = _predictions(recipe, data, held_out, level, fold)
    scored = np.isfinite(bounds[:, 0]).all(axis=0)
    if not scored.any():
        raise InputError("No row could be predicted from the other folds. Use more folds.")
    if not scored.all():
        text = (
            f"{(~scored).sum():,} of {fit.n:,} rows could not be predicted from the other folds, "
            "which have none like them in reach. They are left out of both models' scores."
        )
        notes.append(Note.about(text, np.flatnonzero(~scored)))
    if data.sites.repeated and scheme == "random" and np.ndim(folds) == 0:
        text = (
            "Locations repeat, so random folds predict each row from others at its own site. For "
            "the error at a new site, use folds by site."
        )
        notes.append(Note(text))
    model, ols = (_scores(data, fit.settings.family, values, scored) for values in bounds)
    return Validation(**model, ols=HeldOut(**ols), folds=labels, warnings=tuple(notes))


def fold_labels(data: Data, folds: Any, scheme: str, seed: int) -> Array:
    if np.ndim(folds):
        check_rows("folds", folds, len(data.response))
        labels = np.unique(np.asarray(folds), return_inverse=True)[1].ravel()
        checked_count("The number of folds", labels.max() + 1, least=2)
        return labels
    count = checked_count("folds", folds, least=2)
    groups = np.arange(len(data.response))
    if scheme != "random":
        groups = data.sites.of_rows
    if scheme == "blocks":
        points = data.sites.places.points
        groups = _blocks(points, min(count * _BLOCKS_A_FOLD, len(points)))[groups]
    if count > groups.max() + 1:
        what = "rows" if scheme == "random" else "sites"
        raise InputError(
            f"There are {count:,} folds, but {groups.max() + 1:,} {what}. Use fewer folds."
        )
    rng = np.random.default_rng(checked_count("seed", seed, least=0))
    return np.asarray(rng.permutation(groups.max() + 1)[groups] % count)


def _blocks(points: Array, count: int) -> Array:
    """Compact areas with about as many points each, by cutting across the longer side."""
    labels = np.zeros(len(points), dtype=int)
    if count > 1:
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(points) * (count // 2) // count])
        labels[first] = _blocks(points[first], count // 2)
        labels[second] = count // 2 + _blocks(points[second], count - count // 2)
    return labels


def _predictable(data: Data, held_out: Array) -> Array:
    """Rows of a kind that no other fold has, as of a rare category, must stay in the fit."""
    predictors = data.terms[:, 1:]
    terms = np.column_stack([data.terms[:, 0], predictors - data.mean(predictors)])
    terms /= np.linalg.norm(terms, axis=0)
    sizes, directions = np.linalg.eigh(terms[~held_out].T @ terms[~held_out])
    unseen = np.abs(terms @ directions[:, sizes < 1e-11]).sum(axis=1) > 1e-5
    return np.asarray(held_out & ~unseen)


def _predictions(recipe: Recipe, data: Data, held_out: Array, level: float, fold: int) -> Array:
    training = data.subset(np.flatnonzero(~held_out))
    try:
        check_design(training, degree=0)
        fit = recipe.for_validation(len(training.response)).fit(training)
    except InputError as error:
        raise InputError(
            f"The model cannot be fitted without fold {fold + 1}, and more folds would leave it "
            f"more rows. {error.note.text}",
            np.flatnonzero(~held_out)[list(error.note.rows)],
        ) from None
    exposure = None if data.exposure is None else data.exposure[held_out]
    new = fit.predict(data.coords[held_out], data.terms[held_out, 1:], exposure=exposure)
    if data.weights is not None:
        new = new.weighted(data.weights[held_out])
    return np.vstack([np.asarray(new.predicted), *new.intervals(level)])


def _scores(data: Data, family: Family, bounds: Array, scored: Array) -> dict[str, Any]:
    predicted, lower, upper = bounds
    errors = data.response - predicted
    rows = data.subset(np.flatnonzero(scored))
    inside = (lower <= data.response) & (data.response <= upper)
    return {
        "predicted": predicted,
        "errors": errors,
        "lower": lower,
        "upper": upper,
        "rmse": math.sqrt(rows.mean(np.square(errors[scored]))),
        "mae": float(rows.mean(np.abs(errors[scored]))),
        "deviance": float(rows.mean(family.deviances(rows.response, predicted[scored]))),
        "coverage": float(inside[scored].mean()) if family.least_squares else None,
        "auc": classification(rows.response, predicted[scored]).auc if family.binary else None,
    }
