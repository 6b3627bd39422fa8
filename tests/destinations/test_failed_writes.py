"""A write that fails is an error, leaves what was there, and keeps the result."""

import os
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import headless
import pytest
from dense import close
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsVectorLayer
from running import (
    Watching,
    column,
    contents,
    heading,
    house_layer,
    houses,
    kept_folder,
    refused_before_the_fit,
    run,
    save_as,
)

pytestmark = pytest.mark.usefixtures("plugin")
SHARES = [0.1, 0.5, 0.8, 0.97, 0.999]


@contextmanager
def disk_that_fills(size):
    """A log under which, once the writing begins, no file can grow beyond `size`."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield Watching(
            "Writing", lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), before[1]))
        )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def largest_file(folder):
    return max(path.stat().st_size for path in folder.iterdir())


@pytest.mark.parametrize(
    "name", ["o.gpkg", "o.shp", "o.geojson", "o.csv", "o.xlsx", "o.html", "o.gwr"]
)
def test_a_full_disk_is_an_error_and_leaves_the_earlier_file(name, tmp_path, either_gdal):
    output = {{"o.html": "REPORT", "o.gwr": "MODEL"}.get(name, "OUTPUT"): tmp_path / name}
    houses(**output)
    size = (tmp_path / name.replace(".shp", ".dbf")).stat().st_size
    houses(PREDICTORS=["age"], **output)
    before = contents(tmp_path)
    for share in SHARES[:: 4 if name == "o.html" else 1]:
        failing = pytest.raises(QgsProcessingException, match=f"{name}” cannot be written")
        with failing as failure, disk_that_fills(share * size) as log:
            houses(log=log, **output)
        assert "Traceback" not in str(failure.value)
        assert contents(tmp_path) == before


def test_a_full_disk_leaves_the_earlier_raster(tmp_path, either_gdal):
    model = houses(MODEL=tmp_path / "m.gwr")["MODEL"]
    parameters = {"MODEL": model, "OUTPUT": tmp_path / "s.tif", "CELL_SIZE": 200}
    run("gwr:surfaces", parameters)
    before, size = contents(tmp_path), (tmp_path / "s.tif").stat().st_size
    for share in [0.0001, *SHARES]:
        failing = pytest.raises(QgsProcessingException, match=r"s\.tif” cannot be written")
        with failing as failure, disk_that_fills(share * size) as log:
            run("gwr:surfaces", parameters, log)
        assert "Traceback" not in str(failure.value)
        assert contents(tmp_path) == before


def test_a_full_disk_leaves_the_earlier_table_in_a_geopackage(tmp_path, either_gdal):
    path = save_as(house_layer(), tmp_path / "data.gpkg", "houses")
    output = f"ogr:dbname='{path}' table=\"fit\" (geom)"
    before = houses(PREDICTORS=["age"], OUTPUT=output).values("b_age")
    large = house_layer(note=("string(0)", lambda row: "x" * 20_000))
    failing = pytest.raises(QgsProcessingException, match="cannot be written")
    with failing, disk_that_fills(path.stat().st_size + 10**6) as log:
        houses(large, log, OUTPUT=output)
    assert column(QgsVectorLayer(f"{path}|layername=fit"), "b_age") == before
    with closing(sqlite3.connect(path)) as package:
        tables = package.execute("SELECT table_name FROM gpkg_geometry_columns").fetchall()
    assert sorted(tables) == [("fit",), ("houses",)]


def held_by_this_process(path):
    links = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
    return os.path.realpath(path) in links


@pytest.fixture
def windows(monkeypatch):
    """As on Windows, a file that is open cannot be renamed, replaced or deleted.

    Gives a set of the files that other programs hold.
    """
    held = set()

    def guarded(function):
        def call(*paths, **options):
            for path in map(Path, paths):
                if path in held or (path.is_file() and held_by_this_process(path)):
                    raise PermissionError(13, "The file is being used by another process")
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return held


@pytest.mark.parametrize("name", ["o.gpkg", "o.shp", "o.geojson", "o.csv", "o.xlsx"])
def test_on_windows_a_loaded_file_is_let_go_and_replaced(name, tmp_path, opened, windows):
    layer = opened(houses(OUTPUT=tmp_path / name)["OUTPUT"])
    headless.draw(layer, 50)
    assert len(column(layer, "b_age")) == 120
    houses(PREDICTORS=["age"], OUTPUT=tmp_path / name)
    close(column(layer, "b_age"), houses(PREDICTORS=["age"]).numbers("b_age"))
    assert not list(tmp_path.glob(".*"))


def test_on_windows_a_loaded_raster_is_let_go_and_replaced(tmp_path, opened, windows):
    def surfaces(**changes):
        model = houses(MODEL=tmp_path / "m.gwr", **changes)["MODEL"]
        return run("gwr:surfaces", {"MODEL": model, "OUTPUT": tmp_path / "s.tif", "CELL_SIZE": 500})

    layer = opened(surfaces()["OUTPUT"], "gdal")
    headless.draw(layer, 50)
    assert held_by_this_process(tmp_path / "s.tif")
    surfaces(METHOD=1)
    assert layer.bandCount() == QgsRasterLayer(str(tmp_path / "s.tif")).bandCount() == 12


@pytest.mark.parametrize("name", ["o.geojson", "o.dbf"])
def test_on_windows_a_file_that_another_program_holds_is_refused(name, tmp_path, opened, windows):
    output = tmp_path / name.replace(".dbf", ".shp")
    layer = opened(houses(OUTPUT=output)["OUTPUT"])
    layer.setSubsetString("id = '7'")
    windows.add(tmp_path / name)
    refused_before_the_fit(f"a program holds “{name}”", OUTPUT=output)
    assert (column(layer, "id"), layer.providerType()) == (["7"], "ogr")
    assert heading(layer).startswith("Coefficient of income")


def test_on_windows_a_file_that_is_opened_during_the_fit_costs_nothing(tmp_path, windows):
    outputs = {"OUTPUT": tmp_path / "o.shp", "REPORT": tmp_path / "r.html"}
    houses(PREDICTORS=["age"], **outputs)
    before, log = contents(tmp_path), Watching("Fitting", lambda: windows.add(tmp_path / "o.shx"))
    with pytest.raises(QgsProcessingException, match="used by another process") as failure:
        houses(log=log, **outputs)
    assert contents(tmp_path) == before
    folder = kept_folder(failure.value)
    assert contents(folder).keys() == {"result.gpkg", "r.html", "model.gwr"}
    close(column(QgsVectorLayer(str(folder / "result.gpkg")), "b_age"), houses().numbers("b_age"))


def test_on_windows_a_virus_scanner_is_waited_for(tmp_path, monkeypatch):
    replace, refusals = os.replace, [1, 2]

    def scanned(source, target):
        if Path(target) == tmp_path / "o.csv" and refusals:
            refusals.pop()
            raise PermissionError(13, "The file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", scanned)
    assert houses(OUTPUT=tmp_path / "o.csv").layer.featureCount() == 120
    assert not refusals


def test_earlier_files_that_cannot_be_put_back_are_not_deleted(tmp_path, monkeypatch):
    (tmp_path / "o.csv").write_text("the user's")
    replace = os.replace

    def failing(source, target):
        if Path(target) == tmp_path / "o.csv" and Path(source) != Path(target):
            raise OSError(5, "The network name is no longer available")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(QgsProcessingException, match="could not be put back") as failure:
        houses(OUTPUT=tmp_path / "o.csv")
    (earlier,) = tmp_path.rglob(".gwr-*/o.csv")
    assert earlier.read_text() == "the user's" and str(earlier.parent) in str(failure.value)


def test_a_folder_without_rights_is_refused_at_the_first_try(tmp_path, monkeypatch):
    """On Windows `mkdtemp` takes "access denied" for a name in use, and tries 2³¹ others."""
    mkdir, tries = os.mkdir, []

    def denied(path, *arguments, **options):
        if Path(path).parent != tmp_path:
            return mkdir(path, *arguments, **options)
        tries.append(path)
        from_mkdtemp = sys._getframe(1).f_code.co_name == "mkdtemp"
        raise (FileExistsError if from_mkdtemp else PermissionError)(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denied)
    refused_before_the_fit("Access is denied", OUTPUT=tmp_path / "o.gpkg")
    assert len(tries) == 1


def test_outputs_are_made_in_a_folder_that_others_may_read(tmp_path):
    """On Windows a file keeps the rights of the folder that it was made in."""
    modes = []
    log = Watching("Fitting", lambda: modes.extend(p.stat().st_mode for p in tmp_path.iterdir()))
    houses(log=log, OUTPUT=tmp_path / "o.gpkg")
    (tmp_path / "usual").mkdir()
    assert modes == [(tmp_path / "usual").stat().st_mode]


def test_a_read_only_database_is_refused_before_the_fit(tmp_path, monkeypatch):
    path = save_as(house_layer(), tmp_path / "data.gpkg")
    monkeypatch.setattr(os, "access", lambda own, mode: Path(own) != path)  # root may write to all
    for output in (path, f"ogr:dbname='{path}' table=\"fit\" (geom)"):
        refused_before_the_fit("is read-only", OUTPUT=output)


def test_a_database_that_another_program_is_writing_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SQLITE_BUSY_TIMEOUT", "100")
    path = save_as(house_layer(), tmp_path / "data.gpkg", "houses")
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        refused_before_the_fit("database is locked", OUTPUT=path)


def test_checking_a_database_leaves_the_locks_on_it(tmp_path):
    path = save_as(house_layer(), tmp_path / "data.gpkg")
    script = (
        f"import sqlite3; sqlite3.connect({str(path)!r}, 0).execute('PRAGMA journal_mode=DELETE')"
    )
    user = gdal.OpenEx(str(path), gdal.OF_UPDATE)
    user.ReleaseResultSet(user.ExecuteSQL("PRAGMA journal_mode=WAL"))
    assert len(list(user.GetLayer())) == 120
    for output in (path, f"ogr:dbname='{path}' table=\"fit\" (geom)"):
        with pytest.raises(QgsProcessingException, match="not a number"):
            houses("typo.csv", OUTPUT=output)
        other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        assert "database is locked" in other.stderr
