"""Field names that every format can hold, chosen the same way every time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

SHAPEFILE_BYTES = 10


def _cut(name: str, size: int | None) -> str:
    """At most `size` bytes, in a spelling that a DBF file keeps."""
    if size is None:
        return name
    return name.replace(":", "_").encode()[:size].decode(errors="ignore").rstrip()


def unused_name(name: str, taken: set[str], size: int | None = None) -> str:
    """The name, or else with _2, _3 and so on. `taken` is case-folded, and gains the result."""
    suffixes = (f"_{number}" if number > 1 else "" for number in count(1))
    candidates = (_cut(name, size and size - len(suffix)) + suffix for suffix in suffixes)
    chosen = next(c for c in candidates if c and c.casefold() not in taken)
    taken.add(chosen.casefold())
    return chosen


def resolved_names(
    inputs: Sequence[str], results: Sequence[str], size: int | None, reserved: Sequence[str] = ()
) -> list[str]:
    """Names for the input's fields and then the results'.

    The input's go first, and within each group those that can stay as they are.
    """
    taken = {name.casefold() for name in reserved}
    resolved = []
    for names in (inputs, results):
        chosen: dict[int, str] = {}
        for index, name in enumerate(names):
            if _cut(name, size) == name and name.casefold() not in taken:
                chosen[index] = unused_name(name, taken, size)
        resolved += [
            chosen.get(i) or unused_name(name, taken, size) for i, name in enumerate(names)
        ]
    return resolved
