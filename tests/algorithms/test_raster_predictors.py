"""Rasters as predictors, and the styles of gwr:surfaces."""

import headless
import numpy as np
import pytest
from dense import close
from gwr_toolbox import engine
from qgis.core import QgsProcessingException
from rasters import CORNER, read_bands, write_raster
from running import LAYERS, XY, house_arrays, house_layer, houses, run
from scipy import stats

pytestmark = pytest.mark.usefixtures("plugin")
CELL, REACH = 250.0, 500.013  # no edge passes through a cell's centre
HEIGHT = np.random.default_rng(0).normal(300, 50, (40, 40))
COVER = np.random.default_rng(1).choice([10.0, 20.0, 30.0], (40, 40), p=[0.5, 0.3, 0.2])


def cells_of(coords):
    across, down = np.floor((coords - CORNER) / (CELL, -CELL)).astype(int).T
    return down, across


@pytest.fixture
def height(tmp_path):
    return write_raster(tmp_path / "height.tif", HEIGHT, CELL)


def test_a_raster_is_read_at_points_in_any_crs(height, tmp_path):
    coords, x, y = house_arrays()
    at_houses = HEIGHT[cells_of(coords)]
    result = houses(PREDICTORS=["income"], RASTERS=[height])
    close(result.numbers("raster_height"), at_houses)
    expected = engine.fit(coords, np.column_stack([x[:, 0], at_houses]), y, bandwidth=60)
    close(result.numbers("b_height"), expected.coefficients[:, 2])
    degrees = run("native:reprojectlayer", {"INPUT": house_layer(), "TARGET_CRS": "EPSG:4326"})
    alone = houses(degrees.layer, PREDICTORS=None, RASTERS=[height])
    close(alone.numbers("raster_height"), at_houses)


def test_polygons_get_means_and_shares_even_where_they_overlap(height, tmp_path):
    square = {"INPUT": house_layer(), "DISTANCE": REACH, "END_CAP_STYLE": 2}
    cover = write_raster(tmp_path / "cover.tif", COVER, CELL)
    result = houses(run("native:buffer", square).layer, RASTERS=[height], CLASS_RASTERS=[cover])
    down, across = np.mgrid[:40, :40].reshape(2, -1) + 0.5
    centres = np.column_stack([CORNER[0] + CELL * across, CORNER[1] - CELL * down])
    inside = (np.abs(house_arrays()[0][:, None] - centres) < REACH).all(axis=2)
    shares = inside / inside.sum(axis=1, keepdims=True)
    close(result.numbers("raster_height"), shares @ HEIGHT.ravel())
    close(result.numbers("raster_cover_30"), shares @ (COVER.ravel() == 30))


def test_a_polygon_smaller_than_a_cell_takes_the_cell_under_it(height):
    small = run("native:buffer", {"INPUT": house_layer(), "DISTANCE": 0.01}).layer
    found = houses(small, RASTERS=[height]).numbers("raster_height")
    close(found, HEIGHT[cells_of(house_arrays()[0])])


def test_stations_and_rasters_give_a_map_in_two_steps(height, tmp_path):
    stack = write_raster(tmp_path / "stack.tif", [HEIGHT**2, COVER], CELL)
    chosen = {"BANDS": ["stack", "2"], "MODEL": tmp_path / "m.gwr"}
    fitted = houses(PREDICTORS=[], RASTERS=[height], CLASS_RASTERS=[stack], **chosen)
    given = {"MODEL": fitted["MODEL"], "RASTERS": [stack, height]}
    bands = read_bands(run("gwr:surfaces", {**given, "OUTPUT": tmp_path / "s.tif"})["OUTPUT"])
    expected = bands["b_intercept"] + bands["b_height"] * HEIGHT
    expected += sum(bands[f"b_stack_2_{code}"] * (code == COVER) for code in (20, 30))
    close(bands["predicted"], expected, 1e-5, gaps=True)
    again = run("gwr:predict", {**given, "INPUT": LAYERS / "clean.csv", **XY})
    close(again.numbers("predicted"), fitted.numbers("fitted"))
    other = [write_raster(tmp_path / "other.tif", HEIGHT, CELL)]
    with pytest.raises(QgsProcessingException, match="No raster is named"):
        run("gwr:predict", {**given, "RASTERS": other, "INPUT": LAYERS / "clean.csv", **XY})


def test_features_without_a_cell_are_kept_and_named(tmp_path):
    west = write_raster(tmp_path / "west.tif", HEIGHT[:, :30], CELL)
    result, beyond = houses(RASTERS=[west]), cells_of(house_arrays()[0])[1] >= 30
    assert (np.isnan(result.numbers("b_west")) == beyond).all()
    assert set(np.array(result.values("status"))[beyond]) == {"no value in the raster west"}
    far = write_raster(tmp_path / "far.tif", HEIGHT, CELL, corner=(0, 0))
    for changes, message in (
        ({"RASTERS": [far]}, "no value at any"),
        ({"PREDICTORS": []}, "no predictors"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            houses(**changes)


def test_each_band_has_a_style_that_leaves_doubt_blank(tmp_path, opened):
    fitted = houses(MODEL=tmp_path / "m.gwr", BANDWIDTH=35)
    given = {"MODEL": fitted["MODEL"], "CELL_SIZE": 200, "EXTRAPOLATE": True}
    path = run("gwr:surfaces", {**given, "OUTPUT": tmp_path / "s.tif"})["OUTPUT"]
    bands, layer = read_bands(path), opened(path, "gdal")
    fit, menu, drawn = engine.load(fitted["MODEL"]), layer.styleManager(), set()
    assert menu.currentStyle() == "Coefficient of income"
    for name in menu.styles():
        menu.setCurrentStyle(name)
        drawn.add(layer.renderer().band())
    assert drawn == set(range(1, len(bands) + 1))
    p_values = 2 * stats.t.sf(np.abs(bands["t_age"]), fit.residual_df)
    significant = p_values <= fit.significance().levels[2]
    assert 0.05 < significant.mean() < 0.95 and ((bands["shown_age"] > 0) == significant).all()
    menu.setCurrentStyle("Coefficient of age")
    rows, columns = significant.shape
    block = layer.renderer().block(1, layer.extent(), columns, rows)
    opaque = [[block.color(row, k) >> 24 > 0 for k in range(columns)] for row in range(rows)]
    assert (significant == opaque).all() and not headless.draw(layer, 60).allGray()


def test_rasters_of_one_name_are_told_apart_by_their_order(tmp_path):
    rasters = []
    for year, values in ((2020, HEIGHT), (2021, HEIGHT.T)):
        (tmp_path / str(year)).mkdir()
        rasters.append(write_raster(tmp_path / str(year) / "ndvi.tif", values, CELL))
    fit = houses(PREDICTORS=[], RASTERS=rasters, MODEL=tmp_path / "m.gwr")
    model = {"MODEL": fit["MODEL"], "RASTERS": rasters}
    new = run("gwr:predict", {**model, "INPUT": house_layer()})
    close(new.numbers("predicted"), fit.numbers("fitted"))
    mapped = run("gwr:surfaces", {**model, "OUTPUT": tmp_path / "s.tif"})
    for result in (new, mapped):
        assert f"“ndvi_2” is read from {rasters[1]}" in result.log.lines


def test_a_raster_that_is_named_like_a_predictor_field_is_not_taken_for_it(tmp_path):
    rasters = [write_raster(tmp_path / "age.tif", HEIGHT, CELL)]
    fit = houses(RASTERS=rasters, MODEL=tmp_path / "m.gwr")
    new = run("gwr:predict", {"MODEL": fit["MODEL"], "RASTERS": rasters, "INPUT": house_layer()})
    close(new.numbers("predicted"), fit.numbers("fitted"))
