"""Ill-conditioned coordinates: how much rounding costs in them, and the way to better ones."""

import decimal

import numpy as np
import scipy.sparse as sp

from lrbt.balancing.accuracy import corrections
from lrbt.balancing.gramians import Embedding, Gramians
from lrbt.descriptor import Problem
from lrbt.linalg.factor import svd
from lrbt.linalg.matrices import EPS, Array, Matrix, dense, times
from lrbt.linalg.pencil import Pencil

#: The most states whose coordinates are changed. That takes about two seconds.
_MOST_STATES = 150
#: So many random roundings are tried.
_TRIALS = 3
#: The share of each state's size that is added to the factors, to give them full rank.
_FILLING = 1e-7
#: Far more digits than any bases that are regular in double precision can cancel.
_DIGITS = 60
#: A number whose last bits are zero, like 3 or 0.375, is taken to be exact.
_EXACT_BITS = 40


def may_be_ill_conditioned(gramians: Gramians, limit: float) -> bool:
    """A cheap and cautious test of whether rounding can move a singular value by ``limit``."""
    coordinates, pencil = gramians.coordinates, gramians.problem.pencil
    if coordinates.noise > limit / 10:
        return True
    if pencil.order > _MOST_STATES or not len(gramians.A):
        return False
    size = coordinates.Zo.row_norms() @ (abs(pencil.A) @ coordinates.Zc.row_norms())
    return bool(EPS * size > limit * abs(np.linalg.eigvals(gramians.A).real).min())


def rounding_effect(gramians: Gramians, problem: Problem, *, of_data: bool = False) -> float:
    """How far the singular values move when the entries of ``problem`` are rounded at random.

    ``of_data`` asks for the effect of the rounding that the user's numbers have had already. Exact
    ones then stay as they are.
    """
    A, B, C = gramians.A, gramians.B, gramians.C
    coordinates, random = gramians.coordinates, np.random.default_rng(0)
    hsv, (to_V, to_W) = coordinates.hsv[: len(A)], coordinates.weights(len(A))
    V, W = gramians.lifted(0, coordinates.Zc @ to_V), gramians.lifted(1, coordinates.Zo @ to_W)

    def errors(M: Matrix) -> Matrix:
        values = M.data if sp.issparse(M) else M
        change = values * EPS * random.uniform(-0.5, 0.5, values.shape)
        if of_data:
            change *= np.ldexp(np.frexp(values)[0], _EXACT_BITS) % 1 != 0
        return type(M)((change, M.indices, M.indptr), shape=M.shape) if sp.issparse(M) else change

    def trial() -> tuple[Array, Array]:
        dA, dB = W.T @ (errors(problem.pencil.A) @ V), W.T @ errors(problem.B)
        if problem.pencil.E is not None:
            dE = W.T @ (errors(problem.pencil.E) @ V)
            dA, dB = dA - dE @ A, dB - dE @ B
        P, Q = dA * hsv + dB @ B.T, dA.T * hsv + C.T @ (errors(problem.C) @ V)
        return P + P.T, Q + Q.T

    moves = corrections(A, [trial() for _ in range(_TRIALS)]).mean(axis=1)
    return float(np.sqrt((moves**2).mean(axis=0)).max(initial=0))


def can_change(gramians: Gramians) -> bool:
    """A projection cannot be helped, since its small problem has been rounded already."""
    pencil = gramians.problem.pencil
    plain = not (pencil.algebraic.any() or pencil.deflation or gramians.factors[0].projection)
    return plain and pencil.order <= _MOST_STATES


def changed(gramians: Gramians) -> tuple[Problem, Embedding]:
    """The same problem with all its states, in the coordinates that these Gramians balance.

    The bases need not be accurate, since any will do that are regular. The products with them
    must be, and are formed with sixty digits.
    """
    problem, pencil = gramians.problem, gramians.problem.pencil
    Zc, Zo = (
        _filled(factor.Z.rows(slice(None)), units)
        for factor, units in zip(gramians.factors, (pencil.right, pencil.left), strict=True)
    )
    U, hsv, Y = svd(Zo.T @ times(pencil.E, Zc))
    root = np.sqrt(np.maximum(hsv, EPS * hsv[0]))[: pencil.order]
    V, W = Zc @ Y[:, : pencil.order] / root, Zo @ U[:, : pencil.order] / root
    with decimal.localcontext(prec=_DIGITS):
        right, left = _exact(V), _exact(W.T)
        A = left @ (_exact(pencil.A) @ right)
        E = left @ (right if pencil.E is None else _exact(pencil.E) @ right)
        B, C = left @ _exact(problem.B), _exact(problem.C) @ right
    A, E, B, C = (M.astype(float) for M in (A, E, B, C))
    return Problem(Pencil.of(A, E), B, C, problem.D, False), Embedding(V, W)


def _filled(Z: Array, units: Array) -> Array:
    sizes = np.linalg.norm(Z, axis=1)
    least = _FILLING * units * ((sizes / units).max() or 1.0)
    return np.hstack([Z, np.diag(_FILLING * np.where(sizes > 0, sizes, least))])


def _exact(M: Matrix) -> Array:
    return np.asarray(np.frompyfunc(decimal.Decimal, 1, 1)(dense(M)))
