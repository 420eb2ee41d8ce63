"""Low-rank balanced truncation of large sparse linear systems."""

from lrbt import gallery, geothermal, petsc, plot
from lrbt.analysis.peak import PeakError, peak_error
from lrbt.balancing import Balancing, balance, reduce
from lrbt.errors import (
    ConvergenceError,
    InputError,
    LrbtError,
    LrbtWarning,
    MissingExtraError,
    OutOfMemoryError,
    UnstableSystemError,
)
from lrbt.fields import save_fields
from lrbt.interop import as_system, to_control, to_pymor, to_scipy
from lrbt.io import load, read_matrix, save
from lrbt.io.tables.trace import read_trace
from lrbt.lyapunov import LyapunovSolution, solve_lyapunov
from lrbt.models.parameter import Parameter
from lrbt.models.parametric import ParametricSystem
from lrbt.models.reduced import ReducedSystem
from lrbt.models.reduced_parametric import ReducedParametricSystem
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System
from lrbt.stepping import Held
from lrbt.validation import validate

__all__ = [
    "Balancing",
    "ConvergenceError",
    "Held",
    "InputError",
    "LrbtError",
    "LrbtWarning",
    "LyapunovSolution",
    "MissingExtraError",
    "OutOfMemoryError",
    "Parameter",
    "ParametricSystem",
    "PeakError",
    "ReducedParametricSystem",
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
    "petsc",
    "plot",
    "read_matrix",
    "read_trace",
    "reduce",
    "save",
    "save_fields",
    "solve_lyapunov",
    "to_control",
    "to_pymor",
    "to_scipy",
    "validate",
]
