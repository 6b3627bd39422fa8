"""The files that make up one data set."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

# What belongs to an earlier file of the same name, and would be taken for the new one's.
_SIDECARS: dict[str, tuple[str, ...]] = {
    ".shp": (".shx", ".dbf", ".cpg", ".qpj", ".qix", ".sbn", ".sbx"),
    ".csv": (".csvt",),
    ".gpkg": (".gpkg-wal", ".gpkg-shm", ".gpkg-journal"),
    ".tif": (".tif.aux.xml", ".tif.ovr"),
    ".tiff": (".tiff.aux.xml", ".tiff.ovr"),
}
_SHARED = {
    ".shp": (".prj", ".qml"),
    ".csv": (".prj", ".qml"),
    ".geojson": (".qml",),
    ".xlsx": (".qml",),
    ".tif": (".qml",),
    ".tiff": (".qml",),
}
_DATASETS = (*_SHARED, ".json", ".gpkg", ".tab", ".kml", ".gml", ".fgb")


def random_tag() -> str:
    return uuid.uuid4().hex[:8]


def namesakes(path: Path) -> list[Path]:
    """Other data sets with the same stem. A .prj or .qml file beside them is theirs too."""
    others = (path.with_suffix(end) for end in _DATASETS if end != path.suffix.lower())
    return [other for other in others if exists(other)]


def with_sidecars(path: Path) -> list[Path]:
    ends = _SIDECARS.get(path.suffix.lower(), ())
    if path.suffix.lower() in _SHARED and not namesakes(path):
        ends += _SHARED[path.suffix.lower()]
    return [path, *(path.with_suffix(end) for end in ends)]


def exists(path: Path | str) -> bool:
    """False also for a text that cannot be a path, where `Path.exists` raises."""
    return os.path.exists(path)  # noqa: PTH110


def same_file(first: Path, second: Path) -> bool:
    if exists(first) and exists(second):
        return first.samefile(second)
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def share_a_file(first: Path, second: Path) -> bool:
    others = with_sidecars(second)
    return any(same_file(own, other) for own in with_sidecars(first) for other in others)


def write_checked(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    if path.read_bytes() != content:
        raise OSError("it was cut short")
