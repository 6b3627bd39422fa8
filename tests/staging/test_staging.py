"""Files are moved into place under Windows' rules: its own where it runs, and else imitated."""

import os
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from gwr_toolbox.gwr_plugin.destinations.staging import Staging, check_windows_name, output_path
from gwr_toolbox.gwr_plugin.engine import InputError
from gwr_toolbox.gwr_plugin.layers.common.files import dataset_files, namesakes, same_file

ON_WINDOWS = os.name == "nt"
windows_only = pytest.mark.skipif(not ON_WINDOWS, reason="see scripts/test-windows")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Größe 地図").mkdir()
    return tmp_path / "Größe 地図"


@pytest.fixture
def scanner(monkeypatch):
    """Holds a file for 0.3 s, and lets others only read it."""

    @contextmanager
    def real(path):
        import _winapi

        share_read, open_existing = 1, 3
        handle = _winapi.CreateFile(
            str(path), _winapi.GENERIC_READ, share_read, 0, open_existing, 0, 0
        )
        timer = threading.Timer(0.3, _winapi.CloseHandle, [handle])
        timer.start()
        yield
        timer.join()

    @contextmanager
    def imitated(path):
        until = time.monotonic() + 0.3

        def guarded(function):
            def call(target, *arguments, **options):
                if Path(target).name == path.name and time.monotonic() < until:
                    raise PermissionError(13, "The file is being used by another process")
                return function(target, *arguments, **options)

            return call

        for owner, name in [(Path, "replace"), (Path, "unlink"), (Path, "open"), (os, "unlink")]:
            monkeypatch.setattr(owner, name, guarded(getattr(owner, name)))
        yield

    return real if ON_WINDOWS else imitated


def staged(path):
    staging = Staging(path)
    staging.open()
    staging.path.write_text("a,b")
    return staging


@pytest.mark.parametrize("step", ["flush", "clear", "move_in", "close"])
def test_a_scanner_is_waited_for(folder, scanner, step):
    staging = staged(folder / "fit.csv")
    with scanner(staging.path):
        getattr(staging, step)(*[dataset_files(staging.destination)] * (step == "move_in"))
    assert staging.path.exists() == (step == "flush")
    staging.close()
    assert [path.name for path in folder.iterdir()] == ["fit.csv"] * (step == "move_in")


def test_only_the_files_that_are_ours_move(folder):
    for name in ("fit.csv", "fit.csvt", "fit.prj", "fit.asc"):
        (folder / name).write_text("earlier")
    staging = staged(folder / "fit.csv")
    staging.path.with_suffix(".prj").write_text("new")
    staging.move_in(dataset_files(staging.destination))
    staging.close()
    after = {path.name: path.read_text() for path in folder.iterdir()}
    assert after == {"fit.csv": "a,b", "fit.prj": "earlier", "fit.asc": "earlier"}


@pytest.mark.parametrize("links", [True, False])
def test_a_database_never_replaces_one_that_has_appeared(folder, links, monkeypatch):
    def unsupported(*_):
        raise OSError(22, "Incorrect function")

    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    first, second = staged(folder / "fit.gpkg"), staged(folder / "fit.gpkg")
    second.path.write_text("the second")
    assert first.move_in_if_vacant() and not second.move_in_if_vacant()
    for staging in (first, second):
        staging.close()
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"fit.gpkg": "a,b"}


def test_any_unknown_file_with_the_stem_may_be_a_data_set(folder):
    for end in ("shp", "dbf", "shx", "prj", "html", "gwr", "qgz", "xyz", "tif.aux.xml"):
        (folder / f"fit.{end}").touch()
    (folder / "fit").mkdir()
    assert [path.name for path in namesakes(folder / "fit.shp")] == ["fit.xyz"]
    assert [path.name for path in namesakes(folder / "fit.xyz")] == ["fit.shp"]


@pytest.mark.parametrize(
    "name", ["aux.gpkg", "CON.csv", "nul", "com1.a.html", "a?b.csv", "a:b.csv"]
)
def test_a_name_that_windows_refuses_is_explained(name):
    with pytest.raises(InputError, match=r"Windows (keeps|does not allow)"):
        if ON_WINDOWS:
            output_path(f"C:\\maps\\{name}", "gpkg")
        else:
            check_windows_name(f"C:\\maps\\{name}")


def test_names_that_only_resemble_a_devices_are_taken(folder):
    for name in ("auxiliary.gpkg", "fit.con.csv", "com10.csv"):
        check_windows_name(f"C:\\con maps\\{name}")
        assert output_path(str(folder / name), "gpkg") == folder / name


@pytest.mark.parametrize("length", range(232, 262, 3))
def test_a_long_path_fails_at_once_or_not_at_all(folder, length, monkeypatch):
    """Wine, like Windows with long paths enabled, has no limit, so the limit is imitated."""

    def limited(function):
        def call(*paths, **options):
            if any(len(str(path)) > 259 for path in paths):
                raise FileNotFoundError(2, "The system cannot find the path specified")
            return function(*paths, **options)

        return call

    for name in ("touch", "mkdir", "replace"):
        monkeypatch.setattr(Path, name, limited(getattr(Path, name)))
    monkeypatch.setattr("gwr_toolbox.gwr_plugin.destinations.staging._ON_WINDOWS", True)
    path = folder / ("a" * (length - len(str(folder)) - 5) + ".csv")
    if length + len("/.gwr-12345678t") > 259:
        with pytest.raises(InputError, match=f"too long for Windows.*by at least {length - 244} "):
            staged(path)
        return
    for _ in range(2):
        staging = staged(path)
        staging.move_in(dataset_files(path))
        staging.close()
    assert list(folder.iterdir()) == [path]


@windows_only
def test_a_file_in_use_is_known(folder):
    path = folder / "open.gpkg"
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE t (a)")
        assert Staging(path).held_file() == path
    assert Staging(path).held_file() is None


@windows_only
def test_capitals_make_no_other_file(folder):
    assert same_file(folder / "fit.csv", folder / "FIT.CSV")
    (folder / "RAIN.asc").touch()
    assert len(namesakes(folder / "rain.shp")) == 1
