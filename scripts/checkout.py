"""Import this checkout as `gwr_toolbox`, whatever its folder is called."""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[1]


def load() -> ModuleType:
    if "gwr_toolbox" not in sys.modules:
        spec = importlib.util.spec_from_file_location("gwr_toolbox", ROOT / "__init__.py")
        sys.modules["gwr_toolbox"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["gwr_toolbox"])
    return sys.modules["gwr_toolbox"]
