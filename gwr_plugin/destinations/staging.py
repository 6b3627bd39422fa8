"""A file and its sidecars, written in a folder beside their place and then moved there."""

from __future__ import annotations

import errno
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from ..layers.common.files import exists, random_tag, with_sidecars

# On Windows a virus scanner or a sync client holds a new file for a moment.
_PATIENCE_SECONDS, _PAUSE_SECONDS = 2.0, 0.1


def check_writable(path: Path) -> None:
    """Without opening the file: closing it would drop SQLite's locks on it in this process."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, f"“{path.name}” is read-only")


class Staging:
    def __init__(self, destination: Path) -> None:
        self._destination = Path(os.path.realpath(destination))
        # Not mkdtemp. On Windows its folder would give the output to its owner alone, and it
        # tries for hours where it has no right to write.
        self._folder = self._destination.with_name(f".gwr-{random_tag()}")
        self._earlier = self._folder / "earlier"
        self._moved: list[tuple[Path, Path]] = []
        self._holds_earlier_files = False
        self.path = self._folder / self._destination.name

    def open(self) -> None:
        for member in with_sidecars(self._destination):
            check_writable(member)
        self._folder.mkdir()
        self.path.touch()  # the name may be one that the system refuses
        self.clear()

    def held_file(self) -> Path | None:
        """Windows lets a file that is in use be written to, but not renamed."""
        for member in filter(exists, with_sidecars(self._destination)):
            try:
                member.replace(member)
            except PermissionError:
                return member
        return None

    def _written(self) -> list[Path]:
        return sorted(path for path in self._folder.iterdir() if path.is_file())

    def clear(self) -> None:
        for path in self._written():
            path.unlink()

    def flush(self) -> None:
        """A network drive may tell of a full disk only now."""
        for path in self._written():
            with path.open("r+b") as file:
                os.fsync(file.fileno())
            # SQLite leaves a journal only if it could not finish the file itself.
            if path.name.endswith(("-wal", "-journal")) == bool(path.stat().st_size):
                raise OSError("it was left unfinished")

    def move_in(self) -> None:
        """If any move fails, what was there is put back."""
        new = {path: self._destination.with_name(path.name) for path in self._written()}
        replaced = sorted({*with_sidecars(self._destination), *new.values()})
        self._earlier.mkdir(exist_ok=True)
        for path, place in new.items():
            with suppress(OSError):
                shutil.copymode(place, path)
        moves = [(old, self._earlier / old.name) for old in replaced if old.is_file()]
        try:
            for source, target in [*moves, *new.items()]:
                _move(source, target)
                self._moved.append((source, target))
        except OSError:
            self.move_back()
            raise

    def move_back(self) -> None:
        while self._moved:
            source, target = self._moved.pop()
            try:
                _move(target, source)
            except OSError as error:
                self._holds_earlier_files = True
                raise OSError(
                    f"{error.strerror}; the earlier files could not be put back, and are in "
                    f"“{self._earlier}”"
                ) from None

    def close(self) -> None:
        if not self._holds_earlier_files:
            shutil.rmtree(self._folder, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_PAUSE_SECONDS)
