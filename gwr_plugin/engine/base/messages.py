"""Errors and warnings, and checks of single arguments.

Both can point at rows, so that a caller can name its own features.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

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


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not any(value == choice for choice in choices):
        allowed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"{name} must be one of {allowed}; got {value!r}.")


def checked_count(name: str, value: object, least: int) -> int:
    if not (isinstance(value, Real) and float(value).is_integer() and float(value) >= least):
        raise InputError(f"{name} must be a whole number from {least} up; got {value!r}.")
    return int(float(value))


def check_level(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{name} must lie between 0 and 1; got {value}.")
