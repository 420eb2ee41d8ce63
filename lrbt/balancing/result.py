"""`Balancing`: everything that follows cheaply once both Gramians are known."""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lrbt import tables
from lrbt.balancing.gramians import Gramians
from lrbt.balancing.square_root import check_order
from lrbt.descriptor import Problem
from lrbt.errors import InputError, format_pole, warn
from lrbt.linalg.factor import Factor
from lrbt.linalg.matrices import (
    EPS,
    Array,
    frozen,
    positive_number,
    real_array,
    times,
    whole_number,
)
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.options import Options
from lrbt.lyapunov.solution import finished
from lrbt.lyapunov.solve import solution_of
from lrbt.solvers import one_blas_thread, using_threads
from lrbt.system import ReducedSystem


class Balancing:
    """The result of `balance`: Hankel singular values, error bounds and reduced models."""

    def __init__(
        self, problem: Problem, gramians: Gramians, options: Options, offset: float
    ) -> None:
        self._problem, self._gramians, self._offset = problem, gramians, offset
        # A user's solver may not survive pickling, and MPI ranks have moved on by the next call.
        self._options = replace(options, method="auto", solver="auto", maxiter=None, progress=False)

    @property
    def hsv(self) -> Array:
        """The Hankel singular values, the largest first, each within ``tol``·σ₁.

        Those from ``rank`` on, and all that are not listed, are zero at that accuracy.
        """
        return np.asarray(frozen(self._gramians.coordinates.hsv.view()))

    @functools.cached_property
    def rank(self) -> int:
        """The number of singular values that stand out from their errors: the minimal order."""
        return self._gramians.rank(self.tol)

    @property
    def method(self) -> str:
        """The method that ran: "adi", "krylov", "sign" or "bartels-stewart"."""
        return self._gramians.factors[0].method

    @property
    def stability(self) -> str:
        """How the system is known to be stable: "proved", "probed" or "all poles seen".

        It is "unconfirmed", with a warning, if the probe could not finish.
        """
        return self._gramians.factors[0].stability

    @property
    def tol(self) -> float:
        """The accuracy that was asked of the singular values, relative to σ₁."""
        return self._options.tol

    @property
    def offset(self) -> float:
        """α, where A − αE was balanced."""
        return self._offset

    @functools.cached_property
    def controllability(self) -> LyapunovSolution:
        """The solution of ``A P Eᵀ + E P Aᵀ + B Bᵀ = 0``."""
        return self._solution(0, self._problem.pencil, self._problem.B)

    @functools.cached_property
    def observability(self) -> LyapunovSolution:
        """The solution of ``Aᵀ Q E + Eᵀ Q A + Cᵀ C = 0``."""
        return self._solution(1, self._problem.pencil.T, self._problem.C.T)

    @property
    def hankel_norm(self) -> float:
        """The largest Hankel singular value."""
        return float(self.hsv.max(initial=0))

    @property
    def h2_norm(self) -> float:
        """The H2 norm ‖C Zc‖_F. It is infinite if the system has a feedthrough."""
        if self._problem.D.any():
            return np.inf
        if self._gramians.factors[0].projection:
            return float(np.linalg.norm(self._problem.C @ self.controllability.Z))
        return float(
            np.linalg.norm(self._gramians.coordinates.Zc.inner(self._gramians.problem.C.T))
        )

    def controllability_function(self, x: ArrayLike) -> float:
        """``xᵀ P⁻¹ x``: the least input energy that steers the state from rest to x.

        It is infinite if the factor cannot reach x. The factor leaves out what is hardest to
        reach, so the value is reliable only for states that are easy to reach.
        """
        Z, x = self.controllability.Z, self._state(x)
        sizes = np.linalg.norm(Z, axis=1)
        if x[sizes == 0].any():
            return np.inf
        Z, x = Z[sizes > 0] / sizes[sizes > 0, None], x[sizes > 0] / sizes[sizes > 0]
        inputs = np.linalg.lstsq(Z, x)[0]
        reached = np.linalg.norm(Z @ inputs - x) <= np.sqrt(EPS) * np.linalg.norm(x)
        return float(inputs @ inputs) if reached else np.inf

    def observability_function(self, x: ArrayLike) -> float:
        """``xᵀ Eᵀ Q E x``: the output energy when the system is released from x."""
        Ex = times(self._problem.pencil.E, self._state(x)[:, None])
        return float(np.linalg.norm(self.observability.Z.T @ Ex) ** 2)

    def captured(self, order: int) -> float:
        """The selection criterion: the first ``order`` singular values' share of the whole sum."""
        return float(self._shares[self._index(order)])

    def error_bound(self, order: int) -> float:
        """A bound on ‖G(s) − G̃(s)‖₂ for Re s ≥ ``offset``, and so on the L2 gain of the error.

        It is twice the sum of the later singular values, plus an estimate of what the solver left
        uncomputed.
        """
        return float(self._bounds[self._index(order)])

    def order_for(self, *, energy: float | None = None, error: float | None = None) -> int:
        """The least order that captures the share ``energy``, or whose bound meets ``error``."""
        if (energy is None) == (error is None):
            raise InputError("Give exactly one of energy and error.")
        check_target(None, energy, error)
        check_order(1, self.rank)
        if energy is not None:
            return min(int(np.count_nonzero(self._shares < energy)), self.rank)
        order = np.count_nonzero(self._bounds > error)
        if order > self.rank:
            raise InputError(
                f"error={error:g} cannot be reached: the least bound is {self._bounds[-1]:.2e}, at "
                f"the rank, {self.rank}. Allow a larger error, or balance with a smaller tol."
            )
        return max(int(order), 1)

    def truncate(
        self,
        order: int | None = None,
        *,
        energy: float | None = None,
        error: float | None = None,
        match_dc: bool = False,
    ) -> ReducedSystem:
        """The reduced model of the given order, or of the order that `order_for` finds.

        Truncation is exact at infinite frequency. With ``match_dc`` the dropped states are set to
        their steady values instead (singular perturbation), which is exact at s = ``offset`` and
        has the same bound. An `LrbtWarning` tells of a cut between equal singular values, and of
        an unstable result.
        """
        check_target(order, energy, error)
        order = self.order_for(energy=energy, error=error) if order is None else order
        check_order(order, self.rank)
        with using_threads(self._options.threads), one_blas_thread():
            A, B, C, D, V, W = self._residualized(order) if match_dc else self._truncated(order)
        V, W = self._gramians.lifted(0, V), self._gramians.lifted(1, W)
        self._warn_if_doubtful(A)
        A = A + self.offset * np.eye(order)
        bound = self.error_bound(order)
        return ReducedSystem(
            A, B, C, D, error_bound=bound, hsv=self.hsv, offset=self.offset, V=V, W=W
        )

    def __repr__(self) -> str:
        rows = {
            "states": f"{self._problem.pencil.order:,}",
            "method": self.method,
            "stability": self.stability,
            "rank": self.rank,
            "hsv": "  ".join(f"{value:.4g}" for value in self.hsv[: min(5, self.rank)]),
        }
        return tables.fields("Balancing", rows | ({"offset": self.offset} if self.offset else {}))

    def _truncated(self, order: int) -> tuple[Array, Array, Array, Array, Array, Array]:
        problem = self._gramians.problem
        V, W = self._gramians.coordinates.bases(order, problem.pencil.E)
        return W.T @ (problem.pencil.A @ V), W.T @ problem.B, problem.C @ V, problem.D, V, W

    def _residualized(self, order: int) -> tuple[Array, Array, Array, Array, Array, Array]:
        A, B, C, D, V, W = self._truncated(self.rank)
        i, j = slice(0, order), slice(order, None)
        try:
            follow = -np.linalg.solve(A[j, j], np.hstack([A[j, i], B[j]]))
            by_state, by_input = follow[:, :order], follow[:, order:]
            A, B, C = (
                A[i, i] + A[i, j] @ by_state,
                B[i] + A[i, j] @ by_input,
                C[:, i] + C[:, j] @ by_state,
            )
            D = D + self._gramians.gain.value + C @ np.linalg.solve(A, B)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"At order {order} the dropped states have no steady value, because the cut falls "
                "between equal singular values. Choose another order."
            ) from error
        return A, B, C, D, V[:, i] + V[:, j] @ by_state, W[:, i].copy()

    def _warn_if_doubtful(self, A: Array) -> None:
        order = len(A)
        doubts = []
        if order < self.rank:
            last, gap = self.hsv[order - 1], self.hsv[order - 1] - self.hsv[order]
            if gap <= min(self.tol * self.hankel_norm, 1e-7 * last):
                doubts.append(
                    f"Order {order} cuts between equal Hankel singular values ({last:.6g}), so "
                    "the model is not unique and need not be stable."
                )
        poles = np.linalg.eigvals(A)
        if (pole := poles[poles.real.argmax()]).real >= 0:
            doubts.append(
                f"The model of order {order} is unstable, with a pole at "
                f"{format_pole(pole + self.offset)}, so its error bound does not hold."
            )
        if doubts:
            warn(" ".join([*doubts, "Choose another order."]))

    @functools.cached_property
    def _shares(self) -> Array:
        sums = np.cumsum(np.append(0, self.hsv[: self.rank]))
        return np.asarray(sums / sums[-1] if self.rank else sums + 1)

    @functools.cached_property
    def _bounds(self) -> Array:
        tails = np.cumsum(np.append(self.hsv, 0)[::-1])[::-1]
        # With match_dc, the states beyond the rank count twice: dropped, and corrected for in D.
        dropped = tails[: self.rank + 1] + tails[self.rank]
        estimated = self._gramians.uncomputed + self._gramians.misalignment(dropped)
        return np.asarray(2 * dropped + estimated)

    def _index(self, order: int) -> int:
        order = whole_number("order", order, minimum=0)
        if order:
            check_order(order, self.rank)
        return order

    def _solution(self, side: int, pencil: Pencil, B: Array) -> LyapunovSolution:
        with using_threads(self._options.threads), one_blas_thread():
            factor, tol = self._gramians.factors[side], min(self.tol, 1e-8) / 10
            if factor.projection:  # that is accurate for G, but less so for each Gramian
                return solution_of(pencil, B, self._options)
            if self._gramians.embeddings:
                Z = self._gramians.lifted(side, factor.Z @ factor.Z.essential(tol))
                factor = replace(factor, Z=Factor.of(Z))
            return finished(factor, pencil.A, pencil.E, B, tol)

    def _state(self, x: ArrayLike) -> Array:
        x, order = real_array("x", x), self._problem.pencil.order
        if x.size != order or x.squeeze().ndim > 1:
            raise InputError(f"x must be a state with {order} entries, but has shape {x.shape}.")
        return x.ravel()


def check_target(order: int | None, energy: float | None, error: float | None) -> None:
    """Raise unless exactly one of the three ways to choose an order is given, and sensibly."""
    if sum(value is not None for value in (order, energy, error)) != 1:
        raise InputError("Give exactly one of order, energy and error.")
    if order is not None:
        whole_number("order", order)
    elif error is not None:
        positive_number("error", error)
    elif positive_number("energy", energy) > 1:
        raise InputError(f"energy is a share of at most 1, such as 0.99, not {energy}.")
