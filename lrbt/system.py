"""The model types: any linear system, and the reduced one that balancing returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt import stepping, tables
from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.lazy import OnRequest
from lrbt.linalg.matrices import Array, Matrix, MatrixLike
from lrbt.names import GivenNames, Names, checked_names
from lrbt.solvers import lu_solver

#: Wᵀ E V is the identity up to this share of the terms in its sums.
_FIT = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class System:
    """The continuous-time system ``E x' = A x + B u,  y = C x + D u``.

    The matrices may be arrays, nested lists or sparse matrices of any real type. They are
    checked, copied and made read-only: A and E as ``csc_array`` if they were sparse, all else as
    NumPy arrays. ``E`` stays None for the identity, and ``D`` defaults to zero. ``input_names`` and
    ``output_names`` are optional; reduced models and saved files keep them.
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
        such step, and in approximating a function ``u``. E may be singular of index 1; only
        ``E x0`` matters then.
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
    ``unstable="keep"`` has kept; the bound then holds on the line Re s = ``offset``. With
    ``input_scale`` or ``output_scale``, the bound and ``hsv`` are those of
    diag(output_scale)⁻¹ G diag(input_scale).

    ``x0_bounds`` has a number for each initial state that the model was reduced for. It bounds
    (∫ ‖y − ỹ‖² dt)^½ when the models are released from that state and from its `project`, in the
    unit of the (scaled) outputs times the root of the unit of time. From the state x0 c, the
    bound is ``x0_bounds @ abs(c)``. With an offset α, it holds for exp(−αt) (y − ỹ).
    """

    error_bound: float
    hsv: Array
    offset: float
    V: OnRequest = OnRequest()  # noqa: RUF009
    W: OnRequest = OnRequest()  # noqa: RUF009
    band: tuple[float, float] | None = field(default=None)
    kept_poles: Array = field(default_factory=lambda: np.zeros(0, complex))
    input_scale: Array | None = field(default=None)
    output_scale: Array | None = field(default=None)
    x0_bounds: Array | None = field(default=None)
    projector: OnRequest = OnRequest()  # noqa: RUF009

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
        input_scale: ArrayLike | None = None,
        output_scale: ArrayLike | None = None,
        x0_bounds: ArrayLike | None = None,
        projector: Array | None = None,
        input_names: GivenNames = None,
        output_names: GivenNames = None,
    ) -> None:
        A = matrices.real_array("A", A)
        super().__init__(A, B, C, D, input_names=input_names, output_names=output_names)
        vars(self).update(
            error_bound=matrices.real_number("error_bound", error_bound),
            hsv=_vector("hsv", hsv),
            offset=matrices.real_number("offset", offset),
            band=None if band is None else matrices.frequency_band(band),
            kept_poles=matrices.frozen(np.array(kept_poles, complex).ravel()),
            input_scale=matrices.channel_scale("input", input_scale, self.n_inputs),
            output_scale=matrices.channel_scale("output", output_scale, self.n_outputs),
            x0_bounds=None if x0_bounds is None else _vector("x0_bounds", x0_bounds),
        )
        for name, value in (("V", V), ("W", W), ("projector", projector)):
            object.__setattr__(self, name, value)

    def project(self, x: ArrayLike, *, E: MatrixLike | None = None) -> Array:
        """The reduced state Wᵀ E x for a state x of the full model, or for each column of x.

        The model knows Wᵀ E as its ``projector``. Only one from a file of format 1 does not, and
        needs the full model's ``E`` unless that is the identity.
        """
        if self.V is None or self.W is None:
            raise InputError(
                "This model has no bases, so it cannot project a state. Save it with bases=True "
                "(--bases) to keep them."
            )
        X = matrices.state_columns("x", x, len(self.W))
        projector = self.projector
        if projector is None or E is not None:
            projector = _projector(self.V, self.W, E, X)
        return np.asarray(projector @ (X if np.shape(x) == X.shape else X[:, 0]))

    def simulate(
        self, t: ArrayLike, u: stepping.Input, x0: ArrayLike | None = None, *, tol: float = 1e-7
    ) -> Array:
        """See `System.simulate`. ``x0`` is a reduced state, as `project` returns it."""
        if x0 is not None and (size := matrices.real_array("x0", x0).size) != self.order:
            raise InputError(
                f"x0 must be a vector of {self.order} states, but has {size:,} entries. For a "
                "state x of the full model, pass x0=rom.project(x)."
            )
        return super().simulate(t, u, x0, tol=tol)

    def sampled(self, dt: float) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D of ``x[k+1] = A x[k] + B u[k],  y[k] = C x[k] + D u[k]``.

        This is exact at the times k·``dt`` if each input is held until the next (zero-order hold).
        """
        A, B = stepping.zero_order_hold(self.A, self.B, matrices.positive_number("dt", dt))
        return A, B, self.C.copy(), self.D.copy()

    def _summary(self) -> dict[str, object]:
        return {
            "states": self.order,
            "inputs": self.n_inputs,
            "outputs": self.n_outputs,
            "error bound": described_bound(self),
        }


def described_bound(rom: ReducedSystem) -> str:
    """The error bound, and where it holds."""
    where = f" for Re s ≥ {rom.offset:g}" if rom.offset else ""
    where += " from {:g} to {:g} rad/s".format(*rom.band) if rom.band else ""
    where += "" if rom.input_scale is None and rom.output_scale is None else ", scaled"
    return f"{rom.error_bound:.3g}{where}"


def _vector(name: str, value: ArrayLike) -> Array:
    return np.asarray(matrices.frozen(matrices.real_array(name, value).ravel()))


def _projector(V: Array, W: Array, E: MatrixLike | None, X: Array) -> Array:
    """Wᵀ E for the states X, if Wᵀ E V = I bears out that this is the E of the full model."""
    projector = W.T if E is None else (matrices.square_matrix("E", E, len(W)).T @ W).T
    fits = abs(projector @ V - np.eye(len(projector))) <= _FIT * (abs(projector) @ abs(V)).max()
    untested = ~V.any(axis=1) & W.any(axis=1) & X.any(axis=1)  # V says nothing of E there
    if E is None and (untested.any() or not fits.all()):
        raise InputError(
            "This model does not hold the full model's E, as files of format 1 do not, and that "
            "may not be the identity. Pass it, as in rom.project(x, E=system.E), or reduce again."
        )
    if not fits.all():
        raise InputError("Wᵀ E V is not the identity, so E is not that of the full model.")
    return np.asarray(projector)
