"""GDAL's failures as OSError, whether its exceptions are on (newer QGIS) or off.

The switch is shared by every plugin, so it is left as it is.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr

from .files import patiently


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


@contextmanager
def quietly() -> Iterator[None]:
    """For a look at a file that may well be no data set: the log need not hear of that."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    finally:
        gdal.PopErrorHandler()


def dataset_from(function: Callable[..., Any], *arguments: Any, **options: Any) -> gdal.Dataset:
    """For a call that gives a data set, or None."""
    with _exceptions_as_os_errors():
        dataset = function(*arguments, **options)
    if dataset is None:
        raise OSError(gdal.GetLastErrorMsg() or "GDAL cannot open it")
    return dataset


def open_vector(path: Path, update: bool = False) -> gdal.Dataset:
    flags = gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR | (gdal.OF_UPDATE if update else 0)
    opening = partial(dataset_from, gdal.OpenEx, str(path), flags)
    return patiently(opening, OSError) if update else opening()  # GDAL does not say why it failed


def table_names(path: Path) -> list[str]:
    """A file's layers or sheets."""
    dataset = open_vector(path)
    return [dataset.GetLayer(index).GetName() for index in range(dataset.GetLayerCount())]


def query(dataset: gdal.Dataset, sql: str) -> list[list[Any]]:
    with gdal_checked():
        result = dataset.ExecuteSQL(sql)
    if result is None:
        return []
    try:
        return [[row.GetField(index) for index in range(row.GetFieldCount())] for row in result]
    finally:
        dataset.ReleaseResultSet(result)


def schema_names(database: gdal.Dataset) -> set[str]:
    """Of an SQLite database's tables, views, indexes and triggers."""
    return {row[0] for row in query(database, "SELECT name FROM sqlite_master")}


def layer_like(
    source: ogr.Layer, dataset: gdal.Dataset, name: str, options: Sequence[str] = ()
) -> ogr.Layer:
    """A new, empty layer with the source's fields, key and geometry column."""
    options = [*options, f"FID={source.GetFIDColumn()}"]
    if source.GetGeometryColumn():
        options.append(f"GEOMETRY_NAME={source.GetGeometryColumn()}")
    layer = dataset_from(
        dataset.CreateLayer, name, source.GetSpatialRef(), source.GetGeomType(), options
    )
    for field in source.schema:
        with gdal_checked():
            layer.CreateField(field)
    return layer


def copy_features(features: Iterable[ogr.Feature], target: ogr.Layer, keys: bool) -> None:
    """Fields go by name. With `keys`, each feature keeps its id."""
    definition = target.GetLayerDefn()
    with gdal_checked():
        for feature in features:
            copy = ogr.Feature(definition)
            copy.SetFrom(feature)
            copy.SetFID(feature.GetFID() if keys else ogr.NullFID)
            if target.CreateFeature(copy) != ogr.OGRERR_NONE:
                raise OSError(gdal.GetLastErrorMsg())


@contextmanager
def transaction(database: gdal.Dataset) -> Iterator[None]:
    with gdal_checked():
        database.StartTransaction()
    try:
        yield
        with gdal_checked():
            database.CommitTransaction()
    except OSError:
        with suppress(OSError), gdal_checked():
            database.RollbackTransaction()
        raise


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
