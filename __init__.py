"""GWR Toolbox: geographically weighted regression for QGIS, and for Python without it."""

from __future__ import annotations

import importlib
from typing import Any

__all__ = ["engine"]


def classFactory(iface: Any) -> Any:
    from .gwr_plugin.plugin import Plugin

    return Plugin(iface)


def __getattr__(name: str) -> Any:
    # On demand, so that QGIS can load the plugin where SciPy is missing.
    if name == "engine":
        return importlib.import_module(".gwr_plugin.engine", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
