"""Low-rank balanced truncation of large sparse linear systems."""

from lrbt import gallery, geothermal, plot
from lrbt.balancing import Balancing, PeakError, balance, peak_error, reduce
from lrbt.errors import (
    ConvergenceError,
    InputError,
    LrbtError,
    LrbtWarning,
    MissingExtraError,
    OutOfMemoryError,
    UnstableSystemError,
)
from lrbt.interop import as_system, to_control, to_pymor, to_scipy
from lrbt.io import load, read_matrix, save
from lrbt.lyapunov import LyapunovSolution, solve_lyapunov
from lrbt.second_order import SecondOrderSystem
from lrbt.system import ReducedSystem, System
from lrbt.validation import validate

__all__ = [
    "Balancing",
    "ConvergenceError",
    "InputError",
    "LrbtError",
    "LrbtWarning",
    "LyapunovSolution",
    "MissingExtraError",
    "OutOfMemoryError",
    "PeakError",
    "ReducedSystem",
    "SecondOrderSystem",
    "System",
    "UnstableSystemError",
    "as_system",
    "balance",
    "gallery",
    "geothermal",
    "load",
    "peak_error",
    "plot",
    "read_matrix",
    "reduce",
    "save",
    "solve_lyapunov",
    "to_control",
    "to_pymor",
    "to_scipy",
    "validate",
]
