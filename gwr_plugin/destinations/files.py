"""An output that is a whole file: a report, a model, a raster, or a layer's file."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Optional

from ..engine.for_plugin import ProgressBar, quoted
from ..layers.common.files import (
    PRJ,
    QML,
    dataset_files,
    has_content,
    has_foreign_style,
    sharing_parts,
    style_rival,
)
from ..layers.common.gdal_calls import table_names
from ..layers.common.sources import Source, WholeFile
from ..maps.raster_look import RasterLook
from .base import Content, Destination
from .staging import Staging, check_writable

FileWriter = Callable[[Path, ProgressBar], Optional[RasterLook]]
"""Writes to the path and reads it back, raising OSError unless it is whole."""
_SHEET_NAME_LENGTH = 31


def sheet_for(path: Path) -> str:
    """The file's stem, in a form that can name its sheet."""
    return re.sub(r"[][:*?/\\']", "_", path.stem)[:_SHEET_NAME_LENGTH]


def _check_no_other_sheets(path: Path) -> None:
    """A workbook is written whole, so it could not keep them."""
    if path.suffix.lower() != ".xlsx" or not has_content(path):
        return
    ours = sheet_for(path).casefold(), path.stem.casefold()
    if others := [name for name in table_names(path) if name.casefold() not in ours]:
        raise OSError(f"it has other sheets, which would be lost: {quoted(others)}")


class StagedFile(Destination[Content]):
    cure = (
        "Check that the folder exists, may be written to and has room, and that no other program "
        "holds the file, or choose another name."
    )

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(warn)
        self.path = path
        self.name = str(path)
        self.store = WholeFile(path)
        self.staging = Staging(path)
        self._ours: list[Path] = []

    def prepare(self) -> None:
        self.staging.open()
        _check_no_other_sheets(self.path)

    def held_file(self) -> Path | None:
        return self.staging.held_file()

    def files_to_replace(self) -> list[Path]:
        """Without the style. Raises OSError if a file that it needs is another data set's."""
        place = self.staging.destination
        ours = dataset_files(place)
        needed = [new for new in self.staging.places() if new.suffix not in (PRJ, QML)]
        if shared := [new for new in needed if new not in ours]:
            rivals = quoted(other.name for other in sharing_parts(place))
            raise OSError(f"its {shared[0].suffix} file would change or replace {rivals}")
        return ours

    def claim(self) -> None:
        _check_no_other_sheets(self.path)
        self._ours = self.files_to_replace()
        style = self.staging.destination.with_suffix(QML)
        if style in self.staging.places() and self._may_write_style(style):
            self._ours.append(style)
        for member in self._ours:
            check_writable(member)

    def _may_write_style(self, style: Path) -> bool:
        place = self.staging.destination
        if rival := style_rival(place):
            why = f"“{style.name}” would be the style of “{rival.name}” too"
        elif has_foreign_style(place):
            why = f"“{style.name}” is another style, which is left as it is"
        else:
            return True
        self.warn(
            f"“{place.name}” has no style file of its own, since {why}. For it to open with its "
            "maps later, choose another file name."
        )
        return False

    def put_in_place(self) -> None:
        self.staging.move_in(self._ours)

    def take_back(self) -> None:
        self.staging.move_back()

    def clean_up(self) -> None:
        self.staging.close()


class PlainFile(StagedFile[FileWriter]):
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        super().__init__(path, warn)
        self.source = Source("gdal", str(path))

    def write(self, content: FileWriter, bar: ProgressBar) -> None:
        self.look = look = content(self.staging.path, bar)
        if look is not None:
            look.save_beside(self.staging.path)
        self.staging.flush()

    def stand_in(self, folder: Path) -> PlainFile:
        return PlainFile(folder / self.path.name, self.warn)
