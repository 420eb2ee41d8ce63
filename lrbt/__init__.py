"""Low-rank balanced truncation of large sparse linear systems.

Each name is loaded when it is first used, so that a program waits only for the parts that it needs.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from lrbt.errors import (
    ConvergenceError,
    InputError,
    LrbtError,
    LrbtWarning,
    MissingExtraError,
    OutOfMemoryError,
    UnstableSystemError,
)
from lrbt.parallel import threads as _threads  # noqa: F401, which has to see every fork from now on

if TYPE_CHECKING:
    from lrbt import gallery, geothermal, petsc, plot
    from lrbt.analysis.peak import PeakError, peak_error
    from lrbt.balancing import Balancing, balance, reduce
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

#: The module that each name comes from.
_HOMES = {
    "Balancing": "balancing",
    "Held": "stepping",
    "LyapunovSolution": "lyapunov",
    "Parameter": "models.parameter",
    "ParametricSystem": "models.parametric",
    "PeakError": "analysis.peak",
    "ReducedParametricSystem": "models.reduced_parametric",
    "ReducedSystem": "models.reduced",
    "SecondOrderSystem": "models.second_order",
    "System": "models.system",
    "as_system": "interop",
    "balance": "balancing",
    "load": "io",
    "peak_error": "analysis.peak",
    "read_matrix": "io",
    "read_trace": "io.tables.trace",
    "reduce": "balancing",
    "save": "io",
    "save_fields": "fields",
    "solve_lyapunov": "lyapunov",
    "to_control": "interop",
    "to_pymor": "interop",
    "to_scipy": "interop",
    "validate": "validation",
}


def _load(name: str) -> object:
    if name in _HOMES:
        return getattr(importlib.import_module(f"lrbt.{_HOMES[name]}"), name)
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"lrbt.{name}"):
        return importlib.import_module(f"lrbt.{name}")
    raise AttributeError(f"module 'lrbt' has no attribute {name!r}")


if not TYPE_CHECKING:  # which would then accept any misspelt name

    def __getattr__(name: str) -> object:
        return globals().setdefault(name, _load(name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
