"""Geographically weighted regression on arrays. Needs NumPy and SciPy, and nothing of QGIS.

Start with `fit`. The other examples use the `coords`, `X` and `y` that its example makes.
"""

from .bandwidth.search import Search
from .base.messages import Cancelled, InputError, Note
from .comparison import Comparison, compare
from .hypotheses.bootstrap import bootstrap_test
from .hypotheses.leung import leung_test
from .hypotheses.monte_carlo import monte_carlo_test
from .hypotheses.variation import variation_test
from .inference.diagnostics import Diagnostics
from .inference.outcome import FTest, LeungOutcome, Outcome
from .inference.precision import Approximation, ProbeError
from .inference.residuals import ResidualChecks
from .inference.significance import Significance
from .multiscale_regression import fit_multiscale
from .process.variation import Variation
from .process_regression import fit_gaussian_process
from .regression import fit
from .results.fit import Fit
from .results.global_model import GlobalFit
from .results.kinds import GeneralisedFit, MultiscaleFit, ProcessFit
from .results.prediction import Prediction
from .results.shrinkage import Shrinkage
from .storage.model_file import load, save
from .subsets import Subset, forward_selection
from .summary import Summary, summarise
from .validation import HeldOut, Validation, validate

__all__ = [
    "Approximation",
    "Cancelled",
    "Comparison",
    "Diagnostics",
    "FTest",
    "Fit",
    "GeneralisedFit",
    "GlobalFit",
    "HeldOut",
    "InputError",
    "LeungOutcome",
    "MultiscaleFit",
    "Note",
    "Outcome",
    "Prediction",
    "ProbeError",
    "ProcessFit",
    "ResidualChecks",
    "Search",
    "Shrinkage",
    "Significance",
    "Subset",
    "Summary",
    "Validation",
    "Variation",
    "bootstrap_test",
    "compare",
    "fit",
    "fit_gaussian_process",
    "fit_multiscale",
    "forward_selection",
    "leung_test",
    "load",
    "monte_carlo_test",
    "save",
    "summarise",
    "validate",
    "variation_test",
]
