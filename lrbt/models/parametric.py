"""A family of systems whose matrices depend linearly on parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.affine import AffineSystem, mapped
from lrbt.linalg.matrices import Array, Matrix, MatrixLike
from lrbt.models.base import LinearModel
from lrbt.models.parameter import (
    Parameter,
    check_names,
    checked_course,
    checked_parameter,
    checked_values,
)
from lrbt.models.system import System
from lrbt.parallel.threads import one_blas_thread
from lrbt.stepping import Input, inputs, simulation, switched
from lrbt.stepping.varying import applied, varying_states
from lrbt.support.names import GivenNames, Names, names_of

#: A function of time is followed to this share of its peak, since its values may span decades.
_COURSE_TOL = 1e-10


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ParametricSystem(LinearModel):
    """The systems ``E(p) x' = A(p) x + B(p) u,  y = C(p) x + D u``, with A(p) = A + Σ pᵢ Aᵢ.

    B(p), C(p) and E(p) are formed alike. `lrbt.reduce` gives one small model for all values.

    Parameters
    ----------
    A, B, C, D, E : array or sparse matrix
        The part that no parameter multiplies, as for a `System`. It need not be stable by itself.
        ``E=None`` is the identity, also where parameters add to it.
    parameters : dict of str to Parameter
        Each parameter's range and terms, by its name.
    input_names, output_names : list of str, optional
        Reduced models and saved files keep them.

    Examples
    --------
    A block of 50 J/K with a surface of 0.01 m². Its inputs are a power in W and the air's
    temperature, so the film coefficient enters A and B:

    >>> import lrbt
    >>> film = lrbt.Parameter((1, 1e4), A=-0.01, B=[[0, 0.01]])
    >>> block = lrbt.ParametricSystem(0, [[1, 0]], 1, E=50, parameters={"film": film})
    >>> block.at(film=25).transfer(0).real
    array([[4., 1.]])
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None
    parameters: dict[str, Parameter]
    input_names: Names
    output_names: Names

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike | None = None,
        E: MatrixLike | None = None,
        *,
        parameters: Mapping[str, Parameter],
        input_names: GivenNames = None,
        output_names: GivenNames = None,
    ) -> None:
        constant = System(A, B, C, D, E, input_names=input_names, output_names=output_names)
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError(
                'parameters must be a dict such as {"top": lrbt.Parameter((1, 100), A=-face)}. '
                "Without parameters, use lrbt.System."
            )
        vars(self).update({letter: getattr(constant, letter) for letter in "ABCDE"})
        checked = {
            name: checked_parameter(name, given, constant) for name, given in parameters.items()
        }
        vars(self).update(names_of(constant), parameters=checked)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for each in self.parameters.values():
            mapped(matrices.frozen, list(each.terms.values()))

    def at(self, /, **values: float) -> System:
        """The system for one value of each parameter.

        Parameters
        ----------
        **values : float
            A value within its range for every parameter, by name.

        Examples
        --------
        >>> import lrbt
        >>> rate = lrbt.Parameter((0, 5), A=-1)
        >>> lrbt.ParametricSystem(-1, 1, 1, parameters={"rate": rate}).at(rate=2).A
        array([[-3.]])
        """
        A, B, C, E = affine(self).at(checked_values(self.parameters, values))
        return System(A, B, C, self.D, E if has_mass(self) else None, **names_of(self))

    def simulate(
        self,
        t: ArrayLike,
        u: Input,
        x0: ArrayLike | None = None,
        *,
        parameters: Mapping[str, Input],
        tol: float = 1e-6,
    ) -> Array:
        """The outputs over time, with parameters that may change.

        The equation is E(p(t)) x' = A(p(t)) x + B(p(t)) u. So when a heat capacity changes, the
        temperatures stay continuous, and the stored heat does not.

        Parameters
        ----------
        t : array
            Increasing times. The run starts at ``t[0]``.
        u : array or callable
            The inputs: a constant of shape (m,), samples of shape (len(t), m), which straight lines
            join, or a function of time, which may jump.
        x0 : array, optional
            The state at ``t[0]``, zero by default.
        parameters : dict
            For every parameter's name: a number, samples at ``t``, or a function of time. With
            more than 400 states, only numbers or `Held` values.
        tol : float
            The error allowed in one time step, relative to the size of the state.

        Returns
        -------
        array of shape (len(t), outputs)

        Examples
        --------
        >>> import lrbt
        >>> rate = lrbt.Parameter((0, 5), A=-1)
        >>> family = lrbt.ParametricSystem(-1, 1, 1, parameters={"rate": rate})
        >>> fan = lambda t: 3 if t < 50 else 0
        >>> family.simulate([0, 49, 100], 1, parameters={"rate": fan}).round(4).ravel()
        array([0.  , 0.25, 1.  ])
        """
        check_names(self.parameters, parameters)
        if sp.issparse(self.A) and all(map(np.isscalar, parameters.values())):
            values: Any = parameters
            return self.at(**values).simulate(t, u, x0, tol=tol)
        is_held = (np.isscalar(p) or isinstance(p, inputs.Held) for p in parameters.values())
        if sp.issparse(self.A) and self.order > simulation.EXACT_ORDER and all(is_held):
            return switched.response(self.at, t, u, x0, parameters, tol)
        C = affine(self).C
        run = self._run(t, u, x0, parameters, tol)
        return np.vstack([applied(C, p, X) + U @ self.D.T for X, U, p in run])

    def _run(
        self, t: Any, u: Input, x0: Any, parameters: Mapping[str, Input], tol: float
    ) -> Iterator[tuple[Array, Array, Array]]:
        """The states, inputs and parameters at ``t``, some rows at a time."""
        t, tol = simulation.output_times(t), matrices.positive_number("tol", tol)
        if not 1e-11 <= tol < 1:
            raise InputError(f"tol must lie between 1e-11 and 1, not {tol:g}.")
        check_names(self.parameters, parameters)
        x = simulation.initial_state(x0, self.order)
        signals = [inputs.pieces(u, t, self.n_inputs, tol)]
        for name in self.parameters:
            course = checked_course(self.parameters, name, parameters[name], t)
            signals.append(inputs.pieces(course, t, 1, min(tol, _COURSE_TOL)))
        U, *p = (np.broadcast_to(s.values, (len(t), s.values.shape[1])) for s in signals)
        system = self._dense()
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for rows, X in varying_states(system, t, signals[0], signals[1:], x, tol):
                yield X, U[rows], np.hstack([values[rows] for values in p])

    def _dense(self) -> AffineSystem:
        if self.order > simulation.EXACT_ORDER and sp.issparse(self.A):
            raise InputError(
                f"A model with {self.order:,} states is too large for parameters that change with "
                "time. Reduce it first, or give each parameter one number or held values."
            )
        system = affine(self)
        A, E = mapped(matrices.dense, system.A), mapped(matrices.dense, system.E)
        return AffineSystem(A, system.B, system.C, E)

    def _summary(self) -> dict[str, object]:
        sizes = {"states": f"{self.order:,}", **super()._summary()}
        return sizes | {f"parameter {name}": each for name, each in self.parameters.items()}


def affine(family: ParametricSystem) -> AffineSystem:
    """The family's terms, with the identity written out for E=None."""
    identity = sp.eye_array(family.order, format="csc")
    if family.E is None:
        E = identity if sp.issparse(family.A) else identity.toarray()
    else:
        E = family.E
    constants = {"A": family.A, "B": family.B, "C": family.C, "E": E}
    return AffineSystem(
        *(
            [M, *(getattr(each, letter) for each in family.parameters.values())]
            for letter, M in constants.items()
        )
    )


def has_mass(family: ParametricSystem) -> bool:
    """Whether E(p) is anything but the identity."""
    return family.E is not None or any("E" in each.terms for each in family.parameters.values())
