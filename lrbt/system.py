"""The model types: any linear system, and the reduced one that balancing returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt import stepping, tables
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import Array, Matrix, MatrixLike
from lrbt.solvers import lu_solver


@dataclass(frozen=True, eq=False, repr=False, init=False)
class System:
    """The continuous-time system ``E x' = A x + B u,  y = C x + D u``.

    The matrices may be arrays, nested lists or sparse matrices of any real type. They are
    checked, copied and made read-only: A and E as ``csc_array`` if they were sparse, all else as
    NumPy arrays. ``E`` stays None for the identity, and ``D`` defaults to zero.
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike | None = None,
        E: MatrixLike | None = None,
    ) -> None:
        A = matrices.square_matrix("A", A)
        order = A.shape[0]
        B = matrices.input_matrix(B, order)
        C = matrices.output_matrix(C, order)
        D = matrices.feedthrough_matrix(D, len(C), B.shape[1])
        E = None if E is None else matrices.square_matrix("E", E, order)
        vars(self).update(A=A, B=B, C=C, D=D, E=E)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            is_matrix = isinstance(value, np.ndarray) or sp.issparse(value)
            vars(self)[name] = matrices.frozen(value) if is_matrix else value

    @property
    def order(self) -> int:
        """The number of states, n."""
        return int(self.A.shape[0])

    @property
    def n_inputs(self) -> int:
        """The number of inputs, m."""
        return int(self.B.shape[1])

    @property
    def n_outputs(self) -> int:
        """The number of outputs, p."""
        return len(self.C)

    def transfer(self, s: ArrayLike) -> Array:
        """The complex matrix ``G(s) = C (sE − A)⁻¹ B + D``.

        Its shape is (p, m) for one point and (k, p, m) for k points. For the frequency response
        at ω rad/s, pass ``1j * ω``.
        """
        points = matrices.complex_points(s)
        A, B, C, E = without_empty_nodes(self.A, self.B, self.C, self.E)
        solver = lu_solver(A, E)
        G = np.empty(points.shape + self.D.shape, dtype=complex)
        for index, point in np.ndenumerate(points):
            factors = solver.factorize(-complex(point))
            if self.n_inputs <= self.n_outputs:
                G[index] = self.D - C @ factors.solve(B)
            else:
                G[index] = self.D - factors.solve_transposed(C.T).T @ B
        return G

    def simulate(
        self, t: ArrayLike, u: stepping.Input, x0: ArrayLike | None = None, *, tol: float = 1e-7
    ) -> Array:
        """The outputs at the increasing times ``t``, of shape (len(t), p).

        The state is ``x0`` (zero by default) at ``t[0]``. The input ``u`` is a constant of shape
        (m,), samples at ``t`` of shape (len(t), m), which are joined by straight lines, or a
        function of time, which may jump. A function is probed at ``t`` and at 1,500 or more other
        times, so put a time of ``t`` inside any pulse shorter than a thousandth of the run.

        Up to 400 states the propagation is exact. Larger systems take an L-stable implicit scheme
        that chooses its own steps, whatever ``t`` is. ``tol`` is the relative error allowed in one
        such step, and in approximating a function ``u``. E may be singular of index 1, with zero
        rows for the algebraic equations; only ``E x0`` matters then.
        """
        return stepping.response(self.A, self.B, self.C, self.D, self.E, t, u, x0, tol)

    def _summary(self) -> dict[str, object]:
        def storage(M: Matrix) -> str:
            return f"sparse, {M.nnz:,} entries" if sp.issparse(M) else "dense"

        return {
            "states": f"{self.order:,}",
            "inputs": self.n_inputs,
            "outputs": self.n_outputs,
            "A": storage(self.A),
            "E": "identity" if self.E is None else storage(self.E),
        }

    def __repr__(self) -> str:
        return tables.fields(type(self).__name__, self._summary())


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ReducedSystem(System):
    """A small dense system without E, and what is known of its error.

    ``error_bound`` bounds ‖G(s) − G̃(s)‖₂ wherever Re s ≥ ``offset``, and ``hsv`` holds the Hankel
    singular values of the full model. The full state is about ``V x̃``, with ``Wᵀ E V = I``.
    ``V`` and ``W`` are None in a model that was saved without them. With a ``band`` in rad/s,
    the bound holds only at the frequencies in it. ``kept_poles`` are those that
    ``unstable="keep"`` has kept; the bound then holds on the line Re s = ``offset``.
    """

    error_bound: float
    hsv: Array
    offset: float
    V: Array | None = field(default=None)
    W: Array | None = field(default=None)
    band: tuple[float, float] | None = field(default=None)
    kept_poles: Array = field(default_factory=lambda: np.zeros(0, complex))

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike | None = None,
        *,
        error_bound: float,
        hsv: ArrayLike,
        offset: float = 0.0,
        V: Array | None = None,
        W: Array | None = None,
        band: ArrayLike | None = None,
        kept_poles: ArrayLike = (),
    ) -> None:
        super().__init__(matrices.real_array("A", A), B, C, D)
        vars(self).update(
            error_bound=matrices.real_number("error_bound", error_bound),
            hsv=matrices.frozen(matrices.real_array("hsv", hsv).ravel()),
            offset=matrices.real_number("offset", offset),
            V=None if V is None else matrices.frozen(V.view()),
            W=None if W is None else matrices.frozen(W.view()),
            band=None if band is None else matrices.frequency_band(band),
            kept_poles=matrices.frozen(np.array(kept_poles, complex).ravel()),
        )

    def _summary(self) -> dict[str, object]:
        where = f" for Re s ≥ {self.offset:g}" if self.offset else ""
        where += " from {:g} to {:g} rad/s".format(*self.band) if self.band else ""
        return {
            "states": self.order,
            "inputs": self.n_inputs,
            "outputs": self.n_outputs,
            "error bound": f"{self.error_bound:.3g}{where}",
        }
