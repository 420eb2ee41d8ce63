"""Matrices that depend linearly on parameters, M(p) = M₀ + Σ pᵢ Mᵢ, and small systems of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from lrbt.linalg.matrices import EPS, Array, Matrix, norms
from lrbt.linalg.response import Response, frequency_grid

#: M₀, then Mᵢ for each parameter, or None where the parameter does not enter M.
Terms: TypeAlias = Sequence[Matrix]

#: Where a resonance is sampled: the distances from its frequency, in half widths.
_ACROSS_RESONANCE = np.array([-3, -1.5, -0.7, -0.3, 0, 0.3, 0.7, 1.5, 3])
#: The points between the neighbours of a grid's highest point, which find the top of its peak.
_ZOOM = 9
#: Added to the highest value on a grid of frequencies, for a higher peak between two of its points.
BETWEEN_FREQUENCIES = 1.02
#: A gain counts as at least this share of the largest, since it may be zero or lost in rounding.
LEAST_GAIN = 1e-12


def combination(terms: Terms, values: Array) -> Matrix:
    """M(p) for the parameters' ``values``."""
    constant, *others = terms
    return sum((p * M for p, M in zip(values, others, strict=True) if M is not None), constant)


def mapped(function: Callable[[Matrix], Matrix], terms: Terms) -> list[Matrix]:
    """The terms of ``function(M(p))``, for a linear function."""
    return [None if M is None else function(M) for M in terms]


def symmetric_parts(terms: Terms) -> list[Matrix]:
    return mapped(lambda M: (M + M.T) / 2, terms)


@dataclass(frozen=True, eq=False)
class AffineSystem:
    """The terms of ``E(p) x' = A(p) x + B(p) u,  y = C(p) x``."""

    A: Terms
    B: Terms
    C: Terms
    E: Terms

    @property
    def T(self) -> "AffineSystem":
        """The adjoint system, whose transfer function is the transposed one."""
        A, B, C, E = (mapped(lambda M: M.T, terms) for terms in (self.A, self.C, self.B, self.E))
        return AffineSystem(A, B, C, E)

    def at(self, values: Array) -> list[Matrix]:
        """A, B, C and E for these values."""
        return [combination(terms, values) for terms in (self.A, self.B, self.C, self.E)]

    def projected(self, V: Array, W: Array) -> "AffineSystem":
        """The system for the states V x̃, whose equations are weighted by W."""
        A, E = (mapped(lambda M: W.T @ (M @ V), terms) for terms in (self.A, self.E))
        return AffineSystem(A, mapped(W.T.dot, self.B), mapped(lambda C: C @ V, self.C), E)

    def response(self, values: Array) -> Response:
        """The poles and the frequency response of a small dense system, for these values."""
        A, B, C, E = self.at(values)
        if modes := definite_modes(A, E):
            poles, Q = modes
            return Response(poles, Q, Q.T @ B, C @ Q, is_symmetric=True)
        return Response.of(np.linalg.solve(E, A), np.linalg.solve(E, B), C)


def definite_modes(A: Array, E: Array) -> tuple[Array, Array] | None:
    """Poles and Q with QᵀEQ = I and QᵀAQ = diag(poles). None unless −A and E are definite.

    The eigenvalues that are computed are the time constants, so the slow poles are the most
    accurate. A state without mass gets the shortest time constant that rounding leaves.
    """
    if not (_is_symmetric(A) and _is_symmetric(E)):
        return None
    # These are the steps of SciPy's eigh(E, −A), which would not let other threads run meanwhile.
    try:
        L = np.linalg.cholesky(-A)
        times, Q = np.linalg.eigh(la.lapack.dsygst(E.T, L.T)[0], "U")
    except la.LinAlgError:
        return None
    Q = la.blas.dtrsm(1.0, L.T, Q)
    rounding = len(A) * EPS * times[-1]
    if times[0] < -rounding or rounding <= 0:
        return None
    times = np.maximum(times, rounding)
    return -1 / times, Q / np.sqrt(times)


def _is_symmetric(M: Array) -> bool:
    """Up to what projecting a stiff symmetric matrix leaves."""
    sizes = np.sqrt(abs(M.diagonal()))
    return bool((abs(M - M.T) <= 1e-9 * np.outer(sizes, sizes)).all())


def is_definite_throughout(terms: Terms, ranges: Array) -> bool:
    """Whether the symmetric part of a small M(p) is positive definite for all p in the ranges.

    With the ranges' middle c and half widths hᵢ, M(p) ⪰ M(c) − Σ hᵢ |Mᵢ|, where |Mᵢ| has the
    eigenvectors of Mᵢ and the moduli of its eigenvalues. This is exact if each Mᵢ is semidefinite.
    Otherwise False may mean that the test cannot tell.
    """
    terms = symmetric_parts(terms)
    try:
        L = la.cholesky(combination(terms, ranges.mean(axis=1)), lower=True)
    except la.LinAlgError:
        return False
    inverse = la.solve_triangular(L, np.eye(len(L)), lower=True)
    loss = np.zeros_like(L)
    for M, half_width in zip(terms[1:], np.ptp(ranges, axis=1) / 2, strict=True):
        if M is not None:
            sizes, Q = la.eigh(inverse @ M @ inverse.T)
            loss += half_width * (Q * abs(sizes)) @ Q.T
    return bool(la.eigvalsh(loss)[-1] < 1 - len(L) * EPS)


def frequencies(poles: Array) -> Array:
    """Zero, and a grid of frequencies that resolves the peak of every pole."""
    ringing = poles[poles.imag > abs(poles.real)][:, None]
    across = abs(ringing.imag + ringing.real * _ACROSS_RESONANCE)
    return np.union1d(frequency_grid(poles, per_decade=5), np.append(across, 0.0))


def peak(
    response: Response, other: Response | None = None, D: Array | float = 0.0
) -> tuple[float, float]:
    """The largest ‖G(iω) + D‖₂, or ‖G(iω) − G_other(iω)‖₂, and its frequency ω."""

    def highest(w: Array) -> tuple[float, int]:
        G = response.outputs(w) - (other.outputs(w) if other else -D)
        # The Frobenius norm is cheap and never smaller, so it rules out most frequencies.
        sizes = np.linalg.norm(G, axis=(1, 2))
        rivals = np.flatnonzero(sizes >= norms(G[sizes.argmax()]) * (1 - 1e-9))
        sizes = norms(G[rivals])
        return float(sizes.max()), int(rivals[sizes.argmax()])

    w = frequencies(np.append(response.poles, other.poles if other else []))
    _, index = highest(w)
    low, high = w[np.clip([index - 1, index + 1], 0, len(w) - 1)]
    w = np.append(np.linspace(low, high, _ZOOM), w[index])
    height, index = highest(w)
    return height, float(w[index])


def residuals(terms: AffineSystem, values: Array, response: Response, w: Array) -> Array:
    """``B + (A − iωE) x`` at each frequency, for the states x of ``response``."""
    A, B, E = (combination(each, values) for each in (terms.A, terms.B, terms.E))
    if response.T.ndim == 1:  # in its modes, so that there are few products of matrices
        Q, poles = response.Q, response.T
        return replace(response, C=A @ Q - E @ Q * poles).outputs(w) + B - E @ (Q @ response.B)
    X = replace(response, C=response.Q).outputs(w)
    return np.asarray(B + A @ X - 1j * w[:, None, None] * (E @ X))


def end_with_least(terms: Terms, ranges: Array, sign: int = 1) -> Array:
    """For each parameter, the end of its range at which ``sign`` times the diagonal is least."""
    slopes = np.array([0 if M is None else sign * M.diagonal().sum() for M in terms[1:]])
    return np.where(slopes >= 0, ranges[:, 0], ranges[:, 1])
