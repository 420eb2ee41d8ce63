"""Hankel singular values and responses of scalar transfer functions, free of lrbt and of rounding.

Both oracles write the Hankel operator in an orthonormal basis. Only that matrix is rounded, so its
singular values are right to a few units in the last place of the largest.
"""

import decimal
import functools
from decimal import Decimal

import numpy as np

#: The narrowest bands lose about 60 digits.
DIGITS = 150


def precisely(function):
    @functools.wraps(function)
    def wrapped(*arguments):
        with decimal.localcontext(prec=DIGITS):
            return function(*arguments)

    return wrapped


def decimals(values):
    return np.vectorize(Decimal, otypes=[object])(np.asarray(values, float))


class Rational:
    """b(s) / a(s), from decimal coefficients of equal number, the highest first."""

    def __init__(self, b, a):
        self.b, self.a = b, a

    @classmethod
    @precisely
    def of_roots(cls, zeros, poles, gain):
        """Complex roots must come in exactly conjugate pairs."""

        def expanded(roots):
            factors = [decimals([1, -root.real]) for root in roots if root.imag == 0]
            for x, y in (decimals([root.real, root.imag]) for root in roots if root.imag > 0):
                factors.append(np.array([1, -2 * x, x * x + y * y]))
            return functools.reduce(np.convolve, factors, decimals([1]))

        b, a = Decimal(float(gain)) * expanded(zeros), expanded(poles)
        return cls(np.append(decimals([0] * len(a))[len(b) :], b), a)

    @classmethod
    @precisely
    def of_companion(cls, A, C, D):
        """For the form of ``scipy.signal.tf2ss``, as it was rounded."""
        a = decimals([1, *-A[0]])
        return cls(decimals([0, *C[0]]) + Decimal(D.item()) * a, a)

    @classmethod
    @precisely
    def of_blocks(cls, blocks):
        """The sum of small systems (A, b, c), each by the Faddeev-LeVerrier recursion."""
        top, bottom = decimals([0]), decimals([1])
        for block in blocks:
            A, column, row = map(decimals, block)
            identity = M = decimals(np.eye(len(A)))
            b, a = [Decimal(0)], [Decimal(1)]
            for k in range(1, len(A) + 1):
                b.append(row @ M @ column)
                M = A @ M
                a.append(-M.trace() / k)
                M = M + a[-1] * identity
            top, bottom = np.convolve(top, a) + np.convolve(bottom, b), np.convolve(bottom, a)
        return cls(top, bottom)

    @functools.cached_property
    @precisely
    def _ladder(self):
        """The entries of Routh's tridiagonal A, whose Gramian is I; None if a is unstable."""
        upper, lower, ratios = list(self.a[::2]), list(self.a[1::2]), []
        while lower:
            if upper[0] * lower[0] <= 0:
                return None
            ratios.append(upper[0] / lower[0])
            rest = zip(upper[1:], [*lower[1:], 0], strict=False)
            upper, lower = lower, [u - ratios[-1] * v for u, v in rest]
        beside = [1 / (ratios[k - 1] * ratios[k]).sqrt() for k in range(1, len(ratios))]
        return -1 / ratios[0], np.array(beside, object)

    @property
    def poles(self):
        if self._ladder is None:
            return np.roots(self.a.astype(float))
        corner, beside = self._ladder
        A = np.diag(beside.astype(float), -1) - np.diag(beside.astype(float), 1)
        A[0, 0] = corner
        return np.linalg.eigvals(A)

    @precisely
    def hsv(self):
        """The singular values of a(−A)⁻¹ b(A), which is Sarason's form; None if unstable."""
        if self._ladder is None:
            return None
        (corner, beside), n = self._ladder, len(self.a) - 1

        def at(coefficients):
            M = decimals(np.zeros((n, n)))
            for coefficient in coefficients:
                old, M = M, np.full((n, n), Decimal(0))
                M[0] = corner * old[0]
                M[1:] += beside[:, None] * old[:-1]
                M[:-1] -= beside[:, None] * old[1:]
                M[np.diag_indices(n)] += coefficient
            return M

        M = np.hstack([at([c * (-1) ** k for k, c in enumerate(self.a)]), at(self.b)])
        for k in range(n):
            pivot = k + np.argmax(abs(M[k:, k]))
            M[[k, pivot]] = M[[pivot, k]]
            M[k, k:] /= M[k, k]
            others = np.arange(n) != k
            M[others, k:] -= np.outer(M[others, k], M[k, k:])
        return np.linalg.svd(M[:, n:].astype(float), compute_uv=False)

    @precisely
    def __call__(self, s):
        x, y = Decimal(s.real), Decimal(s.imag)

        def horner(coefficients):
            u = v = 0
            for coefficient in coefficients:
                u, v = u * x - v * y + coefficient, u * y + v * x
            return u, v

        (p, q), (u, v) = horner(self.b), horner(self.a)
        return complex((p * u + q * v) / (u * u + v * v), (q * u - p * v) / (u * u + v * v))


class Modal:
    """Σ residue / (s − pole), for many stable poles whose terms do not cancel by much."""

    def __init__(self, poles, residues):
        self.poles, self.residues = np.asarray(poles), np.asarray(residues)

    def hsv(self):
        """Row i of L expands exp(poleᵢ t) in the orthonormal Takenaka-Malmquist functions."""
        p = -self.poles[:, None]
        passed = np.cumprod((p - p.T) / (p + p.T.conj()), axis=1)
        L = np.sqrt(2 * p.T.real) / (p + p.T.conj())
        L[:, 1:] *= passed[:, :-1]
        return np.linalg.svd(L.T * self.residues @ L, compute_uv=False)

    def __call__(self, s):
        return (self.residues / (s - self.poles)).sum()
