"""Structures: systems of masses, springs and dampers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import decoupled, empty_nodes
from lrbt.linalg.matrices import Array, Matrix, MatrixLike
from lrbt.models.base import LinearModel
from lrbt.models.system import System
from lrbt.solvers import lu_solver
from lrbt.support.names import GivenNames, Names, checked_names, names_of


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SecondOrderSystem(LinearModel):
    """The structure ``M q'' + damping q' + K q = B u,  y = C q + C_velocity q'``.

    The matrices are checked, copied and made read-only, as for `System`. ``order`` counts the
    degrees of freedom.

    Parameters
    ----------
    M, K : array_like or sparse, shape (n, n)
        Mass and stiffness, such as in kg and N/m. M may have zero rows.
    B : array_like or sparse, shape (n, m) or (n,)
        A column of loads for each input.
    C, C_velocity : array_like or sparse, shape (p, n) or (n,), optional
        The outputs' shares of the positions and of the velocities. Give at least one.
    damping : array_like or sparse, shape (n, n), optional
        The damping matrix, such as in N·s/m.
    rayleigh : (float, float), optional
        α in 1/s and β in s, for the damping αM + βK in place of a matrix. A mode at ω rad/s then
        has the damping ratio (α/ω + βω)/2.
    input_names, output_names : sequence of str, optional
        Reduced models and saved files keep them.

    Examples
    --------
    >>> import lrbt
    >>> lrbt.SecondOrderSystem(M=2, K=8, B=1, C=1, rayleigh=(0.1, 0.01)).damping
    array([[0.28]])
    """

    M: Matrix
    K: Matrix
    B: Array
    C: Array
    damping: Matrix
    rayleigh: tuple[float, float] | None
    C_velocity: Array
    input_names: Names
    output_names: Names
    #: `dataclasses.replace` hands every field back, and this one tells which damping is the old.
    _replaces: Any = property(lambda self: (self.damping, self.rayleigh))  # noqa: RUF009

    def __init__(
        self,
        M: MatrixLike,
        K: MatrixLike,
        B: MatrixLike,
        C: MatrixLike | None = None,
        *,
        damping: MatrixLike | None = None,
        rayleigh: ArrayLike | None = None,
        C_velocity: MatrixLike | None = None,
        input_names: GivenNames = None,
        output_names: GivenNames = None,
        _replaces: tuple[Matrix, object] | None = None,
    ) -> None:
        if _replaces:
            damping, rayleigh = _still_meant(damping, rayleigh, *_replaces)
        K = matrices.square_matrix("K", K)
        order = K.shape[0]
        storage = sp.csc_array if sp.issparse(K) else matrices.dense
        M = matrices.frozen(storage(matrices.square_matrix("M", M, order)))
        if damping is not None and rayleigh is not None:
            raise InputError("Give either damping or rayleigh; add αM + βK to damping for both.")
        pair = None if rayleigh is None else _rayleigh(rayleigh)
        if damping is None:
            alpha, beta = pair or (0.0, 0.0)
            damping = alpha * M + beta * K
        damping = matrices.frozen(storage(matrices.square_matrix("damping", damping, order)))
        C, C_velocity = _outputs(C, C_velocity, order)
        B = matrices.input_matrix(B, order)
        vars(self).update(M=M, K=K, B=B, C=C, damping=damping, rayleigh=pair, C_velocity=C_velocity)
        vars(self).update(checked_names(input_names, output_names, (len(C), B.shape[1])))
        if C_velocity[:, ~self._moving & ~empty_nodes(M, K, damping)].any():
            raise InputError(
                "C_velocity reads a degree of freedom that has neither mass nor damping, so its "
                "velocity is not a state. Give it a small mass, or read its position."
            )

    def transfer(self, s: ArrayLike) -> Array:
        """The complex matrix ``G(s) = (C + s C_velocity) (s² M + s damping + K)⁻¹ B``.

        Parameters
        ----------
        s : complex or array_like, shape (k,)
            In 1/s. For the response to a sine of ω rad/s, pass ``1j * ω``.

        Returns
        -------
        ndarray, shape (p, m) or (k, p, m)
            In the outputs' unit per unit of the inputs, such as m/N.

        Examples
        --------
        >>> import lrbt
        >>> abs(lrbt.SecondOrderSystem(M=2, K=8, B=1, C=1, damping=0.1).transfer([0, 2j])).ravel()
        array([0.125, 5.   ])
        """
        points = matrices.complex_points(s)
        G = np.empty((*points.shape, self.n_outputs, self.n_inputs), dtype=complex)
        K = filled(self, self.K)
        for index, point in np.ndenumerate(points):
            Z = point**2 * self.M + point * self.damping + K
            try:
                X = lu_solver(Z.real, Z.imag).factorize(1j).solve(self.B)
            except InputError as error:
                raise InputError(f"s = {point:.6g} is a pole of the structure.") from error
            G[index] = (self.C + point * self.C_velocity) @ X
        return G

    def first_order(self) -> System:
        """The same structure as a `System` with the states (q, q').

        A degree of freedom with neither mass nor damping has no velocity: that state stays zero.

        Returns
        -------
        System
            With twice as many states as there are degrees of freedom. It can `System.simulate`.

        Examples
        --------
        >>> import lrbt
        >>> lrbt.SecondOrderSystem(M=2, K=8, B=1, C=1, damping=0.1).first_order().A
        array([[ 0. ,  1. ],
               [-8. , -0.1]])
        """
        moving = sp.diags_array(1.0 * self._moving)
        M, K, damping = map(sp.csc_array, (self.M, filled(self, self.K), self.damping))
        A = sp.block_array([[None, sp.eye_array(self.order)], [-K, -damping]], format="csc")
        E = sp.block_diag([moving, M], format="csc")
        A, E = (A, E) if sp.issparse(self.K) else (A.toarray(), E.toarray())
        B = np.vstack([np.zeros_like(self.B), self.B])
        return System(A, B, np.hstack([self.C, self.C_velocity]), E=E, **names_of(self))

    @property
    def _moving(self) -> Array:
        return np.asarray(abs(self.M).sum(axis=0) + abs(self.damping).sum(axis=0) > 0)

    def _summary(self) -> dict[str, object]:
        damping = "a matrix" if abs(self.damping).max() else "none"
        return {
            "degrees of freedom": f"{self.order:,}",
            **super()._summary(),
            "damping": "{:g} M + {:g} K".format(*self.rayleigh) if self.rayleigh else damping,
        }


def filled(structure: SecondOrderSystem, X: Matrix) -> Matrix:
    """X with a diagonal entry where constraints have left all of M, K and damping empty."""
    empty = empty_nodes(structure.M, structure.K, structure.damping)
    if (loaded := np.flatnonzero(empty & structure.B.any(axis=1))).size:
        raise InputError(
            f"B puts a force on degree of freedom {loaded[0]} (counted from 0), whose rows of "
            "M and K are empty. If a constraint holds it, set that row of B to zero."
        )
    return decoupled(X, empty, 1) if empty.any() else X


def structure_behind(system: System) -> SecondOrderSystem | None:
    """The structure whose `first_order` form this is, apart from D, if there is one."""
    half, odd = divmod(system.order, 2)
    q, v = slice(0, half), slice(half, None)
    if odd or system.B[q].any():
        return None
    identity = sp.eye_array(system.order, format="csr")
    A, E = sp.csr_array(system.A), identity if system.E is None else sp.csr_array(system.E)
    if (A[q] != identity[v]).nnz or (E[q] != identity[q]).nnz or E[v, q].count_nonzero():
        return None
    if (abs(E[v, v]).sum(axis=0) + abs(A[v, v]).sum(axis=0)).min() == 0:
        return None
    B, C = system.B[v], system.C
    return SecondOrderSystem(E[v, v], -A[v, q], B, C[:, q], damping=-A[v, v], C_velocity=C[:, v])


def _still_meant(damping: Any, rayleigh: Any, old: Matrix, old_rayleigh: object) -> tuple[Any, Any]:
    """The damping and Rayleigh's numbers of a changed copy, without the one that is outdated."""
    if damping is old:  # a matrix that came from Rayleigh's numbers is formed anew
        return None if old_rayleigh or not abs(old).max() else damping, rayleigh
    return damping, None if damping is not None and rayleigh is old_rayleigh else rayleigh


def _rayleigh(value: ArrayLike) -> tuple[float, float]:
    pair = matrices.real_array("rayleigh", value).ravel()
    if len(pair) != 2 or (pair < 0).any():
        raise InputError(f"rayleigh must be two numbers (α, β), neither negative, not {value!r}.")
    return float(pair[0]), float(pair[1])


def _outputs(C: MatrixLike | None, velocity: MatrixLike | None, order: int) -> tuple[Array, Array]:
    if C is None and velocity is None:
        raise InputError("The structure has no outputs; give C, C_velocity or both.")
    first = matrices.output_matrix(velocity if C is None else C, order)
    if C is None or velocity is None:
        zeros = matrices.frozen(np.zeros_like(first))
        return (zeros, first) if C is None else (first, zeros)
    second = matrices.output_matrix(velocity, order)
    if len(first) != len(second):
        raise InputError(
            f"C has {len(first)} rows and C_velocity {len(second)}. Each output is the sum of "
            "both, so fill the shorter one with rows of zeros."
        )
    return first, second
