"""How far computed Hankel singular values are from the true ones.

Project the system onto the balanced coordinates of the factors as they stand. If the factors were
exact, both Gramians of that small model would be Σ. They are Σ + Xc and Σ + Xo instead, where Xc
and Xo solve small Lyapunov equations with the projected residuals. So σᵢ is off by about
(Xc + Xo)ᵢᵢ / 2. None of this depends on the units of the states.
"""

import numpy as np
import scipy.linalg as la

from lrbt.lyapunov.factor import Factor
from lrbt.matrices import Array, Matrix, times, transposed


class Projection:
    """``Zoᵀ M Zc`` for factors that grow; only what is new gets computed."""

    def __init__(self, Zc: Factor, Zo: Factor, M: Matrix | None) -> None:
        self._Zc, self._Zo, self._M = Zc, Zo, M
        self._known, self._versions = np.zeros((0, 0)), (Zc.version, Zo.version)

    def update(self) -> Array:
        Zc, Zo = self._Zc, self._Zo
        if self._versions != (Zc.version, Zo.version):
            self._known, self._versions = np.zeros((0, 0)), (Zc.version, Zo.version)
        rows, columns = self._known.shape
        product = np.empty((Zo.columns, Zc.columns))
        product[:rows, :columns] = self._known
        for place, panel in Zc.panels(columns):
            product[:, place] = Zo.inner(times(self._M, panel))
        for place, panel in Zo.panels(rows) if columns else ():
            product[place, :columns] = Zc.inner(times(transposed(self._M), panel), columns).T
        self._known = product
        return product


def drift(A: Array, Rc: Array, Ro: Array) -> Array:
    """The estimated error of each singular value, from the two projected residuals."""
    if not len(A):
        return np.zeros(0)
    T, Q = la.schur(A)
    total = np.zeros(len(A))
    for R, modes in ((Rc, "NT"), (Ro, "TN")):
        X, scale, _ = la.lapack.dtrsyl(T, T, -Q.T @ R @ Q, *modes)
        total += abs(((Q @ X) * Q).sum(axis=1)) / scale
    return total / 2
