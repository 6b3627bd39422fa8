"""Responses like the data's noise, for finding what that noise does to another estimator."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, index_blocks
from ..base.running import check_cancelled
from .model import ProcessModel
from .problem import Problem
from .score_test import signs

PARTS_EACH = 8
_ACTIVE = 0.2  # effective parameters


class Noise(NamedTuple):
    """Rows are the whole data's.

    What the other terms' surfaces and curves leak into a slope is noise to it too. So after the
    errors come `PARTS_EACH` draws of each such term's part of the response.
    """

    responses: Array
    unit: float  # what the responses are in
    errors: int  # the number of columns that are errors
    terms: tuple[int, ...] = ()


def noise_like(model: ProcessModel, count: int, seed: int) -> Noise:
    """The errors are the model's own innovations with random signs, coloured again."""
    problem, basis, posterior = model.problem, model.basis, model.posterior
    rng, whole = np.random.default_rng([seed, len(basis.blocks)]), problem.whole
    draws = posterior.coefficients[:, None] + posterior.root @ rng.normal(
        0, posterior.sigma2**0.5, (len(model.busy), PARTS_EACH)
    )
    parts = {}
    for term in range(len(whole.names)):
        blocks = [block for block in basis.blocks if block.term == term]
        if sum(map(model.enp, blocks)) > _ACTIVE:
            parts[term] = draws * np.any([b.has(model.busy) for b in blocks], axis=0)[:, None]
    if problem.is_sample:
        problem = Problem(whole, problem.places.space.great_circle, seed)
    places, terms = problem.places, problem.data.terms
    mixes = np.column_stack([posterior.coefficients, *parts.values()])
    values, spreads = np.empty((len(problem), mixes.shape[1])), np.empty(len(problem))
    for rows in index_blocks(len(problem), basis.size):
        check_cancelled()
        some = places.subset(rows)
        values[rows] = basis.columns(some, terms[rows])[:, model.busy] @ mixes
        spreads[rows] = model.spread.at(basis, some, terms[rows])
    whitener, innovations = model.whitener, model.innovations[1]
    if problem is not model.problem:
        whitener = problem.vecchia.whitener(model.covariance, spreads)
        innovations = whitener.matrix @ (problem.response - values[:, 0])
    responses = np.zeros((len(whole.response), count + mixes.shape[1] - 1), dtype=np.float32)
    unit = float(np.std(innovations))  # so that any response's unit suits single precision
    responses[problem.rows, count:] = values[:, 1:] / unit
    for columns in index_blocks(count, len(problem)):
        flipped = signs(rng, len(problem), len(columns)) * innovations[:, None]
        responses[problem.rows[:, None], columns] = whitener.coloured(flipped) / unit
    return Noise(responses, unit, count, tuple(parts))
