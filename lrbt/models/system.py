"""A linear system in first-order form, large or small."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt import stepping
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import Array, Matrix, MatrixLike
from lrbt.models.base import LinearModel
from lrbt.solvers import lu_solver
from lrbt.support.names import GivenNames, Names, checked_names


@dataclass(frozen=True, eq=False, repr=False, init=False)
class System(LinearModel):
    """The continuous-time system ``E x' = A x + B u,  y = C x + D u``.

    The matrices may be arrays, nested lists or sparse matrices of any real type. They are checked,
    copied and made read-only: A and E as ``csc_array`` if they were sparse, all else as NumPy
    arrays. `dataclasses.replace` gives a changed copy.

    Parameters
    ----------
    A : array_like or sparse, shape (n, n)
        For heat conduction, the conductance matrix with its sign turned, in W/K.
    B : array_like or sparse, shape (n, m) or (n,)
        A column for each input.
    C : array_like or sparse, shape (p, n) or (n,)
        A row for each output.
    D : array_like, shape (p, m), optional
        The feedthrough; zero by default.
    E : array_like or sparse, shape (n, n), optional
        The mass matrix, such as heat capacities in J/K. It stays None for the identity.
    input_names, output_names : sequence of str, optional
        Reduced models and saved files keep them.

    Examples
    --------
    A body of 500 J/K that loses 2 W/K, with a heater as input and its temperature as output:

    >>> import lrbt
    >>> body = lrbt.System(A=-2, B=1, C=1, E=500, input_names=["heater"])
    >>> body.order, body.n_inputs, body.n_outputs
    (1, 1, 1)
    """

    A: Matrix
    B: Array
    C: Array
    D: Array
    E: Matrix | None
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
        input_names: GivenNames = None,
        output_names: GivenNames = None,
    ) -> None:
        A = matrices.square_matrix("A", A)
        order = A.shape[0]
        B = matrices.input_matrix(B, order)
        C = matrices.output_matrix(C, order)
        D = matrices.feedthrough_matrix(D, len(C), B.shape[1])
        E = None if E is None else matrices.square_matrix("E", E, order)
        vars(self).update(A=A, B=B, C=C, D=D, E=E)
        vars(self).update(checked_names(input_names, output_names, D.shape))

    def transfer(self, s: ArrayLike) -> Array:
        """The complex matrix ``G(s) = C (sE − A)⁻¹ B + D``.

        Parameters
        ----------
        s : complex or array_like, shape (k,)
            In 1/s. For the response to a sine of ω rad/s, pass ``1j * ω``.

        Returns
        -------
        ndarray, shape (p, m) or (k, p, m)
            In the outputs' unit per unit of the inputs.

        Examples
        --------
        >>> import lrbt
        >>> lrbt.System(-2, 1, 1).transfer(2j)
        array([[0.25-0.25j]])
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
        """The outputs over time.

        Up to 400 states the propagation is exact. Larger systems take an L-stable implicit scheme
        that chooses its own steps, whatever ``t`` is. One that is large enough for multigrid is
        projected onto a small one first, to ``tol`` times its largest output. E may be singular of
        index 1; only ``E x0`` matters then.

        Parameters
        ----------
        t : array_like, shape (k,)
            Increasing times, in s.
        u : array_like or callable
            A constant of shape (m,); samples at ``t`` of shape (k, m), which are joined by straight
            lines; or a function of time, which may jump. A function is probed at ``t`` and at 1,500
            or more other times, so put a time of ``t`` inside any pulse shorter than a thousandth
            of the run.
        x0 : array_like, shape (n,), optional
            The state at ``t[0]``; zero by default.
        tol : float
            The relative error allowed in one implicit step, and in approximating a function ``u``.

        Returns
        -------
        ndarray, shape (k, p)

        Examples
        --------
        >>> import lrbt
        >>> body = lrbt.System(A=-2, B=1, C=1, E=500)
        >>> body.simulate([0, 250, 10_000], u=[20]).round(2).ravel()
        array([ 0.  ,  6.32, 10.  ])
        """
        return stepping.response(self.A, self.B, self.C, self.D, self.E, t, u, x0, tol)

    def _summary(self) -> dict[str, object]:
        def storage(M: Matrix) -> str:
            return f"sparse, {M.nnz:,} entries" if sp.issparse(M) else "dense"

        return {
            "states": f"{self.order:,}",
            **super()._summary(),
            "A": storage(self.A),
            "E": "identity" if self.E is None else storage(self.E),
        }
