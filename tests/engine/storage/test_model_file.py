"""Model files."""

import dataclasses
import json
import pickle
import zipfile

import dense
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from gwr_toolbox.gwr_plugin.engine.storage import archive, reading
from hypothesis import given
from hypothesis import strategies as st
from known import DATA

COORDS, X, Y = dense.simulated(100)
KINDS = {
    "basic": lambda: engine.fit(COORDS, X, Y, degree=0, kernel="gaussian", adaptive=False),
    "plug-in": lambda: engine.fit(COORDS, X, Y, bandwidth="plug-in", robust=True),
    "local linear": lambda: engine.fit(COORDS, X, Y, great_circle=True),
    "stabilised": lambda: engine.fit(COORDS, X, Y, stabilised=True, heteroscedastic=True),
    "spatial errors": lambda: engine.fit(COORDS, X, Y, bandwidth=50, errors="spatial"),
    "process": lambda: engine.fit_gaussian_process(COORDS, X, Y, great_circle=True),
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


@pytest.mark.parametrize("kind", KINDS)
def test_a_reloaded_model_is_whole_and_predicts_its_own_fit(kind, tmp_path):
    fit = KINDS[kind]()
    engine.save(fit, tmp_path / "m.gwr")
    loaded = engine.load(tmp_path / "m.gwr")
    for name, value in vars(fit).items():
        if name not in ("inference", "_kept", "recipe"):
            np.testing.assert_equal(getattr(loaded, name), value, name)
    for name in ("search", "shrinkage", "site_check", "variation", "method", "approximation"):
        records = (getattr(model, name) for model in (loaded, fit))
        np.testing.assert_equal(*(record and vars(record) for record in records), name)
    for name in ("bandwidth_intervals", "correlations", "changes", "probe_error", "first_group"):
        np.testing.assert_equal(getattr(loaded, name, None), getattr(fit, name, None), name)
    assert (loaded.gain_from_axes, loaded.converged) == (fit.gain_from_axes, fit.converged)
    assert (type(loaded), loaded.bandwidth, loaded.options) == (
        type(fit),
        fit.bandwidth,
        fit.options,
    )
    close(loaded.local_r2, fit.local_r2, 1e-12)
    again = loaded.predict(COORDS[::-2], X[::-2])
    slopes = ["gradients", "gradient_standard_errors"] if fit.settings.degree else []
    for name in ("coefficients", "standard_errors", *slopes):
        close(getattr(again, name), getattr(fit, name)[::-2])
    close(again.predicted, fit.fitted[::-2])
    new = [model.predict(COORDS + 0.1, X) for model in (loaded, fit)]
    for name in ("predicted_standard_errors", "prediction_variance"):
        close(*(getattr(prediction, name) for prediction in new))
    close(np.array(loaded.intervals()), np.array(fit.intervals()))
    assert not again.extrapolated.any()


def test_a_model_that_was_searched_by_site_can_be_sent_to_a_cluster():
    fit = engine.fit_multiscale(np.tile(COORDS[:25], (4, 1)), X, Y, stabilised=True)
    again = pickle.loads(pickle.dumps(fit))
    close(again.predict(COORDS, X).predicted, fit.predict(COORDS, X).predicted)


def test_a_search_by_site_is_still_one_when_reloaded(tmp_path):
    fit = engine.fit(np.tile(COORDS[:25], (4, 1)), X, Y, stabilised=True)
    engine.save(fit, tmp_path / "m.gwr")
    assert engine.load(tmp_path / "m.gwr").search.criterion == fit.search.criterion == "sites"


@pytest.mark.parametrize("path", sorted((DATA / "models").glob("*.gwr")), ids=lambda p: p.name)
def test_files_of_each_version_open_for_ever(path):
    expected = json.loads((DATA / "models" / "expected.json").read_text())[path.name]
    new = engine.load(path).predict(expected["coords"], expected["X"])
    for name in expected.keys() - {"coords", "X"}:
        close(getattr(new, name), np.array(expected[name]), 1e-6)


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
        ({"version": archive.VERSION + 1}, "Update the plugin"),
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


def test_numpy_switches_and_long_warnings_are_saved(tmp_path):
    fit = engine.fit(COORDS, X, Y, bandwidth=50, great_circle=np.True_, product=np.True_)
    note = engine.Note("Many rows.", tuple(range(5000)))
    engine.save(dataclasses.replace(fit, warnings=(note,)), tmp_path / "m.gwr")
    assert engine.load(tmp_path / "m.gwr").warnings == (note,)


def test_our_own_fault_is_not_blamed_on_the_file(saved, monkeypatch):
    monkeypatch.setattr(reading, "additive_model", None)
    with pytest.raises(TypeError):
        engine.load(saved)


def test_a_version_1_quasi_model_gets_criteria_that_allow_for_the_dispersion():
    old = engine.load(DATA / "models" / "v1-quasi.gwr")
    data = old.data
    model = {"family": "poisson", "quasi": True, "degree": 0, "exposure": data.exposure}
    now = engine.fit(
        data.coords, data.terms[:, 1:], data.response, **model, bandwidth=old.bandwidth
    )
    close([old.aicc, old.aic, old.bic], [now.aicc, now.aic, now.bic])
    assert "searched without allowing for the dispersion" in str(old.warnings[-1])
