"""Geographically weighted regression on arrays. Needs NumPy and SciPy, and nothing of QGIS."""

from .base.messages import Cancelled, InputError
from .comparison import compare, forward_selection
from .hypotheses.bootstrap import bootstrap_test
from .hypotheses.leung import leung_test
from .hypotheses.monte_carlo import monte_carlo_test
from .inference.estimates import Prediction
from .multiscale_regression import fit_multiscale
from .regression import fit
from .results.fits import Fit, MultiscaleFit
from .single.glm import GeneralisedFit
from .storage.model_file import load, save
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
