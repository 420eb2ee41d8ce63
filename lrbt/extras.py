"""Importing optional packages when they are first needed."""

import importlib
from types import ModuleType

from lrbt.errors import MissingExtraError


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or raise an error that gives the command to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'In the lrbt checkout, run: pip install ".[{extra}]"'
        ) from error
