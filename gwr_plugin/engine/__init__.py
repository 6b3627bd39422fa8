"""Geographically weighted regression on arrays. Needs NumPy and SciPy, and nothing of QGIS."""

from .additive.multiscale import fit_multiscale
from .comparison import compare, forward_selection
from .estimates import Prediction
from .generalised import GeneralisedFit
from .hypotheses.bootstrap import bootstrap_test
from .hypotheses.leung import leung_test
from .hypotheses.monte_carlo import monte_carlo_test
from .messages import Cancelled, InputError
from .regression import fit
from .results import Fit, MultiscaleFit
from .storage import load, save
from .summary import summarise

__all__ = [
    "Cancelled",
    "Fit",
    "GeneralisedFit",
    "InputError",
    "MultiscaleFit",
    "Prediction",
    "bootstrap_test",
    "compare",
    "fit",
    "fit_multiscale",
    "forward_selection",
    "leung_test",
    "load",
    "monte_carlo_test",
    "save",
    "summarise",
]
