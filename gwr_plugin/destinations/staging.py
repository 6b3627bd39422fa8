"""A file and its sidecars, written in a folder beside their place and then moved there."""

from __future__ import annotations

import errno
import os
import re
import shutil
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path, PureWindowsPath

from ..engine import InputError
from ..layers.common.files import dataset_files, exists, has_content, patiently, random_tag

_ON_WINDOWS = os.name == "nt"
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³]) *(\.|$)", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_WINDOWS_PATH_LENGTH = 259  # unless long paths are enabled


def output_path(text: str, extension: str) -> Path:
    """The whole path, with the usual extension if it has none."""
    if _ON_WINDOWS:
        check_windows_name(text)
    path = Path(os.path.abspath(text.rstrip(".") or text))  # noqa: PTH100 - links stay as typed
    if os.path.isdir(path) and not path.suffix:  # noqa: PTH112 - any text will do
        raise InputError(f"The output “{path}” is a folder. Add a file name.")
    return path if path.suffix else path.with_suffix(f".{extension}")


def check_windows_name(text: str) -> None:
    name = PureWindowsPath(text).name
    if device := _DEVICE.match(name):
        raise InputError(
            f"The output “{text}” cannot be written: Windows keeps the name “{device[1]}” for a "
            "device, whatever the extension. Choose another name."
        )
    if character := _FORBIDDEN.search(name):
        raise InputError(
            f"The output “{text}” cannot be written: Windows does not allow {character[0]!r} in a "
            "file's name. Choose another name."
        )


def check_writable(path: Path) -> None:
    """Without opening the file: closing it would drop SQLite's locks on it in this process."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, f"“{path.name}” is read-only")


class Staging:
    def __init__(self, destination: Path) -> None:
        self.destination = destination
        with suppress(OSError):  # Windows cannot resolve every drive
            self.destination = Path(os.path.realpath(destination))
        # Not mkdtemp. On Windows its folder would give the output to its owner alone, and it
        # tries for hours where it has no right to write. The two are side by side, so that a
        # path that is short enough for one is so for the other.
        self._folder = self.destination.with_name(f".gwr-{random_tag()}")
        self._earlier = self.destination.with_name(f".gwr-{random_tag()}")
        self._moved: list[tuple[Path, Path]] = []
        self._holds_earlier_files = False
        self.path = self._folder / self.destination.name

    def open(self) -> None:
        members = dataset_files(self.destination)
        longest = self._folder / max((member.name for member in members), key=len)
        try:
            for member in members:
                check_writable(member)
            self._folder.mkdir()
            longest.touch()  # the name may be one that the system refuses
        except OSError as error:
            excess = len(str(longest)) - _WINDOWS_PATH_LENGTH
            if _ON_WINDOWS and excess > 0 and not isinstance(error, PermissionError):
                raise InputError(
                    f"The path of the output “{self.destination}” is too long for Windows. Shorten "
                    f"it by at least {excess} characters, or choose another folder."
                ) from None
            raise
        self.clear()

    def held_file(self) -> Path | None:
        """Windows lets a file that is in use be written to, but not renamed."""
        for member in filter(exists, dataset_files(self.destination)):
            try:
                member.replace(member)
            except PermissionError:
                return member
        return None

    def _written(self) -> list[Path]:
        return sorted(path for path in self._folder.iterdir() if path.is_file())

    def places(self) -> list[Path]:
        """Where the files that were written would go."""
        return [self.destination.with_name(path.name) for path in self._written()]

    def clear(self) -> None:
        for path in self._written():
            patiently(path.unlink)

    def flush(self) -> None:
        """A network drive may tell of a full disk only now."""
        for path in self._written():
            with patiently(partial(path.open, "r+b")) as file:
                os.fsync(file.fileno())
            # SQLite leaves a journal only if it could not finish the file itself.
            if path.name.endswith(("-wal", "-journal")) == bool(path.stat().st_size):
                raise OSError("it was left unfinished")

    def move_in(self, ours: Collection[Path]) -> None:
        """Each of `ours` becomes what was written for it, or goes. No other file is touched.

        If any move fails, what was there is put back.
        """
        new = {self._folder / place.name: place for place in self.places() if place in ours}
        self._earlier.mkdir(exist_ok=True)
        for path, place in new.items():
            with suppress(OSError):
                shutil.copymode(place, path)
        old = {place: self._earlier / place.name for place in sorted(ours) if place.is_file()}
        try:
            for source, target in [*old.items(), *new.items()]:
                patiently(partial(source.replace, target))
                self._moved.append((source, target))
        except OSError:
            self.move_back()
            raise

    def move_in_if_vacant(self) -> bool:
        """For a database. False if one is there, even if it came only just now."""
        members = dataset_files(self.destination)
        if not any(map(exists, members)):
            with suppress(OSError):  # some drives have no links
                os.link(self.path, self.destination)  # unlike a rename, it never replaces a file
                return True
        if has_content(self.destination):
            return False
        self.move_in(members)
        return True

    def move_back(self) -> None:
        while self._moved:
            source, target = self._moved.pop()
            try:
                patiently(partial(target.replace, source))
            except OSError as error:
                self._holds_earlier_files = True
                raise OSError(
                    f"{error.strerror}; the earlier files could not be put back, and are in "
                    f"“{self._earlier}”"
                ) from None

    def close(self) -> None:
        for folder in [self._folder] + [self._earlier] * (not self._holds_earlier_files):
            with suppress(OSError):
                patiently(partial(shutil.rmtree, folder))
