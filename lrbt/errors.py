"""What lrbt raises and warns of. Every message names the cause and what to do next."""

import inspect
import warnings
from typing import Any


class LrbtError(Exception):
    """Base class of every error that lrbt raises on purpose."""


class InputError(LrbtError, ValueError):
    """A matrix, option or file cannot be used as given."""


class UnstableSystemError(LrbtError):
    """A model has a pole on or to the right of the imaginary axis.

    ``pole`` is the offending eigenvalue, or None where it could not be found.
    """

    def __init__(self, message: str, pole: complex | None = None) -> None:
        super().__init__(message)
        self.pole = pole


class ConvergenceError(LrbtError):
    """An iteration ended short of its tolerance. ``partial`` holds the work done so far."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class OutOfMemoryError(LrbtError, MemoryError):
    """The work does not fit into this machine's memory, or into a solver's index range."""


class MissingExtraError(LrbtError, ImportError):
    """An optional package is needed but not installed."""


class LrbtWarning(UserWarning):
    """A result is returned, but with a reservation."""


def warn(message: str) -> None:
    """Issue an `LrbtWarning` that points at the line which called into lrbt."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("lrbt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LrbtWarning, stacklevel=level)


def format_pole(pole: complex) -> str:
    """A pole as people write it: ``1.5`` or ``0.1 ± 3j``."""
    real = f"{pole.real + 0.0:.4g}"
    return f"{real} ± {abs(pole.imag):.4g}j" if pole.imag else real
