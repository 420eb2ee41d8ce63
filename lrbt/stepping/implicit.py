"""An L-stable scheme of order six whose steps share a few factorizations.

With w = (E − τA)⁻¹E, the solution of ``E x' = A x`` is the Laguerre series

    x(t) = Σₖ Lₖ(t/τ) vₖ,    vₖ = w (I − w)ᵏ x(0).

Its first seven terms are a restricted Padé approximation of order six, which is L-stable for
0.2041 ≤ τ/t ≤ 0.3788 (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.6). So
one factorization serves a whole range of step lengths, and the same terms give every time within
a step. The remainder (I − w)⁷ x(0) is the error at t = 0, and estimates the error over the step.
A polynomial input counts as further states, so stiffness costs no order.
"""

import functools
import math

import numpy as np
from numpy.polynomial.laguerre import lagvander

from lrbt.errors import ConvergenceError
from lrbt.linalg.matrices import EPS, Array, Matrix, times
from lrbt.solvers import Factorization, ShiftedSolver

_STAGES = 7
#: The L-stable step lengths, in units of τ.
_SHORTEST, _LONGEST = 2.641, 4.899
#: τ comes from a ladder whose rungs are this factor apart.
_RATIO = 2.5
#: The states of all kept factorizations together, which limits memory. 3 to 32 rungs are kept.
_KEPT_STATES = 1_000_000


class ImplicitStepper:
    """Advances ``z = E x`` for a polynomial input, to a tolerance. It suits large sparse systems.

    An error in a state counts as much as the state acts on an output, now or later. It is measured
    against the largest values that the states have had, weighted alike, so units do not matter.

    Parameters
    ----------
    solver : ShiftedSolver
        Factorizes A + pE.
    E, B, C : matrices
        E may be None for the identity. The outputs are ``C z``.
    usual : float
        The step length, in s, that is the most efficient, with its multiples by powers of 2.5.
    horizon : float
        The length of the whole run, in s.
    tol : float
        The relative error allowed in one step.

    Examples
    --------
    >>> import numpy as np
    >>> from lrbt.solvers import lu_solver
    >>> from lrbt.stepping import ImplicitStepper
    >>> one = np.ones((1, 1))
    >>> stepper = ImplicitStepper(lu_solver(-one), None, one, one, usual=1, horizon=1, tol=1e-7)
    >>> stepper.advance(np.zeros(1), one, np.array([1.0]))[1].round(4)  # 1 − 1/e
    array([0.6321])
    """

    def __init__(
        self,
        solver: ShiftedSolver,
        E: Matrix | None,
        B: Array,
        C: Array,
        *,
        usual: float,
        horizon: float,
        tol: float,
    ) -> None:
        self._E, self._B, self._C, self._tol = E, B, C, tol
        self._unit = usual / _LONGEST * (1 + 1e-6)  # a little more, for rounding in the times
        self._weights = weights = abs(C)
        self._peak = np.zeros(len(B))

        @functools.lru_cache(maxsize=min(max(_KEPT_STATES // len(B), 3), 32))
        def factorize(tau: float) -> Factorization:
            factors = solver.factorize(-1 / tau)
            # What each state adds to each output, on average over the next τ.
            influence = factors.solve_transposed(C.T if E is None else E.T @ C.T).T / tau
            np.maximum(weights, abs(influence), out=weights)
            return factors

        self._factorize = factorize
        self._opening = math.ceil(math.log(horizon / usual, _RATIO))
        factorize(self._tau(self._opening))

    def advance(self, z: Array, U: Array, times: Array) -> tuple[Array, Array]:
        """See `Stepper.advance`."""
        Y = np.empty((len(times), len(self._C)))
        done = int(np.searchsorted(times, 0.0, "right"))
        Y[:done] = self._C @ z
        now, end, rung = 0.0, times[-1], self._opening
        while now < end and np.isfinite(z).all():
            rung, steps = self._divide(end - now, rung)
            tau, step = self._tau(rung), (end - now) / steps
            terms, remainder = self._series(z, _shifted(U, now), tau)
            z_next = lagvander(step / tau, _STAGES - 1)[0] @ terms
            # Even a step that is too long may tell how large the states are going to be.
            np.fmax(self._peak, np.maximum(abs(z), abs(z_next) - 10 * abs(terms[-1])), self._peak)
            error_ratio = self._error_ratio(remainder)
            if error_ratio > 1:
                rung -= 1
                _check_progress(step, now, end)
                continue
            later = end if steps == 1 else now + step
            reached = int(np.searchsorted(times, later, "right"))
            laguerre = lagvander((times[done:reached] - now) / tau, _STAGES - 1)
            Y[done:reached] = laguerre @ (terms @ self._C.T)
            rung += error_ratio * _RATIO ** (_STAGES - 1) < 1
            if now == 0 and (steps > 1 or error_ratio * _RATIO ** (_STAGES - 1) >= 1):
                self._opening = rung
            z, now, done = z_next, later, reached
        Y[done:] = np.nan  # the state has overflowed
        return Y, z

    def _tau(self, rung: int) -> float:
        return self._unit * _RATIO**rung

    def _divide(self, length: float, rung: int) -> tuple[int, int]:
        """The highest rung up to this one that covers ``length`` in equal L-stable steps."""
        while True:
            steps = math.ceil(length / (_LONGEST * self._tau(rung)))
            if length / steps >= _SHORTEST * self._tau(rung):
                return rung, steps
            rung -= 1

    def _series(self, z: Array, U: Array, tau: float) -> tuple[Array, Array]:
        """The terms E vₖ as rows, and what they leave of z."""
        factors = self._factorize(tau)
        # On the input's derivatives, w is (I − τ d/dt)⁻¹.
        w = np.triu(tau ** abs(np.subtract.outer(np.arange(len(U)), np.arange(len(U)))))
        terms = np.empty((_STAGES, len(z)))
        for k in range(_STAGES):
            right = -z / tau - self._B @ (w[0] @ U) if k < len(U) else -z / tau
            terms[k] = times(self._E, factors.solve(right[:, None]))[:, 0]
            z, U = z - terms[k], U - w @ U
        return terms, z

    def _error_ratio(self, error: Array) -> float:
        """The error as a multiple of what is allowed, for the output where that is largest."""
        found, allowed = self._weights @ abs(error), self._tol * (self._weights @ self._peak)
        with np.errstate(divide="ignore"):
            return float(np.max(found[found > 0] / allowed[found > 0], initial=0.0))


def _shifted(U: Array, time: float) -> Array:
    """The derivatives of a polynomial at ``time``, from those at zero."""
    taylor = np.array([time**k / math.factorial(k) for k in range(len(U))])
    return np.array([taylor[: len(U) - k] @ U[k:] for k in range(len(U))])


def _check_progress(step: float, now: float, end: float) -> None:
    if step < max(8 * EPS * now, EPS**2 * end):
        raise ConvergenceError(
            f"The time step has shrunk to {step:.3g} without reaching the tolerance, so rounding "
            "errors are larger than it. Raise tol, and check that E is not singular."
        )
