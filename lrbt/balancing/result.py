"""`Balancing`: everything that follows cheaply once both Gramians are known."""

import contextlib
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.wrapper import Truncation
from lrbt.balancing.target import Target
from lrbt.errors import InputError, warn
from lrbt.linalg import matrices
from lrbt.linalg.lazy import Product, Transposed
from lrbt.linalg.matrices import EPS, Array, frozen, times, transposed
from lrbt.lyapunov import LyapunovSolution
from lrbt.models.reduced import ReducedSystem
from lrbt.parallel.cores import using_threads
from lrbt.parallel.threads import one_blas_thread
from lrbt.support import tables
from lrbt.support.caching import cached_property


class Balancing:
    """The result of `balance`: Hankel singular values, error bounds and reduced models.

    Each balanced state has a Hankel singular value, which tells how much it adds to the response.
    The expensive work is done, so models of any order are cheap.

    Examples
    --------
    >>> import lrbt
    >>> balancing = lrbt.balance(lrbt.System([[-1, 0], [0, -10]], [1, 1], [1, 1]))
    >>> balancing.hsv.round(4)
    array([0.5177, 0.0323])
    >>> balancing.truncate(1).order
    1
    """

    def __init__(self, truncation: Truncation) -> None:
        self._truncation, self._facts = truncation, truncation.facts

    @property
    def hsv(self) -> Array:
        """The Hankel singular values, the largest first, each within ``tol``·σ₁.

        Their unit is that of the outputs per unit of the inputs.
        Those from ``rank`` on, and all that are not listed, are zero at that accuracy.
        """
        return np.asarray(frozen(self._facts.hsv.view()))

    @property
    def rank(self) -> int:
        """The number of singular values that stand out from their errors: the minimal order.

        With ``unstable="keep"`` it counts the kept poles too, which have no singular values.
        """
        return self._facts.rank

    @property
    def kept_poles(self) -> Array:
        """The poles that ``unstable="keep"`` puts into every model, the rightmost first."""
        return np.array(self._facts.kept_poles, complex)

    @property
    def method(self) -> str:
        """The method that ran: "adi", "krylov", "sign" or "bartels-stewart"."""
        return self._facts.method

    @property
    def stability(self) -> str:
        """How the system is known to be stable: "proved", "probed" or "all poles seen".

        It is "unconfirmed", with a warning, if the probe could not finish.
        """
        return self._facts.stability

    @property
    def tol(self) -> float:
        """The accuracy that was asked of the singular values, relative to σ₁."""
        return self._facts.budget.tol

    @property
    def offset(self) -> float:
        """α, where A − αE was balanced."""
        return self._facts.offset

    @cached_property
    def controllability(self) -> LyapunovSolution:
        """The solution of ``A P Eᵀ + E P Aᵀ + B Bᵀ = 0``."""
        return self._gramian(0)

    @cached_property
    def observability(self) -> LyapunovSolution:
        """The solution of ``Aᵀ Q E + Eᵀ Q A + Cᵀ C = 0``."""
        return self._gramian(1)

    @property
    def hankel_norm(self) -> float:
        """The largest Hankel singular value."""
        return float(self.hsv.max(initial=0))

    @property
    def h2_norm(self) -> float:
        """The H2 norm ‖C Zc‖_F. It is infinite with a feedthrough or with kept poles."""
        with self._working():
            return self._truncation.h2_norm()

    def controllability_function(self, x: ArrayLike) -> float:
        """``xᵀ P⁻¹ x``: the least input energy that steers the state from rest to x.

        The factor of P leaves out what is hardest to reach, so the value is reliable only for
        states that are easy to reach.

        Parameters
        ----------
        x : array_like, shape (n,)
            A state of the full system.

        Returns
        -------
        float
            ∫ ‖u‖² dt, in the inputs' unit squared times s. It is infinite if x is out of reach.

        Examples
        --------
        >>> import lrbt
        >>> round(lrbt.balance(lrbt.System(-1, 1, 1)).controllability_function([3]), 6)
        18.0
        """
        Z, x = self.controllability.Z, matrices.state_vector("x", x, self._facts.states)
        sizes = np.linalg.norm(Z, axis=1)
        if x[sizes == 0].any():
            return np.inf
        Z, x = Z[sizes > 0] / sizes[sizes > 0, None], x[sizes > 0] / sizes[sizes > 0]
        inputs = np.linalg.lstsq(Z, x)[0]
        reached = np.linalg.norm(Z @ inputs - x) <= np.sqrt(EPS) * np.linalg.norm(x)
        return float(inputs @ inputs) if reached else np.inf

    def observability_function(self, x: ArrayLike) -> float:
        """``xᵀ Eᵀ Q E x``: the output energy when the system is released from x.

        Parameters
        ----------
        x : array_like, shape (n,)
            A state of the full system.

        Returns
        -------
        float
            ∫ ‖y‖² dt, in the outputs' unit squared times s.

        Examples
        --------
        >>> import lrbt
        >>> round(lrbt.balance(lrbt.System(-1, 1, 1)).observability_function([3]), 6)
        4.5
        """
        x = matrices.state_vector("x", x, self._facts.states)
        Ex = times(self._facts.E, x[:, None])
        return float(np.linalg.norm(self.observability.Z.T @ Ex) ** 2)

    def captured(self, order: int) -> float:
        """The share of the singular values' sum that a reduced model keeps.

        Parameters
        ----------
        order : int
            The model's number of states, up to `rank`.

        Returns
        -------
        float
            From 0 to 1. This is what ``energy=`` asks for.

        Examples
        --------
        >>> import lrbt
        >>> balancing = lrbt.balance(lrbt.System([[-1, 0], [0, -10]], [1, 1], [1, 1]))
        >>> round(balancing.captured(1), 3)
        0.941
        """
        return float(self._shares[len(self._truncation.hsv_of(self._checked(order)))])

    def error_bound(self, order: int) -> float:
        """A bound on ‖G(s) − G̃(s)‖₂ for Re s ≥ ``offset``, and so on the L2 gain of the error.

        It is twice the sum of the dropped singular values (Enns, 1984; Glover, 1984), plus an
        estimate of what the solver left uncomputed. A model's own ``error_bound`` can be larger.

        Parameters
        ----------
        order : int
            The reduced model's number of states, up to `rank`.

        Returns
        -------
        float
            In the outputs' unit per unit of the inputs, or in the scales if there are any.

        Examples
        --------
        >>> import lrbt
        >>> balancing = lrbt.balance(lrbt.System([[-1, 0], [0, -10]], [1, 1], [1, 1]))
        >>> round(balancing.error_bound(1), 4)
        0.0647
        """
        return self._truncation.error_bound(self._checked(order))

    def order_for(
        self,
        *,
        energy: float | None = None,
        error: float | None = None,
        relative_error: float | None = None,
    ) -> int:
        """The least order that meets one of three demands.

        Parameters
        ----------
        energy, error, relative_error : float
            Exactly one of them, as for `truncate`.

        Returns
        -------
        int

        Raises
        ------
        InputError
            If no order has so small an error bound.

        Examples
        --------
        >>> import lrbt
        >>> balancing = lrbt.balance(lrbt.System([[-1, 0], [0, -10]], [1, 1], [1, 1]))
        >>> balancing.order_for(relative_error=0.1), balancing.order_for(error=0.01)
        (1, 2)
        """
        if [energy, error, relative_error].count(None) != 2:
            raise InputError("Give exactly one of energy, error and relative_error.")
        return self._order(Target(None, energy, error, relative_error))

    def truncate(
        self,
        order: int | None = None,
        *,
        energy: float | None = None,
        error: float | None = None,
        relative_error: float | None = None,
        match_dc: bool = False,
    ) -> ReducedSystem:
        """The reduced model. Give exactly one of the first four arguments.

        Parameters
        ----------
        order : int
            The number of states to keep, up to `rank`.
        energy : float
            Keep the fewest states that hold this share of the singular values' sum, such as 0.99.
        error : float
            Keep the fewest states whose error bound is at most this, in the outputs' unit per unit
            of the inputs, or in the scales if there are any.
        relative_error : float
            The same, as a share of the peak gain: the largest ‖G(iω)‖₂, in the band and the scales
            if there are any. lrbt estimates that gain from below, so the demand holds.
        match_dc : bool
            Truncation is exact at infinite frequency. If True, the dropped states are set to their
            steady values instead (singular perturbation). That is exact at s = `offset`, changes
            D, and has the same bound.

        Returns
        -------
        ReducedSystem

        Raises
        ------
        InputError
            If the order exceeds `rank`, or no order has so small an error bound.

        Warns
        -----
        LrbtWarning
            Of a cut between equal singular values, an unstable result, and a peak of rigid motion.

        Examples
        --------
        >>> import lrbt
        >>> balancing = lrbt.balance(lrbt.System([[-1, 0], [0, -10]], [1, 1], [1, 1]))
        >>> balancing.truncate(relative_error=0.1, match_dc=True).transfer(0).real.round(6)
        array([[1.1]])
        """
        target = Target(order, energy, error, relative_error)
        if (target.energy or target.relative_error) and self._facts.peak_is_rigid:
            warn(
                "The peak gain comes from the free structure's rigid motion, as damping slows it. "
                "relative_error and energy count from that, so they may drop resonances. Give a "
                "band that starts near the first resonance, an order, or an absolute error."
            )
        with self._working():
            model = self._truncation.model(self._order(target), match_dc)
            # A model's own bound can exceed the one from which its order was chosen.
            while model.error_bound > (allowed := allowed_error(self, target)):
                if model.order == self.rank:
                    raise target.out_of_reach(model.error_bound, allowed, self.rank)
                model = self._truncation.model(model.order + 1, match_dc)
            if model.doubts:
                warn(model.doubts)
            return self._finish(model)

    def __repr__(self) -> str:
        rows = {
            "states": f"{self._facts.states:,}",
            "method": self.method,
            "stability": self.stability,
            "rank": self.rank,
            "hsv": "  ".join(f"{value:.4g}" for value in resolved_hsv(self)[:5]),
        }
        return tables.fields("Balancing", rows | ({"offset": self.offset} if self.offset else {}))

    @cached_property
    def _shares(self) -> Array:
        sums = np.cumsum(np.append(0, resolved_hsv(self)))
        return np.asarray(sums / sums[-1] if len(sums) > 1 else sums + 1)

    @cached_property
    def _peak_gain(self) -> float:
        """The largest gain of the minimal model that a sweep finds."""
        with self._working():
            return float(np.linalg.norm(self._truncation.sweep()[1], 2, axis=(1, 2)).max())

    def _order(self, target: Target) -> int:
        order = self._checked(target.order or 1)
        if target.order:
            return order
        if target.energy:
            return self.rank - int(np.count_nonzero(self._shares[:-1] >= target.energy))
        allowed = allowed_error(self, target)
        order = self._truncation.least_order(allowed)
        if (least := self.error_bound(order)) > allowed:
            raise target.out_of_reach(least, allowed, self.rank)
        return max(order, 1)

    def _checked(self, order: int) -> int:
        order = matrices.whole_number("order", order, minimum=0)
        if order and not self.rank:
            raise InputError(
                "The rank is 0: no state is both reachable and observable, so the transfer "
                "function is constant and there is nothing to reduce."
            )
        if order > self.rank:
            raise InputError(
                f"Order {order} exceeds the rank, {self.rank}: the further Hankel singular values "
                f"are zero at this accuracy. Choose an order up to {self.rank}, or a smaller tol."
            )
        return order

    def _finish(self, model: SmallModel) -> ReducedSystem:
        E, W = transposed(self._facts.E), model.W
        # At a high order, E takes far less room than its product with W.
        is_wide = (
            E is not None and sp.issparse(E) and isinstance(W, np.ndarray) and W.size > 4 * E.nnz
        )
        return ReducedSystem(
            *(model.A + self.offset * np.eye(model.order), model.B, model.C, model.D),
            error_bound=model.error_bound,
            hsv=self.hsv,
            offset=self.offset,
            kept_poles=self.kept_poles,
            V=model.V,
            W=model.W,
            projector=Transposed(Product(E, W) if is_wide else times(E, W)),
            **model.keywords,
        )

    @contextlib.contextmanager
    def _working(self) -> Iterator[None]:
        with using_threads(self._facts.threads), one_blas_thread():
            yield

    def _gramian(self, side: int) -> LyapunovSolution:
        with self._working():
            return self._truncation.gramian(side)


def resolved_hsv(balancing: Balancing) -> Array:
    """The singular values that stand out from their errors. Kept poles have none."""
    return balancing._truncation.hsv_of(balancing.rank)


def allowed_error(balancing: Balancing, target: Target) -> float:
    """The largest error bound that meets the target."""
    if not (share := target.relative_error):
        return target.error or np.inf
    # The true peak is at least the minimal model's less that model's error, and no model that
    # meets the target has a smaller bound.
    peak, least = balancing._peak_gain, balancing.error_bound(balancing.rank)
    if not peak:  # nothing is left but kept poles on the axis, whose peak is infinite
        return np.inf
    return share * max(peak - least, peak / (1 + share))
