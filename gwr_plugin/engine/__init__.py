"""Geographically weighted regression on arrays. Needs NumPy and SciPy, and nothing of QGIS."""

from .messages import Cancelled, InputError
from .regression import fit
from .results import Fit

__all__ = ["Cancelled", "Fit", "InputError", "fit"]
