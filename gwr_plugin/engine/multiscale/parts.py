"""An additive estimator at settled bandwidths: a linear map from responses to coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.messages import InputError, quoted
from ..base.runner import Runner
from ..model.data import Data
from ..model.settings import Settings
from ..smoothers.part import Part
from ..smoothers.profile import Profile
from ..spatial.space import Places
from .backfitting import Accuracy, Split, backfit


@dataclass(frozen=True)
class Structure:
    """With the data and the settings, all that defines the estimator. Terms go by index."""

    scheme: str
    bandwidths: tuple[float, ...]
    constant: tuple[int, ...]
    first_group: tuple[int, ...]
    centre: bool
    standardise: bool
    probes: int
    seed: int


def term_means(data: Data, centre: bool) -> Array:
    return np.append(0.0, data.terms[:, 1:].mean(axis=0) * centre)


class Model:
    """The parts work on `terms`, which are centred if the structure says so."""

    def __init__(
        self, data: Data, settings: Settings, structure: Structure, places: Places, degree: int
    ) -> None:
        self.data, self.settings, self.structure, self.places = data, settings, structure, places
        self.degree = degree
        self.means = term_means(data, structure.centre)
        self.terms = data.terms - self.means
        self.parts = self._parts()

    def _part(self, smoothed: list[int], kept: list[int] | None = None) -> Part:
        first = (kept or smoothed)[0]
        bandwidth = self.structure.bandwidths[first]
        constant = first in self.structure.constant or (
            math.isinf(bandwidth) and not self.settings.degree
        )
        degree = 0 if constant else self.degree
        return Part(self.places, self.settings, self.terms, smoothed, degree, bandwidth, kept)

    def _parts(self) -> list[Part]:
        structure, everything = self.structure, list(range(len(self.data.names)))
        if structure.scheme == "mixed":
            local = [term for term in everything if term not in structure.constant]
            return [self._part(local), self._part(list(structure.constant))]
        if not self._two_stage:
            return [self._part([term]) for term in everything]
        later = [self._part([term]) for term in everything if term not in structure.first_group]
        return [self._part(everything, list(structure.first_group)), *later]

    @property
    def _two_stage(self) -> bool:
        return self.structure.scheme == "two-stage" and bool(self.structure.first_group)

    def split(
        self, responses: Array, accuracy: Accuracy, runner: Runner, start: Array | None = None
    ) -> Split:
        if self.structure.scheme == "mixed":
            return self._profiled(responses, accuracy.quick, runner)
        if not self._two_stage:
            return backfit(self.parts, responses, accuracy, runner, start)
        first = self.parts[0].smooth(responses, runner.part(0, 0.2), accuracy.quick)
        later = backfit(self.parts[1:], responses - first, accuracy, runner.part(0.2, 1))
        partials = np.concatenate([responses[None], later.partials])
        shares = np.concatenate([first[None], later.shares])
        return Split(partials, shares, later.changes, later.converged)

    def _profiled(self, responses: Array, quick: bool, runner: Runner) -> Split:
        local, constant = self.parts
        columns = constant.design.terms
        smoothed = local.smooth(np.hstack([columns, responses]), runner, quick)
        of_columns, of_responses = np.split(smoothed, [columns.shape[1]], axis=1)
        profile = Profile(columns, of_columns)
        if profile.absorbed.any():
            names = np.array(self.data.names)[constant.kept][profile.absorbed]
            raise InputError(
                f"{quoted(names)} cannot be held constant: within the windows, the varying terms "
                "explain it entirely. Let it vary, or use a wider bandwidth."
            )
        coefficients = profile.solver @ (responses - of_responses)
        fixed, varying = columns @ coefficients, of_responses - of_columns @ coefficients
        return Split(np.array([responses - fixed, fixed]), np.array([varying, fixed]))

    def description(self) -> dict[str, Any]:
        """The fields of a result that follow from the structure."""
        structure, names = self.structure, self.data.names
        form_of = {term: part.form for part in self.parts for term in part.kept}
        return {
            "scheme": structure.scheme,
            "standardised": structure.standardise,
            "centred": structure.centre,
            "bandwidths": structure.bandwidths,
            "forms": tuple(form_of[term] for term in range(len(names))),
            "first_group": tuple(names[term] for term in structure.first_group),
        }

    @cached_property
    def reporting(self) -> tuple[Array, float]:
        """A (p, p) matrix from the parts' coefficients to the user's, and the intercept's shift."""
        data = self.data
        matrix = np.eye(len(self.means))
        matrix[0] -= self.means
        if not self.structure.standardise:
            return matrix, 0.0
        standardising = np.diag(np.append(1.0, data.terms[:, 1:].std(axis=0)))
        standardising[0, 1:] = term_means(data, centre=True)[1:]
        spread = data.response.std()
        return standardising @ matrix / spread, float(-data.response.mean() / spread)
