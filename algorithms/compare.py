"""gwr:compare"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputString, QgsProcessingParameterEnum

from .shared import parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job


class Compare(Algorithm):
    ID = "compare"
    GROUP = "fit"

    def displayName(self) -> str:
        return tr("Compare estimators")

    def tags(self) -> list[str]:
        return tr("gwr,mgwr,ols,compare,model selection,forward selection,aicc").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "No one estimator always wins. This fits eight to the same layer, from ordinary "
            "regression to multiscale local linear GWR, and recommends the simplest that does "
            "about as well as the best on features that were held out. The report has their "
            "scores and their maps side by side. On thousands of features it takes many minutes; "
            "leave out the multiscale estimators, or empty the folds, to shorten that.\n"
            "The output layer and the model file are those of the recommended one.\n"
            "It can also rank sets of predictors, which takes a fit for each set."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        labels = [
            tr("Ordinary regression (OLS)"),
            tr("Linear trends (expansion method)"),
            tr("Basic GWR"),
            tr("Local linear GWR"),
            tr("Multiscale basic GWR (MGWR)"),
            tr("Multiscale local linear GWR"),
            tr("Stabilised local linear GWR"),
            tr("Gaussian process"),
        ]
        estimators = QgsProcessingParameterEnum(
            "ESTIMATORS", tr("Estimators"), labels, True, list(range(6))
        )
        parameter_types.opening_with(list(range(len(labels))), estimators)
        folds = parameter_types.number(
            "FOLDS",
            tr("Folds to hold out (empty goes by AICc)"),
            tr("Each estimator is fitted again without each fold, and predicts it."),
            whole=True,
            minValue=2,
        )
        self.add(
            *parameters.variables(),
            parameter_types.switch(
                "SELECT",
                tr("Rank sets of predictors too"),
                tr(
                    "By forward selection. The estimators are still compared on all the predictors."
                ),
            ),
            *parameter_types.advanced(
                parameter_types.explained(estimators, tr("The two multiscale ones take longest.")),
                parameter_types.opening_with(5, folds),
                parameters.bandwidth_type(with_infinite=False),
                parameters.kernel(),
                *parameters.search(),
                *parameters.inference_and_input(),
            ),
        )
        self.add_fit_outputs(tr("Recommended model's results"), optional=True)
        self.addOutput(QgsProcessingOutputString("RECOMMENDED", tr("Recommended estimator")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin import engine
        from ..gwr_plugin.engine.for_plugin import ESTIMATORS, add_spatial_errors
        from ..gwr_plugin.report.comparison_report import comparison_findings, comparison_page
        from .shared import finishing, fitting

        sample = fitting.sample_of(job)
        arrays = (sample.coords, sample.predictors, sample.response)
        keywords = fitting.keywords(job, sample)
        del keywords["degree"], keywords["stabilised"]
        spatial = keywords.pop("errors") == "spatial"  # only the recommended fit needs them
        subsets, start = [], 5
        if job.switch("SELECT"):
            groups = {variable.field: variable.terms for variable in sample.schema.variables}
            progress = job.progress(tr("Ranking predictors"), 5, 40)
            start = 40
            subsets = engine.forward_selection(
                *arrays, groups=groups, progress=progress, **keywords
            )
        comparison = engine.compare(
            *arrays,
            estimators=job.choices("ESTIMATORS", ESTIMATORS),
            folds=job.whole("FOLDS") if job.given("FOLDS") else None,
            progress=job.progress(tr("Fitting each estimator"), start, 70),
            **keywords,
        )
        if spatial:
            name = comparison.recommended
            progress = job.progress(tr("Correlated errors"), 70, 75)
            fits = {**comparison.fits, name: add_spatial_errors(comparison.fits[name], progress)}
            comparison = replace(comparison, fits=fits)
        job.tell(*comparison_findings(comparison, subsets))
        job.warn(
            *(f"Left out, {name}: {job.worded(why)}" for name, why in comparison.failures.items())
        )
        values = finishing.finish(
            job,
            sample,
            comparison.fits[comparison.recommended],
            lambda backdrop, run: comparison_page(
                comparison, subsets, sample.schema, job.number("ALPHA"), backdrop, run
            ),
        )
        return {**values, "RECOMMENDED": comparison.recommended}
