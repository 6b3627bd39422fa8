"""Responses like the data's noise, for finding what that noise does to another estimator."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, index_blocks
from ..base.products import product
from ..base.running import check_cancelled
from ..spatial.space import Places
from .basis import CURVE, Block
from .model import ProcessModel
from .problem import Problem
from .score_test import signs

PARTS_EACH = 8


class Leak(NamedTuple):
    """Draws of a surface's or a curve's part of the response, which a smoother gets wrong."""

    term: int
    slopes: Array | None  # (n, `PARTS_EACH`): the surface's own values; None for a curve


class Noise(NamedTuple):
    """Rows are the whole data's. After the errors come `PARTS_EACH` columns for each leak."""

    responses: Array
    unit: float  # what the responses and the slopes are in
    errors: int  # the number of columns that are errors
    leaks: tuple[Leak, ...] = ()


def noise_like(model: ProcessModel, count: int, seed: int) -> Noise:
    """The errors are the model's own innovations with random signs, coloured again."""
    problem, basis, posterior = model.problem, model.basis, model.posterior
    rng = np.random.default_rng([seed, len(basis.blocks)])
    whole = problem.whole
    draws = posterior.coefficients[:, None] + posterior.root @ rng.normal(
        0, posterior.sigma2**0.5, (len(model.busy), PARTS_EACH)
    )
    blocks = [block for block in basis.blocks if model.uses(block)]
    parts = [draws * block.has(model.busy)[:, None] for block in blocks]
    if problem.is_sample:
        problem = Problem(whole, problem.places.space.great_circle, seed)
    places, terms = problem.places, problem.data.terms
    mixes = np.column_stack([posterior.coefficients, *parts])
    values, spreads = np.empty((len(problem), mixes.shape[1])), np.empty(len(problem))
    for rows in index_blocks(len(problem), basis.size):
        check_cancelled()
        some = places.subset(rows)
        values[rows] = product(basis.columns(some, terms[rows])[:, model.busy], mixes)
        spreads[rows] = model.spread.at(basis, some, terms[rows])
    whitener = model.whitener
    innovations = model.innovations[1]
    if problem is not model.problem:
        whitener = problem.vecchia.whitener(model.covariance, spreads)
        innovations = whitener.matrix @ (problem.response - values[:, 0])
    responses = np.zeros((len(whole.response), count + mixes.shape[1] - 1), dtype=np.float32)
    unit = float(np.std(innovations))  # so that any response's unit suits single precision
    responses[problem.rows, count:] = values[:, 1:] / unit
    for columns in index_blocks(count, len(problem)):
        flipped = signs(rng, len(problem), len(columns)) * innovations[:, None]
        responses[problem.rows[:, None], columns] = whitener.coloured(flipped) / unit
    leaks = (_leak(model, block, part / unit) for block, part in zip(blocks, parts))
    return Noise(responses, unit, count, tuple(leaks))


def _leak(model: ProcessModel, block: Block, draws: Array) -> Leak:
    if block.kind == CURVE:
        return Leak(block.term, None)
    basis, own = model.basis, block.has(model.busy)
    places = Places(model.problem.places.space, model.problem.whole.coords)
    columns = model.busy[own] - block.columns.start
    slopes = [
        product(basis.surfaces.at(places.subset(rows))[:, columns], draws[own])
        for rows in index_blocks(len(places), basis.size)
    ]
    return Leak(block.term, np.vstack(slopes) / basis.deviations[block.term])
