"""gwr:test"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputString

from .shared import output_parameters, parameter_types, parameters
from .shared.base import Algorithm
from .shared.translation import tr

if TYPE_CHECKING:
    from .shared.job import Job

BOOTSTRAP = ("constant", "plane", "no-x", "no-y")
TESTS = (*BOOTSTRAP, "leung", "spread", "bandwidth", "variation")


class HypothesisTest(Algorithm):
    ID = "test"
    GROUP = "use"

    def displayName(self) -> str:
        return tr("Test whether coefficients vary")

    def tags(self) -> list[str]:
        return tr("gwr,test,stationarity,bootstrap,monte carlo,leung,significance").split(",")

    def shortHelpString(self) -> str:
        return tr(
            "A GWR map shows a pattern even in pure noise. This tests, for each coefficient of a "
            "saved model, whether the pattern is more than that.\n"
            "The <b>test of variation</b> is the one to use. It allows for correlated errors and "
            "curved effects, which the others take for variation.\n"
            "The bootstrap tests can ask what shape the variation has. Leung's and the Monte Carlo "
            "tests are there for comparison with published work."
        )

    def initAlgorithm(self, config: dict[str, Any] | None = None) -> None:
        tests = [
            tr("Bootstrap: is it constant?"),
            tr("Bootstrap: is it a linear trend?"),
            tr("Bootstrap: is it the same along x?"),
            tr("Bootstrap: is it the same along y?"),
            tr("Leung's F1, F2 and F3"),
            tr("Monte Carlo: each coefficient's spread"),
            tr("Monte Carlo: the bandwidth"),
            tr("Test of variation (recommended)"),
        ]
        test = parameter_types.choice(
            "TEST", tr("Test"), tests, tr("What to ask of each coefficient.")
        )
        self.add(
            parameters.model_input(),
            parameter_types.opening_with(TESTS.index("variation"), test),
            *parameter_types.advanced(
                parameter_types.number(
                    "REPLICATES",
                    tr("Replicates"),
                    tr(
                        "By default 999 for the bootstrap, and 99 for the slower Monte Carlo tests."
                    ),
                    whole=True,
                    minValue=19,
                    maxValue=99_999,
                ),
                parameters.alpha(),
                parameters.seed(),
                parameters.scheduler(),
            ),
            output_parameters.report(),
        )
        self.addOutput(QgsProcessingOutputString("P_VALUES", tr("p values, as JSON")))

    def work(self, job: Job) -> dict[str, Any]:
        from ..gwr_plugin import engine
        from ..gwr_plugin.engine import Outcome
        from ..gwr_plugin.report.hypothesis_report import cautions, outcome_findings, outcome_page
        from .shared.job import value

        fit = job.model().fit
        test = job.choice("TEST", TESTS)
        alpha = job.number("ALPHA")
        keywords: dict[str, Any] = {
            "seed": job.whole("SEED"),
            "progress": job.progress(tr("Testing"), 0, 97),
        }
        outcome: Outcome
        if test not in ("leung", "variation") and job.given("REPLICATES"):
            keywords["replicates"] = job.whole("REPLICATES")
        if test in BOOTSTRAP:
            with job.client() as client:
                outcome = engine.bootstrap_test(fit, test, client=client, **keywords)
        elif test == "variation":
            outcome = engine.variation_test(fit, **keywords)
        elif test == "leung":
            outcome = engine.leung_test(fit, **keywords)
        else:
            outcome = engine.monte_carlo_test(fit, test, **keywords)
        if test not in BOOTSTRAP and job.given("SCHEDULER"):
            job.warn(tr("Only the bootstrap tests use a cluster. This one ran on this computer."))
        job.tell(*outcome_findings(test, outcome, fit, alpha))
        job.warn(*outcome.warnings, *cautions(test))
        job.write_report(lambda _: outcome_page(test, outcome, fit, alpha, job.record()))
        p_values = dict(zip(outcome.names, map(value, outcome.p_values)))
        return {"P_VALUES": json.dumps(p_values, ensure_ascii=False)}
