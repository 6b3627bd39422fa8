"""What a model file holds, with its arrays' shapes checked as they are taken."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..base.arrays import Array
from . import archive


@dataclass(frozen=True)
class Contents:
    """Whatever cannot be used is the file's fault only while it is being taken out."""

    path: Path
    header: dict[str, Any]
    arrays: dict[str, Array]

    def array(self, name: str, *shape: int) -> Array:
        with archive.refusing_damage(self.path):
            if self.arrays[name].shape != shape:
                raise ValueError(f"{name} has the shape {self.arrays[name].shape}, not {shape}")
            return self.arrays[name]

    def optional(self, name: str, *shape: int) -> Array | None:
        return self.array(name, *shape) if name in self.arrays else None
