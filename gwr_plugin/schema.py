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
    def cell_unit(self) -> str:
        return "degrees" if self.great_circle else self.unit

    @property
    def rate_unit(self) -> str:
        return "map unit" if self.units_per_km is None else "km"

    @property
    def rate_factor(self) -> float:
        """From change per coordinate unit to change per `rate_unit`."""
        return self.units_per_km or 1.0


@dataclass(frozen=True)
class Axis:
    """An axis beyond the map's two. `key` names it in output fields: "t", "z", "1", "2", …"""

    key: str
    field: str
    kind: str  # "date" (in years), "year", "number" or "height"

    @property
    def in_years(self) -> bool:
        return self.kind in ("date", "year")

    @property
    def unit(self) -> str:
        return "year" if self.in_years else f"unit of {self.field}"


@dataclass(frozen=True)
class Schema:
    response: str
    variables: tuple[Variable, ...]
    ground: Ground
    axes: tuple[Axis, ...] = ()
    exposure: str | None = None  # the field
    event: str | None = None  # the response's label that means yes

    @property
    def rates(self) -> list[tuple[str, str, float]]:
        """For every axis: its key, what a rate along it is per, and the factor that gives that."""
        ground = self.ground
        on_map = [(key, f"{ground.rate_unit} along {key}", ground.rate_factor) for key in "xy"]
        return on_map + [(axis.key, axis.unit, 1.0) for axis in self.axes]

    @property
    def terms(self) -> list[str]:
        return [term for variable in self.variables for term in variable.terms]
