"""Structures: systems of masses, springs and dampers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt import tables
from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array, Matrix, MatrixLike
from lrbt.names import GivenNames, Names, checked_names, names_of
from lrbt.solvers import lu_solver
from lrbt.system import System


@dataclass(frozen=True, eq=False, repr=False, init=False)
class SecondOrderSystem:
    """The structure ``M q'' + damping q' + K q = B u,  y = C q + C_velocity q'``.

    Give the ``damping`` matrix, or ``rayleigh=(α, β)`` for αM + βK, with α in 1/s and β in s. A
    mode at ω rad/s then has the damping ratio (α/ω + βω)/2. ``C`` may be None if all outputs are
    velocities. M may have zero rows. The matrices and names are treated as for `System`.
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
    ) -> None:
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
        if C_velocity[:, ~self._moving].any():
            raise InputError(
                "C_velocity reads a degree of freedom that has neither mass nor damping, so its "
                "velocity is not a state. Give it a small mass, or read its position."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = value if isinstance(value, tuple | None) else matrices.frozen(value)

    @property
    def order(self) -> int:
        """The number of degrees of freedom, n. The first-order form has twice as many states."""
        return int(self.K.shape[0])

    @property
    def n_inputs(self) -> int:
        """The number of inputs, m."""
        return int(self.B.shape[1])

    @property
    def n_outputs(self) -> int:
        """The number of outputs, p."""
        return len(self.C)

    def transfer(self, s: ArrayLike) -> Array:
        """``G(s) = (C + s C_velocity) (s² M + s damping + K)⁻¹ B``, shaped as for `System`."""
        points = matrices.complex_points(s)
        G = np.empty((*points.shape, self.n_outputs, self.n_inputs), dtype=complex)
        for index, point in np.ndenumerate(points):
            Z = point**2 * self.M + point * self.damping + self.K
            try:
                X = lu_solver(Z.real, Z.imag).factorize(1j).solve(self.B)
            except InputError as error:
                raise InputError(f"s = {point:.6g} is a pole of the structure.") from error
            G[index] = (self.C + point * self.C_velocity) @ X
        return G

    def first_order(self) -> System:
        """The same structure as a `System` with the states (q, q').

        A degree of freedom with neither mass nor damping has no velocity: that state stays zero.
        """
        moving = sp.diags_array(1.0 * self._moving)
        M, K, damping = map(sp.csc_array, (self.M, self.K, self.damping))
        A = sp.block_array([[None, sp.eye_array(self.order)], [-K, -damping]], format="csc")
        E = sp.block_diag([moving, M], format="csc")
        A, E = (A, E) if sp.issparse(self.K) else (A.toarray(), E.toarray())
        B = np.vstack([np.zeros_like(self.B), self.B])
        return System(A, B, np.hstack([self.C, self.C_velocity]), E=E, **names_of(self))

    @property
    def _moving(self) -> Array:
        return np.asarray(abs(self.M).sum(axis=0) + abs(self.damping).sum(axis=0) > 0)

    def __repr__(self) -> str:
        damping = "a matrix" if abs(self.damping).max() else "none"
        rows = {
            "degrees of freedom": f"{self.order:,}",
            "inputs": self.n_inputs,
            "outputs": self.n_outputs,
            "damping": "{:g} M + {:g} K".format(*self.rayleigh) if self.rayleigh else damping,
        }
        return tables.fields("SecondOrderSystem", rows)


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
