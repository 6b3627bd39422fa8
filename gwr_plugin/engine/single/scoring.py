"""The scores of a model with one bandwidth."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

from ..bandwidth.limits import Limits
from ..bandwidth.scoring import Scorer
from ..bandwidth.site_folds import SiteFolds
from ..model.data import Data
from ..model.settings import Settings
from ..solver.equations import Design
from ..solver.least_squares import Detail, Solution
from ..solver.local_fit import solve
from ..spatial.windows import Windows
from .stabilising import at_strengths, design_for


def limits_for(data: Data, settings: Settings) -> Limits:
    places = settings.places(data.coords)
    return Limits(settings.weighting(places, len(data.names), settings.degree))


class Scoring:
    """Scores for some data, at any scales. It keeps what does not depend on those."""

    def __init__(self, data: Data, settings: Settings) -> None:
        self._data, self._settings = data, settings
        self.design = design_for(data, settings)
        self._folds = SiteFolds(data.sites) if settings.by_site else None

    @cached_property
    def _fold_designs(self) -> list[Design]:
        folds = map(self._data.subset, self._folds.training if self._folds else ())
        return [design_for(data, self._settings, whole=False) for data in folds]

    @property
    def strengths(self) -> tuple[float, ...]:
        return self.design.stabiliser.strengths if self.design.stabiliser else ()

    def smooth(self, windows: Windows, strengths: Sequence[float]) -> Solution:
        responses = self._data.response[:, None]
        if self._folds is None:
            return solve(windows, at_strengths(self.design, strengths), responses, Detail.FITTED)
        designs = [at_strengths(design, strengths) for design in self._fold_designs]
        return self._folds.solve(windows, designs, self._data.terms, responses)

    def scorer(self, limits: Limits, strengths: Sequence[float] | None = None) -> Scorer:
        """By default with every other strength, which is enough to find the bandwidth."""
        smooth = partial(self.smooth, strengths=strengths or self.strengths[::2])
        return Scorer(self._data, self._settings, limits, smooth)
