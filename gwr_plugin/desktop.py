"""What the desktop remembers of earlier runs, and calls them."""

from __future__ import annotations

import sys
from typing import Any

from qgis.PyQt.QtCore import QTimer

from .layers.common.files import exists

_models: list[str] = []
_LISTING_MILLISECONDS = 300


def remember_model(path: str) -> None:
    _models.append(path)


def latest_model() -> str | None:
    return next(filter(exists, reversed(_models)), None)


def name_report(path: str, title: str) -> None:
    """In the Results Viewer, which is about to list it under its parameter's label."""
    viewer: Any = getattr(sys.modules.get("processing.core.ProcessingResults"), "resultsList", None)

    def rename() -> None:
        listed = [result for result in viewer.getResults() if result.filename == path]
        if listed:
            listed[-1].name = title
            viewer.resultAdded.emit()

    if viewer is not None:
        QTimer.singleShot(_LISTING_MILLISECONDS, rename)
