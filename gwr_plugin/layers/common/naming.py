"""Field names that every format can hold, chosen the same way every time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count

SHAPEFILE_BYTES = 10


def cut(name: str, size: int | None) -> str:
    """At most `size` bytes."""
    return name if size is None else name.encode()[:size].decode(errors="ignore").rstrip()


def unused_name(name: str, taken: set[str], size: int | None = None) -> str:
    """The name, or else with _2, _3 and so on. `taken` is case-folded, and gains the result."""
    suffixes = (f"_{number}" if number > 1 else "" for number in count(1))
    candidates = (cut(name, size and size - len(suffix)) + suffix for suffix in suffixes)
    chosen = next(c for c in candidates if c and c.casefold() not in taken)
    taken.add(chosen.casefold())
    return chosen


def resolved_names(
    inputs: Sequence[str],
    results: Sequence[str],
    size: int | None,
    reserved: Sequence[str] = (),
    spelled: Callable[[str], str] = str,
) -> list[str]:
    """Names for the input's fields and then the results'.

    The input's go first, and within each group those that can stay as they are. `spelled`
    gives a name without the characters that the format would not keep.
    """
    taken = {name.casefold() for name in reserved}
    resolved = []
    for names in (inputs, results):
        chosen: dict[int, str] = {}
        for index, name in enumerate(names):
            if cut(spelled(name), size) == name and name.casefold() not in taken:
                chosen[index] = unused_name(name, taken, size)
        resolved += [
            chosen.get(index) or unused_name(spelled(name), taken, size)
            for index, name in enumerate(names)
        ]
    return resolved
