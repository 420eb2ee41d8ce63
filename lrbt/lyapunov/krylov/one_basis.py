"""Both Gramians of a symmetric pencil from one basis, with a bound on the projection's error."""

from collections.abc import Sequence

import numpy as np

from lrbt.descriptor import Problem
from lrbt.linalg.factor import Factor
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import EPS, Array
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov import stability
from lrbt.lyapunov.error_model import ErrorModel
from lrbt.lyapunov.krylov.progress import Progress
from lrbt.lyapunov.krylov.symmetric import SymmetricSpace, norms
from lrbt.lyapunov.method import Equations, GramianFactor, Projection

#: The residuals are rational functions with real poles, so they vary little between so many
#: frequencies in a decade.
_PER_DECADE = 8
#: The first aim is this share of tol times the largest gain. σ₁ is about half of that gain.
_FIRST_AIM = 0.15


class OneBasis:
    """A `Method` for both equations of a pencil that is symmetric and proved stable."""

    def __init__(self, equations: Equations, progress: Progress) -> None:
        self._equations, self._progress = equations, progress
        self._error = np.inf

    def converge(self) -> None:
        equations, pencil = self._equations, self._equations.pencil
        pairs = list(zip(equations.sides, equations.steady_states(), strict=True))
        self._sizes = [np.sqrt(np.linalg.norm(S.T @ X, 2)) for S, X in pairs]
        S, steady = (
            np.hstack([M / size for M, size in zip(matrices, self._sizes, strict=True)])
            for matrices in zip(*pairs, strict=True)
        )
        self._inputs = slice(0, pairs[0][0].shape[1])
        self._outputs = slice(self._inputs.stop, None)
        self._space = SymmetricSpace(pencil.A, pencil.E, S, steady, equations.pool)
        self._shifts = self._space.spread_shifts(
            1 / self._space.modes.tau.max(), pencil.rates.max()
        )
        self._measure()
        self._iterate(None)

    def refine(self, lacking: Sequence[ErrorModel], excess: float) -> bool:
        self._iterate(self._error / (2 * excess))
        return True

    def factors(self) -> list[GramianFactor]:
        if self._error == np.inf:
            return []
        modes, (b, c) = self._space.modes, self._sizes
        rates, root = 1 / modes.tau, np.sqrt(modes.tau)
        loads = modes.loads / root[:, None]
        B, Ct = b * loads[:, self._inputs], c * loads[:, self._outputs]
        pencil = Pencil(np.diag(-rates), None, np.ones(len(rates)), np.ones(len(rates)))
        small = Problem(pencil, B, Ct.T, self._equations.problem.D, True)
        basis = Product(self._space.basis.V, modes.shapes / root)
        projection = Projection(small, basis, b * c * self._error)
        return [
            GramianFactor(
                Factor.of(_diagonal_factor(rates, side)),
                "krylov",
                stability.PROVED,
                self._progress.history,
                self._space.used,
                projection=projection,
            )
            for side in (B, Ct)
        ]

    def _iterate(self, aim: float | None) -> None:
        tol = self._equations.options.tol
        while (excess := self._error / (aim or _FIRST_AIM * tol * self._gain)) > 1:
            self._progress.note(excess, self._space.basis.size, len(self._space.used))
            if not self._space.extend(self._shifts, self._points, self._weighted):
                self._progress.give_up("has run out of new directions")
            self._measure()

    def _measure(self) -> None:
        """Bound the error at each frequency: ``(K + iωE)⁻¹`` is never larger than K⁻¹."""
        modes, inputs, outputs = self._space.modes, self._inputs, self._outputs
        low, high = 0.1 / modes.tau.max(), 10 / modes.tau.min()
        self._points = 1j * np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))
        responses = modes.responses(self._points)
        F = self._space.residuals(responses, self._points)
        b, c = (norms(F[:, :, side]) for side in (inputs, outputs))
        self._error = float((b * c).max())
        # Each side's residual counts by how much the other's multiplies it.
        F[:, :, inputs] *= c[:, None, None]
        F[:, :, outputs] *= b[:, None, None]
        self._weighted = F
        G = modes.loads[:, outputs].T @ responses[:, :, inputs]
        self._gain = max(float(norms(G).max()), EPS)


def _diagonal_factor(rates: Array, B: Array) -> Array:
    """A factor of the Gramian of ``x' = −diag(rates) x + B u``, by Cholesky with pivoting.

    Each column is one ADI step, at the pole and in the direction of the heaviest state that is
    left. That removes the state exactly, and never forms the Gramian.
    """
    W, columns = B.copy(), []
    least = EPS * 1e-6 * (np.einsum("ij,ij->i", B, B) / rates).max()
    for _ in rates:
        squares = np.einsum("ij,ij->i", W, W)
        i = (squares / rates).argmax()
        if squares[i] / rates[i] <= least:
            break
        direction, root = W[i] / np.sqrt(squares[i]), np.sqrt(2 * rates[i])
        columns.append(root * (W @ direction) / (rates + rates[i]))
        W -= np.outer(root * columns[-1], direction)
    return np.array(columns).reshape(-1, len(rates)).T
