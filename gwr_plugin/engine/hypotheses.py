"""Tests of whether the coefficients of a fit vary."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from . import cost
from .bandwidth.limits import Limits
from .bandwidth.minimise import spaced
from .bandwidth.search import search
from .base.arrays import Array, index_blocks
from .base.messages import InputError, Note, check_choice, checked_count, quoted
from .cluster import on_cluster
from .gwr.parts import Part, TermTable
from .gwr.probes import USUAL_PROBES, Probes, probes_for
from .gwr.single import Scoring, SingleSmoother
from .gwr.smoother import KernelSmoother, NotConverged, NullModel, kernel_smoother
from .inference.significance import FTest, LeungOutcome, Outcome, simulated_p
from .inference.variation import Variation
from .model.combinations import FEWER_PREDICTORS, advice, check_combination
from .results.fit import Fit
from .run.progress import Progress
from .run.running import in_stages, map_jobs, running
from .solver.least_squares import Detail
from .solver.local_fit import solve

NULLS = ("constant", "plane", "no-x", "no-y")
_GRID_POINTS = 6
_MOST_CURVE_DEGREE = 20
_PROBED_ABOVE = 1000  # rows
_UNEQUAL = Note(
    "Leung's tests assume equal error variances, which this model does not. The bootstrap test of "
    "constancy allows for unequal ones."
)


def variation_test(fit: Fit, seed: int = 0, *, progress: Progress | None = None) -> Variation:
    """Test whether each term's slope varies, once all that can look like that is allowed for.

    That is: correlated errors, errors of unequal size, curved effects, and the other slopes. The
    test is of the fit's data and weights, so every GWR of one model gets the same answer. A
    `ProcessFit` is tested with its own knots and curves.

    Parameters
    ----------
    fit : Fit
        Of any kind. With further axes, such as time, a slope may vary along those too.
    seed : int
        The same seed gives the same p values. A fit with spatial errors has those for 0 already.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    Variation
        Its p values are NaN, and a warning says why, if the process model cannot be fitted.

    Notes
    -----
    The process model of `fit_gaussian_process` is fitted without the term's surface. The statistic
    is the score of that surface's variance, at three roughnesses. Its null distribution comes from
    random signs on the whitened residuals. The intercept's test has little power, since correlated
    errors can stand in for its surface. Counts and yes/no outcomes are tested through their working
    response, which for counts allows for overdispersion whatever the fit's family.

    Examples
    --------
    >>> outcome = engine.variation_test(engine.fit(coords, X, y, bandwidth=60))
    >>> print(outcome.p_values[1:] < 0.01)
    [ True False]
    """
    seed = checked_count("seed", seed, least=0)
    if fit.variation is not None and seed == 0:
        return fit.variation
    try:
        passes = cost.process_work(fit.data).passes
        cure = advice(fit.options, FEWER_PREDICTORS)
        with running(fit.threads, progress, passes=passes, advice=cure):
            return fit.recipe.variation(fit.data, seed)
    except InputError as error:
        return Variation.untested(fit.names, error.note)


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
    bandwidths, when the term is freed. It adapts the test of Mei, Xu and Wang (2016).

    Examples
    --------
    >>> result = engine.fit(coords, X, y, bandwidth=60)
    >>> print(engine.bootstrap_test(result, replicates=99, seed=0).p_values <= 0.01)
    [False  True False]
    """
    check_choice("null", null, NULLS)
    replicates = checked_count("replicates", replicates, least=19)
    shape = [] if null == "constant" else ["shape"]
    smoother = kernel_smoother(fit.estimate.smoother, "bootstrap", *shape, *fit.options)
    if null.startswith("no-") and fit.data.coords.shape[1] != 2:
        raise InputError(
            "The tests of dependence on x and on y need locations with two axes. Use the bootstrap "
            "test of constancy, or of a plane."
        )
    terms = len(fit.names)
    tested = smoother.testable_terms
    counts = [0, *map(len, index_blocks(replicates, fit.n * terms))]
    seeds = iter(np.random.SeedSequence(seed).spawn(len(tested) * len(counts)))
    jobs = [_Replicates(term, count, next(seeds)) for term in tested for count in counts]
    with (
        running(fit.threads, progress, advice="Try fewer replicates, or a Dask cluster."),
        on_cluster(client),
    ):
        null_passes = 1 if fit.method.scheme == "single" else 8 * terms
        passes = (_GRID_POINTS + null_passes) * (0.3 + counts[-1] / 100)
        blocks = dict(map_jobs(_RssReductions(fit, smoother, null), jobs, passes))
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


class _Replicates(NamedTuple):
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

    def __init__(self, fit: Fit, smoother: KernelSmoother, null: str) -> None:
        self._fit, self._smoother, self._null = fit, smoother, null
        self._latest: _TermNull | None = None

    def __call__(self, block: _Replicates) -> Array | None:
        try:
            return self._reductions(block)
        except NotConverged:
            return None

    def _reductions(self, block: _Replicates) -> Array:
        fit = self._fit
        null = self._latest
        response = self._fit.data.response[:, None]
        if null is None or null.term != block.term:
            model = self._smoother.null_model(block.term, _surfaces(fit, self._null))
            grid = _bandwidth_grid(fit, block.term, self._null)
            null = self._latest = _TermNull(block.term, model, grid, model(response))
        residuals = null.residuals
        if block.replicates:
            errors = _resampled_errors(fit, block.replicates, np.random.default_rng(block.seed))
            residuals = null.model(response - residuals + errors)

        def rss(values: Array) -> Array:
            return np.einsum("n,nr,nr->r", fit.data.row_weights, values, values).clip(min=1e-300)

        reduced = [rss(residuals - p.smooth(residuals, interpolate=True).fitted) for p in null.grid]
        return rss(residuals)[:, None] / np.column_stack(reduced) - 1


def _bandwidth_grid(fit: Fit, term: int, null: str) -> list[Part]:
    """Smoothers of the term alone, from narrow to wide.

    The fit's own bandwidth was picked for making the data look local, so a test at that
    bandwidth rejects too often. The bootstrap can allow for taking the best of a set grid.
    """
    places, settings = fit.estimate.windows.targets, fit.settings
    table = TermTable(fit.data, settings, places, centre=True)
    plane = Part(table, [term], 1, math.inf)
    widest = fit.n if settings.adaptive else places.diameter / 2 / settings.kernel_function.width
    usable = Limits(plane.weighting).smallest * (4 if settings.adaptive else 2)
    narrowest = min(max(usable, widest / (256 if settings.adaptive else 16)), widest)
    bandwidths = spaced(narrowest, widest, _GRID_POINTS, settings.adaptive)
    local = [Part(table, [term], 0, bandwidth) for bandwidth in bandwidths]
    return local if null == "plane" else [plane, *local]


def _resampled_errors(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    """(n, count), drawn from the residuals of the rows that have any weight."""
    weights = fit.data.row_weights
    errors = np.zeros((fit.n, count))
    rows = np.flatnonzero(weights)
    residuals = (fit.residuals * np.sqrt(weights))[rows]
    independent = fit.recipe.errors.independent.fit(fit.estimate)
    for column in range(count):
        errors[rows, column] = independent.resampled(residuals, rows, rng)
    return fit.data.unwhitened(errors)


def _surfaces(fit: Fit, null: str) -> Array:
    """(n, ·): orthonormal surfaces that span what the null hypothesis allows."""
    coords = fit.data.coords
    if null == "constant":
        return np.ones((fit.n, 1))
    if null == "plane":
        positions = fit.estimate.windows.targets.positions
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


def leung_test(fit: Fit, *, seed: int = 0, progress: Progress | None = None) -> LeungOutcome:
    """F1 and F2 compare the fit with OLS; F3 tests whether each coefficient varies.

    They assume independent normal errors of one variance, and a bandwidth that was not searched.

    Parameters
    ----------
    fit : Fit
        Gaussian, with one bandwidth, and without weights, robust weights or a ridge.
    seed : int
        Of the Hutchinson probes that give the traces above 1,000 rows.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    LeungOutcome

    References
    ----------
    Leung, Mei and Zhang (2000), Statistical tests for spatial nonstationarity based on the
    geographically weighted regression model.

    Examples
    --------
    >>> outcome = engine.leung_test(engine.fit(coords, X, y, bandwidth=60))
    >>> print(outcome.p_values < 0.001)
    [False  True False]
    """
    smoother = _single_smoother(fit, "leung")
    if fit.is_one_regression:
        raise InputError(
            "This model is the ordinary regression, which Leung's tests would compare with itself. "
            "Fit a local model, or use the Monte Carlo test of the bandwidth."
        )
    n, terms = fit.data.terms.shape
    count = USUAL_PROBES if n > _PROBED_ABOVE else n
    probes = probes_for(fit.estimate.windows.targets, fit.data, fit.data.terms, count, seed)
    with running(fit.threads, progress, advice="Try the test of variation."):
        residuals, coefficients = _responses_to(probes, smoother)
    first, second = probes.sets[0], probes.sets[-1]

    def gram(values: Array) -> Array:
        return values[:, first].T @ values[:, second]

    # (I − S)ᵀ(I − S) is nearly the identity, so only its difference from that is probed.
    delta1 = fit.residual_df
    delta2 = 2 * delta1 - n + np.square(gram(probes.responses) - gram(residuals)).sum()
    error_df, ols_df = delta1**2 / delta2, n - terms
    gained = ols_df - delta1
    gained_squares = ols_df - 2 * delta1 + delta2
    f1 = fit.sigma2 / fit.ols.sigma2
    f2 = (fit.ols.rss - fit.rss) / gained / fit.ols.sigma2
    f2_df = gained**2 / gained_squares

    statistics, df = np.full(terms, np.nan), np.full((terms, 2), error_df)
    for term, values in enumerate(fit.coefficients.T):
        known = np.isfinite(values) & np.isfinite(coefficients[:, term]).all(axis=1)
        if known.sum() > 1:
            spread = coefficients[known, term] - coefficients[known, term].mean(axis=0)
            gamma1 = np.mean([np.square(spread[:, chosen]).sum() for chosen in probes.sets])
            statistics[term] = values[known].var() * known.sum() / gamma1 / fit.sigma2
            df[term, 0] = gamma1**2 / np.square(gram(spread)).sum()
    return LeungOutcome(
        names=fit.names,
        statistics=statistics,
        p_values=special.fdtrc(*df.T, statistics),
        replicates=0,
        warnings=(_UNEQUAL,) if fit.method.heteroscedastic else (),
        df=df,
        f1=FTest(f1, (error_df, ols_df), float(special.fdtr(error_df, ols_df, f1))),
        f2=FTest(f2, (f2_df, ols_df), float(special.fdtrc(f2_df, ols_df, max(f2, 0.0)))),
        exact=probes.exact,
    )


def _single_smoother(fit: Fit, test: str) -> SingleSmoother:
    check_combination(test, *fit.options)
    if not isinstance(fit.estimate.smoother, SingleSmoother):
        raise TypeError(f"The table of combinations lets {test} through.")
    return fit.estimate.smoother


def _responses_to(probes: Probes, smoother: SingleSmoother) -> tuple[Array, Array]:
    """The residuals (n, r) and the coefficients (n, p, r)."""
    rows, count = probes.responses.shape
    terms = len(smoother.data.names)
    residuals = probes.responses.copy()
    coefficients = np.empty((rows, terms, count))
    windows, design = smoother.windows, smoother.design
    for block in in_stages(index_blocks(count, 3 * rows * terms), passes=1):
        solution = solve(windows, design, probes.responses[:, block], Detail.PARAMETERS)
        residuals[:, block] -= solution.fitted
        coefficients[:, :, block] = solution.parameters[:, 0]
    return residuals, coefficients


def monte_carlo_test(
    fit: Fit,
    statistic: str = "spread",
    replicates: int = 99,
    seed: int | None = None,
    *,
    progress: Progress | None = None,
) -> Outcome:
    """Shuffle the observations among the locations, and fit again each time.

    The null hypothesis is that *no* coefficient varies, so it cannot cleanly tell which does.
    The test is that of Brunsdon, Fotheringham and Charlton (1996, section 3.3).

    Parameters
    ----------
    fit : Fit
        With one bandwidth.
    statistic : {"spread", "bandwidth"}
        Each coefficient's standard deviation over the map, at the fit's bandwidth; or the best
        bandwidth, which takes a search for each replicate and gives one p value.
    replicates : int
        The number of shuffles, from 19 up. No p value can be below 1 / (replicates + 1).
    seed : int, optional
        The same seed gives the same shuffles.
    progress : callable, optional
        As in `fit`.

    Returns
    -------
    Outcome

    Examples
    --------
    >>> result = engine.fit(coords, X, y, bandwidth=60)
    >>> print(engine.monte_carlo_test(result, replicates=19, seed=0).p_values[1])
    0.05
    """
    check_choice("statistic", statistic, ("spread", "bandwidth"))
    replicates = checked_count("replicates", replicates, least=19)
    smoother = _single_smoother(fit, "monte carlo")
    rng = np.random.default_rng(seed)
    windows = smoother.windows
    limits = smoother.limits
    by_bandwidth = statistic == "bandwidth"

    def measure(order: Array) -> Array:
        data = fit.data.shuffled(order)
        if by_bandwidth:
            scorer = Scoring(data, fit.settings).scorer(limits)
            return np.array([search(scorer).best], dtype=float)
        coefficients = smoother.of(data).solve(windows, Detail.PARAMETERS).parameters[:, 0, :, 0]
        return np.ma.filled(np.ma.masked_invalid(coefficients).std(axis=0), np.nan)

    with running(fit.threads, progress, advice="Try fewer replicates, or the test of variation."):
        rounds = in_stages(range(replicates + 1), cost.SEARCH_PASSES if by_bandwidth else 1)
        values = np.array(
            [measure(rng.permutation(fit.n) if k else np.arange(fit.n)) for k in rounds]
        )
    # Free of units, and of rounding; the larger, the more sign of variation.
    if by_bandwidth:
        sizes = windows.targets.diameter / values
    else:
        sizes = (values / fit.ols.standard_errors).round(9)
    names = ("bandwidth",) if by_bandwidth else fit.names
    return Outcome(names, values[0], simulated_p(sizes[0], sizes[1:]), replicates, ())
