"""Residual bootstrap tests of a coefficient's shape. Replicates are more response columns."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..bandwidth.limits import Limits
from ..bandwidth.minimise import spaced
from ..base.arrays import Array, index_blocks
from ..base.checks import check_choice, checked_count
from ..base.messages import InputError, Note, quoted
from ..base.progress import Progress
from ..base.running import map_jobs, running
from ..inference.outcome import Outcome, simulated_p
from ..model.combinations import check_combination
from ..results.fit import Fit
from ..smoothers.part import Part
from ..smoothers.protocol import NotConverged, NullModel, as_kernel
from ..smoothers.terms import TermTable
from ..spatial.dispatch import on_cluster

NULLS = ("constant", "plane", "no-x", "no-y")
_GRID_POINTS = 6
_MOST_CURVE_DEGREE = 20


def bootstrap_test(
    fit: Fit,
    null: str = "constant",
    replicates: int = 999,
    seed: int | None = None,
    *,
    client: Any = None,
    progress: Progress | None = None,
) -> Outcome:
    """Test, for each term, whether its coefficient has a simple shape while the others vary.

    Parameters
    ----------
    fit : Fit
        Gaussian, and without a ridge.
    null : {"constant", "plane", "no-x", "no-y"}
        The coefficient is constant; is a plane; does not depend on x; does not depend on y.
        All but the first need a local linear fit with one bandwidth.
    replicates : int
        The number of responses drawn, from 19 up. No p value can be below 1 / (replicates + 1).
    seed : int, optional
        The same seed gives the same draws.
    client : dask.distributed.Client, optional
        Share the replicates out to its cluster.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    Outcome

    Notes
    -----
    Responses are drawn from the model in which the term has the null's shape, with independent
    errors. The statistic is the largest reduction in the residual sum of squares, over a grid of
    bandwidths, when the term is freed.

    Examples
    --------
    >>> result = engine.fit(coords, X, y, bandwidth=60)
    >>> print(engine.bootstrap_test(result, replicates=99, seed=0).p_values <= 0.01)
    [False  True False]
    """
    check_choice("null", null, NULLS)
    replicates = checked_count("replicates", replicates, least=19)
    check_combination("bootstrap", *fit.options, shape=null != "constant")
    if null.startswith("no-") and fit.data.coords.shape[1] != 2:
        raise InputError(
            "The tests of dependence on x and on y need locations with two axes. Use the bootstrap "
            "test of constancy, or of a plane."
        )
    terms = len(fit.names)
    tested = fit.per_term.varying if fit.per_term else range(terms)
    counts = [0, *map(len, index_blocks(replicates, fit.n * terms))]
    seeds = iter(np.random.SeedSequence(seed).spawn(len(tested) * len(counts)))
    jobs = [_Block(term, count, next(seeds)) for term in tested for count in counts]
    with (
        running(fit.threads, progress, advice="Try fewer replicates, or a Dask cluster."),
        on_cluster(client),
    ):
        passes = (_GRID_POINTS + (8 * terms if fit.per_term else 1)) * (0.3 + counts[-1] / 100)
        blocks = dict(map_jobs(_RssReductions(fit, null), jobs, passes))
    statistics, p_values = np.full((2, terms), np.nan)
    for term in tested:
        of_term = [blocks[index] for index, job in enumerate(jobs) if job.term == term]
        converged = [block for block in of_term if block is not None]
        if len(converged) == len(of_term):
            gains = np.vstack(converged)
            standardised = (gains - gains.mean(axis=0)) / gains.std(axis=0).clip(min=1e-300)
            largest = standardised.max(axis=1)
            statistics[term] = largest[0]
            p_values[term] = simulated_p(largest[0], largest[1:])
    failed = [fit.names[term] for term in tested if np.isnan(statistics[term])]
    return Outcome(fit.names, statistics, p_values, replicates, _warnings(fit, failed))


def _warnings(fit: Fit, failed: list[str]) -> tuple[Note, ...]:
    texts = [] if fit.converged else ["The model did not converge, so its tests cannot be trusted."]
    if failed:
        texts.append(
            f"{quoted(failed)} could not be tested: with it held constant, the model did not "
            "converge. Drop or combine predictors that are strongly correlated."
        )
    return tuple(map(Note, texts))


class _Block(NamedTuple):
    term: int
    replicates: int  # 0 asks for the statistic of the observed response
    seed: np.random.SeedSequence


class _TermNull(NamedTuple):
    """What the blocks of one term share."""

    term: int
    model: NullModel
    grid: list[Part]
    residuals: Array  # (n, 1), of the observed response


class _RssReductions:
    """For a block, (replicates, grid): how much of the null's RSS each smoother of the term takes.

    None if the null model does not converge.
    """

    def __init__(self, fit: Fit, null: str) -> None:
        self._fit, self._null = fit, null
        self._latest: _TermNull | None = None

    def __call__(self, block: _Block) -> Array | None:
        try:
            return self._reductions(block)
        except NotConverged:
            return None

    def _reductions(self, block: _Block) -> Array:
        fit = self._fit
        null = self._latest
        response = self._fit.data.response[:, None]
        if null is None or null.term != block.term:
            model = as_kernel(fit.smoother).null_model(block.term, _surfaces(fit, self._null))
            grid = _bandwidth_grid(fit, block.term, self._null)
            null = self._latest = _TermNull(block.term, model, grid, model(response))
        residuals = null.residuals
        if block.replicates:
            errors = _errors(fit, block.replicates, np.random.default_rng(block.seed))
            residuals = null.model(response - residuals + errors)

        def rss(values: Array) -> Array:
            return np.einsum("n,nr,nr->r", fit.data.row_weights, values, values).clip(min=1e-300)

        left = [rss(residuals - p.smooth(residuals, interpolate=True).fitted) for p in null.grid]
        return rss(residuals)[:, None] / np.column_stack(left) - 1


def _bandwidth_grid(fit: Fit, term: int, null: str) -> list[Part]:
    """Smoothers of the term alone, from narrow to wide.

    The fit's own bandwidth was picked for making the data look local, so a test at that
    bandwidth rejects too often. The bootstrap can allow for taking the best of a set grid.
    """
    places, settings = fit.smoother.windows.targets, fit.settings
    table = TermTable(fit.data, settings, places, centre=True)
    plane = Part(table, [term], 1, math.inf)
    widest = fit.n if settings.adaptive else places.diameter / 2 / settings.kernel_function.width
    usable = Limits(plane.weighting).smallest * (4 if settings.adaptive else 2)
    narrowest = min(max(usable, widest / (256 if settings.adaptive else 16)), widest)
    bandwidths = spaced(narrowest, widest, _GRID_POINTS, settings.adaptive)
    local = [Part(table, [term], 0, bandwidth) for bandwidth in bandwidths]
    return local if null == "plane" else [plane, *local]


def _errors(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    """(n, count), drawn from the residuals of the rows that have any weight."""
    weights = fit.data.row_weights
    errors = np.zeros((fit.n, count))
    rows = np.flatnonzero(weights)
    residuals, leverage = (fit.residuals * np.sqrt(weights))[rows], fit.leverage[rows]
    for column in range(count):
        errors[rows, column] = fit.settings.errors.draw(residuals, leverage, fit.sigma2, rng)
    return fit.data.unwhitened(errors)


def _surfaces(fit: Fit, null: str) -> Array:
    """(n, ·): orthonormal surfaces that span what the null hypothesis allows."""
    coords = fit.data.coords
    if null == "constant":
        return np.ones((fit.n, 1))
    if null == "plane":
        positions = fit.smoother.windows.targets.positions
        surfaces = np.column_stack([np.ones(fit.n), _unit_range(positions)])
    else:
        along = coords[:, 1] if null == "no-x" else coords[:, 0]
        if null == "no-y" and fit.settings.great_circle:
            along = min(along, along % 360, key=np.ptp)
        # A curve as flexible along its axis as the fit is, and a little more.
        degree = 1 if math.isinf(fit.bandwidth) else 1 + math.ceil(1.5 * fit.term_enp[0] ** 0.5)
        surfaces = np.polynomial.legendre.legvander(
            _unit_range(along), min(degree, _MOST_CURVE_DEGREE)
        )
    basis, sizes, _ = np.linalg.svd(surfaces, full_matrices=False)
    return basis[:, sizes > 1e-8 * sizes[0]]


def _unit_range(values: Array) -> Array:
    low, high = values.min(axis=0), values.max(axis=0)
    return (2 * values - low - high) / np.maximum(high - low, 1e-300)
