"""gwr:downscale, against known fine values and against clean twins of awkward rasters."""

import headless
import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsVectorLayer,
)
from rasters import CORNER, block_means, read_bands, write_raster
from running import Log, contents, run
from scipy import ndimage

pytestmark = pytest.mark.usefixtures("plugin")
SIZE, FACTOR, CELL = 96, 6, 30.0
DOWN, ACROSS = (np.mgrid[:SIZE, :SIZE] + 0.5) / SIZE


def field(seed, smoothness=2.0):
    values = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(SIZE, SIZE)), smoothness
    )
    return values / values.std()


HEIGHT, GREEN = (500 + 100 * field(1)).round(), field(2)
TRUTH = 20 - 0.02 * (1 + ACROSS) * HEIGHT + np.sin(4 * DOWN) * GREEN + 0.4 * field(3, 8)
COARSE = block_means(TRUTH, FACTOR)


class Scene:
    def __init__(self, folder):
        self.folder = folder

    def fine(self, name, values, **options):
        return write_raster(self.folder / name, values, **{"cell": CELL, **options})

    def coarse(self, values=COARSE, name="coarse.tif", **options):
        return write_raster(self.folder / name, values, **{"cell": CELL * FACTOR, **options})

    def predictors(self):
        return [self.fine("height.tif", HEIGHT), self.fine("green.tif", GREEN)]

    def run(self, log=None, **changes):
        usual = {"OUTPUT": self.folder / "out.tif", "BANDWIDTH": 50}
        usual |= {} if changes.keys() & {"INPUT", "POLYGONS"} else {"INPUT": self.coarse()}
        usual |= {} if "PREDICTORS" in changes else {"PREDICTORS": self.predictors()}
        result = run("gwr:downscale", usual | changes, log)
        result.fine = read_bands(result["OUTPUT"])["predicted"] if result else None
        return result


@pytest.fixture
def scene(tmp_path):
    return Scene(tmp_path)


@pytest.fixture(scope="module")
def clean(plugin, tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("clean")).run().fine


def rmse(values, truth=TRUTH):
    return np.sqrt(np.nanmean((values - truth) ** 2))


def blown_up(coarse):
    return np.kron(coarse, np.ones((FACTOR, FACTOR)))


def test_it_needs_only_the_rasters_and_keeps_every_mean(scene, either_gdal):
    files = {name: scene.folder / f"{name}.tif" for name in ("STANDARD_ERROR", "COEFFICIENTS")}
    result = scene.run(BANDWIDTH=None, REPORT=scene.folder / "r.html", **files)
    assert np.abs(block_means(result.fine, FACTOR) - COARSE).max() < 1e-10
    assert rmse(result.fine) < 0.1 * rmse(blown_up(COARSE))
    slopes = read_bands(result["COEFFICIENTS"])
    assert rmse(slopes["b_height"], -0.02 * (1 + ACROSS)) < 0.002
    errors = read_bands(result["STANDARD_ERROR"])["pred_se"]
    assert np.mean(np.abs(result.fine - TRUTH) < 2 * errors) > 0.9
    assert result["CHECK_RMSE"] < 0.5 * result["INTERPOLATION_RMSE"] and not result.warnings
    assert "Plain interpolation" in result.text() and result.text().count("<img") == 2


@pytest.mark.parametrize("crs", [32632, 4326])
def test_planes_of_coefficients_are_recovered_exactly(scene, crs):
    slopes = 3 - 2 * ACROSS + DOWN, 1 + 2 * ACROSS - 3 * DOWN
    truth = 4 * ACROSS - DOWN + slopes[0] * field(1) + slopes[1] * GREEN
    place = {"crs": crs} | ({"corner": (10.0, 50.0)} if crs == 4326 else {})
    cell = 1e-7 if crs == 4326 else CELL  # so small that the Earth is flat
    result = scene.run(
        INPUT=scene.coarse(block_means(truth, FACTOR), cell=cell * FACTOR, **place),
        PREDICTORS=[
            scene.fine(f"{n}.tif", x, cell=cell, **place)
            for n, x in (("a", field(1)), ("b", GREEN))
        ],
        METHOD=0,
        BANDWIDTH=None,
        COEFFICIENTS=scene.folder / "slopes.tif",
    )
    assert np.abs(result.fine - truth).max() < 1e-6
    assert np.abs(read_bands(result["COEFFICIENTS"])["b_a"] - slopes[0]).max() < 1e-6


def test_the_residual_shows_no_blocks_and_can_be_left_out(scene):
    noisy = scene.coarse(COARSE + np.random.default_rng(0).normal(0, 1, COARSE.shape))
    added = scene.run(INPUT=noisy).fine - scene.run(INPUT=noisy, RESIDUAL=False).fine
    bends = np.abs(np.diff(added, 2, axis=1)).mean(axis=0)
    assert added.std() > 0.5 and bends.max() < 2 * np.median(bends)


def test_blocks_of_work_leave_no_seams(scene, clean, monkeypatch):
    monkeypatch.setattr("gwr_toolbox.gwr_plugin.layers.rasters.grid.BLOCK", 20)
    assert np.abs(scene.run().fine - clean).max() < 1e-6


def test_bounds_hold_and_so_do_the_means(scene):
    truth = (TRUTH - 3).clip(0, 5)
    coarse = block_means(truth, FACTOR)
    free, bound = (
        scene.run(INPUT=scene.coarse(coarse), **b).fine for b in ({}, {"MINIMUM": 0, "MAXIMUM": 5})
    )
    assert free.min() < 0 <= bound.min() and bound.max() <= 5 < free.max()
    assert np.abs(block_means(bound, FACTOR) - coarse).max() < 1e-10
    assert rmse(bound, truth) < rmse(free, truth)
    with pytest.raises(QgsProcessingException, match=r"bounds do not allow.*cell in column"):
        scene.run(INPUT=scene.coarse(coarse), MINIMUM=1)


PEOPLE = (8 * GREEN + 5 * ACROSS).clip(0)


def test_totals_are_kept_and_never_negative(scene):
    totals = block_means(PEOPLE, FACTOR) * FACTOR**2
    result = scene.run(INPUT=scene.coarse(totals), KEEP=1)
    assert result.fine.min() == 0 and rmse(result.fine, PEOPLE) < 0.4 * PEOPLE.std()
    assert np.abs(block_means(result.fine, FACTOR) * FACTOR**2 - totals).max() < 1e-9


def test_a_total_that_the_predictors_cut_is_shared_and_one_they_miss_is_told(scene):
    totals, green = block_means(PEOPLE + 1, FACTOR) * FACTOR**2, GREEN[:, :-2].copy()
    green[:FACTOR, :FACTOR] = np.nan
    result = scene.run(INPUT=scene.coarse(totals), PREDICTORS=[scene.fine("g.tif", green)], KEEP=1)
    assert result.fine[:FACTOR, -4:].sum() == pytest.approx(totals[0, -1] * 4 / 6)
    assert "reach beyond" in result.warnings and f"{totals[0, 0]:.6g} in all" in result.warnings


def tracts(boxes, values, crs="EPSG:32632"):
    """Boxes are columns and rows of the fine grid."""
    layer = QgsVectorLayer("Polygon?crs=EPSG:32632&field=people:double", "tracts", "memory")
    for (left, top, right, bottom), value in zip(boxes, values):
        x, y = (
            CORNER[0] + CELL * np.array([left, right]),
            CORNER[1] - CELL * np.array([bottom, top]),
        )
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(x[0], y[0], x[1], y[1])))
        feature.setAttributes([float(value)])
        layer.dataProvider().addFeature(feature)
    return run("native:reprojectlayer", {"INPUT": layer, "TARGET_CRS": crs}).layer


EDGES = [0, 2, 4, 7, 10, 14, 19, 25, 32, 40, 50, 62, 77, 96]
BOXES = [(a, c, b, d) for a, b in zip(EDGES, EDGES[1:]) for c, d in zip(EDGES, EDGES[1:])]
COUNTS = [PEOPLE[c:d, a:b].sum() for a, c, b, d in BOXES]


def test_polygons_in_another_crs_keep_their_totals(scene):
    layer = tracts([*BOXES, (50.1, 50.1, 50.3, 50.3)], [*COUNTS, 7], "EPSG:4326")
    result = scene.run(POLYGONS=layer, FIELD="people", KEEP=1, REPORT=scene.folder / "r.html")
    gaps = np.array([result.fine[c:d, a:b].sum() for a, c, b, d in BOXES]) - COUNTS
    assert np.sort(gaps) == pytest.approx([0] * (len(gaps) - 1) + [7], abs=1e-8)
    assert "too small to have a cell" in result.warnings
    assert rmse(result.fine, PEOPLE) < 0.5 * PEOPLE.std()
    assert result["CHECK_RMSE"] < result["INTERPOLATION_RMSE"]


def test_polygons_that_repeat_are_refused(scene):
    with pytest.raises(QgsProcessingException, match=r"lie under others.*feature"):
        scene.run(POLYGONS=tracts(BOXES * 2, COUNTS * 2), FIELD="people", KEEP=1)


def with_margin(values, width, fill):
    return np.pad(values, width, constant_values=fill)


def moved(cells, cell):
    return CORNER[0] - cells * cell, CORNER[1] + cells * cell


def as_vrt(path):
    gdal.Translate(f"{path}.vrt", path, format="VRT")
    return f"{path}.vrt"


def south_up(path):
    raster = gdal.Open(path, gdal.GA_Update)
    west, width, _, north, _, height = raster.GetGeoTransform()
    raster.SetGeoTransform((west, width, 0, north + height * raster.RasterYSize, 0, -height))
    return path


def heights(scene, name, values, **options):
    return {"PREDICTORS": [scene.fine(name, values, **options), scene.fine("green.tif", GREEN)]}


TWINS = {
    "whole numbers, with a scale and an offset": lambda s: heights(
        s, "h.tif", (2 * HEIGHT - 1400).astype("i2"), scale=(0.5, 700)
    ),
    "a scaled coarse raster": lambda s: {"INPUT": s.coarse((COARSE - 3) * 8, scale=(0.125, 3))},
    "a wider predictor": lambda s: heights(
        s, "h.tif", with_margin(HEIGHT, 7, 1), corner=moved(7, CELL)
    ),
    "a wider coarse raster": lambda s: {
        "INPUT": s.coarse(with_margin(COARSE, 3, 99), corner=moved(3, CELL * FACTOR))
    },
    "a band of many": lambda s: {"INPUT": s.coarse([0 * COARSE, COARSE]), "BAND": 2},
    "chosen bands": lambda s: {
        "PREDICTORS": [s.fine("stack.tif", [HEIGHT, TRUTH, GREEN])],
        "BANDS": ["stack", "1, 3"],
    },
    "all bands": lambda s: {"PREDICTORS": [s.fine("stack.tif", [HEIGHT, GREEN])]},
    "NetCDF": lambda s: {
        "INPUT": s.coarse(name="c.nc", driver="netCDF"),
        **heights(s, "h.nc", HEIGHT, driver="netCDF"),
    },
    "VRT": lambda s: {"INPUT": as_vrt(s.coarse()), "PREDICTORS": list(map(as_vrt, s.predictors()))},
    "south up": lambda s: {
        "INPUT": south_up(s.coarse(COARSE[::-1])),
        "PREDICTORS": [south_up(s.fine("h.tif", HEIGHT[::-1])), s.fine("green.tif", GREEN)],
    },
    "another CRS": lambda s: {"INPUT": s.coarse(crs=32732, corner=(CORNER[0], CORNER[1] + 1e7))},
}


@pytest.mark.parametrize("case", TWINS)
def test_an_awkward_raster_gives_the_result_of_its_clean_twin(scene, clean, case):
    result = scene.run(**TWINS[case](scene))
    assert np.abs(result.fine - clean).max() < 1e-6 and not result.warnings


def test_cells_that_do_not_nest_keep_the_mean_of_their_centres(scene):
    zones = np.floor((np.arange(SIZE) + 0.5 + 2.2) / 6.7).astype(int)
    labels = zones[:, None] * 99 + zones
    coarse = np.reshape(ndimage.mean(TRUTH, labels, np.unique(labels)), (zones[-1] + 1, -1))
    halved = scene.fine("green.tif", block_means(GREEN, 2), cell=2 * CELL)
    result = scene.run(
        INPUT=scene.coarse(coarse, cell=6.7 * CELL, corner=moved(2.2, CELL)),
        PREDICTORS=[halved, scene.fine("height.tif", HEIGHT)],
    )
    assert ndimage.mean(result.fine, labels, np.unique(labels)) == pytest.approx(coarse.ravel())
    assert rmse(result.fine) < 0.3


def test_a_world_from_0_to_360_is_read_across_greenwich(scene):
    world = np.full((16, 360), 5.0)
    world[:, np.arange(-8, 8)] = COARSE
    degrees = {"crs": 4326, "corner": (-8.0, 58.0)}
    fine = [scene.fine("g.tif", GREEN, cell=1 / FACTOR, **degrees)]
    twin = scene.run(INPUT=scene.coarse(cell=1.0, **degrees), PREDICTORS=fine).fine
    found = scene.run(
        INPUT=scene.coarse(world, cell=1.0, crs=4326, corner=(0.0, 58.0)), PREDICTORS=fine
    )
    assert np.abs(found.fine - twin).max() < 1e-6


def test_no_data_counts_alike_in_the_file_and_in_qgis(scene):
    lake, coarse = (ACROSS - 0.4) ** 2 + (DOWN - 0.5) ** 2 < 0.02, COARSE.copy()
    height, coarse[2, 3] = np.where(lake, -9999, HEIGHT), -9999
    filed = scene.run(
        INPUT=scene.coarse(coarse, no_data=-9999), **heights(scene, "h.tif", height, no_data=-9999)
    )
    assert (np.isnan(filed.fine) == (lake | blown_up(coarse == -9999).astype(bool))).all()
    assert "less than half" in filed.warnings
    layers = [
        QgsRasterLayer(scene.coarse(coarse), "c"),
        QgsRasterLayer(scene.fine("h.tif", height), "h"),
    ]
    given = {"INPUT": layers[0], "PREDICTORS": [layers[1], scene.fine("green.tif", GREEN)]}
    assert scene.run(**given).warnings.count("looks like a code") == 2
    for layer in layers:
        layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(-9999, -9999)])
    np.testing.assert_allclose(scene.run(**given).fine, filed.fine, atol=1e-8)


@pytest.mark.parametrize("method", [0, 1, 2])
def test_a_predictor_that_is_constant_at_sea(scene, method):
    height = np.where(ACROSS < 0.55, 0.0, HEIGHT)
    truth = 20 - 0.01 * height + GREEN + 0.1 * field(3, 8)
    given = heights(scene, "h.tif", height)
    result = scene.run(INPUT=scene.coarse(block_means(truth, FACTOR)), METHOD=method, **given)
    assert np.abs(result.fine - truth).max() < 0.3


def test_land_cover_has_an_effect_for_each_class(scene):
    cover = np.array([11, 21, 41], "u1")[np.digitize(field(5), [-0.5, 0.6])]
    truth, cover[0, 0] = GREEN + 3 * (cover == 11) + 1 * (cover == 41) + 0.1 * field(3, 8), 90
    coarse, path = scene.coarse(block_means(truth, FACTOR)), scene.fine("cover.tif", cover)
    green = scene.fine("green.tif", GREEN)
    listed = scene.run(INPUT=coarse, PREDICTORS=[green], CLASS_RASTERS=[path])
    assert rmse(listed.fine, truth) < 0.05 and "too rare" in listed.warnings
    assert "class codes" in scene.run(INPUT=coarse, PREDICTORS=[green, path]).warnings
    colours, raster = gdal.ColorTable(), gdal.Open(path, gdal.GA_Update)
    colours.CreateColorRamp(0, (0, 0, 0), 99, (0, 255, 0))
    raster.GetRasterBand(1).SetColorTable(colours)
    del raster
    np.testing.assert_allclose(scene.run(INPUT=coarse, PREDICTORS=[green, path]).fine, listed.fine)


def test_a_predictor_without_worth_is_told(scene):
    ramp = scene.coarse(block_means(ACROSS, FACTOR))
    result = scene.run(INPUT=ramp, METHOD=1, RESIDUAL=False, BANDWIDTH=256)
    assert "no better than plain" in result.warnings


REFUSALS = {
    "not swapped": lambda s: {"INPUT": s.fine("f.tif", TRUTH), "PREDICTORS": [s.coarse()]},
    "no values in the same place": lambda s: {"INPUT": s.coarse(corner=(1e5, 1e6))},
    "has 2 bands": lambda s: {"INPUT": s.coarse([COARSE, COARSE])},
    "several variables": lambda s: {"INPUT": s.coarse([COARSE] * 2, "c.nc", driver="netCDF")},
    "has no band 3": lambda s: {"PREDICTORS": s.predictors(), "BANDS": ["green", "3"]},
    "the rasters are “height”": lambda s: {"PREDICTORS": s.predictors(), "BANDS": ["grey", "1"]},
    "same in every row": lambda s: {"PREDICTORS": [s.fine("flat.tif", 0 * GREEN)]},
    "more than 50 different": lambda s: {"CLASS_RASTERS": [s.fine("c.tif", HEIGHT)]},
    "nothing to downscale": lambda s: {"INPUT": None},
    "need a field": lambda s: {"POLYGONS": tracts(BOXES, COUNTS)},
    "also an input": lambda s: {"INPUT": s.coarse(), "OUTPUT": s.coarse()},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_done_is_named(scene, message):
    with pytest.raises(QgsProcessingException, match=message):
        scene.run(**REFUSALS[message](scene))
    assert not (scene.folder / "out.tif").exists()


@pytest.mark.parametrize("percent", [10, 40, 70, 85])
def test_cancel_leaves_the_earlier_result(scene, percent):
    given, log = {"INPUT": scene.coarse(), "PREDICTORS": scene.predictors()}, Log()
    (scene.folder / "out.tif").write_text("earlier")
    log.progressChanged.connect(lambda done: log.cancel() if done > percent else None)
    assert scene.run(log, **given) == {}
    left = {name: own for name, own in contents(scene.folder).items() if "aux.xml" not in name}
    assert len(left) == 4 and left["out.tif"] == b"earlier"


def test_the_result_is_styled_like_its_source(scene, opened):
    source = opened(scene.coarse((10 * COARSE).astype("i2")), "gdal")
    result = opened(scene.run(INPUT=source)["OUTPUT"], "gdal")
    ranges = [own.renderer().contrastEnhancement() for own in (source, result)]
    assert len({(own.minimumValue(), own.maximumValue()) for own in ranges}) == 1
    assert 0 < headless.draw(result, 9).pixelColor(4, 4).red() < 255
    assert result.metadata().title() == "Downscaled result"
