"""Files are written beside their destination, and moved into place only when all are whole."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..engine.messages import InputError

# What belongs to an earlier file of the same name, and would be taken for the new one's.
_SIDECARS: dict[str, tuple[str, ...]] = {
    ".shp": (".shx", ".dbf", ".cpg", ".qpj", ".qix", ".sbn", ".sbx"),
    ".csv": (".csvt",),
    ".gpkg": (".gpkg-wal", ".gpkg-shm", ".gpkg-journal"),
    ".tif": (".tif.aux.xml", ".tif.ovr"),
}
_SHARED = {
    ".shp": (".prj", ".qml"),
    ".csv": (".prj", ".qml"),
    ".geojson": (".qml",),
    ".tif": (".qml",),
}
_DATASETS = (".shp", ".csv", ".geojson", ".json", ".gpkg", ".tif", ".tab", ".kml", ".gml", ".fgb")


def namesakes(path: Path) -> list[Path]:
    """Other data sets with the same stem. A .prj or .qml file beside them is theirs too."""
    others = (path.with_suffix(end) for end in _DATASETS if end != path.suffix.lower())
    return [other for other in others if other.exists()]


def _family(path: Path) -> list[Path]:
    ends = _SIDECARS.get(path.suffix.lower(), ())
    ends += () if namesakes(path) else _SHARED.get(path.suffix.lower(), ())
    return [path, *(path.with_suffix(end) for end in ends)]


def same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.normcase(first.resolve()) == os.path.normcase(second.resolve())


class Staging:
    def __init__(self, inputs: Iterable[Path]) -> None:
        self.inputs = list(inputs)
        self._folders: dict[Path, Path] = {}

    def reserve(self, destination: Path) -> Path:
        """Check that a file can be written, and give the path to write it to for now."""
        for others, what in ((self.inputs, "an input"), (self._folders, "another output")):
            members = (member for other in others for member in _family(other))
            if any(same_file(own, member) for member in members for own in _family(destination)):
                raise InputError(
                    f"The output “{destination}” is also {what}, which would be lost. "
                    "Choose another file name."
                )
        destination = destination.resolve()
        try:
            for member in _family(destination):
                if member.exists():
                    member.open("r+b").close()
            folder = Path(tempfile.mkdtemp(prefix=".gwr-", dir=destination.parent))
        except OSError as error:
            raise unwritable(destination, error.strerror) from None
        self._folders[destination] = folder
        return folder / destination.name

    def commit(self) -> None:
        """Move everything into place; if any move fails, put back what was there."""
        moves: list[tuple[Path, Path]] = []
        for destination, folder in self._folders.items():
            written = sorted(folder.iterdir())
            if not written:
                continue
            earlier = Path(tempfile.mkdtemp(dir=folder))
            replaced = {*_family(destination), *(destination.with_name(f.name) for f in written)}
            moves += [(old, earlier / old.name) for old in sorted(replaced) if old.is_file()]
            moves += [(new, destination.with_name(new.name)) for new in written]
        for done, (source, target) in enumerate(moves):
            try:
                source.replace(target)
            except OSError as error:
                for undone_source, undone_target in reversed(moves[:done]):
                    with contextlib.suppress(OSError):
                        undone_target.replace(undone_source)
                raise unwritable(Path(source.name), error.strerror) from None

    def clean_up(self) -> None:
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)


def unwritable(destination: Path | str, cause: str | None) -> InputError:
    return InputError(
        f"The output “{destination}” cannot be written ({cause}). Check that the folder exists "
        "and has room, and that no program or loaded layer holds the file, or choose another name."
    )
