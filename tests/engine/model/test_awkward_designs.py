"""Data that leave some windows, or all, without an answer."""

import re

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine

COORDS, X, Y = dense.simulated()


def edited(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": edited(X, (4, 1), np.nan)}, "missing.* “age”.* row 4"),
        ({"X": np.ma.masked_greater(X, 2)}, "missing"),
        ({"y": edited(Y, 7, np.inf)}, "“y”.* row 7"),
        ({"coords": edited(COORDS, (2, 0), np.nan)}, "“coords”.* row 2"),
        ({"X": X[1:]}, "X has 149 rows but coords has 150"),
        ({"X": [["a", "b"]] * 150}, "X cannot be read"),
        ({"y": X}, "y must be one column"),
        ({"names": ["a", "a"]}, "a name of its own"),
        ({"X": edited(X, np.s_[:, 1], 0.1)}, "“age”: the value is the same"),
        (
            {"X": edited(X, np.s_[:, 1], 2 * X[:, 0] + 1)},
            "“age” is an exact linear function of “income”",
        ),
        (
            {"X": edited(X, np.s_[:, 1], COORDS[:, 0])},
            "“age” is an exact linear function of the coord",
        ),
        ({"X": edited(X, np.s_[:, 1], Y)}, "“age” has the very values of the response"),
        ({"y": np.ones(150)}, "nothing to explain"),
        ({"coords": np.ones((150, 2))}, "at one location"),
        ({"coords": COORDS[:6], "X": X[:6], "y": Y[:6]}, "6 usable rows.* at least 12"),
        ({"X": np.ones((150, 70)), "names": None}, "the limit is 200"),
        ({"coords": COORDS * 100, "great_circle": True}, "longitude comes first"),
        ({"kernel": "cosine"}, "kernel must be one of"),
        ({"degree": 2}, "degree must be one of"),
        ({"bandwidth": 151}, "up to the 150 observations"),
        ({"bandwidth": 40.5}, "whole number"),
        ({"bandwidth": np.nan}, "above zero"),
        ({"bounds": (90, 40)}, "must lie below"),
        ({"bounds": (None, 5)}, "smallest bandwidth that works is 11"),
        ({"scales": [1, 2, 3]}, "one for each of 2 axes"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(engine.InputError, match=message):
        engine.fit(**{"coords": COORDS, "X": X, "y": Y, "names": ["income", "age"], **changes})


def test_days_of_work_are_refused_at_once():
    rng = np.random.default_rng(0)
    data = rng.random((200_000, 2)), rng.random((200_000, 65)), rng.random(200_000)
    with pytest.raises(engine.InputError, match="hours of processor time"):
        engine.fit(*data, bandwidth=200_000)


@pytest.mark.parametrize(
    ("coords", "settings"),
    [
        (COORDS, {}),
        (COORDS, {"adaptive": False}),
        (COORDS, {"kernel": "boxcar", "adaptive": False}),
        (np.mgrid[:15, :10].reshape(2, -1).T, {}),
    ],
)
def test_the_smallest_bandwidth_named_is_the_smallest_that_works(coords, settings):
    adaptive = settings.get("adaptive", True)
    with pytest.raises(engine.InputError, match="too small") as caught:
        engine.fit(coords, X, Y, **settings, bandwidth=3 if adaptive else 0.1)
    smallest = float(re.search(r"works is ([\d.]+)", str(caught.value))[1])
    assert np.isfinite(engine.fit(coords, X, Y, **settings, bandwidth=smallest).sigma2)
    with pytest.raises(engine.InputError, match="too small"):
        engine.fit(
            coords, X, Y, **settings, bandwidth=smallest - 1 if adaptive else smallest * 0.99
        )


@pytest.mark.parametrize("degree", [0, 1])
def test_a_dummy_is_null_only_where_its_window_cannot_tell(degree):
    coords, x, y = dense.simulated(400)
    east = coords[:, 0] > 6
    x = np.column_stack([x, east])
    fit, known = (f(coords, x, y, bandwidth=50, degree=degree) for f in (engine.fit, dense.fit))
    inside = np.array([dense.weights(coords, u, 50) > 0 for u in coords])
    ones, zeros = (inside & east).sum(axis=1), (inside & ~east).sum(axis=1)
    assert np.isnan(fit.coefficients[(ones == 0) | (zeros == 0), 3]).all()
    assert np.isnan(fit.coefficients[zeros == 0, 0]).all()
    assert np.isfinite(fit.coefficients[ones == 0, 0]).all()
    both = (ones > 5) & (zeros > 5)
    for name in ("coefficients", "standard_errors"):
        close(getattr(fit, name)[:, 1:3], getattr(known, name)[:, 1:3], 1e-6)
        close(getattr(fit, name)[both], getattr(known, name)[both], 1e-6)
    # Wherever a value is given, it is right.
    assert np.nanmax(np.abs(fit.standard_errors / known.standard_errors.clip(1e-300) - 1)) < 1e-3
    close(fit.fitted, known.fitted, 1e-6)
    assert any("“x3” cannot be estimated" in str(note) for note in fit.warnings)


@pytest.mark.parametrize(("angle", "known_axes"), [(0, [0]), (90, [1]), (30, [])])
def test_points_on_a_line_lose_only_the_derivative_across_it(angle, known_axes):
    along = COORDS[:, 0] * 1000
    direction = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    coords = (5e6 + along[:, None] * direction).round(2)
    fit, line = engine.fit(coords, X, Y, bandwidth=60), engine.fit(along, X, Y, bandwidth=60)
    close(fit.coefficients, line.coefficients, 1e-4)
    close(fit.enp, line.enp, 1e-4)
    for axis in (0, 1):
        if axis in known_axes:
            close(fit.gradients[..., axis], line.gradients[..., 0], 1e-4)
        else:
            assert np.isnan(fit.gradients[..., axis]).all()


def test_points_along_a_parallel():
    coords = np.column_stack([COORDS[:, 0] / 100, np.full(150, 50.0)])
    fit = engine.fit(coords, X, Y, bandwidth=60, great_circle=True)
    line = engine.fit(
        np.radians(coords[:, 0]) * dense.RADIUS * np.cos(np.radians(50)), X, Y, bandwidth=60
    )
    close(fit.gradients[..., 0], line.gradients[..., 0], 1e-5)
    assert np.isnan(fit.gradients[..., 1]).all()


@pytest.mark.parametrize("kernel", ["bisquare", "gaussian", "boxcar"])
def test_more_repeats_than_neighbours(kernel):
    coords = edited(COORDS, np.s_[:70], COORDS[0])
    order = np.random.default_rng(1).permutation(150)
    fit = engine.fit(coords, X, Y, bandwidth=40, kernel=kernel)
    shuffled = engine.fit(coords[order], X[order], Y[order], bandwidth=40, kernel=kernel)
    radius = np.sort(np.linalg.norm(np.unique(coords, axis=0) - coords[0], axis=1))[39] * (
        1 + 1e-12
    )
    window = {"bandwidth": radius, "adaptive": False, "kernel": kernel}
    close(
        fit.coefficients[0],
        (dense.operator(coords, dense.with_ones(X), coords[0], **window) @ Y)[:3],
    )
    close(shuffled.coefficients, fit.coefficients[order], gaps=kernel == "boxcar")
    assert any("counts distinct locations" in str(note) for note in fit.warnings)
    assert np.isfinite(engine.fit(coords, X, Y, kernel=kernel).aicc)


@pytest.mark.parametrize("criterion", ["aicc", "cv"])
def test_a_remote_point_does_not_set_a_fixed_bandwidth(criterion):
    settings = {"adaptive": False, "criterion": criterion}
    fit = engine.fit(edited(COORDS, 9, [200, 0]), X, Y, **settings)
    without = engine.fit(*(np.delete(a, 9, axis=0) for a in (COORDS, X, Y)), **settings)
    assert fit.bandwidth == pytest.approx(without.bandwidth, rel=0.02)
    assert np.flatnonzero(np.isnan(fit.coefficients).any(axis=1)).tolist() == [9]
    assert fit.warnings[0].rows == (9,)


def test_strong_collinearity_names_the_terms():
    rng = np.random.default_rng(0)
    x = np.column_stack([X, X[:, 0] + rng.normal(0, 0.01, 150)])
    fit = engine.fit(COORDS, x, Y, names=["a", "b", "c"], bandwidth=80)
    assert "whole map, in “a” and “c”" in str(fit.diagnostics().warnings[0])
    assert engine.fit(COORDS, X, Y, bandwidth=80).diagnostics().warnings == ()
