"""Model files with the schema of the layer that they were fitted to."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem

from ..engine import Fit, InputError
from ..engine.for_plugin import archive, read_model, write_model
from ..schema import Axis, Ground, Schema, Variable
from .common.crs import ground_of


@dataclass(frozen=True)
class SavedModel:
    fit: Fit
    schema: Schema
    alpha: float = 0.05  # what the fit's maps took for significant
    correction: str = "da-silva"

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        return QgsCoordinateReferenceSystem.fromWkt(self.schema.ground.crs)

    def save(self, path: Path) -> None:
        """Raises OSError unless the file reads back."""
        significance = {"alpha": self.alpha, "correction": self.correction}
        write_model(self.fit, path, {**asdict(self.schema), "significance": significance})
        try:
            archive.read(path)
        except InputError:
            raise OSError("what was written does not open") from None


def open_model(path: Path) -> SavedModel:
    fit, layer = read_model(path)
    if len(fit.scales) < 2:
        raise InputError("This model has one axis, so it cannot be mapped. Use it from Python.")
    with archive.refusing_damage(path):
        schema = _bare_schema(fit) if layer is None else _schema(layer)
        if tuple(schema.terms) != fit.names[1:] or len(schema.rates) != len(fit.scales):
            raise ValueError("its fields do not match its terms")
        return SavedModel(fit, schema, **(layer or {}).get("significance", {}))


def _schema(layer: dict[str, Any]) -> Schema:
    variables = (
        Variable(str(v["field"]), tuple(v["terms"]), tuple(v["levels"]), v["reference"])
        for v in layer["variables"]
    )
    return Schema(
        str(layer["response"]),
        tuple(variables),
        Ground(**layer["ground"]),
        tuple(Axis(**axis) for axis in layer["axes"]),
        layer["exposure"],
        layer["event"],
    )


def _bare_schema(fit: Fit) -> Schema:
    """For a model that a script saved, with no layer behind it."""
    crs = QgsCoordinateReferenceSystem("EPSG:4326" if fit.method.great_circle else "")
    variables = tuple(Variable(name, (name,)) for name in fit.names[1:])
    axes = tuple(Axis(str(k), f"axis{k}", "number") for k in range(1, len(fit.scales) - 1))
    return Schema(
        fit.response_name,
        variables,
        ground_of(crs),
        axes,
        None if fit.exposure is None else "exposure",
    )
