"""Ordinary data that mislead a GWR, with the dialog as it opens and with a script's defaults."""

import numpy as np
import pytest
from known import DATA
from qgis.core import QgsApplication, QgsProcessingException
from running import run

pytestmark = pytest.mark.usefixtures("plugin")
PLACES = {"X_FIELD": "east", "Y_FIELD": "north", "CRS": "EPSG:32631"}
either = pytest.mark.parametrize("dialog", [True, False], ids=["dialog", "script"])


def opening_values(algorithm):
    parameters = QgsApplication.processingRegistry().algorithmById(algorithm).parameterDefinitions()
    return {p.name(): value for p in parameters if (value := p.guiDefaultValueOverride())}


def fit(name, formula, algorithm="regression", dialog=True, **more):
    response, predictors = formula.split(" ~ ")
    model = {"RESPONSE": response, "PREDICTORS": predictors.split(", "), **PLACES}
    opening = opening_values(f"gwr:{algorithm}") if dialog else {}
    source = DATA / "traps" / f"{name}.csv"
    return run(f"gwr:{algorithm}", {"INPUT": source, **model, **opening, **more})


def said(result):
    return " ".join(result.log.lines)


def within(values, low, high):
    return low < np.min(values) and np.max(values) < high


def test_the_dialogs_open_with_the_advice():
    inference = {"BY_SITE": True, "ERRORS": 1, "CORRECTION": 5}
    for algorithm in ("regression", "spacetime", "multiscale"):
        assert opening_values(f"gwr:{algorithm}") == {"METHOD": 2, **inference}
    assert opening_values("gwr:generalised") == {"METHOD": 2, "FAMILY": 2, **inference}
    assert opening_values("gwr:compare") == {"ESTIMATORS": [*range(8)], "FOLDS": 5, **inference}
    assert opening_values("gwr:test") == {"TEST": 7}
    assert opening_values("gwr:Fit, predict and map surfaces") == {
        "METHOD": 2,
        "ERRORS": 1,
        "CORRECTION": 5,
    }


@either
def test_new_stations(dialog, tmp_path):
    formula, model = "level ~ road, green, homes, wind", tmp_path / "m.gwr"
    result = fit("stations", formula, "spacetime", dialog, TIME="day", MODEL=model)
    new = run(
        "gwr:predict", {"INPUT": DATA / "traps" / "stations_new.csv", "MODEL": model, **PLACES}
    )
    if not dialog:
        assert "nearly interpolates each site" in result.warnings
        assert "will not hold their level" in new.warnings
        return
    level = new.numbers("level")
    assert "One regression over the whole area won" in said(result) and "14 sites" in said(result)
    assert np.sqrt(np.mean((new.numbers("predicted") - level) ** 2)) < 6.1  # that of OLS
    assert np.mean((new.numbers("pred_lower") < level) & (level < new.numbers("pred_upper"))) > 0.9


@pytest.mark.parametrize("family", [{}, {"FAMILY": 0, "QUASI": True}])
def test_overdispersed_counts(family):
    result = fit("overdispersed", "cases ~ x", "generalised", EXPOSURE="pop", **family)
    assert within(result.numbers("b_x"), 0.2, 0.4) and "fits better" not in said(result)


def test_smooth_predictors():
    distance, dummy = fit("distance_predictor", "y ~ km, x"), fit("regional_dummy", "y ~ x, zone")
    assert within(distance.numbers("b_km"), -1, 0) and within(dummy.numbers("b_zone"), 0.5, 3.5)
    assert distance.warnings == dummy.warnings == ""


@pytest.mark.parametrize(
    ("name", "formula", "named"),
    [("distance_predictor", "y ~ km, x", "km"), ("regional_dummy", "y ~ x, zone", "zone")],
)
def test_plain_local_linear_names_a_smooth_predictor(name, formula, named):
    warnings = fit(name, formula, dialog=False).warnings
    assert f"collinearity is strong for “{named}”:" in warnings
    assert "the stabilised method, the basic method" in warnings and "holding it const" in warnings


@pytest.mark.parametrize("algorithm", ["regression", "multiscale"])
def test_towers_and_a_panel(algorithm):
    towers, panel = (
        fit("towers", "price ~ area, floor", algorithm),
        fit("panel", "y ~ x", algorithm),
    )
    assert within(towers.numbers("b_area"), 4, 6) and within(towers.numbers("b_floor"), 1, 3)
    assert within(panel.numbers("b_x"), 0.8, 1.2)


@pytest.mark.parametrize(
    ("name", "formula"), [("towers", "price ~ area, floor"), ("panel", "y ~ x")]
)
def test_a_script_is_told_that_locations_repeat(name, formula):
    assert "locations repeat" in fit(name, formula, dialog=False).warnings


@either
def test_an_island(dialog):
    result = fit("island", "y ~ x", dialog=dialog)
    assert [row for row, status in enumerate(result.values("status")) if status] == [0]
    assert "remote" in result.values("status")[0] and "are remote" in result.warnings
    assert within(result.numbers("b_x"), 0, 4) if dialog else "is unsteady" in result.warnings
    assert ("Try the stabilised method" in result.warnings) != dialog


@either
@pytest.mark.parametrize(("response", "family"), [("yes", 1), ("count", 0)])
def test_a_region_with_one_outcome(dialog, response, family):
    result = fit("one_class_region", f"{response} ~ x", "generalised", dialog, FAMILY=family)
    statuses = np.array([status or "" for status in result.values("status")])
    flagged = np.char.startswith(statuses, "nearly separated")
    assert f"At {flagged.sum()} of 200 places the window is nearly separated" in result.warnings
    assert within(result.numbers("b_x")[statuses == ""], -3, 3)


@either
@pytest.mark.parametrize("algorithm", ["regression", "multiscale"])
def test_a_year_is_not_collinear(algorithm, dialog):
    assert fit("year_built", "y ~ built, x", algorithm, dialog).warnings == ""


@pytest.mark.parametrize("algorithm", ["regression", "multiscale"])
def test_a_yes_no_response_and_negative_local_r2_are_named(algorithm):
    warnings = fit("yes_no", "yes ~ x", algorithm).warnings
    assert "linear probability model" in warnings and "gwr:generalised" in warnings
    quiet = fit("quiet_half", "y ~ x, z", algorithm)
    assert f"negative at {(quiet.numbers('local_r2') < 0).sum()} of 150" in quiet.warnings


@either
def test_complete_separation_is_refused(dialog):
    with pytest.raises(QgsProcessingException, match="“x” separates the rows where “split”"):
        fit("yes_no", "split ~ x", "generalised", dialog, FAMILY=1)


def test_nothing_in_use_is_advised():
    warnings = fit("regional_dummy", "y ~ x, zone", METHOD=1).warnings
    assert "cannot be estimated" in warnings and "basic method" not in warnings


@either
def test_time_that_does_not_help_is_named(dialog):
    result = fit("panel", "y ~ x", "spacetime", dialog, TIME="year")
    assert f"Leaving year out {'does as well' if dialog else 'is better'}" in said(result)


@either
def test_a_model_that_lost_to_one_regression_has_no_vivid_map(dialog, tmp_path):
    files = {"OUTPUT": tmp_path / "o.gpkg", "REPORT": tmp_path / "r.html"}
    result = fit("yes_no", "yes ~ x", dialog=dialog, **files)
    layer = result.layer
    rules = layer.renderer().rootRule().children()
    words = "One regression won the search" if dialog else "One regression fits better"
    assert any(words in rule.label() for rule in rules) and words in result.text()
    if dialog:
        assert np.ptp(result.numbers("b_x")) < 1e-12
    else:
        assert "That is a linear trend" in said(result)
        assert max(rule.symbol().color().saturationF() for rule in rules) < 0.45
