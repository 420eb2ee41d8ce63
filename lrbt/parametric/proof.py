"""The residual factor of `lrbt.linalg.residual_bound`, and the reference that it needs."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu, spsolve_triangular

from lrbt.linalg.affine import combination, end_with_least, mapped
from lrbt.linalg.matrices import EPS, Array, Matrix
from lrbt.linalg.residual_bound import ResidualBound, side_by_side, split, stiffenings
from lrbt.parametric.reference import ReferenceBasis

#: The most states and columns for a proof, which then takes a minute and a few hundred MB.
_MOST_STATES, _MOST_COLUMNS = 40_000, 2_000
#: The most rounds that add to the reference, the factor by which it may grow, and further columns.
_ROUNDS, _GROWTH, _SPARE = 12, 2, 20
#: In a round: the values of each kind at which the bound is found, and the worst that get a solve.
_SAMPLES, _SOLVED = 16, 8


def prove(reference: ReferenceBasis, margin: float) -> Array | None:
    """The triangular factor, once the bound is within the ``margin`` wherever it is looked at.

    None if the family does not qualify, or if that would take too large a reference.
    """
    problem, projection = reference.problem, reference.projection
    box, system, random = problem.box, problem.system, np.random.default_rng(0)
    is_affordable = projection.solves.are_exact and len(projection.V) <= _MOST_STATES
    if not (problem.symmetric and is_affordable):
        return None
    factors = _definite_factors(-combination(system.A, box.softest))
    if not (
        factors
        and all(map(_definite_factors, stiffenings(system.A, box.softest, box.ranges).values()))
    ):
        return None
    largest = _GROWTH * projection.order + _SPARE
    for _ in range(_ROUNDS):
        if projection.order > largest or side_by_side(projection.small).shape[1] > _MOST_COLUMNS:
            break
        A, E = (mapped(lambda M: M @ projection.V, terms) for terms in (system.A, system.E))
        R = _factor(_whiten(factors, side_by_side(replace(system, A=A, E=E))))
        bound, misses = ResidualBound(split(R, projection.small), projection.small, box.ranges), []
        for values in box.draw((_SAMPLES, _SAMPLES, _SAMPLES), random):
            response = projection.small.response(values)
            error, w = bound(values, response)
            misses.append((error / (margin * reference.gain_of(response)), w, values))
        misses = sorted((miss for miss in misses if miss[0] > 0.7), key=lambda miss: -miss[0])
        if not misses:
            # The bound tells the softest corner from the small system, which must agree.
            return (
                R
                if (end_with_least(projection.small.A, box.ranges, -1) == box.softest).all()
                else None
            )
        solved = (reference.solve(values, 1j * w or 0.0) for _, w, values in misses[:_SOLVED])
        if not sum(reference.add(shortfall, 0.0) for shortfall in solved):
            break
    return None


def _definite_factors(K: Matrix) -> Any:
    """``K = L D Lᵀ`` as SuperLU holds it, or None unless K is positive definite."""
    try:
        factors = splu(sp.csc_array(K), "MMD_AT_PLUS_A", 0.0, 1, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    on_diagonal = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if on_diagonal and (factors.U.diagonal() > 0).all() else None


def _whiten(factors: Any, X: Array) -> Array:
    """Y with ``Yᵀ Y = Xᵀ K⁻¹ X``. A Gram matrix would lose half of the digits."""
    Y = spsolve_triangular(factors.L, X[np.argsort(factors.perm_r)], unit_diagonal=True)
    return np.asarray(Y / np.sqrt(factors.U.diagonal())[:, None])


def _factor(Y: Array) -> Array:
    """R with ``Rᵀ R = Yᵀ Y``, without the rows that hold only rounding. A face has few nodes."""
    lengths = np.linalg.norm(Y, axis=0) + np.finfo(float).tiny
    R, order = la.qr(np.linalg.qr(Y / lengths, "r"), mode="r", pivoting=True)
    return np.asarray(R[abs(R.diagonal()) > 30 * EPS][:, np.argsort(order)] * lengths)
