"""Geographically weighted regression on arrays. Needs NumPy and SciPy, and nothing of QGIS."""

from .additive.multiscale import fit_multiscale
from .messages import Cancelled, InputError
from .regression import fit
from .results import Fit, MultiscaleFit

__all__ = ["Cancelled", "Fit", "InputError", "MultiscaleFit", "fit", "fit_multiscale"]
