"""Whether a block of the process model is needed: the score test of its variance."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.products import product
from ..inference.estimates import misjudgements
from ..inference.outcome import simulated_p
from .basis import CURVE, Block
from .model import ProcessModel

REPLICATES = 999
_ROWS_A_DEGREE_IN_THE_TEST = 2  # of freedom, for the errors' covariance being an estimate
# From smooth shapes to rough ones: the rank up to which a surface's modes count, and the power of
# its rank that a curve's fall by.
_KNEES = (2.5, 6.0, 20.0)
_POWERS = (3.0, 1.5, 0.5)


def null_model(model: ProcessModel, *blocks: Block) -> ProcessModel:
    """The errors are fitted again, since the blocks may have taken some of their pattern."""
    null = model.without(*blocks)
    return null.refined() if model.uses(*blocks) else null


def score_test(model: ProcessModel, block: Block, rng: np.random.Generator) -> float:
    """The p value, from random signs on the whitened residuals."""
    null = (
        model.without(block).with_best_priors() if block.kind == CURVE else null_model(model, block)
    )
    posterior, (residuals, errors) = null.posterior, null.innovations
    tested = null.whitened[:, block.columns]
    root = posterior.root
    # What the null model leaves of the tested columns: in the rows, and in its own priors.
    absorbed = product(root, product(root.T, null.gram[null.busy, block.columns]))
    left = (tested - product(null.whitened[:, null.busy], absorbed)) * errors[:, None]
    of_priors = (
        posterior.coefficients / posterior.deviations**2 / np.sqrt(posterior.enp.clip(min=1e-6))
    )
    left = np.vstack([left, (absorbed * of_priors[:, None])[posterior.fixed :]])
    drawn = product(
        signs(rng, REPLICATES, len(left)), (left / np.abs(left).max()).astype(np.float32)
    )
    drawn *= misjudgements(len(errors) / _ROWS_A_DEGREE_IN_THE_TEST, REPLICATES)[:, None]
    scores = np.vstack([residuals @ tested / np.abs(left).max(), drawn])
    statistics = np.square(scores) @ _weights(block)
    # The roughness at which each stands out most. Ties go by how far it stands out.
    places = np.argsort(np.argsort(statistics, axis=0), axis=0)
    standing = (
        places + 1e-3 * np.tanh(statistics / statistics.mean(axis=0).clip(min=1e-300) / 10)
    ).max(axis=1)
    return float(simulated_p(standing[0], standing[1:]))


def _weights(block: Block) -> Array:
    """(columns, roughnesses)."""
    ranks = np.arange(1.0, block.columns.stop - block.columns.start - block.simple + 1)[:, None]
    if block.kind == CURVE:
        return np.vstack([np.ones((block.simple, len(_POWERS))), ranks ** -np.array(_POWERS)])
    # The first modes are all but planes. Counting those twice would hide a dome.
    return np.vstack([np.zeros((block.simple, len(_KNEES))), 1 / (1 + (ranks / _KNEES) ** 4)])


def signs(rng: np.random.Generator, rows: int, columns: int) -> Array:
    return (2 * rng.integers(0, 2, (rows, columns), dtype=np.int8) - 1).astype(np.float32)
