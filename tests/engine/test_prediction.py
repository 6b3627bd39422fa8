"""Prediction and model files, in the engine."""

import json
import pickle
import zipfile

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.storage import archive
from hypothesis import given
from hypothesis import strategies as st
from known import DATA, cases, table

COORDS, X, Y = dense.simulated(100)
KINDS = {
    "basic": lambda: engine.fit(COORDS, X, Y, degree=0, kernel="gaussian", adaptive=False),
    "local linear": lambda: engine.fit(COORDS, X, Y, great_circle=True),
    "multiscale": lambda: engine.fit_multiscale(
        COORDS, X, Y, bandwidths=[40, 60, None], constant=[2]
    ),
    "probed": lambda: engine.fit_multiscale(
        COORDS, X, Y, bandwidth=50, probes=20, standardise=True
    ),
    "mixed": lambda: engine.fit_multiscale(
        COORDS, X, Y, scheme="mixed", constant=[2], bandwidth=50
    ),
    "two-stage": lambda: engine.fit_multiscale(
        COORDS, X, Y, scheme="two-stage", first_group=[2], damping=0.3
    ),
}


@cases("predict")
def test_known_predictions(case):
    fit, targets = (
        engine.fit(*case.arrays, **case.settings, bandwidth=case.bandwidth),
        table(case.spec["predict_at"]),
    )
    coords, x = (
        np.column_stack([targets[name] for name in names]) for names in ("xy", case.terms[1:])
    )
    new = fit.predict(coords, x)
    found = {"prediction": new.predicted, "prediction_variance": new.prediction_variance}
    case.check(case.values_of(fit) | found | case.by_term(coef=new.coefficients))


@pytest.mark.parametrize("kind", KINDS)
def test_a_reloaded_model_is_whole_and_predicts_its_own_fit(kind, tmp_path):
    fit = KINDS[kind]()
    engine.save(fit, tmp_path / "m.gwr")
    loaded = engine.load(tmp_path / "m.gwr")
    for name, value in vars(fit).items():
        if name not in ("data", "search", "_estimator", "_kept"):
            np.testing.assert_equal(getattr(loaded, name), value, name)
    close(loaded.local_r2, fit.local_r2, 1e-12)
    again = loaded.predict(COORDS[::-2], X[::-2])
    for name in (
        "coefficients",
        "standard_errors",
        *["gradients", "gradient_standard_errors"] * fit.settings.degree,
    ):
        close(getattr(again, name), getattr(fit, name)[::-2])
    close(again.predicted, fit.fitted[::-2])
    assert not again.extrapolated.any()


@pytest.mark.parametrize("degree", [0, 1])
def test_multiscale_prediction_equals_the_dense_formulas(degree):
    bandwidths, terms = [30, 50, 80], dense.with_ones(X)
    fit = engine.fit_multiscale(COORDS, X, Y, bandwidths=bandwidths, degree=degree, centre=False)
    shares = dense.backfitted(COORDS, terms, Y, bandwidths, [degree] * 3)[:, 0] * terms[..., None]
    place, x = np.array([4.2, 5.1]), np.array([1, 0.3, 2.0])
    rows = np.array(
        [
            dense.operator(COORDS, terms[:, [k]], place, degree, bandwidth=bandwidth)[0]
            @ (np.eye(100) - shares.sum(axis=1) + shares[:, k])
            for k, bandwidth in enumerate(bandwidths)
        ]
    )
    new = fit.predict(place, x[1:])
    close(new.coefficients[0], rows @ Y, 1e-6)
    close(new.standard_errors[0], np.sqrt(fit.sigma2) * np.linalg.norm(rows, axis=1), 1e-6)
    close(new.prediction_variance, fit.sigma2 * (1 + np.sum((x @ rows) ** 2)), 1e-6)


@pytest.mark.parametrize("path", sorted((DATA / "models").glob("*.gwr")), ids=lambda p: p.name)
def test_version_1_files_open_for_ever(path):
    expected = json.loads((DATA / "models" / "expected.json").read_text())[path.name]
    new = engine.load(path).predict(expected["coords"], expected["X"])
    for name in ("predicted", "coefficients", "standard_errors"):
        close(getattr(new, name), np.array(expected[name]), 1e-6)


def test_extrapolation_gaps_and_places_out_of_reach():
    fit = engine.fit(COORDS, X, Y, adaptive=False, bandwidth=5)
    new = fit.predict(
        [[5, 5], [5, 5], [5, 5], [10.5, 5], [50, 5]], [[1, 1], [1, 99], [np.nan, 1], [1, 1], [1, 1]]
    )
    assert new.extrapolated.tolist() == [False, True, False, True, True]
    assert np.isnan(new.predicted).tolist() == [False, False, True, False, True]
    assert np.isnan(new.coefficients[:, 1]).tolist() == [False] * 4 + [True]
    assert fit.predict([[50, 5]]).predicted is None


@pytest.mark.parametrize("estimate", [engine.fit, engine.fit_multiscale])
def test_a_dummy_unseen_nearby_predicts_only_its_absence(estimate):
    fit = estimate(COORDS, np.column_stack([X, COORDS[:, 0] > 8]), Y, bandwidth=35, degree=0)
    new = fit.predict([[1, 5], [1, 5]], [[1, 1, 0], [1, 1, 1]])
    assert np.isnan(new.predicted).tolist() == [False, True]


def test_the_hull_on_a_sphere_and_on_a_line():
    across = engine.fit(
        np.add(COORDS, [355, 140]) % 360 - [180, 90], X, Y, great_circle=True, bandwidth=50
    )
    assert across.predict([[180, 55], [0, 55], [170, 55]]).extrapolated.tolist() == [
        False,
        True,
        True,
    ]
    line = engine.fit(COORDS[:, [0, 0]], X, Y, bandwidth=50)
    new = line.predict([[5, 5], [5, 6], [11, 11]])
    assert new.extrapolated.tolist() == [False, True, True]
    assert np.isnan(new.coefficients[:, 1]).tolist() == [False, True, False]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "m.gwr"
    engine.save(KINDS["mixed"](), path)
    return path


def rewritten(source, path, **changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        header = {**json.loads(old.read("model.json")), **changes}
        for name in old.namelist():
            new.writestr(name, json.dumps(header) if name == "model.json" else old.read(name))
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "Update the plugin"),
        ({"format": "other"}, "not a GWR Toolbox model"),
        ({"predictors": ["one"]}, "damaged"),
        ({"arrays": {"coords": [10**9, 10**9]}}, "damaged"),
        ({"settings": None}, "damaged"),
        ({"padding": " " * 2**24}, "more than a model file can"),
    ],
)
def test_bad_headers_are_refused(saved, changes, message, tmp_path):
    with pytest.raises(engine.InputError, match=message):
        engine.load(rewritten(saved, tmp_path / "bad.gwr", **changes))


def test_foreign_cut_and_oversized_files_are_refused(saved, tmp_path, monkeypatch):
    path = tmp_path / "bad.gwr"
    for content, message in (
        (pickle.dumps({}), "not a GWR"),
        (b"", "not a GWR"),
        (saved.read_bytes()[:-30], "cut short"),
    ):
        path.write_bytes(content)
        with pytest.raises(engine.InputError, match=message):
            engine.load(path)
    monkeypatch.setattr(archive, "MOST_BYTES", 1000)
    with pytest.raises(engine.InputError, match="more than a model file can"):
        engine.load(saved)


@given(st.floats(0, 1, exclude_max=True))
def test_a_changed_byte_is_refused_or_harmless(saved, where):
    content = bytearray(saved.read_bytes())
    content[int(where * len(content))] ^= 0x55
    saved.with_name("changed.gwr").write_bytes(content)
    try:
        loaded = engine.load(saved.with_name("changed.gwr"))
    except engine.InputError:
        return
    close(loaded.predict(COORDS[:3], X[:3]).predicted, engine.load(saved).fitted[:3])


def test_a_failed_save_leaves_the_earlier_file(saved, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left")

    (tmp_path / "m.gwr").write_text("earlier")
    monkeypatch.setattr(archive.os, "fsync", full_disk)
    with pytest.raises(engine.InputError, match="No space left"):
        engine.save(engine.load(saved), tmp_path / "m.gwr")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
