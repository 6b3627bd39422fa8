"""gwr:validate, and the stabilised method through the other algorithms."""

import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from known import DATA
from osgeo import gdal
from running import XY, edited_houses, heading, house_arrays, house_parameters, houses, run

pytestmark = pytest.mark.usefixtures("plugin")


def test_it_gives_the_engines_errors_as_values_a_layer_and_a_report(tmp_path):
    model = houses(METHOD=2, BANDWIDTH=None, MODEL=tmp_path / "m.gwr")["MODEL"]
    files = {"OUTPUT": tmp_path / "v.gpkg", "REPORT": tmp_path / "v.html"}
    result = run("gwr:validate", {"MODEL": model, "HOLD_OUT": 2, "FOLDS": 3, "SEED": 4, **files})
    known = engine.validate(engine.fit(*house_arrays(), stabilised=True), 3, "blocks", 4)
    close(result.numbers("error"), known.errors)
    close(
        [result[name] for name in ("RMSE", "MAE", "OLS_RMSE")],
        [known.rmse, known.mae, known.ols.rmse],
    )
    point = next(result.layer.getFeatures()).geometry().asPoint()
    close([point.x(), point.y()], house_arrays()[0][0])
    assert result.layer.crs().authid() == "EPSG:32632"
    assert heading(result.layer) == "Held-out error"
    assert "3 folds of spatial blocks" in result.text()


@pytest.mark.parametrize("name", ["v1-poisson", "v1-multiscale"])
def test_it_takes_models_of_the_first_release(name, tmp_path):
    model = {"MODEL": DATA / "models" / f"{name}.gwr", "FOLDS": 3, "REPORT": tmp_path / "v.html"}
    result = run("gwr:validate", model)
    assert result["DEVIANCE"] > 0 and (result["COVERAGE"] is None) == ("poisson" in name)


def test_compare_shows_held_out_error(tmp_path):
    chosen = {"ESTIMATORS": [0, 6], "FOLDS": 3, "REPORT": tmp_path / "r.html"}
    result = run("gwr:compare", house_parameters(**chosen))
    assert result["RECOMMENDED"] == "stabilised local linear"
    assert "Held-out error" in result.text() and "times that of OLS" in result.text()


def test_a_stabilised_model_is_reported_predicted_and_drawn(tmp_path):
    result = houses(METHOD=2, MODEL=tmp_path / "m.gwr", REPORT=tmp_path / "r.html")
    fit = engine.fit(*house_arrays(), stabilised=True, bandwidth=60)
    assert f"rate of change is shrunk by {fit.shrinkage.gradients:.0%}" in result.text()
    new = run("gwr:predict", {**house_parameters(), **XY, "MODEL": result["MODEL"]})
    close(new.numbers("predicted"), fit.fitted)
    raster = gdal.Open(run("gwr:surfaces", {"MODEL": result["MODEL"], "CELL_SIZE": 2000})["OUTPUT"])
    left, width, _, top, _, height = raster.GetGeoTransform()
    known = fit.predict([[left + 2.5 * width, top + 2.5 * height]]).coefficients[0, 0]
    close(np.frombuffer(raster.GetRasterBand(1).ReadRaster(2, 2, 1, 1), np.float32), [known], 1e-6)


@pytest.mark.parametrize(("field", "step"), [("number", 1), ("GEOID", 7)])
def test_an_id_as_the_response_is_named(field, step, tmp_path):
    source = edited_houses(tmp_path, **{field: lambda row: 1000 + step * int(row["id"])})
    assert f"“{field}” looks like an id" in houses(source, RESPONSE=field).warnings
