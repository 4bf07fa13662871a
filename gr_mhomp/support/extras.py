"""Optional dependencies."""

import importlib
from typing import Any


def extra(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(f"this needs the {module} package (our '{name}' extra): pip install {module}") from error
