"""The small system that balancing returns, with what is known of its error."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from lrbt import stepping
from lrbt.errors import InputError
from lrbt.linalg import matrices
from lrbt.linalg.lazy import OnRequest
from lrbt.linalg.matrices import Array, MatrixLike
from lrbt.models.system import System
from lrbt.support.names import GivenNames

#: Wᵀ E V is the identity up to this share of the terms in its sums.
_FIT = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ReducedSystem(System):
    """A small dense system without E, and what is known of its error.

    `reduce` and `Balancing.truncate` return it. The arguments are also its attributes. A changed
    copy from `dataclasses.replace` keeps the ``error_bound``, which says nothing of that change.

    Parameters
    ----------
    A, B, C, D, E, input_names, output_names
        As for `System`. E is always None.
    error_bound : float
        A bound on ‖G(s) − G̃(s)‖₂ wherever Re s ≥ ``offset``, in the outputs' unit per unit of the
        inputs.
    hsv : array_like
        The Hankel singular values of the full model, in the same unit.
    offset : float
        α in 1/s, where A − αE was balanced.
    V, W : ndarray, shape (n, order), optional
        The bases. The full state is about ``V x̃``, and ``Wᵀ E V = I``. They are None in a model
        that was saved without them.
    band : (float, float), optional
        If given, the bound holds only at these frequencies, in rad/s.
    kept_poles : array_like
        Those that ``unstable="keep"`` has kept, in 1/s. If there are any, the bound holds only on
        the line Re s = ``offset``.
    input_scale, output_scale : array_like, optional
        If given, the bound and ``hsv`` are those of diag(output_scale)⁻¹ G diag(input_scale).
    x0_bounds : array_like, optional
        A number for each initial state that the model was reduced for. It bounds
        (∫ ‖y − ỹ‖² dt)^½ when the models are released from that state and from its `project`, in
        the unit of the (scaled) outputs times √s. From the state x0 c, the bound is
        ``x0_bounds @ abs(c)``. With an offset α, it holds for exp(−αt) (y − ỹ).
    projector : ndarray, shape (order, n), optional
        Wᵀ E, which takes a full state to a reduced one.
    field_error : float, optional
        For a model from ``fields=True``: the largest error of ``V x̃`` at any node and frequency, as
        a share of the largest gain at any node. It is measured, and no bound.

    Examples
    --------
    >>> import lrbt
    >>> system = lrbt.gallery.heat(8)
    >>> rom = lrbt.reduce(system, order=4)
    >>> bool(abs(rom.transfer(10j) - system.transfer(10j)).max() <= rom.error_bound)
    True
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
    field_error: float | None = field(default=None)

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        C: MatrixLike,
        D: MatrixLike | None = None,
        E: None = None,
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
        projector: ArrayLike | None = None,
        field_error: float | None = None,
        input_names: GivenNames = None,
        output_names: GivenNames = None,
    ) -> None:
        if E is not None:
            raise InputError("A ReducedSystem has no E. Make an lrbt.System of the matrices.")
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
            field_error=field_error and matrices.real_number("field_error", field_error),
        )
        for name, value in (("V", V), ("W", W), ("projector", projector)):
            object.__setattr__(self, name, value)

    def project(self, x: ArrayLike, *, E: MatrixLike | None = None) -> Array:
        """The reduced state Wᵀ E x for a state x of the full model.

        Parameters
        ----------
        x : array_like, shape (n,) or (n, k)
            A full state, or several as columns.
        E : array_like or sparse, optional
            The full model's E. Only a model from a file of format 1 needs it, which has no
            ``projector``, and only if E is not the identity.

        Returns
        -------
        ndarray, shape (order,) or (order, k)

        Examples
        --------
        >>> import lrbt
        >>> rom = lrbt.reduce(lrbt.System([[-1, 0], [0, -10]], [1, 1], [1, 1]), order=2)
        >>> (rom.V @ rom.project([3, 4])).round(6)
        array([3., 4.])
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
        """The outputs over time, as from `System.simulate`.

        Parameters
        ----------
        t, u, tol
            The times in s, the input and the accuracy, as for `System.simulate`.
        x0 : array_like, shape (order,), optional
            The reduced state at ``t[0]``, as `project` returns it; zero by default.

        Returns
        -------
        ndarray, shape (len(t), p)

        Examples
        --------
        >>> import lrbt
        >>> rom = lrbt.reduce(lrbt.System(-1, 1, 1), order=1)
        >>> rom.simulate([0, 1], u=[0], x0=rom.project([10])).round(2).ravel()
        array([10.  ,  3.68])
        """
        if x0 is not None and (size := matrices.real_array("x0", x0).size) != self.order:
            raise InputError(
                f"x0 must be a vector of {self.order} states, but has {size:,} entries. For a "
                "state x of the full model, pass x0=rom.project(x)."
            )
        return super().simulate(t, u, x0, tol=tol)

    def states(
        self, t: ArrayLike, u: stepping.Input, x0: ArrayLike | None = None, *, tol: float = 1e-7
    ) -> Array:
        """The reduced states over time. The full state at ``t[i]`` is about ``V @ states[i]``.

        That is as accurate as ``field_error`` says if the model was reduced with ``fields=True``.

        Parameters
        ----------
        t, u, x0, tol
            As for `simulate`.

        Returns
        -------
        ndarray, shape (len(t), order)

        Examples
        --------
        >>> import lrbt
        >>> rom = lrbt.reduce(lrbt.gallery.heat(8), order=6, fields=True)
        >>> states = rom.states([0, 0.1, 1], [1] * rom.n_inputs)
        >>> states.shape, (rom.V @ states[-1]).shape
        ((3, 6), (49,))
        """
        shown = ReducedSystem(self.A, self.B, np.eye(self.order), error_bound=0, hsv=())
        return shown.simulate(t, u, x0, tol=tol)

    def sampled(self, dt: float) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D of ``x[k+1] = A x[k] + B u[k],  y[k] = C x[k] + D u[k]``.

        This is exact at the times k·``dt`` if each input is held until the next (zero-order hold).

        Parameters
        ----------
        dt : float
            The time step, in s.

        Returns
        -------
        A, B, C, D : ndarray

        Examples
        --------
        >>> import lrbt
        >>> A, B, C, D = lrbt.reduce(lrbt.System(-1, 1, 1), order=1).sampled(0.5)
        >>> A.round(4)
        array([[0.6065]])
        """
        A, B = stepping.zero_order_hold(self.A, self.B, matrices.positive_number("dt", dt))
        return A, B, self.C.copy(), self.D.copy()

    def _summary(self) -> dict[str, object]:
        return {
            "states": self.order,
            "inputs": self.n_inputs,
            "outputs": self.n_outputs,
            "error bound": described_bound(self),
        } | (
            {}
            if self.field_error is None
            else {"field error": f"{self.field_error:.3g} of the peak"}
        )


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
