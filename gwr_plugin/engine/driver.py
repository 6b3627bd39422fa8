"""From checked data to a result: estimate, fit the errors, infer, and build the result once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from . import cost
from .base.messages import Note
from .cost import Schedule
from .estimate import Estimate
from .gwr.schemes import Multiscale
from .gwr.smoother import Estimator, KernelSmoother, kernel_estimate, with_robust_weights
from .inference.errors import ErrorModel, Independent, IndependentInference, Inference
from .inference.spatial_errors import PosteriorInference, Spatial
from .inference.variation import Variation, analyse, refusing_singular, tested
from .model.data import Data
from .model.settings import Settings
from .process.basis import Basis
from .process.fitting import BasisColumns, ProcessModel, fit_process, with_enough_knots
from .process.ordering import OrderedData
from .process.posterior import ProcessParameters, ProcessSmoother, process_estimate
from .results.fit import Fit, options_of
from .results.fit_warnings import family_warnings, gwr_warnings
from .results.kinds import GeneralisedFit, GeneralisedMultiscaleFit, MultiscaleFit, ProcessFit
from .run.progress import Progress
from .run.running import current, running


@dataclass(frozen=True)
class GwrRecipe:
    """A `Recipe` with one bandwidth."""

    estimator: Estimator
    settings: Settings
    errors: ErrorModel
    robust: bool = False

    @property
    def scheme(self) -> str:
        return "single"

    def result(self, inference: Inference, warnings: Sequence[Note], threads: int) -> Fit:
        kind = Fit if self.settings.family.least_squares else GeneralisedFit
        return kind.of(self, inference, warnings, threads)

    def fit(self, data: Data) -> Fit:
        return self.result(*self._inferred(data), current().threads)

    def _inferred(self, data: Data) -> tuple[Inference, list[Note]]:
        settings = self._settings_for(data)
        schedule = self.schedule(data).announced()
        of_outliers: list[Note] = []
        for _ in range(self._reweightings):
            with schedule.step():
                data, of_outliers = with_robust_weights(
                    self.estimator.select(data, settings).smoother
                )
        with schedule.step():
            selection = self.estimator.select(data, settings)

        schedule = cost.estimating_schedule(selection.smoother, self.errors.options).announced()
        with schedule.step():
            estimate = kernel_estimate(selection)
        inference = _with_errors(estimate, self.errors, schedule)
        of_search = [*selection.notes, *of_outliers]
        return inference, [
            *gwr_warnings(estimate, options_of(self, estimate), of_search),
            *inference.notes,
        ]

    def _settings_for(self, data: Data) -> Settings:
        return replace(self.settings, by_site=self.settings.by_site and data.sites.repeated)

    @property
    def _reweightings(self) -> int:
        """Outliers widen a searched bandwidth, so it is searched again once they are known."""
        if not self.robust:
            return 0
        return 2 if self.estimator.searches(self.settings) else 1

    def schedule(self, data: Data) -> Schedule:
        settings, errors = self._settings_for(data), self.errors.options
        return cost.gwr_schedule(self.estimator, data, settings, errors, self._reweightings)

    def variation(self, data: Data, seed: int) -> Variation:
        return analyse(data, self.settings, seed).variation

    def for_validation(self, rows: int) -> GwrRecipe:
        estimator = self.estimator.for_rows(rows, self.settings)
        return replace(
            self, estimator=estimator, errors=self.errors.for_validation(self.settings.family)
        )


@dataclass(frozen=True)
class MultiscaleRecipe(GwrRecipe):
    estimator: Multiscale

    @property
    def scheme(self) -> str:
        return self.estimator.spec.scheme

    def result(self, inference: Inference, warnings: Sequence[Note], threads: int) -> MultiscaleFit:
        kind = MultiscaleFit if self.settings.family.least_squares else GeneralisedMultiscaleFit
        return kind.of(self, inference, warnings, threads)

    def fit(self, data: Data) -> MultiscaleFit:
        return self.result(*self._inferred(data), current().threads)


def _with_errors(
    estimate: Estimate[KernelSmoother], model: ErrorModel, schedule: Schedule
) -> Inference:
    with schedule.step():
        errors = model.fit(estimate)
    with schedule.step():
        return errors.through(estimate)


def add_spatial_errors(fit: Fit, progress: Progress | None) -> Fit:
    """The fit as it would be had they been asked for."""
    recipe, inference = fit.recipe, fit.inference
    if not (isinstance(recipe, GwrRecipe) and isinstance(inference, IndependentInference)):
        return fit
    if "spatial" in recipe.errors.options:  # they could not be fitted, as a warning says
        return fit
    recipe = replace(recipe, errors=Spatial(recipe.errors.independent))
    with running(fit.threads, progress):
        schedule = cost.inference_schedule(inference.estimate.smoother, recipe.errors.options)
        spatial = _with_errors(inference.estimate, recipe.errors, schedule.announced())
    return recipe.result(spatial, list(dict.fromkeys([*fit.warnings, *spatial.notes])), fit.threads)


@dataclass(frozen=True)
class ProcessRecipe:
    """A `Recipe` for the process model, which is its own error model."""

    settings: Settings
    curves: bool
    seed: int
    tested: bool = True
    errors = Spatial(Independent())
    robust = False
    scheme = "process"

    def fit(self, data: Data) -> ProcessFit:
        schedule = self.schedule(data).announced()
        with refusing_singular():
            with schedule.step():
                model = self._model(data)
            with schedule.step():
                ordered = model.ordered
                if ordered.is_sample:
                    ordered = OrderedData.of(data, self.settings, self.seed, sample=False)
                parameters = ProcessParameters.of(model)
                smoother = ProcessSmoother(ordered, self.settings, parameters, self.curves)
                estimate = process_estimate(smoother)
            with schedule.step():
                variation = tested(model).variation if self.tested else None
        notes = variation.warnings if variation else (*model.ordered.notes, *model.notes)
        inference = PosteriorInference(estimate, variation, notes)
        return ProcessFit.of(
            self, inference, [*notes, *family_warnings(estimate)], current().threads
        )

    def _model(self, data: Data) -> ProcessModel:
        ordered = OrderedData.of(data, self.settings, self.seed)
        return with_enough_knots(
            fit_process(BasisColumns(ordered, Basis.over(ordered, self.curves)))
        )

    def variation(self, data: Data, seed: int) -> Variation:
        with refusing_singular():
            return tested(replace(self, seed=seed)._model(data)).variation

    def schedule(self, data: Data) -> Schedule:
        return cost.process_schedule(data)

    def for_validation(self, rows: int) -> ProcessRecipe:
        return replace(self, tested=False)
