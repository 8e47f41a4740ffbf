"""Imports of the packages that only an extra installs."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or fail with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, which is part of gwrkit's '{extra}' extra. Install it with "
            f'`pip install {package}`, or `pip install ".[{extra}]"` in a clone of gwrkit '
            f"(the requirement is gwrkit[{extra}])."
        ) from error
