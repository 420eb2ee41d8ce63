"""Conversion to and from the models of pyMOR, python-control and ``scipy.signal``."""

import os
import sys
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array, dense, real_array
from lrbt.models.realization import assemble, from_coefficients, from_roots
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System
from lrbt.solvers import lu_solver
from lrbt.support.extras import require
from lrbt.support.names import names_of, renamed

#: The most states that are converted to dense matrices: A then takes 0.8 GB.
_MAX_DENSE_ORDER = 10_000


def as_model(model: Any) -> System | SecondOrderSystem:
    """Like `as_system`, but a structure stays one."""
    if isinstance(model, SecondOrderSystem):
        return model
    if not _is_a(model, "pymor.models.iosys", "SecondOrderModel"):
        return as_system(model)
    M, damping, K, B, C, C_velocity, D = _pymor_matrices(model, "to_matrices")
    structure = SecondOrderSystem(M, K, B, C, damping=damping, C_velocity=C_velocity)
    if D is None or not dense(D).any():
        return structure
    plain = structure.first_order()
    return System(plain.A, plain.B, plain.C, D, plain.E)


def as_system(model: Any) -> System:
    """Convert a model of lrbt or of another package to a `System`.

    Parameters
    ----------
    model : object
        pyMOR's ``LTIModel``, python-control's ``StateSpace`` or ``TransferFunction``, or any
        ``scipy.signal.lti``, in continuous time and with no free parameters. A `SecondOrderSystem`
        or pyMOR's ``SecondOrderModel`` gives its first-order form. A System is returned as it is.

    Returns
    -------
    System

    Raises
    ------
    InputError
        For any other object. The message says how to convert it.

    Examples
    --------
    >>> import lrbt
    >>> from scipy import signal
    >>> lrbt.as_system(signal.lti([2], [1, 3, 2])).transfer(0).real.round(6)
    array([[1.]])
    """
    if isinstance(model, System):
        return model
    if isinstance(model, SecondOrderSystem):
        return model.first_order()
    if _is_a(model, "pymor.models.iosys", "SecondOrderModel"):
        return as_system(as_model(model))
    if _is_a(model, "pymor.models.iosys", "LTIModel"):
        return System(*_pymor_matrices(model, "to_abcde_matrices"))
    if _is_a(model, "control", "StateSpace", "TransferFunction"):
        inputs, outputs = _chosen(model.input_labels, "u"), _chosen(model.output_labels, "y")
        return renamed(_from_control(model), inputs, outputs)
    if _is_a(model, "scipy.signal", "lti", "dlti"):
        return _from_scipy(model)

    if isinstance(model, str | os.PathLike):
        remedy = "Read a file with lrbt.load(path)."
    elif hasattr(model, "parameters") and hasattr(model, "at"):
        remedy = "Give its parameters values with its .at(name=value)."
    elif isinstance(getattr(model, "system", None), System):
        remedy = "Pass its .system."
    elif callable(getattr(model, "system", None)):
        remedy = "Pass its .system()."
    elif hasattr(model, "error_bound"):
        remedy = "Pass a reduced model from its .truncate()."
    elif hasattr(model, "to_lti"):
        remedy = "Convert it with its .to_lti()."
    else:
        remedy = "Wrap matrices as lrbt.System(A, B, C, D, E)."
    raise InputError(
        "Expected an lrbt.System or a linear model of pyMOR, python-control or scipy.signal, "
        f"not an object of type {type(model).__name__}. {remedy}"
    )


def to_pymor(system: Any) -> Any:
    """A pyMOR ``LTIModel`` with copies of the matrices. Sparse ones stay sparse.

    Parameters
    ----------
    system : System
        A full or reduced model, or any other that `as_system` takes.

    Returns
    -------
    pymor.models.iosys.LTIModel

    Examples
    --------
    >>> import lrbt
    >>> rom = lrbt.reduce(lrbt.gallery.heat(8), order=3)
    >>> lrbt.to_pymor(rom).order
    3
    """
    system = as_system(system)
    iosys = require("pymor.models.iosys", extra="pymor", purpose="Conversion to pyMOR")
    D = system.D if system.D.any() else None
    matrices = (system.A, system.B, system.C, D, system.E)
    return iosys.LTIModel.from_matrices(*(None if M is None else M.copy() for M in matrices))


def to_control(system: Any) -> Any:
    """A python-control ``StateSpace``. It is dense and has no E, so E must be invertible.

    Names become its labels, with "_" for the dots that it does not allow.

    Parameters
    ----------
    system : System
        A full or reduced model, or any other that `as_system` takes.

    Returns
    -------
    control.StateSpace

    Examples
    --------
    >>> import lrbt
    >>> rom = lrbt.reduce(lrbt.gallery.heat(8), order=3)
    >>> lrbt.to_control(rom).nstates
    3
    """
    control = require("control", extra="control", purpose="Conversion to python-control")
    system = as_system(system)
    labels = (names and [n.replace(".", "_") for n in names] for names in names_of(system).values())
    inputs, outputs = names_of(renamed(system, *labels)).values()
    model = control.ss(*_standard_form(system, "python-control"), dt=0)
    model.set_inputs(list(inputs) if inputs else system.n_inputs, prefix="u")
    model.set_outputs(list(outputs) if outputs else system.n_outputs, prefix="y")
    return model


def to_scipy(system: Any) -> Any:
    """A ``scipy.signal.StateSpace``. It is dense and has no E, so E must be invertible.

    Parameters
    ----------
    system : System
        A full or reduced model, or any other that `as_system` takes.

    Returns
    -------
    scipy.signal.StateSpace

    Examples
    --------
    >>> import lrbt
    >>> rom = lrbt.reduce(lrbt.gallery.heat(8), order=3)
    >>> lrbt.to_scipy(rom).A.shape
    (3, 3)
    """
    from scipy import signal  # slow to import, and needed nowhere else

    return signal.StateSpace(*_standard_form(as_system(system), "scipy.signal"))


def _is_a(model: Any, module: str, *classes: str) -> bool:
    """``isinstance`` without an import: a package that is not loaded has made no objects."""
    loaded = sys.modules.get(module)
    return any(isinstance(model, getattr(loaded, name, ())) for name in classes)


def _discrete_time(package: str, step: object) -> InputError:
    return InputError(
        f"This {package} model is in discrete time (sampling time {step}), and lrbt handles "
        "continuous time only. Pass the model from before it was sampled, or convert it first."
    )


def _pymor_matrices(model: Any, method: str) -> Any:
    if model.sampling_time:
        raise _discrete_time("pyMOR", model.sampling_time)
    if model.parametric:
        raise InputError(
            f"This pyMOR model is parametric (in {', '.join(model.parameters)}). Fix the values "
            f"first: mu = model.parameters.parse(values); {_with_fixed_parameters(model)}"
        )
    from pymor.core.exceptions import NoMatchingRuleError

    try:
        return getattr(model, method)()
    except (NoMatchingRuleError, NotImplementedError) as error:
        raise InputError(
            "pyMOR cannot turn this model's operators into matrices. "
            "Export them from the PDE solver, and pass an lrbt.System or lrbt.SecondOrderSystem."
        ) from error


def _with_fixed_parameters(model: Any) -> str:
    """The code that turns a parametric pyMOR model into one of lrbt, at the values ``mu``."""
    if not _is_a(model, "pymor.models.iosys", "SecondOrderModel"):
        return "system = lrbt.System(*model.to_abcde_matrices(mu=mu))"
    if not _is_a(model.D, "pymor.operators.constructions", "ZeroOperator"):
        return "system = lrbt.System(*model.to_lti().to_abcde_matrices(mu=mu))"
    return (
        "M, damping, K, B, C, Cv, _ = model.to_matrices(mu=mu); "
        "system = lrbt.SecondOrderSystem(M, K, B, C, damping=damping, C_velocity=Cv)"
    )


def _from_control(model: Any) -> System:
    if model.isdtime(strict=True):
        raise _discrete_time("python-control", model.dt)
    if _is_a(model, "control", "TransferFunction"):
        rows = zip(model.num, model.den, strict=True)
        return assemble([list(map(from_coefficients, *row)) for row in rows])
    return System(model.A, model.B, model.C, model.D)


def _chosen(labels: list[str], letter: str) -> list[str] | None:
    """The labels, unless they are the ones that python-control makes up."""
    return None if labels == [f"{letter}[{i}]" for i in range(len(labels))] else labels


def _from_scipy(model: Any) -> System:
    if model.dt is not None:
        raise _discrete_time("scipy.signal", model.dt)
    if _is_a(model, "scipy.signal", "StateSpace"):
        return System(model.A, model.B, model.C, model.D)
    if _is_a(model, "scipy.signal", "ZerosPolesGain"):
        return _from_zeros_and_poles(model)
    return assemble([[from_coefficients(b, model.den)] for b in np.atleast_2d(model.num)])


def _from_zeros_and_poles(model: Any) -> System:
    """As in SciPy, each row of zeros is an output, and there is one gain for each or for all."""
    zeros, gains = np.atleast_2d(model.zeros), real_array("The gain", model.gain).ravel()
    if len(gains) not in (1, len(zeros)):
        raise InputError(
            f"This model has {len(gains)} gains for {len(zeros)} row(s) of zeros. "
            "Give one gain, or one for each row."
        )
    outputs = zip(zeros, np.broadcast_to(gains, len(zeros)), strict=True)
    return assemble([[from_roots(row, model.poles, gain)] for row, gain in outputs])


def _standard_form(system: System, package: str) -> tuple[Array, Array, Array, Array]:
    """Dense copies of E⁻¹A, E⁻¹B, C and D."""
    if sp.issparse(system.A) and system.order > _MAX_DENSE_ORDER:
        raise InputError(
            f"{package} holds dense matrices, and {system.order:,} states are too many for that "
            f"(the limit is {_MAX_DENSE_ORDER:,}). Convert the result of lrbt.reduce instead."
        )
    A, B = dense(system.A).copy(), system.B.copy()
    if system.E is not None:
        E = dense(system.E)
        *_, is_singular = la.lapack.dgesvx(E, B[:, :1])  # judged after scaling rows and columns
        if is_singular:
            raise InputError(
                f"E is singular, and {package} has no models with algebraic equations. "
                "Convert the result of lrbt.reduce instead, which has no E."
            )
        factors = lu_solver(E).factorize(0.0)
        A, B = factors.solve(A), factors.solve(B)
    return A, B, system.C.copy(), system.D.copy()
