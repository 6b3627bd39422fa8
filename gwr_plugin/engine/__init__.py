"""Geographically weighted regression on arrays. Needs NumPy and SciPy, and nothing of QGIS.

Start with `fit`. The other examples use the `coords`, `X` and `y` that its example makes.
"""

from .bandwidth.search import Search
from .base.messages import Cancelled, InputError, Note
from .comparison import Comparison, Subset, compare, forward_selection
from .estimate import Approximation, ProbeError, Shrinkage
from .hypotheses import bootstrap_test, leung_test, monte_carlo_test, variation_test
from .inference.diagnostics import Diagnostics
from .inference.residuals import ResidualChecks
from .inference.significance import FTest, LeungOutcome, Outcome, Significance
from .inference.variation import Variation
from .regression import fit, fit_gaussian_process, fit_multiscale
from .results.fit import Fit
from .results.global_model import GlobalFit
from .results.kinds import GeneralisedFit, MultiscaleFit, ProcessFit
from .results.prediction import Prediction
from .results.table import Method, Term
from .storage.model_file import load, save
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
    "Method",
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
    "Term",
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
