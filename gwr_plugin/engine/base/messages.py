"""Errors and warnings. Both can point at rows, so that a caller can name its own features."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

_MOST_LISTED = 5


def listing(items: Sequence[str], total: int | None = None) -> str:
    """Join items as a sentence would, cutting a long list short."""
    shown = list(items[:_MOST_LISTED])
    hidden = (len(items) if total is None else total) - len(shown)
    if hidden:
        shown.append(f"{hidden:,} more")
    return " and ".join([", ".join(shown[:-1]), shown[-1]] if len(shown) > 1 else shown)


def quoted(names: Iterable[str]) -> str:
    return listing([f"“{name}”" for name in names])


@dataclass(frozen=True)
class Note:
    """Something the user should know. It prints as a sentence.

    Attributes
    ----------
    text : str
    rows : tuple of int
        The rows, from 0, that it is about.
    """

    text: str
    rows: tuple[int, ...] = ()

    @classmethod
    def about(cls, text: str, rows: Iterable[int]) -> Note:
        return cls(text, tuple(int(row) for row in rows))

    def worded(self, name_row: Callable[[int], str]) -> str:
        if not self.rows:
            return self.text
        named = [name_row(row) for row in self.rows[:_MOST_LISTED]]
        return f"{self.text} This concerns {listing(named, len(self.rows))}."

    def __str__(self) -> str:
        return self.worded("row {}".format)


class InputError(ValueError):
    """The data or settings cannot be used. The message gives the cause and the cure.

    Attributes
    ----------
    note : Note
        The message, and the rows that it is about.
    """

    def __init__(self, text: str, rows: Iterable[int] = ()) -> None:
        self.note = Note.about(text, rows)
        super().__init__(str(self.note))


class Cancelled(Exception):
    """The `progress` callback returned True."""
