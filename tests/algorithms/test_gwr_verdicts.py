"""Verdicts in reports and legends, sig_ fields, and gwr:gaussianprocess."""

import json

import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from osgeo import gdal
from running import XY, heading, house_parameters, house_rows, houses, run, write_csv

pytestmark = pytest.mark.usefixtures("plugin")
ADVISED = {"METHOD": 2, "ERRORS": 1, "CORRECTION": 5}
NAMES = ["idle", "steady", "<b>bent", "varying"]


@pytest.fixture(scope="module")
def effects(tmp_path_factory):
    rng = np.random.default_rng(0)
    coords, x = 1e4 * rng.random((250, 2)), rng.normal(size=(250, 4))
    y = (
        2 * x[:, 1]
        + x[:, 2] ** 2
        + 2 * np.cos(coords[:, 0] / 3e3) * x[:, 3]
        + rng.normal(0, 0.5, 250)
    )
    table = np.column_stack([coords + 5e5, x, y, np.arange(250) % 5 + 2000])
    rows = [dict(zip(["x", "y", *NAMES, "price", "year"], row)) for row in table.tolist()]
    source = write_csv(tmp_path_factory.mktemp("effects") / "effects.csv", rows)
    return {"INPUT": source, "RESPONSE": "price", "PREDICTORS": NAMES, **XY}, (coords + 5e5, x, y)


@pytest.mark.parametrize(
    ("algorithm", "more"),
    [
        ("regression", ADVISED),
        ("multiscale", {**ADVISED, "BANDWIDTH": 120}),
        ("spacetime", {**ADVISED, "TIME": "year", "TIME_SCALE": 0.1}),
        ("gaussianprocess", {}),
        ("compare", {"ERRORS": 1, "ESTIMATORS": [0, 6]}),
    ],
)
def test_the_report_and_the_map_open_with_the_verdicts(effects, algorithm, more, tmp_path):
    files = {"OUTPUT": tmp_path / "o.gpkg", "REPORT": tmp_path / "r.html"}
    # At the usual 5%, one of the six true hypotheses would be rejected in a quarter of all data.
    result = run(f"gwr:{algorithm}", {**effects[0], **more, **files, "ALPHA": 0.005})
    layer, opening = result.layer, result.text().partition("</ul>")[0]
    for words in (
        "no evident effect of idle",
        "effect of steady is 1.9",
        "bent is curved",
        "varying varies",
    ):
        assert words in opening.replace("steady is 2.0", "steady is 1.9")
    assert "<b>bent" not in result.text() and "The curved effects" in result.text()
    assert heading(layer).startswith("Coefficient of varying")
    assert layer.renderer().rootRule().children()[2].label().startswith("Varies (p")
    themes = {
        theme["title"]: theme for theme in json.loads(layer.customProperty("gwr/look"))["themes"]
    }
    assert themes["Coefficient of steady"]["note"].startswith("No evidence that it varies")


def test_a_fit_that_hides_a_slope_which_varies_says_so(effects):
    held = {**effects[0], **ADVISED, "BANDWIDTH": 120, "ALPHA": 0.005}
    free = run("gwr:multiscale", held)
    hidden = run("gwr:multiscale", {**held, "CONSTANT": ["varying"]})
    assert "its map will not show how" not in " ".join(free.log.lines)
    assert "its map will not show how" in " ".join(hidden.log.lines)
    themes = json.loads(hidden.layer.customProperty("gwr/look"))["themes"]
    assert "hardly shows it" in next(t["note"] for t in themes if t["field"] == "b_varying")
    assert len({feature["sig_varying"] for feature in hidden.layer.getFeatures()}) == 1


def test_where_nothing_varies_the_map_opens_on_a_slope_that_has_colours(effects):
    constant = {"PREDICTORS": ["idle", "steady"], "ALPHA": 0.005}
    result = run("gwr:regression", {**effects[0], **ADVISED, **constant})
    assert heading(result.layer).startswith("Coefficient of steady")


def test_signs_are_always_written_after_the_released_fields(effects):
    result = run("gwr:regression", {**effects[0], "BANDWIDTH": 120, "VIF": True})
    fit = engine.fit(*effects[1], bandwidth=120)
    assert result.layer.fields().names()[-6:] == [
        "status",
        *(f"sig_{n}" for n in ["intercept", *NAMES]),
    ]
    signs = np.sign(fit.coefficients[:, 4]) * fit.significance().significant[:, 4]
    assert result.values("sig_varying") == signs.tolist() and set(signs) == {-1, 0, 1}
    assert "does not show that any slope varies" in " ".join(result.log.lines)
    assert houses("missing.csv").values("sig_age").count(None) > 0


def test_the_test_of_variation_takes_any_numeric_model_and_the_others_say_what_they_assume(
    effects, tmp_path
):
    model = run("gwr:regression", {**effects[0], "BANDWIDTH": 120, "MODEL": tmp_path / "m.gwr"})[
        "MODEL"
    ]
    advised = run("gwr:test", {"MODEL": model, "TEST": 7, "REPORT": tmp_path / "r.html"})
    known = engine.variation_test(engine.load(model)).p_values
    assert list(json.loads(advised["P_VALUES"]).values()) == known.tolist()
    assert "varying varies" in advised.text() and advised.warnings == ""
    assert (
        "assumes independent errors" in run("gwr:test", {"MODEL": model, "REPLICATES": 19}).warnings
    )


def test_the_process_model_from_a_layer_to_predictions_surfaces_and_validation(effects, tmp_path):
    model = {
        **effects[0],
        "CURVES": False,
        "INTERVALS": True,
        "VIF": True,
        "MODEL": tmp_path / "m.gwr",
    }
    result, fit = (
        run("gwr:gaussianprocess", model),
        engine.fit_gaussian_process(*effects[1], curves=False),
    )
    close(result.numbers("dx_varying"), 1000 * fit.gradients[:, 4, 0], 1e-6)
    close(
        result.numbers("hi_steady") - result.numbers("b_steady"),
        1.97 * fit.standard_errors[:, 2],
        0.01,
    )
    close(
        run("gwr:predict", {**model, "MODEL": result["MODEL"]}).numbers("predicted"),
        fit.fitted,
        1e-6,
    )
    raster = gdal.Open(run("gwr:surfaces", {"MODEL": result["MODEL"], "CELL_SIZE": 1000})["OUTPUT"])
    assert raster.RasterCount == 40
    scores = run("gwr:validate", {"MODEL": result["MODEL"], "FOLDS": 2})
    assert scores["RMSE"] < scores["OLS_RMSE"]


def test_with_few_rows_the_run_finishes_and_says_what_it_used(tmp_path):
    result = houses(
        write_csv(tmp_path / "few.csv", house_rows()[:25]),
        **ADVISED,
        BANDWIDTH=None,
        REPORT=tmp_path / "r.html",
    )
    assert (
        "assume independent errors" in result.warnings
        and np.isfinite(result.numbers("se_age")).all()
    )


@pytest.mark.parametrize(
    "name", ["transect.csv", "one-building.csv", "antimeridian.geojson", "categories.csv"]
)
@pytest.mark.parametrize("algorithm", ["regression", "gaussianprocess"])
def test_awkward_places(algorithm, name):
    predictors = ["income", "kind" if "categories" in name else "age"]
    result = run(f"gwr:{algorithm}", house_parameters(name, **ADVISED, PREDICTORS=predictors))
    assert (result.numbers("se_income") > 0).all() and "The effect of income" in " ".join(
        result.log.lines
    )
