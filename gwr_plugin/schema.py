"""How a layer's fields and coordinates became the engine's columns."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    """A predictor field. A category has one term for each level but the reference."""

    field: str
    terms: tuple[str, ...]
    levels: tuple[str, ...] = ()
    reference: str | None = None


@dataclass(frozen=True)
class Ground:
    """What the coordinates mean."""

    crs: str  # WKT; empty when unknown
    crs_name: str
    great_circle: bool
    unit: str  # of distances, in the plural
    units_per_km: float | None  # None when unknown

    @property
    def rate_unit(self) -> str:
        return "map unit" if self.units_per_km is None else "km"

    @property
    def rate_factor(self) -> float:
        """From change per coordinate unit to change per `rate_unit`."""
        return self.units_per_km or 1.0


@dataclass(frozen=True)
class Schema:
    response: str
    variables: tuple[Variable, ...]
    ground: Ground

    @property
    def terms(self) -> list[str]:
        return [term for variable in self.variables for term in variable.terms]
