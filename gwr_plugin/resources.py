"""Where the bundled files are."""

from pathlib import Path

RESOURCES = Path(__file__).resolve().parents[1] / "resources"
ICON = RESOURCES / "icon.svg"
SAMPLE = RESOURCES / "sample" / "georgia.gpkg"
