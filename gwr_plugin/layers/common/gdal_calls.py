"""GDAL's failures as OSError, whether its exceptions are on (newer QGIS) or off.

The switch is shared by every plugin, so it is left as it is.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from osgeo import gdal


@contextmanager
def _exceptions_as_os_errors() -> Iterator[None]:
    gdal.ErrorReset()
    try:
        yield
    except RuntimeError as error:
        traceback.clear_frames(error.__traceback__)  # they would keep the file open
        raise OSError(str(error)) from None


@contextmanager
def gdal_checked() -> Iterator[None]:
    """For a call that tells of failure only through GDAL's last error."""
    with _exceptions_as_os_errors():
        yield
    if gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise OSError(gdal.GetLastErrorMsg())


def dataset_from(function: Callable[..., Any], *arguments: Any, **options: Any) -> gdal.Dataset:
    """For a call that gives a data set, or None."""
    with _exceptions_as_os_errors():
        dataset = function(*arguments, **options)
    if dataset is None:
        raise OSError(gdal.GetLastErrorMsg() or "GDAL cannot open it")
    return dataset


def open_vector(path: Path, update: bool = False) -> gdal.Dataset:
    flags = gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR | (gdal.OF_UPDATE if update else 0)
    return dataset_from(gdal.OpenEx, str(path), flags)


def table_names(path: Path) -> list[str]:
    """A file's layers or sheets."""
    dataset = open_vector(path)
    return [dataset.GetLayer(index).GetName() for index in range(dataset.GetLayerCount())]


def query(dataset: gdal.Dataset, sql: str) -> list[list[Any]]:
    with gdal_checked():
        found = dataset.ExecuteSQL(sql)
    if found is None:
        return []
    try:
        return [[row.GetField(index) for index in range(row.GetFieldCount())] for row in found]
    finally:
        dataset.ReleaseResultSet(found)


def schema_names(database: gdal.Dataset) -> set[str]:
    """Of an SQLite database's tables, views, indexes and triggers."""
    return {row[0] for row in query(database, "SELECT name FROM sqlite_master")}


def close(dataset: gdal.Dataset) -> None:
    """Now, even if a traceback refers to it. Read the file back to learn whether it is whole."""
    with suppress(RuntimeError):
        if hasattr(dataset, "Close"):
            dataset.Close()
        else:  # before GDAL 3.8
            type(dataset).__swig_destroy__(dataset)


@contextmanager
def gdal_options(**options: str) -> Iterator[None]:
    """Configuration options, for this thread alone."""
    before = {name: gdal.GetThreadLocalConfigOption(name, None) for name in options}
    try:
        for name, value in options.items():
            gdal.SetThreadLocalConfigOption(name, value)
        yield
    finally:
        for name, value in before.items():
            gdal.SetThreadLocalConfigOption(name, value)
