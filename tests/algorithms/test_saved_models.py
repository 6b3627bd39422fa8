"""gwr:predict, gwr:surfaces and the graphical model."""

import headless
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from known import DATA
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer
from rasters import write_raster
from running import (
    GEORGIA,
    LAYERS,
    XY,
    Log,
    edited_houses,
    house_arrays,
    house_parameters,
    houses,
    run,
    write_csv,
)

pytestmark = pytest.mark.usefixtures("plugin")


@pytest.fixture(scope="module")
def model(plugin, tmp_path_factory):
    return houses(MODEL=tmp_path_factory.mktemp("model") / "m.gwr")


def predict(model, source, **changes):
    return run("gwr:predict", {"MODEL": model, "INPUT": source, **XY, **changes})


def surfaces(model, folder, **changes):
    """The bands by name, and the coordinates of the cells' centres."""
    raster = gdal.Open(
        run("gwr:surfaces", {"MODEL": model, "OUTPUT": folder / "s.tif", **changes})["OUTPUT"]
    )
    west, width, _, north, _, height = raster.GetGeoTransform()
    rows, columns = np.mgrid[: raster.RasterYSize, : raster.RasterXSize] + 0.5
    bands = map(raster.GetRasterBand, range(1, raster.RasterCount + 1))
    return (
        {b.GetDescription(): b.ReadAsArray() for b in bands},
        west + columns * width,
        north + rows * height,
    )


@pytest.mark.parametrize("algorithm", ["gwr:regression", "gwr:multiscale"])
def test_prediction_at_the_training_layer_equals_the_fit(algorithm, tmp_path):
    model = house_parameters(
        "categories.csv", PREDICTORS=["income", "kind"], MODEL=tmp_path / "m.gwr"
    )
    fitted = run(algorithm, model)
    result = predict(fitted["MODEL"], LAYERS / "categories.csv")
    close(result.numbers("predicted"), fitted.numbers("fitted"))
    for name in ("b_kind_house", "se_income", "dy_income", "sedx_intercept"):
        close(result.numbers(name), fitted.numbers(name))
    assert result.warnings == ""


def test_another_crs_and_other_field_names(model):
    moved = run("native:reprojectlayer", {"INPUT": model.layer, "TARGET_CRS": "EPSG:4326"}).layer
    moved.dataProvider().renameAttributes({moved.fields().indexOf("income"): "earnings"})
    moved.updateFields()
    bare = run("gwr:predict", {"MODEL": model["MODEL"], "INPUT": moved})
    assert "no field for “income”" in bare.warnings
    assert "predicted" not in bare.layer.fields().names()
    result = run(
        "gwr:predict",
        {"MODEL": model["MODEL"], "INPUT": moved, "FIELD_MAP": ["income", "earnings"]},
    )
    close(result.numbers("predicted"), model.numbers("fitted"))
    assert result.layer.crs().authid() == "EPSG:4326"


def test_rows_that_cannot_be_predicted_say_why(tmp_path):
    model = {"PREDICTORS": ["income", "kind"], "BANDWIDTH_TYPE": 1, "BANDWIDTH": 7000}
    fitted = houses("categories.csv", **model, MODEL=tmp_path / "m.gwr")
    usual = {"x": 505000, "y": 5605000, "income": 40, "kind": "flat"}
    changes = [{}, {"kind": "castle"}, {"income": ""}, {"x": ""}, {"x": 600000}, {"x": 510500}]
    result = predict(fitted["MODEL"], write_csv(tmp_path / "new.csv", [usual | c for c in changes]))
    assert result.values("status") == [
        None,
        "a category of kind that the model has not seen",
        "no value in income",
        "no location",
        "too few observations in reach",
        None,
    ]
    assert np.isfinite(result.numbers("predicted")).tolist() == [
        True,
        False,
        False,
        False,
        False,
        True,
    ]
    assert result.values("extrapolated") == [0, 0, 0, None, 1, 1]
    assert "castle" in result.warnings


def test_a_model_saved_by_a_script_and_the_stored_ones(model, tmp_path):
    engine.save(
        engine.fit(*house_arrays(), names=["income", "age"], bandwidth=60), tmp_path / "m.gwr"
    )
    close(
        predict(tmp_path / "m.gwr", LAYERS / "clean.csv").numbers("predicted"),
        model.numbers("fitted"),
    )
    of_houses = set((DATA / "models").glob("v1-*.gwr")) - {DATA / "models" / "v1-quasi.gwr"}
    assert of_houses
    for path in of_houses:
        close(
            predict(path, LAYERS / "categories.csv").numbers("predicted"), engine.load(path).fitted
        )


def test_an_output_may_not_replace_the_model(model):
    with pytest.raises(QgsProcessingException, match="not a GWR Toolbox model"):
        predict(LAYERS / "clean.csv", LAYERS / "clean.csv")
    with pytest.raises(QgsProcessingException, match="also an input"):
        predict(LAYERS / "clean.csv", model.layer, OUTPUT=LAYERS / "clean.csv")


def test_a_cell_equals_the_prediction_at_its_centre(model, tmp_path):
    bands, x, y = surfaces(model["MODEL"], tmp_path, CELL_SIZE=30)
    cells = np.s_[20:320:23, 30:320:29]  # across the blocks' seams
    centres = [
        {"x": repr(a), "y": repr(b)}
        for a, b in zip(x[cells].ravel().tolist(), y[cells].ravel().tolist())
    ]
    points = predict(model["MODEL"], write_csv(tmp_path / "centres.csv", centres))
    inside = np.where(points.numbers("extrapolated") == 0, 1, np.nan)
    for name in ("b_income", "se_age", "t_intercept", "dx_income", "dy_income"):
        close(bands[name][cells].ravel(), points.numbers(name) * inside, 1e-6, gaps=True)
    bearing, slope = np.radians(bands["direction_income"]), bands["slope_income"]
    close(slope * np.sin(bearing), bands["dx_income"], 1e-5, gaps=True)
    close(slope * np.cos(bearing), bands["dy_income"], 1e-5, gaps=True)
    assert np.isnan(bands["b_income"][0, 0])
    layer = QgsRasterLayer(str(tmp_path / "s.tif"))
    assert layer.bandName(layer.renderer().band()).endswith("b_income")
    assert layer.crs().authid() == "EPSG:32632"
    assert not headless.draw(layer, 80).allGray()


def test_a_mask_in_another_crs(model, tmp_path):
    square = run(
        "native:extenttolayer", {"INPUT": "503000,506000,5603000,5605000 [EPSG:32632]"}
    ).layer
    mask = run("native:reprojectlayer", {"INPUT": square, "TARGET_CRS": "EPSG:4326"}).layer
    extent = "500000,510000,5600000,5610000 [EPSG:32632]"
    bands, x, y = surfaces(model["MODEL"], tmp_path, MASK=mask, EXTENT=extent, CELL_SIZE=250)
    expected = (abs(x - 504500) < 1500) & (abs(y - 5604000) < 1000)
    assert (np.isfinite(bands["b_age"]) == expected).all()


def test_predictor_rasters_give_the_response_on_their_own_grid(tmp_path):
    source = edited_houses(tmp_path, zone=lambda row: 3 + 4 * (int(row["id"]) % 2))
    fitted = houses(
        source, PREDICTORS=["income", "zone"], CATEGORICAL=["zone"], MODEL=tmp_path / "m.gwr"
    )
    rng = np.random.default_rng(0)
    income, zone = rng.uniform(30, 50, (10, 12)), rng.choice([3.0, 7.0], (10, 12))
    income[0, 0], zone[1, 1] = -1, 5
    rasters = [
        write_raster(tmp_path / "zone.tif", zone, 500, corner=(502000, 5608000)),
        write_raster(tmp_path / "income.tif", income, 500, -1, corner=(502000, 5608000)),
    ]
    bands, _, _ = surfaces(fitted["MODEL"], tmp_path, RASTERS=rasters)
    expected = bands["b_intercept"] + bands["b_income"] * income + bands["b_zone_7"] * (zone == 7)
    expected[0, 0] = expected[1, 1] = np.nan
    close(bands["predicted"], expected, 1e-6, gaps=True)
    with pytest.raises(QgsProcessingException, match="needs one for each"):
        surfaces(fitted["MODEL"], tmp_path, RASTERS=rasters[:1])


def test_surfaces_across_the_antimeridian(tmp_path):
    fitted = houses("antimeridian.geojson", MODEL=tmp_path / "m.gwr")
    bands, x, _ = surfaces(fitted["MODEL"], tmp_path, CELL_SIZE=0.05)
    assert 178 < x.min() < 180 < x.max() < 182
    assert np.isfinite(bands["b_income"]).mean() > 0.7


def test_refusals_and_cancel_leave_the_earlier_raster(model, tmp_path):
    (tmp_path / "s.tif").write_text("earlier")
    for changes, message in (({"CELL_SIZE": 0.01}, "limit"), ({"EXTENT": "0,9,0,9"}, "No cell")):
        with pytest.raises(QgsProcessingException, match=message):
            surfaces(model["MODEL"], tmp_path, **changes)
    log = Log()
    log.progressChanged.connect(lambda done: log.cancel() if done > 30 else None)
    assert run("gwr:surfaces", {"MODEL": model["MODEL"], "OUTPUT": tmp_path / "s.tif"}, log) == {}
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_the_shipped_graphical_model(qgis_app):
    import processing

    workflow = qgis_app.processingRegistry().algorithmById("gwr:Fit, predict and map surfaces")
    keys = {d.description(): d.name() for d in workflow.destinationParameterDefinitions()}
    outputs = dict.fromkeys(keys.values(), "TEMPORARY_OUTPUT")
    results = processing.run(workflow.id(), {**GEORGIA, "TARGETS": GEORGIA["INPUT"], **outputs})
    fitted, predicted = (
        [feature[name] for feature in results[keys[key]].getFeatures()]
        for key, name in (("Fitted", "fitted"), ("Predictions", "predicted"))
    )
    close(predicted, fitted)
    assert QgsRasterLayer(results[keys["Surfaces"]]).bandCount() == 32
