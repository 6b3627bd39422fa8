"""The table of terms, against textbook formulas."""

import re
import sys

import numpy as np
import pytest
from dense import close, simulated, with_ones
from gwr_toolbox import engine
from scipy import stats

COORDS, X, Y = simulated(120, predictors=3)[:3]
X = X + 0.8 * X[:, :1]


def test_the_numbers():
    weights = np.linspace(1, 3, len(Y))
    fit = engine.fit(COORDS, X, Y, bandwidth=50, weights=weights)
    table = {entry.heading: entry.values for entry in fit.term_table(fit.significance())}
    design = with_ones(X)
    inverse = np.linalg.inv(design.T * weights @ design)
    slopes = inverse @ (design.T @ (weights * Y))
    t_values = slopes / np.sqrt(inverse.diagonal() * (weights @ (Y - design @ slopes) ** 2) / 116)
    close(table["OLS t"], t_values)
    close(table["OLS p"], 2 * stats.t.sf(np.abs(t_values), 116))
    spread = weights @ (X - np.average(X, axis=0, weights=weights)) ** 2
    close(table["VIF"][1:], inverse.diagonal()[1:] * spread)
    close(table["SD"], fit.coefficients.std(axis=0, ddof=1))
    signs = np.sign(fit.coefficients) * fit.significance().significant
    close(table["Positive (%)"] - table["Negative (%)"], 100 * signs.mean(axis=0))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: engine.fit(COORDS, X * [1, 1, 1e5], Y, bandwidth=50, errors="spatial"),
        lambda: engine.fit(
            COORDS, X, np.median(Y) < Y, bandwidth=np.inf, degree=0, family="logistic"
        ),
        lambda: engine.fit_multiscale(COORDS, X, Y, adaptive=False, bandwidth=9e3, constant=[1]),
        lambda: engine.fit_gaussian_process(COORDS, X, Y),
    ],
)
def test_every_kind_of_fit_has_a_summary_with_even_digits(fit):
    fit = fit()
    rows = {line[:15].strip(): line[15:].split() for line in fit.summary().splitlines()}
    for term, mean in enumerate(rows["Mean"]):
        assert float(mean) == pytest.approx(fit.coefficients[:, term].mean(), rel=0.05)
        cells = [rows[name][term] for name in ("Mean", "SD", "Median", "Maximum")]
        assert len({len(re.sub(r".*\.", "", cell)) for cell in cells}) == 1
    assert len(rows["p: it varies"]) == (3 if fit.errors == "spatial" else 0)


def test_a_frame_has_the_local_results():
    pytest.importorskip("pandas", reason="only the newest environment has it")
    fit = engine.fit(COORDS, X, Y, bandwidth=50, names=["a", "b", "c"])
    frame = fit.to_frame()
    close(
        frame[["b_a", "dy_c", "local_r2"]].to_numpy().T,
        [fit.coefficients[:, 1], fit.gradients[:, 3, 1], fit.local_r2],
    )
    assert ((frame["sig_b"] != 0) == fit.significance().significant[:, 2]).all()


def test_a_frame_without_pandas_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="needs pandas"):
        engine.fit(COORDS, X, Y, bandwidth=50).to_frame()
