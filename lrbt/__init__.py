"""Low-rank balanced truncation of large sparse linear systems."""

from lrbt.errors import (
    ConvergenceError,
    InputError,
    LrbtError,
    LrbtWarning,
    MissingExtraError,
    OutOfMemoryError,
    UnstableSystemError,
)
from lrbt.system import ReducedSystem, System

__all__ = [
    "ConvergenceError",
    "InputError",
    "LrbtError",
    "LrbtWarning",
    "MissingExtraError",
    "OutOfMemoryError",
    "ReducedSystem",
    "System",
    "UnstableSystemError",
]
