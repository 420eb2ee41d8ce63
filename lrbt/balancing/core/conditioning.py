"""Ill-conditioned coordinates: how much rounding costs in them, and the way to better ones."""

import decimal
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lrbt.balancing.core.accuracy import corrections
from lrbt.balancing.core.realization import Realization
from lrbt.balancing.core.square_root import square_root
from lrbt.linalg.matrices import EPS, Array, Matrix, dense
from lrbt.linalg.pencil import Pencil
from lrbt.models.descriptor import Problem

#: The most states whose coordinates are changed. That takes about two seconds.
_MOST_STATES = 150
#: The random roundings that are tried, and a factor on their mean effect for unlucky draws.
_TRIALS, _SPREAD = 3, 3
#: The share of each state's size that is added to the factors, to give them full rank.
_FILLING = 1e-7
#: Far more digits than any bases that are regular in double precision can cancel.
_DIGITS = 60
#: A number whose last bits are zero, like 3 or 0.375, is taken to be exact.
_EXACT_BITS = 40


def rounding_error(realization: Realization, problem: Problem, limit: float) -> float:
    """What rounding may add to a singular value's error, or zero if that is below ``limit``."""
    is_harmless = not _may_be_ill_conditioned(realization, limit / _SPREAD)
    return 0.0 if is_harmless else _SPREAD * rounding_effect(realization, problem)


def _may_be_ill_conditioned(realization: Realization, limit: float) -> bool:
    """A cheap and cautious test of whether rounding can move a singular value by ``limit``."""
    coordinates, pencil = realization.coordinates, realization.problem.pencil
    if coordinates.noise > limit / 10:
        return True
    if pencil.order > _MOST_STATES or not realization.model.order:
        return False
    size = coordinates.Zo.row_norms() @ pencil.apply_abs_A(coordinates.Zc.row_norms())
    return bool(EPS * size > limit * abs(np.linalg.eigvals(realization.model.A).real).min())


def rounding_effect(realization: Realization, problem: Problem, *, of_data: bool = False) -> float:
    """How far the singular values move when the entries of ``problem`` are rounded at random.

    ``of_data`` asks for the effect of the rounding that the user's numbers have had already. Exact
    ones then stay as they are.
    """
    A, B, C = realization.model.A, realization.model.B, realization.model.C
    coordinates, random = realization.coordinates, np.random.default_rng(0)
    hsv, (to_V, to_W) = coordinates.hsv[: len(A)], coordinates.weights(len(A))
    V, W = (
        realization.lifted(0, coordinates.Zc @ to_V),
        realization.lifted(1, coordinates.Zo @ to_W),
    )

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


def can_change(realization: Realization) -> bool:
    """A projection cannot be helped, since its small problem has been rounded already."""
    pencil = realization.problem.pencil
    plain = not (pencil.algebraic.any() or realization.projection)
    return plain and pencil.is_plain and pencil.order <= _MOST_STATES


def change_coordinates(realization: Realization) -> tuple[Problem, tuple[Array, Array]]:
    """The same problem with all its states, in the coordinates that these Gramians balance.

    The bases need not be accurate, since any will do that are regular. The products with them
    must be, and are formed with sixty digits.
    """
    problem, pencil = realization.problem, realization.problem.pencil
    Zc, Zo = (
        _filled(factor.Z.rows(slice(None)), units)
        for factor, units in zip(realization.factors, (pencil.right, pencil.left), strict=True)
    )
    coordinates = square_root(Zc, Zo, pencil.E)
    hsv = np.maximum(coordinates.hsv, EPS * coordinates.largest)
    to_V, to_W = replace(coordinates, hsv=hsv).weights(pencil.order)
    V, W = Zc @ to_V, Zo @ to_W
    with decimal.localcontext(prec=_DIGITS):
        right, left = _exact(V), _exact(W.T)
        A = left @ (_exact(pencil.A) @ right)
        E = left @ (right if pencil.E is None else _exact(pencil.E) @ right)
        B, C = left @ _exact(problem.B), _exact(problem.C) @ right
    A, E, B, C = (M.astype(float) for M in (A, E, B, C))
    return Problem(Pencil.of(A, E), B, C, problem.D, False), (V, W)


def _filled(Z: Array, units: Array) -> Array:
    sizes = np.linalg.norm(Z, axis=1)
    least = _FILLING * units * ((sizes / units).max() or 1.0)
    return np.hstack([Z, np.diag(_FILLING * np.where(sizes > 0, sizes, least))])


def _exact(M: Matrix) -> Array:
    return np.asarray(np.frompyfunc(decimal.Decimal, 1, 1)(dense(M)))
