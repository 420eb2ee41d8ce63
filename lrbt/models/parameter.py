"""A parameter with its range and terms, and the checks of the values that it is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array, Matrix, MatrixLike
from lrbt.models.system import System
from lrbt.stepping import Input

#: A value may lie this share beyond an end of its range, as ``10**np.log10(end)`` can.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number that is only known to lie in a range, and what one unit of it adds to each matrix.

    Parameters
    ----------
    range : (float, float)
        The lowest and the highest value, in the parameter's own unit. It may span decades or
        include zero.
    A, B, C, E : array or sparse matrix, optional
        With the value p, the system's A becomes A + p·``A``, and so for the others. Each has the
        shape of the matrix that it adds to. At least one must be given.

    Examples
    --------
    A film coefficient in W/(m² K), which cools 0.01 m² of the second of two nodes:

    >>> import lrbt
    >>> lrbt.Parameter((1, 1e4), A=[[0, 0], [0, -0.01]])
    Parameter(1 to 10000, in A)
    """

    range: tuple[float, float]
    A: MatrixLike | None = None
    B: MatrixLike | None = None
    C: MatrixLike | None = None
    E: MatrixLike | None = None

    def __post_init__(self) -> None:
        ends = matrices.real_array("A parameter's range", self.range)
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(
                f"A parameter's range must be two numbers, with lowest < highest, not "
                f"{self.range!r}. Add the term of a value that is known to the matrix itself."
            )
        if not self.terms:
            raise InputError("A parameter must enter a matrix. Give it A=, B=, C= or E=.")
        vars(self)["range"] = (float(ends[0]), float(ends[1]))

    @property
    def terms(self) -> dict[str, Matrix]:
        """The terms that are given, by their letters."""
        return {letter: M for letter in "ABCE" if (M := getattr(self, letter)) is not None}

    def __str__(self) -> str:
        return f"{self.range[0]:g} to {self.range[1]:g}, in {', '.join(self.terms)}"

    def __repr__(self) -> str:
        return f"Parameter({self})"


Parameters: TypeAlias = Mapping[str, Parameter]


def ranges_of(parameters: Parameters) -> Array:
    """A row for each parameter, with its lowest and its highest value."""
    return np.array([each.range for each in parameters.values()])


def described(parameters: Parameters, values: Array) -> str:
    """Values as people write them: ``top=25, edge=1``."""
    return ", ".join(f"{name}={p:.4g}" for name, p in zip(parameters, values, strict=True))


def checked_values(parameters: Parameters, values: Mapping[str, Any]) -> Array:
    """One number within its range for each parameter, in the parameters' order."""
    check_names(parameters, values)
    numbers = [matrices.real_number(f"Parameter {n!r}", values[n]) for n in parameters]
    for name, number in zip(parameters, numbers, strict=True):
        check_range(parameters, name, np.array([number]))
    return np.array(numbers)


def check_names(parameters: Parameters, given: Mapping[str, Any]) -> None:
    """Raise unless ``given`` has every parameter's name, and no other."""
    known = ", ".join(map(repr, parameters))
    if not isinstance(given, Mapping):
        raise InputError(f"parameters must be a dict with the keys {known}.")
    if unknown := [name for name in given if name not in parameters]:
        raise InputError(f"This model has no parameter {unknown[0]!r}. It has {known}.")
    if missing := [name for name in parameters if name not in given]:
        wanted = ("{!r} ({:g} to {:g})".format(name, *parameters[name].range) for name in missing)
        raise InputError(f"Every parameter needs a value. Give one for {', '.join(wanted)}.")


def check_range(parameters: Parameters, name: str, values: Array, t: Array | None = None) -> None:
    """Raise if one of the values, which the parameter has at the times ``t``, is out of range."""
    low, high = parameters[name].range
    outside = (values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))
    if outside.any():
        when = "" if t is None else f" at t = {t[outside][0]:g}"
        raise InputError(
            f"Parameter {name!r} is {values[outside][0]:.12g}{when}, outside its range from "
            f"{low:.12g} to {high:.12g}. Stay within it, or build the model with a wider range."
        )


def checked_parameter(name: Any, given: Any, constant: System) -> Parameter:
    """A parameter with read-only copies of its terms, which are stored as the constant part is."""
    if not (isinstance(name, str) and name):
        raise InputError(f"A parameter's name must be a string that is not empty, not {name!r}.")
    if name in (constant.input_names or ()):
        raise InputError(f"{name!r} names both a parameter and an input. Rename one of them.")
    if not isinstance(given, Parameter):
        raise InputError(
            f"Parameter {name!r} must be an lrbt.Parameter, such as "
            f"lrbt.Parameter((1, 100), A=-face), but it is a {type(given).__name__}."
        )
    terms = {}
    for letter, term in given.terms.items():
        label = f"The {letter} of parameter {name!r}"
        if letter in "AE":
            M = matrices.square_matrix(label, term, constant.order)
            M = sp.csc_array(M) if sp.issparse(constant.A) else matrices.dense(M)
        else:
            M, shape = matrices.real_array(label, term), getattr(constant, letter).shape
            M = M.reshape(shape) if M.ndim < 2 and 1 in shape and M.size == max(shape) else M
            if M.shape != shape:
                hint = " Is it transposed?" if M.shape == shape[::-1] else ""
                raise InputError(
                    f"{label} must have {letter}'s shape {shape}, but has shape {M.shape}.{hint}"
                )
        terms[letter] = matrices.frozen(M)
    return Parameter(given.range, **terms)


def checked_course(parameters: Parameters, name: str, given: Input, t: Array) -> Input:
    """A parameter's course in time: a number, samples at ``t`` or a function, within its range."""

    def checked(value: Any, times: Array) -> Array:
        values = np.squeeze(matrices.real_array(f"Parameter {name!r}", value))
        if values.shape not in ((), times.shape):
            raise InputError(
                f"Parameter {name!r} must be a number, {len(t)} samples at t, or a function of "
                f"time that returns a number, but has shape {np.shape(value)}."
            )
        check_range(parameters, name, values.ravel(), times if values.size == len(times) else None)
        return values

    if not callable(given):
        return checked(given, t)
    held: Any = given
    if hasattr(held, "t") and hasattr(held, "values"):
        checked(held.values, held.t)
        return given
    return lambda time: checked(given(time), np.array([time]))
