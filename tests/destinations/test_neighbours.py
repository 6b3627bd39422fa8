"""An output leaves everything beside it as it was, or is refused with a true reason."""

import os
import re
import shutil
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from osgeo import gdal, osr
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from rasters import block_means, write_raster
from running import (
    LAYERS,
    Log,
    Watching,
    column,
    contents,
    heading,
    house_layer,
    house_parameters,
    houses,
    refused_before_the_fit,
    run,
    save_as,
    saved_styles,
)

pytestmark = pytest.mark.usefixtures("plugin")
RAIN = np.random.default_rng(0).normal(size=(12, 12)).astype(np.float32)
GRIDS = {"asc": "AAIGrid", "bil": "EHdr", "sdat": "SAGA"}


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def in_table(path, table):
    return f"ogr:dbname='{path}' table=\"{table}\" (geom)"


def save_project(path):
    project = QgsProject()
    project.setTitle("thesis")
    assert project.write(f"geopackage:{path}?projectName=thesis")


def save_style(path, table, name):
    layer = QgsVectorLayer(f"{path}|layername={table}")
    layer.setOpacity(0.5)
    layer.saveStyleToDatabase(name, "", False, "")


def test_running_again_keeps_a_project_a_table_a_view_and_the_users_style(tmp_path, either_gdal):
    path = tmp_path / "study.gpkg"
    houses(OUTPUT=path)
    save_project(path)
    save_style(path, "study", "mine")
    sql(path, "CREATE TABLE notes AS SELECT 'ask about age' AS note")
    sql(path, "CREATE VIEW summary AS SELECT count(b_age) FROM study")
    result = houses(PREDICTORS=["age"], OUTPUT=path)
    project = QgsProject()
    assert project.read(f"geopackage:{path}?projectName=thesis") and project.title() == "thesis"
    assert sql(path, "SELECT * FROM notes, summary") == [("ask about age", 120)]
    styles = saved_styles(path)
    assert "mine" in styles and not any("income" in name for name in styles)
    assert [name for name in styles if styles[name]] == ["Coefficient of age"]
    assert heading(result.layer).startswith("Coefficient of age")


def test_the_new_table_takes_the_old_ones_place_among_the_layers(tmp_path):
    path = tmp_path / "study.gpkg"
    houses(OUTPUT=path)
    save_as(house_layer(), path, "houses")
    houses(OUTPUT=path)
    assert gdal.OpenEx(str(path)).GetLayer(0).GetName() == "study"


@pytest.mark.parametrize("was_there", [False, True])
def test_a_layer_that_is_saved_to_the_geopackage_during_the_fit_stays(tmp_path, was_there):
    path = tmp_path / "study.gpkg"
    if was_there:
        houses(OUTPUT=path)
    log = Watching("Fitting", lambda: save_as(house_layer(), path, "houses"))
    result = houses(log=log, PREDICTORS=["age"], OUTPUT=path)
    assert (
        result["OUTPUT"] == f"{path}|layername=study" and "b_age" in result.layer.fields().names()
    )
    assert QgsVectorLayer(f"{path}|layername=houses").featureCount() == 120


def test_two_runs_at_once_can_make_one_geopackage(tmp_path):
    path, ends, alive = tmp_path / "results.gpkg", [], []
    algorithm = QgsApplication.processingRegistry().algorithmById("gwr:regression")
    for table in ("one", "two"):
        context, log = QgsProcessingContext(), Log()
        parameters = house_parameters(OUTPUT=in_table(path, table), BANDWIDTH=None)
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, log)
        task.executed.connect(lambda succeeded, _: ends.append(succeeded))
        alive += [context, log]
        QgsApplication.taskManager().addTask(task)
    deadline = time.monotonic() + 120
    while len(ends) < 2 and time.monotonic() < deadline:
        QgsApplication.processEvents()
        time.sleep(0.01)
    assert ends == [True, True]
    assert sql(path, "SELECT count(*) FROM one UNION ALL SELECT count(*) FROM two") == [(120,)] * 2


def test_the_result_can_join_its_input_in_a_geopackage_that_is_named_alone(tmp_path, opened):
    path = save_as(house_layer(), tmp_path / "data.gpkg", "houses")
    source = opened(f"{path}|layername=houses")
    assert houses(source, OUTPUT=path)["OUTPUT"] == f"{path}|layername=data"
    assert "b_age" not in source.fields().names() and len(column(source, "age")) == 120


def test_a_raster_of_the_same_geopackage_is_not_taken_for_the_result(tmp_path, opened):
    path = write_raster(tmp_path / "tiles.gpkg", RAIN, driver="GPKG")
    houses(OUTPUT=in_table(path, "fit"))
    raster = opened(path, "gdal")
    result = houses(OUTPUT=in_table(path, "fit"))
    assert raster.width() == 12 and not any("now shows" in line for line in result.log.lines)


def test_an_empty_file_is_replaced_but_not_one_that_cannot_be_read(tmp_path):
    for name in ("a.gpkg", "a.xlsx"):
        (tmp_path / name).touch()
        assert houses(OUTPUT=tmp_path / name).layer.featureCount() == 120
        (tmp_path / name).write_text("encrypted, perhaps")
        refused_before_the_fit("cannot be written", OUTPUT=tmp_path / name)


@pytest.mark.parametrize("kind", GRIDS)
def test_a_grid_keeps_its_crs_and_style(tmp_path, kind):
    grid = write_raster(tmp_path / f"rain.{kind}", RAIN, crs=32631, driver=GRIDS[kind])
    (tmp_path / "rain.qml").write_text("the grid's")
    before = contents(tmp_path)
    houses(TABLE=tmp_path / "rain.csv")
    refused_before_the_fit(f"share its .prj file with “rain.{kind}”", OUTPUT=tmp_path / "rain.shp")
    assert contents(tmp_path) == {**before, "rain.csv": (tmp_path / "rain.csv").read_bytes()}
    assert QgsRasterLayer(grid).crs().authid() == "EPSG:32631"


@pytest.mark.parametrize(
    ("layer", "table"),
    [("shp", "csv"), ("shp", "xlsx"), ("geojson", "xlsx"), ("csv", "xlsx"), ("geojson", "csv")],
)
def test_a_layer_and_a_table_can_share_a_stem(tmp_path, layer, table):
    outputs = {"OUTPUT": tmp_path / f"fit.{layer}", "TABLE": tmp_path / f"fit.{table}"}
    houses(**outputs)
    result = houses("antimeridian.geojson", PREDICTORS=["age"], **outputs)
    assert heading(result.layer).startswith("Coefficient of age")
    assert result.layer.crs().isGeographic() and "style" not in result.warnings


def test_a_style_that_is_not_a_results_is_kept_with_a_warning(tmp_path):
    (tmp_path / "fit.qml").write_text("the user's")
    assert "“fit.qml” is another style" in houses(OUTPUT=tmp_path / "fit.shp").warnings
    assert (tmp_path / "fit.qml").read_text() == "the user's"


def test_a_file_beneath_any_number_of_vrts_is_an_input(tmp_path):
    fine = np.random.default_rng(0).normal(size=(48, 48))
    source = beneath = write_raster(tmp_path / "tile.tif", fine, cell=100)
    for depth, make in enumerate([gdal.BuildVRT, gdal.Warp, gdal.Translate]):
        make(str(tmp_path / f"{depth}.vrt"), source)
        source = str(tmp_path / f"{depth}.vrt")
    coarse = write_raster(tmp_path / "coarse.tif", block_means(fine + fine**2, 4), cell=400)
    before = contents(tmp_path)
    with pytest.raises(QgsProcessingException, match="also an input"):
        run("gwr:downscale", {"INPUT": coarse, "PREDICTORS": [source], "OUTPUT": beneath})
    assert contents(tmp_path) == before


def test_on_a_drive_without_file_indexes_no_other_layer_is_repointed(tmp_path, opened, monkeypatch):
    stat = os.stat

    def without_index(path, *arguments, **options):
        status = stat(path, *arguments, **options)
        on_drive = not isinstance(path, int) and os.fspath(path).startswith(str(tmp_path))
        return os.stat_result((status[0], 0, *status[2:])) if on_drive else status

    monkeypatch.setattr(os, "stat", without_index)
    source = Path(shutil.copy(LAYERS / "polygons.geojson", tmp_path))
    other = opened(save_as(house_layer(), tmp_path / "other.geojson"))
    result = opened(houses(source, OUTPUT=tmp_path / "fit.geojson")["OUTPUT"])
    houses(source, PREDICTORS=["age"], OUTPUT=tmp_path / "fit.geojson")
    assert "other.geojson" in other.source() and "b_age" not in other.fields().names()
    assert "b_income" not in result.fields().names()


@pytest.mark.parametrize("name", ["roads.shp", "fit.shp"])
def test_a_layer_on_a_share_that_cannot_be_reached_stops_nothing(
    name, tmp_path, opened, monkeypatch
):
    realpath = os.path.realpath

    def unreachable(path, **options):
        if "lost_share" in os.fspath(path):
            raise OSError(22, "The user name or password is incorrect", os.fspath(path))
        return realpath(path, **options)

    monkeypatch.setattr(os.path, "realpath", unreachable)
    QgsProject.instance().addMapLayer(QgsVectorLayer(f"/lost_share/{name}", "roads"))
    for _ in range(2):
        assert houses(OUTPUT=tmp_path / "fit.shp")["N_USED"] == 120


# Other people's things, all with the stem that the output has too.


def points(suffix, crs="EPSG:32631", only=""):
    def make(folder):
        layer = house_layer()
        layer.setCrs(QgsCoordinateReferenceSystem(crs))
        with tempfile.TemporaryDirectory() as aside:
            save_as(layer, Path(aside, f"rain.{suffix}"))
            copy_from(aside, folder, only)

    return make


def grid(suffix, crs):
    def make(folder):
        with tempfile.TemporaryDirectory() as aside:
            write_raster(Path(aside, f"rain.{suffix}"), RAIN, crs=crs, driver=GRIDS[suffix])
            copy_from(aside, folder)

    return make


def copy_from(aside, folder, only=""):
    """All of a data set, unless it would replace part of an earlier one."""
    files = list(Path(aside).glob(f"*{only}"))
    if not any((folder / file.name).exists() for file in files):
        for file in files:
            shutil.copy(file, folder)


def texts(**files):
    def make(folder):
        with tempfile.TemporaryDirectory() as aside:
            for suffix, text in files.items():
                Path(aside, f"rain.{suffix}").write_text(text)
            copy_from(aside, folder)

    return make


def in_package(change):
    def make(folder):
        path = folder / "rain.gpkg"
        if not path.exists() or not sql(path, "SELECT 1 FROM sqlite_master WHERE name = 'wells'"):
            save_as(house_layer(), path, "wells")
        change(path)

    return make


def another_sheet(folder):
    if not (folder / "rain.xlsx").exists():
        save_as(house_layer(), folder / "rain.xlsx", "wells")


THINGS = {
    **{f"{kind} {crs}": grid(kind, crs) for kind in GRIDS for crs in (32631, 32632, None)},
    "shapefile": points("shp"),
    "shapefile in our CRS": points("shp", "EPSG:32632"),
    "dbf": points("shp", only=".dbf"),
    "mapinfo": points("tab"),
    "flatgeobuf": points("fgb"),
    "csv without a CRS": texts(csv='WKT,a\n"POINT (1 2)",3\n'),
    "tsv with types": texts(tsv="a\tb\n1\t2\n", csvt="Integer,Real"),
    "mesh": texts(**{"2dm": "MESH2D\n", "prj": osr.SRS_WKT_WGS84_LAT_LONG}),
    "style": texts(qml="<qgis></qgis>"),
    "metadata": texts(qmd="<qgis></qgis>"),
    "project": texts(qgs="<qgis></qgis>"),
    "sheet": another_sheet,
    "layer": in_package(lambda path: None),
    "saved project": in_package(save_project),
    "saved style": in_package(lambda path: save_style(path, "wells", "Coefficient of age")),
    "sql table": in_package(lambda path: sql(path, "CREATE TABLE notes AS SELECT 1 AS a")),
    "view": in_package(lambda path: sql(path, "CREATE VIEW few AS SELECT id FROM wells")),
}
OUTPUTS = [
    *(("gwr:regression", "OUTPUT", end) for end in ("gpkg", "shp", "geojson", "csv", "xlsx")),
    *(("gwr:regression", "TABLE", end) for end in ("csv", "xlsx")),
    ("gwr:regression", "OUTPUT", "gpkg table"),
    ("gwr:regression", "REPORT", "html"),
    ("gwr:regression", "MODEL", "gwr"),
    ("gwr:surfaces", "OUTPUT", "tif"),
    ("gwr:figure", "OUTPUT", "png"),
]
# What belongs to the file that the user asked to have replaced.
PARTS = {"shp": ["shx", "dbf", "cpg"]}


def as_read(path):
    """A data set's CRS and field types, which may come from files that others share."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        dataset = gdal.OpenEx(str(path))
    except RuntimeError:
        dataset = None
    finally:
        gdal.PopErrorHandler()
    if dataset is None:
        return None
    layers = [dataset.GetLayer(index) for index in range(dataset.GetLayerCount())]
    crss = [dataset.GetSpatialRef(), *(layer.GetSpatialRef() for layer in layers)]
    types = [field.GetType() for layer in layers for field in layer.schema]
    return [crs and crs.GetName() for crs in crss], types


def rows_beside(path, table):
    """Every row of a GeoPackage that does not speak of the table."""
    ours = re.compile(rf"\b(rtree_)?{table}(_geom\w*)?\b|layer_styles")
    names = [name for (name,) in sql(path, "SELECT name FROM sqlite_master WHERE type != 'index'")]
    readable = [name for name in names if name in ("wells", "notes", "few", "qgis_projects")]
    readable += [name for name in names if name in ("layer_styles", "gpkg_geometry_columns")]
    rows = {(name, row) for name in readable for row in sql(path, f"SELECT * FROM {name}")}
    kept = {(name, row) for name, row in rows if table not in row}
    return kept | {name for name in names if not ours.search(name.replace("count_", "count "))}


def others(folder, ending, table):
    """All that the output has no right to change."""
    replaced = {f"rain.{end}" for end in (ending, *PARTS.get(ending, ()))}
    if not (folder / f"rain.{ending}").exists():
        replaced = set()
    files = [path for path in folder.iterdir() if not path.name.startswith(".gwr-")]
    files = [path for path in files if not path.name.endswith(("-wal", "-shm"))]
    found = {path.name: (path.read_bytes(), as_read(path)) for path in files}
    found = {name: state for name, state in found.items() if name not in replaced}
    if ending == "gpkg" and replaced:
        found |= dict.fromkeys(rows_beside(folder / "rain.gpkg", table), True)
    if ending == "xlsx" and replaced:
        found["sheet"] = QgsVectorLayer(f"{folder}/rain.xlsx|layername=wells").featureCount()
    if ending == "shp" and replaced and not any(name[5:] in (*GRIDS, "2dm") for name in found):
        found.pop("rain.prj", None)
    return found


@pytest.fixture(scope="module")
def inputs(plugin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    result = houses(MODEL=folder / "houses.gwr", OUTPUT=folder / "houses.gpkg")
    yield {
        "gwr:regression": house_parameters(PREDICTORS=["age"], METHOD=1),
        "gwr:surfaces": {"MODEL": result["MODEL"], "CELL_SIZE": 2000},
        "gwr:figure": {"INPUT": result["OUTPUT"], "FIELDS": ["age"], "DPI": 72},
    }
    QgsProject.instance().clear()  # of the figures


things = st.lists(st.sampled_from(list(THINGS)), max_size=4, unique=True)


@pytest.mark.parametrize(("algorithm", "parameter", "kind"), OUTPUTS)
@settings(max_examples=12)
@given(earlier=things, later=things)
def test_everything_else_is_left_as_it_was(inputs, algorithm, parameter, kind, earlier, later):
    ending, table = kind.split()[0], "fit" if "table" in kind else "rain"
    with tempfile.TemporaryDirectory() as name:
        folder, states = Path(name), []
        path = folder / f"rain.{ending}"

        def add(names):
            for thing in names:
                THINGS[thing](folder)
            states.append(others(folder, ending, table))

        add(earlier)
        late = [thing for thing in later if thing not in earlier]
        log = Watching(
            "Drawing" if "figure" in algorithm else "Writing", lambda: len(states) > 1 or add(late)
        )
        output = in_table(path, table) if "table" in kind else path
        try:
            run(algorithm, {**inputs[algorithm], parameter: output}, log)
        except QgsProcessingException as refusal:
            reason = re.search(
                r"\.prj file with “(.*?)”|replace “(.*?)”|other sheets", str(refusal)
            )
            assert reason and (folder / (reason[1] or reason[2] or "rain.xlsx")).exists(), refusal
            assert others(folder, ending, table) == states[-1]
        else:
            assert len(states) == 2 and path.stat().st_size
            after = others(folder, ending, table) | {path.name: None}
            assert {key: after.get(key) for key in states[-1]} == states[-1]
        assert not list(folder.glob(".gwr-*"))
