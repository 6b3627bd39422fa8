"""Checks of single arguments."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Real

from .messages import InputError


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
