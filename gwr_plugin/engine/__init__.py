"""Geographically weighted regression on arrays. Needs NumPy and SciPy, and nothing of QGIS."""

from .additive.multiscale import fit_multiscale
from .estimates import Prediction
from .messages import Cancelled, InputError
from .regression import fit
from .results import Fit, MultiscaleFit
from .storage import load, save

__all__ = [
    "Cancelled",
    "Fit",
    "InputError",
    "MultiscaleFit",
    "Prediction",
    "fit",
    "fit_multiscale",
    "load",
    "save",
]
