"""An output that is a whole file: a report, a model, a raster, or a layer's file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Optional

from ..engine.for_plugin import ProgressBar
from ..layers.common.files import namesakes
from ..layers.common.sources import Source, WholeFile
from ..maps.raster_look import RasterLook
from .base import Content, Destination
from .staging import Staging

FileWriter = Callable[[Path, ProgressBar], Optional[RasterLook]]
"""Writes to the path and reads it back, raising OSError unless it is whole."""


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

    @property
    def owns_style_file(self) -> bool:
        """False if a .qml file of this name would be another data set's too."""
        return not namesakes(self.path)

    def prepare(self) -> None:
        self.staging.open()

    def held_file(self) -> Path | None:
        return self.staging.held_file()

    def put_in_place(self) -> None:
        self.staging.move_in()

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
        if look is not None and self.owns_style_file:
            look.save_beside(self.staging.path)
        self.staging.flush()

    def stand_in(self, folder: Path) -> PlainFile:
        return PlainFile(folder / self.path.name, self.warn)
