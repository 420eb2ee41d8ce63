"""Balanced models of every order, and their error bounds."""

import functools

import numpy as np

from lrbt.balancing.gramians import Gramians
from lrbt.balancing.steps import Small
from lrbt.errors import InputError, format_pole, warn
from lrbt.linalg.matrices import Array

#: Singular values count as equal if they differ by less than this share, and by less than tol·σ₁.
_EQUAL = 1e-7


class Truncation:
    """The models that ``gramians`` give. Their poles are still moved left by ``offset``."""

    def __init__(self, gramians: Gramians, tol: float, offset: float) -> None:
        self.gramians, self._tol, self._offset = gramians, tol, offset
        self.hsv, self.rank = gramians.hsv, gramians.rank(tol)

    def bound(self, order: int) -> float:
        return float(self._bounds[order])

    def least_order(self, error: float) -> int:
        """The least order whose bound meets ``error``, or else the rank."""
        return min(int(np.count_nonzero(self._bounds > error)), self.rank)

    def model(self, order: int, *, match_dc: bool) -> Small:
        if match_dc:
            small = residualized(self.unlifted(self.rank), order, self.gramians.gain.value)
        else:
            small = self.unlifted(order)
        if order:
            self._warn_if_doubtful(small.A)
        return self.lifted(small).noting(error_bound=self.bound(order) + self._excess(small))

    def unlifted(self, order: int) -> Small:
        """The truncation, with bases in the states in which the Gramians were found."""
        problem = self.gramians.problem
        V, W = self.gramians.coordinates.bases(order, problem.pencil.E)
        return Small(W.T @ (problem.pencil.A @ V), W.T @ problem.B, problem.C @ V, problem.D, V, W)

    def lifted(self, small: Small) -> Small:
        return small.but(V=self.gramians.lifted(0, small.V), W=self.gramians.lifted(1, small.W))

    def _excess(self, small: Small) -> float:
        """What this model's bound must add, by its error at s = 0 and ∞, where bounds are attained.

        That is zero unless a cut between two close values has amplified the factors' errors.
        """
        at_infinity = self.gramians.problem.D - small.D
        try:
            gain = -small.C @ np.linalg.solve(small.A, small.B)
            at_zero = at_infinity + self.gramians.gain.value - gain
            error = max(float(np.linalg.norm(M, 2)) for M in (at_zero, at_infinity))
        except np.linalg.LinAlgError:  # a pole at zero, of which the user has been warned
            return 0.0
        return 2 * max(error - self.bound(len(small.A)), 0.0)

    def _warn_if_doubtful(self, A: Array) -> None:
        order = len(A)
        doubts = []
        if order < self.rank:
            last, gap = self.hsv[order - 1], self.hsv[order - 1] - self.hsv[order]
            if gap <= min(self._tol * self.hsv[0], _EQUAL * last):
                doubts.append(
                    f"Order {order} cuts between equal Hankel singular values ({last:.6g}), so "
                    "the model is not unique and need not be stable."
                )
        poles = np.linalg.eigvals(A)
        if (pole := poles[poles.real.argmax()]).real >= 0:
            doubts.append(
                f"The model of order {order} is unstable, with a pole at "
                f"{format_pole(pole + self._offset)}, so its error bound does not hold."
            )
        if doubts:
            warn(" ".join([*doubts, "Choose another order."]))

    @functools.cached_property
    def _bounds(self) -> Array:
        tails = np.cumsum(np.append(self.hsv, 0)[::-1])[::-1]
        # With match_dc, the states beyond the rank count twice: dropped, and corrected for in D.
        dropped = tails[: self.rank + 1] + tails[self.rank]
        estimated = self.gramians.uncomputed + self.gramians.misalignment(dropped)
        return np.asarray(2 * dropped + estimated)


def residualized(whole: Small, order: int, gain: Array) -> Small:
    """The first states, with the others at their steady values. ``gain`` is −C A⁻¹ B, exactly."""
    A, B, C, V = whole.A, whole.B, whole.C, whole.V
    i, j = slice(0, order), slice(order, None)
    try:
        follow = -np.linalg.solve(A[j, j], np.hstack([A[j, i], B[j]]))
        by_state, by_input = follow[:, :order], follow[:, order:]
        A, B = A[i, i] + A[i, j] @ by_state, B[i] + A[i, j] @ by_input
        C = C[:, i] + C[:, j] @ by_state
        D = whole.D + gain + C @ np.linalg.solve(A, B)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"At order {order} the dropped states have no steady value, because the cut falls "
            "between equal singular values. Choose another order."
        ) from error
    return Small(A, B, C, D, V[:, i] + V[:, j] @ by_state, whole.W[:, i].copy())
