"""The container of a model file: a ZIP of one JSON header and plain arrays of numbers."""

from __future__ import annotations

import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError

FORMAT, VERSION = "gwr-toolbox-model", 3
MOST_BYTES = 2**32
_MOST_HEADER_BYTES = 2**24
_HEADER, _NUMBERS = "model.json", np.dtype("<f8")
_UNPACKING_ERRORS = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ArithmeticError


def write(path: Path, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """The file appears whole or not at all. Raises OSError."""
    if 8 * sum(np.size(array) for array in arrays.values()) > MOST_BYTES - _MOST_HEADER_BYTES:
        raise InputError("The model is too large to save: the limit is 4 GB. Use fewer rows.")
    shapes = {name: np.shape(array) for name, array in arrays.items()}
    text = json.dumps(
        {"format": FORMAT, "version": VERSION, **header, "arrays": shapes},
        allow_nan=False,
        indent=1,
    )
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo(_HEADER), text)
                for name, array in arrays.items():
                    content = np.asarray(array, dtype=_NUMBERS).tobytes()
                    archive.writestr(zipfile.ZipInfo(f"{name}.f64"), content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    foreign = _Refusal(
        f"“{path}” is not a GWR Toolbox model. Choose a file that a fitting algorithm wrote as "
        "its model."
    )
    try:
        with path.open("rb") as file, refusing_damage(path):
            if file.read(2) != b"PK":
                raise foreign
            archive = zipfile.ZipFile(file)
            if _HEADER not in archive.namelist():
                raise foreign
            size = sum(member.file_size for member in archive.infolist())
            if size > MOST_BYTES or archive.getinfo(_HEADER).file_size > _MOST_HEADER_BYTES:
                raise _Refusal(
                    f"“{path}” unpacks to {size / 2**20:,.0f} MB, more than a model file can "
                    "(4 GB, with a header of 16 MB). Fit the model again."
                )
            header = json.loads(archive.read(_HEADER))
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise foreign
            if header["version"] > VERSION:
                raise _Refusal(
                    f"“{path}” has format version {header['version']}, but this GWR Toolbox reads "
                    f"up to version {VERSION}. Update the plugin."
                )
            return header, {name: _array(archive, name, s) for name, s in header["arrays"].items()}
    except OSError as error:
        raise InputError(f"The model file “{path}” cannot be read ({error.strerror}).") from None


def _array(archive: zipfile.ZipFile, name: str, shape: list[int]) -> Array:
    if archive.getinfo(f"{name}.f64").file_size != 8 * math.prod(shape):
        raise ValueError(f"{name} has the wrong size")
    return np.frombuffer(archive.read(f"{name}.f64"), _NUMBERS).reshape(shape)


@dataclass(frozen=True)
class Contents:
    """Whatever cannot be used is the file's fault only while it is being taken out."""

    path: Path
    header: dict[str, Any]
    arrays: dict[str, Array]

    def array(self, name: str, *shape: int) -> Array:
        with refusing_damage(self.path):
            if self.arrays[name].shape != shape:
                raise ValueError(f"{name} has the shape {self.arrays[name].shape}, not {shape}")
            return self.arrays[name]

    def optional(self, name: str, *shape: int) -> Array | None:
        return self.array(name, *shape) if name in self.arrays else None


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    """For code that only takes values out of a file: whatever fails there is the file's fault."""
    try:
        yield
    except _Refusal:
        raise
    except (*_UNPACKING_ERRORS, LookupError, TypeError, ValueError, AttributeError) as error:
        raise _Refusal(
            f"The model file “{path}” is damaged or cut short ({error}). Copy it again, or fit the "
            "model again."
        ) from error


class _Refusal(InputError):
    pass
