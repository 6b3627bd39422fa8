"""The steps that every destination takes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Generic, TypeVar

from ..engine import InputError
from ..engine.for_plugin import ProgressBar
from ..layers.common.sources import Source, Store
from ..maps.look import Look
from ..maps.raster_look import RasterLook

Content = TypeVar("Content")


class Unwritable(InputError):
    """A destination failed. What was there before is as it was, unless the message says not."""


class Destination(Generic[Content]):
    """`prepare` before the work; then `write`, `claim`, `put_in_place`, and always `clean_up`.

    The steps raise OSError, which `failing_by_name` turns into a message.
    """

    name: str  # for messages
    source: Source  # of the finished output
    store: Store | None = None  # what it replaces
    look: Look | RasterLook | None = None  # known once written
    cure = "Check that it can be written to and has room, or choose another output."

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.warn = warn

    @property
    def address(self) -> str:
        """What the run returns, for the next algorithm to open."""
        return self.source.address

    def would_lose(self, source: Source) -> bool:
        return self.store is not None and self.store.is_read_by(source)

    def prepare(self) -> None:
        """Fail now, if that can be foreseen without the data."""

    def held_file(self) -> Path | None:
        """One that is in use, and so cannot be replaced."""
        return None

    def write(self, content: Content, bar: ProgressBar) -> None:
        """Write aside, reopen and check. Nothing that is there is touched."""
        raise NotImplementedError

    def claim(self) -> None:
        """Decide what it replaces, as things stand now. Fail if that would harm anything else."""

    def put_in_place(self) -> None:
        """All or nothing."""

    def take_back(self) -> None:
        """Undo `put_in_place`, since a later output failed. Layers go last, so they need not."""

    def clean_up(self) -> None:
        """Remove what was written aside."""

    def stand_in(self, folder: Path) -> Destination[Content]:
        """A file in the folder that takes the same content."""
        raise NotImplementedError

    def source_for(self, earlier: Source) -> Source:
        """Where a loaded layer, which showed what was replaced, finds the new output."""
        return self.source

    @contextmanager
    def failing_by_name(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = " ".join((error.strerror or str(error)).split()).rstrip(".")
            raise Unwritable(
                f"The output “{self.name}” cannot be written ({cause}). {self.cure}"
            ) from None
