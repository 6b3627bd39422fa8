"""Products through SciPy's BLAS, for a NumPy that has none."""

import dense
import numpy as np
import pytest
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.base import blas
from hypothesis import given
from hypothesis import strategies as st

LAYOUTS = {
    "by rows": lambda a: a,
    "by columns": np.asfortranarray,
    "part of wider rows": lambda a: np.hstack([a, a])[:, : a.shape[1]],
    "every other entry": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "backwards": lambda a: a[::-1].copy()[::-1],
    "one row repeated": lambda a: np.broadcast_to(a[:1], a.shape),
}
SIZES = st.integers(1, 9)
KINDS = st.sampled_from([np.float32, np.float64])


@pytest.fixture(scope="module", autouse=True)
def without_blas():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blas, "numpy_has_blas", lambda: False)
        patch.setattr(blas, "_WORTH_A_CALL", 1)
        yield


@pytest.mark.parametrize("layout", LAYOUTS)
@given(SIZES, SIZES, SIZES, KINDS, KINDS, st.sampled_from(list(LAYOUTS)))
def test_any_layout_gives_the_product(layout, rows, inner, columns, first, second, other):
    rng = np.random.default_rng(0)
    left = LAYOUTS[layout](rng.integers(-9, 9, (rows, inner)).astype(first))
    right = LAYOUTS[other](rng.integers(-9, 9, (inner, columns)).astype(second))
    found, expected = blas.product(left, right), np.einsum("ab,bc->ac", left, right)
    assert found.dtype == expected.dtype and np.array_equal(found, expected)


def test_scipys_routines_are_found():
    assert blas._routine("dgemm") and blas._routine("sgemm")


def test_a_fit_equals_the_dense_one():
    data = dense.simulated(150, predictors=5)
    dense.assert_same(engine.fit(*data, bandwidth=90), dense.fit(*data, bandwidth=90))
