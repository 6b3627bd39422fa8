"""What each output format can hold."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from ..common.naming import SHAPEFILE_BYTES
from ..reading.number_parsing import FORMULA_SIGNS

_CONTROLS = re.compile(r"[\x00-\x1f]+")
# Where a semicolon is the separator, a spreadsheet starts a cell after each one.
_FORMULA_START = re.compile(rf"(^|; *)(?=[{re.escape(FORMULA_SIGNS)}])")


def _one_line(name: str) -> str:
    return _CONTROLS.sub(" ", name).strip()


def _dbf_name(name: str) -> str:
    return _one_line(name).replace(":", "_")


def _csv_name(name: str) -> str:
    """GDAL reads a header only to its first line break, and drops its quotes."""
    return _FORMULA_START.sub(r"\1_", _one_line(name).replace('"', "'"))


@dataclass(frozen=True)
class Format:
    label: str
    driver: str = ""  # GDAL's
    layer_options: tuple[str, ...] = ()
    name_bytes: int | None = None
    spelled: Callable[[str], str] = str  # a field's name, as the format keeps it
    reserved: tuple[str, ...] = ()
    most_fields: float = math.inf
    most_rows: float = math.inf
    longest_text: float = math.inf
    text_unit: str = "characters"  # or "bytes"
    geometries: bool = True
    mixed_geometries: bool = True
    binary: bool = True
    lists: bool = False
    non_finite: bool = True  # NaN and infinity
    null_equals_zero: bool = False  # a batch with only those in a column gets its first for all
    widths_enforced: bool = False  # a text longer than its field's width is refused
    fixed_decimals: bool = False
    formulas: bool = False  # a spreadsheet would run a text that looks like one


MEMORY = Format("A temporary layer", mixed_geometries=False, lists=True, widths_enforced=True)
GEOPACKAGE = Format("A GeoPackage", "GPKG", most_fields=1998)
SQLITE = Format("An SQLite table", "SQLite", ("LAUNDER=NO",), most_fields=1998)
SQLITE_COLUMNS = "ogc_fid", "geometry"  # those that GDAL adds
SHAPEFILE = Format(
    "A shapefile",
    "ESRI Shapefile",
    name_bytes=SHAPEFILE_BYTES,
    spelled=_dbf_name,
    most_fields=255,
    longest_text=254,
    text_unit="bytes",
    mixed_geometries=False,
    binary=False,
    fixed_decimals=True,
)
GEOJSON = Format("GeoJSON", "GeoJSON", lists=True, non_finite=False)
CSV = Format(
    "A CSV file",
    "CSV",
    ("CREATE_CSVT=YES", "WRITE_BOM=YES", "GEOMETRY=AS_WKT"),
    spelled=_csv_name,
    reserved=("WKT",),
    most_fields=1999,  # GDAL reads no more
    formulas=True,
)
XLSX = Format(
    "A workbook",
    "XLSX",
    spelled=_one_line,
    most_fields=2000,  # GDAL writes no more
    most_rows=2**20 - 1,
    longest_text=32_767,
    geometries=False,
)
POSTGIS = Format(
    "A PostGIS table",
    name_bytes=63,
    reserved=("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"),
    most_fields=980,  # a row must fit a page of 8 kB, at 8 bytes a number
    mixed_geometries=False,
    lists=True,
    null_equals_zero=True,
    widths_enforced=True,
)
OTHER = Format("This output", widths_enforced=True)
