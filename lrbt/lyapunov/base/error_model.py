"""A small model of the error that ADI has yet to remove, from which shifts are chosen."""

from dataclasses import dataclass

import numpy as np

from lrbt.linalg.matrices import EPS, Array

#: A pole with a smaller damping ratio than this may be an unstable one that the model has missed.
_DOUBTFUL = 1e-6
#: The iterates' Gram matrix has only rounding below this share of its largest eigenvalue.
_DEPENDENT = 1e-13


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The residual factor as a sum of modes: row j of ``weights`` belongs to ``poles[j]``.

    The error is the quadratic form ``weightsᴴ kernel weights``, in units of its target. An ADI
    step multiplies each mode by a known number, so its effect can be foreseen at no cost.
    """

    poles: Array
    kernel: Array
    weights: Array

    @classmethod
    def of_residual(cls, T: Array, w: Array) -> "ErrorModel":
        """The error ‖w‖² of the residual factor w, for the small state matrix T."""
        poles, modes = np.linalg.eig(T)
        try:
            weights = np.linalg.solve(modes, w)
        except np.linalg.LinAlgError:  # defective, which a Jordan block in A can cause
            modes, weights = np.eye(len(T)), w
        return cls(poles.astype(complex), modes.conj().T @ modes, weights)

    @property
    def stable_poles(self) -> Array:
        """The poles, mirrored into the open left half-plane."""
        smallest = max(EPS**2 * abs(self.poles).max(initial=0), np.finfo(float).tiny ** 0.25)
        decay = np.maximum(abs(self.poles.real), EPS * abs(self.poles) + smallest)
        return np.asarray(-decay + 1j * self.poles.imag)

    def doubtful_poles(self) -> Array:
        """The poles that are not clearly stable, the heaviest first."""
        poles = self.poles[np.argsort(-abs(self.by_mode().diagonal()))]
        return np.asarray(poles[poles.real >= -_DOUBTFUL * abs(poles)])

    def integrated(self) -> "ErrorModel":
        """The error as the trace of the Gramian that the residual leaves out."""
        poles = self.stable_poles
        return ErrorModel(self.poles, self.kernel / -(poles.conj()[:, None] + poles), self.weights)

    def by_mode(self) -> Array:
        """G such that the error is ``ρᴴ G ρ`` once the modes have been multiplied by ρ."""
        return np.asarray(self.kernel * (self.weights.conj() @ self.weights.T))

    def by_direction(self) -> Array:
        """M such that ``gᵀ M g`` is the error in the combination g of the residual's columns."""
        return np.asarray((self.weights.conj().T @ self.kernel @ self.weights).real)


def damping(poles: Array, shifts: Array) -> Array:
    """What one step multiplies each pole's mode by: a row for each shift, or conjugate pair."""
    p = shifts[:, None]
    return np.asarray(
        (poles - p.conj())
        / (poles + p)
        * np.where(p.imag == 0, 1, (poles - p) / (poles + p.conj()))
    )


def project(EU: Array, AU: Array, W: Array, unit: float) -> ErrorModel:
    """The `ErrorModel` of the residual factor W / unit, for A E⁻¹ projected onto the span of E U.

    ``EU`` and ``AU`` have a row for each column of U. The basis is orthonormalized through its Gram
    matrix, so the only full-length work is in thin products.
    """
    gram, A, w = EU @ EU.T, EU @ AU.T, EU @ W / unit
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    squares, Q = np.linalg.eigh(gram / norms / norms[:, None])
    independent = squares > _DEPENDENT * squares[-1]
    Q = Q[:, independent] / norms[:, None] / np.sqrt(squares[independent])
    return ErrorModel.of_residual(Q.T @ A @ Q, Q.T @ w)
