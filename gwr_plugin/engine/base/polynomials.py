"""Products of columns: monomials of position, and how their sums change when the origin moves."""

from __future__ import annotations

import functools
from itertools import combinations_with_replacement

import numpy as np

from .arrays import Array

Monomial = tuple[int, ...]  # the axes that are multiplied, in order: (0, 0, 1) is u²v


@functools.cache
def monomials(axes: int, degree: int) -> dict[Monomial, int]:
    """Each monomial's index. Lower degrees come first, so each list starts with the one before."""
    ordered = (m for g in range(degree + 1) for m in combinations_with_replacement(range(axes), g))
    return {monomial: index for index, monomial in enumerate(ordered)}


@functools.cache
def product_table(axes: int, left_degree: int, right_degree: int) -> Array:
    """The index of the product of two monomials."""
    index = monomials(axes, left_degree + right_degree)
    left, right = monomials(axes, left_degree), monomials(axes, right_degree)
    return np.array([[index[tuple(sorted(a + b))] for b in right] for a in left])


def evaluate(positions: Array, degree: int) -> Array:
    """(monomials, c), from positions (axes, c)."""
    index = monomials(len(positions), degree)
    values = np.empty((len(index), positions.shape[1]))
    values[0] = 1.0
    for monomial, row in index.items():
        if monomial:
            np.multiply(values[index[monomial[:-1]]], positions[monomial[-1]], out=values[row])
    return values


def of_standardised(coords: Array, degree: int) -> Array:
    """The same from coords (c, axes), each axis with mean 0 and variance 1."""
    positions = (coords - coords.mean(axis=0)) / coords.std(axis=0).clip(min=1e-300)
    return evaluate(positions.T, degree)


def substitution(affine: Array, degree: int) -> Array:
    """Write monomials of new axes in those of old ones, for m targets at once.

    `affine` (d, 1 + e, m) gives each new axis as a constant plus a multiple of each old one.
    The result is (new monomials, old monomials, m).
    """
    new_axes = affine.shape[0]
    old_axes = affine.shape[1] - 1
    index = monomials(new_axes, degree)
    matrix = np.zeros((len(index), len(monomials(old_axes, degree)), affine.shape[2]))
    matrix[0, 0] = 1.0
    for monomial, row in index.items():
        if monomial:
            products = product_table(old_axes, 1, len(monomial) - 1)
            shorter = matrix[index[monomial[:-1]], : products.shape[1]]
            for factor, columns in zip(affine[monomial[-1]], products):
                matrix[row, columns] += factor * shorter
    return matrix


@functools.cache
def term_pairs(count: int) -> tuple[Array, Array, Array]:
    """The distinct pairs of terms, and a (p, p) table of each pair's index."""
    left, right = np.triu_indices(count)
    table = np.empty((count, count), dtype=np.intp)
    table[left, right] = table[right, left] = np.arange(len(left))
    return left, right, table


def outer_rows(left: Array, right: Array, out: Array | None = None) -> Array:
    """Every row of `left` (a, c) times every row of `right` (b, c): (a·b, c)."""
    shape = len(left), len(right), left.shape[1]
    shaped = None if out is None else out.reshape(shape)
    return np.multiply(left[:, None], right, out=shaped).reshape(shape[0] * shape[1], shape[2])
