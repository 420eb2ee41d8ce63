"""`Balancing`: everything that follows cheaply once both Gramians are known."""

import copy
import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lrbt import tables
from lrbt.balancing.gramians import Gramians
from lrbt.balancing.square_root import check_order
from lrbt.balancing.steps import Findings, Step
from lrbt.balancing.truncation import Truncation
from lrbt.descriptor import Problem
from lrbt.errors import InputError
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
        self,
        problem: Problem,
        gramians: Gramians,
        options: Options,
        offset: float,
        steps: Sequence[Step] = (),
        truncation: Truncation | None = None,
    ) -> None:
        self._problem, self._gramians, self._offset = problem, gramians, offset
        self._truncation = truncation or Truncation(gramians, options.tol, offset)
        self._steps = list(steps[::-1])
        #: The states that every model has besides the balanced ones.
        self._kept = sum(step.states for step in steps)
        # A user's solver may not survive pickling, and MPI ranks have moved on by the next call.
        self._options = replace(options, method="auto", solver="auto", maxiter=None, progress=False)

    @property
    def hsv(self) -> Array:
        """The Hankel singular values, the largest first, each within ``tol``·σ₁.

        Those from ``rank`` on, and all that are not listed, are zero at that accuracy.
        """
        return np.asarray(frozen(self._truncation.hsv.view()))

    @property
    def rank(self) -> int:
        """The number of singular values that stand out from their errors: the minimal order.

        With ``unstable="keep"`` it counts the kept poles too, which have no singular values.
        """
        return self._kept + self._truncation.rank

    @property
    def kept_poles(self) -> Array:
        """The poles that ``unstable="keep"`` puts into every model, the rightmost first."""
        return np.concatenate([Step.poles, *(step.poles for step in self._steps)])

    @property
    def method(self) -> str:
        """The method that ran: "adi", "krylov", "sign" or "bartels-stewart"."""
        return self._findings.method

    @property
    def stability(self) -> str:
        """How the system is known to be stable: "proved", "probed" or "all poles seen".

        It is "unconfirmed", with a warning, if the probe could not finish.
        """
        return self._findings.stability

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
        """The H2 norm ‖C Zc‖_F. It is infinite with a feedthrough or with kept poles."""
        if self._problem.D.any() or len(self.kept_poles):
            return np.inf
        self._check_gramians()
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
        E = functools.reduce(lambda E, step: step.mass(E), self._steps, self._findings.E)
        Ex = times(E, self._state(x)[:, None])
        return float(np.linalg.norm(self.observability.Z.T @ Ex) ** 2)

    def captured(self, order: int) -> float:
        """The selection criterion: the first ``order`` singular values' share of the whole sum."""
        return float(self._shares[self._index(order)])

    def error_bound(self, order: int) -> float:
        """A bound on ‖G(s) − G̃(s)‖₂ for Re s ≥ ``offset``, and so on the L2 gain of the error.

        It is twice the sum of the later singular values, plus an estimate of what the solver left
        uncomputed.
        """
        return self._truncation.bound(self._index(order)) + self._added_error

    def order_for(self, *, energy: float | None = None, error: float | None = None) -> int:
        """The least order that captures the share ``energy``, or whose bound meets ``error``."""
        if (energy is None) == (error is None):
            raise InputError("Give exactly one of energy and error.")
        check_target(None, energy, error)
        check_order(1, self.rank)
        if energy is not None:
            below = int(np.count_nonzero(self._shares < energy))
            return min(self._kept + below, self.rank)
        assert error is not None
        order = self._kept + self._truncation.least_order(error - self._added_error)
        if (least := self.error_bound(order)) > error:
            raise _out_of_reach(error, least, self.rank)
        return max(order, 1)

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
        with using_threads(self._options.threads), one_blas_thread():
            small = self._truncation.model(self._index(order), match_dc=match_dc)
            # A model's own bound can exceed the one from which its order was chosen.
            while (bound := small.facts["error_bound"] + self._added_error) > (error or np.inf):
                if order == self.rank:
                    raise _out_of_reach(error, bound, order)
                order += 1
                small = self._truncation.model(self._index(order), match_dc=match_dc)
            small = small.but(A=small.A + self.offset * np.eye(len(small.A)))
            small = small.noting(error_bound=bound, hsv=self.hsv, offset=self.offset)
            for step in self._steps:
                small = step.restored(small)
        return small.finished()

    def __repr__(self) -> str:
        rows = {
            "states": f"{self._findings.states:,}",
            "method": self.method,
            "stability": self.stability,
            "rank": self.rank,
            "hsv": "  ".join(f"{value:.4g}" for value in resolved_hsv(self)[:5]),
        }
        return tables.fields("Balancing", rows | ({"offset": self.offset} if self.offset else {}))

    @functools.cached_property
    def _shares(self) -> Array:
        sums = np.cumsum(np.append(0, resolved_hsv(self)))
        return np.asarray(sums / sums[-1] if len(sums) > 1 else sums + 1)

    @property
    def _findings(self) -> Findings:
        pencil, factor = self._problem.pencil, self._gramians.factors[0]
        own = Findings(pencil.order, pencil.E, factor.method, factor.stability)
        return next((step.findings for step in self._steps if step.findings), own)

    @property
    def _added_error(self) -> float:
        return sum(step.error for step in self._steps)

    def _check_gramians(self) -> None:
        if any(step.in_band_only for step in self._steps):
            raise InputError(
                "This structure was solved only in its band, so its Gramians and its H2 norm, "
                "which take in every frequency, are not known. Balance it without a band for them."
            )

    def _index(self, order: int) -> int:
        """The balanced states in a model of this order."""
        order = whole_number("order", order, minimum=0)
        if order < self._kept:
            raise InputError(
                f"Order {order} is too low: the ports see {self._kept} poles on or right of the "
                f"imaginary axis, which are all kept. Choose an order of at least {self._kept}."
            )
        if order:
            check_order(order, self.rank)
        return order - self._kept

    def _solution(self, side: int, pencil: Pencil, B: Array) -> LyapunovSolution:
        self._check_gramians()
        factor, tol = self._gramians.factors[side], min(self.tol, 1e-8) / 10
        with using_threads(self._options.threads), one_blas_thread():
            if factor.projection:  # that is accurate for G, but less so for each Gramian
                solution = solution_of(pencil, B, self._options)
            else:
                if self._gramians.embeddings:
                    Z = self._gramians.lifted(side, factor.Z @ factor.Z.essential(tol))
                    factor = replace(factor, Z=Factor.of(Z))
                solution = finished(factor, pencil.A, pencil.E, B, tol)
            for step in self._steps:
                solution = step.gramian(side, solution)
        return solution

    def _state(self, x: ArrayLike) -> Array:
        x, order = real_array("x", x), self._findings.states
        if x.size != order or x.squeeze().ndim > 1:
            raise InputError(f"x must be a state with {order} entries, but has shape {x.shape}.")
        return x.ravel()


def resolved_hsv(balancing: Balancing) -> Array:
    """The singular values that stand out from their errors. Kept poles have none."""
    return balancing.hsv[: balancing._truncation.rank]


def preceded(balancing: Balancing, steps: Sequence[Step], tol: float | None = None) -> Balancing:
    """The balancing of the system as it was before these steps.

    ``tol`` is the accuracy of the whole, if the steps have used up a part of it.
    """
    outer = copy.copy(balancing)
    outer._steps = balancing._steps + [step.knowing(balancing._truncation) for step in steps[::-1]]
    outer._options = replace(balancing._options, tol=tol or balancing.tol)
    return outer


def _out_of_reach(error: float | None, least: float, rank: int) -> InputError:
    return InputError(
        f"error={error:g} cannot be reached: the least bound is {least:.2e}, at the rank, {rank}. "
        "Allow a larger error, or balance with a smaller tol."
    )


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
