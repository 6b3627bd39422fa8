"""The files that make up one data set, and which of them could be another's."""

from __future__ import annotations

import os
import re
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from ...resources import LOOK_PROPERTY, RASTER_LOOK_PROPERTY

_Result = TypeVar("_Result")

PRJ, QML = ".prj", ".qml"  # any data set with their stem may read these
# Sidecars that are named for the whole file, and so are no other's.
_SQLITE, _GEOTIFF = ("-wal", "-shm", "-journal"), (".aux.xml", ".ovr")
_PRIVATE = {
    ".gpkg": _SQLITE,
    ".sqlite": _SQLITE,
    ".db": _SQLITE,
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
}
# A format's parts, which go by the stem, and the kinds of data set that would read them.
_PARTS = {".shp": (".shx", ".dbf", ".cpg", ".qpj", ".qix", ".sbn", ".sbx"), ".csv": (".csvt",)}
_READERS = {".shp": (".shp", ".dbf"), ".csv": (".csv", ".tsv", ".psv")}
# A file of any other kind is taken for a data set, so a gap here costs nobody their data.
_NOT_DATA = {PRJ, QML, ".qmd", *_PARTS[".shp"], *_PARTS[".csv"]} - {".dbf"}
_NOT_DATA |= {kind + end for kind in (".gpkg", ".sqlite", ".db") for end in _SQLITE}
_NOT_DATA |= {".gwr", ".html", ".htm", ".svg", ".qgs", ".qgz", ".qgd", ".qpt", ".model3"}
_NOT_DATA |= {".doc", ".docx", ".odt", ".pptx", ".md", ".tex", ".log", ".py", ".r"}
_STYLE_MARK = "<!-- GWR Toolbox: the style of the {} file -->"

# On Windows a virus scanner or a sync client holds a new file for a moment.
_PATIENCE_SECONDS, _PAUSE_SECONDS = 2.0, 0.1


def random_tag() -> str:
    return uuid.uuid4().hex[:8]


def exists(path: Path | str) -> bool:
    """False also for a text that cannot be a path, where `Path.exists` raises."""
    return os.path.exists(path)  # noqa: PTH110


def has_content(path: Path) -> bool:
    """A script may have made an empty file, only to get a name."""
    return exists(path) and path.stat().st_size > 0


def patiently(step: Callable[[], _Result], refusal: type[OSError] = PermissionError) -> _Result:
    """Try again for a moment, in case another program is only glancing at the file."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return step()
        except refusal:
            if time.monotonic() > deadline:
                raise
            time.sleep(_PAUSE_SECONDS)


def same_file(first: Path, second: Path) -> bool:
    """Pass the output first: unless it exists, a path with another name is not even looked at."""
    same_name = first.name.casefold() == second.name.casefold()
    if not (same_name or (exists(first) and exists(second))):
        return False
    identity = _identity(first)
    return (identity is not None and identity == _identity(second)) or (
        _resolved(first) == _resolved(second)
    )


def _identity(path: Path) -> tuple[int, ...] | None:
    """None if it is not known: WebDAV and SSHFS drives give every file the index 0."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    if not status.st_ino:
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def _resolved(path: Path) -> str:
    try:
        return os.path.normcase(os.path.realpath(path))
    except (OSError, ValueError):  # Windows raises for a share that cannot be reached
        return os.path.normcase(os.path.abspath(path))  # noqa: PTH100


def with_stem_of(path: Path) -> list[Path]:
    """The other files there that have its stem, in capitals too if the drive ignores those."""
    try:
        names = os.listdir(path.parent)  # noqa: PTH208
    except OSError:
        return []
    stem = path.stem.casefold()
    ends = {Path(name).suffix for name in names if Path(name).stem.casefold() == stem}
    others = (path.with_name(path.stem + end) for end in sorted(ends))
    return [other for other in others if exists(other) and not same_file(path, other)]


def namesakes(path: Path) -> list[Path]:
    """What may be other data sets with the same stem."""
    not_data = _NOT_DATA | ({".dbf"} if exists(path.with_suffix(".shp")) else set())
    return [
        other
        for other in with_stem_of(path)
        if other.suffix.lower() not in not_data and (other.suffix or not other.is_dir())
    ]


def sharing_parts(path: Path) -> list[Path]:
    """The data sets that would take this one's parts, such as its .dbf, for their own."""
    readers = _READERS.get(path.suffix.lower(), ())
    return [other for other in namesakes(path) if other.suffix.lower() in readers]


def _named_for(path: Path) -> list[Path]:
    ends = _PRIVATE.get(path.suffix.lower(), ())
    return [path, *(path.with_name(path.name + end) for end in ends)]


def _parts(path: Path) -> list[Path]:
    return [path.with_suffix(end) for end in _PARTS.get(path.suffix.lower(), ())]


def dataset_files(path: Path) -> list[Path]:
    """The file, and those of its format's sidecars that no other data set could own."""
    return _named_for(path) + ([] if not _parts(path) or sharing_parts(path) else _parts(path))


def with_sidecars(path: Path) -> list[Path]:
    """All that a data set may read, whoever else does."""
    return [*_named_for(path), *_parts(path), path.with_suffix(PRJ), path.with_suffix(QML)]


def style_mark(path: Path) -> bytes:
    """Ends a .qml file, to tell which of the data sets with its stem it was written for."""
    return _STYLE_MARK.format(path.suffix.lower()).encode()


def style_rival(path: Path) -> Path | None:
    """A data set whose style this one's .qml file is, or would become."""
    if _style_beside(path).rstrip().endswith(style_mark(path)):
        return None
    return next(iter(namesakes(path)), None)


def has_foreign_style(path: Path) -> bool:
    """Whether there is a .qml file that was not made from a result."""
    marks = "|".join([LOOK_PROPERTY, RASTER_LOOK_PROPERTY]).encode()
    return exists(path.with_suffix(QML)) and not re.search(marks, _style_beside(path))


def _style_beside(path: Path) -> bytes:
    try:
        return patiently(path.with_suffix(QML).read_bytes)
    except OSError:
        return b""


def write_checked(path: Path, content: bytes) -> None:
    path.write_bytes(content)
    if patiently(path.read_bytes) != content:
        raise OSError("it was cut short")
