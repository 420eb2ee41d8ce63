"""Telling an unstable pole from a suspicion of one."""

from collections.abc import Iterable

import numpy as np

from lrbt.errors import UnstableSystemError, format_pole
from lrbt.linalg.matrices import Array, times
from lrbt.linalg.pencil import Pencil
from lrbt.solvers import Factorization, SingularShiftError
from lrbt.solvers.pool import Pool


def unstable(pole: complex | None, offset: float = 0.0) -> UnstableSystemError:
    """The error for a pole of the system that is not to the left of ``offset``."""
    if pole is None:
        cause, enough = "a pole in the closed right half-plane", "α"
    else:
        pole = complex(pole.real, abs(pole.imag))
        cause = f"a pole at {format_pole(pole)}"
        enough = f"α, with α above {'that real part' if pole.imag else 'that pole'},"
    where = f" for offset={offset:g}" if offset else ""
    return UnstableSystemError(
        f"The system is unstable{where}: it has {cause}. If it is marginally stable or slightly "
        f"unstable, pass offset={enough} to reduce A − αE. If it is a discrete-time model, convert "
        "it to continuous time first.",
        pole,
    )


def ritz_values(pencil: Pencil, factors: Factorization, shift: complex, steps: int) -> Array:
    """Estimates of the poles nearest to −shift, the nearest first, by shift-invert Arnoldi."""
    return _arnoldi(pencil, factors, shift, steps)[0]


def _arnoldi(
    pencil: Pencil, factors: Factorization, shift: complex, steps: int
) -> tuple[Array, Array]:
    """The Ritz values, and the residual of each relative to its distance from −shift."""

    def apply(q: Array) -> Array:
        return factors.solve(times(pencil.E, q * pencil.right)[:, None])[:, 0] / pencil.right

    start = apply(np.random.default_rng(0).standard_normal(pencil.order))
    if not 0 < abs(start).max() < np.inf:
        return np.zeros(0), np.zeros(0)
    Q = np.empty((steps + 1, pencil.order), start.dtype)
    H = np.zeros((steps + 1, steps), start.dtype)
    Q[0] = start / np.linalg.norm(start)
    for k in range(1, steps + 1):
        q = apply(Q[k - 1])
        for _ in range(2):
            h = Q[:k].conj() @ q
            q, H[:k, k - 1] = q - h @ Q[:k], H[:k, k - 1] + h
        H[k, k - 1] = np.linalg.norm(q)
        if abs(H[k, k - 1]) <= 1e-12 * abs(H[:k, k - 1]).max():
            break
        Q[k] = q / H[k, k - 1]
    values, vectors = np.linalg.eig(H[:k, :k])
    nearest = np.argsort(-abs(values))[: np.count_nonzero(abs(values) > 1e-12 * abs(values).max())]
    values = values[nearest].astype(complex)
    return 1 / values - shift, abs(H[k, k - 1] * vectors[-1, nearest] / values)


def suspects_near_zero(pencil: Pencil, factors: Factorization) -> list[complex]:
    """The slowest poles, where they seem unstable. ``factors`` are those of A.

    This sees a pole whether or not the inputs excite it. It raises if A is singular.
    """
    try:
        if pencil.is_singular(factors, 0.0):
            raise unstable(0.0)
    except SingularShiftError as error:
        raise unstable(0.0) from error
    poles, residuals = _arnoldi(pencil, factors, 0.0, steps=6)
    return list(poles[(poles.real > 0) & (poles.imag >= 0) & (residuals < 0.01)])


def suspects_on_the_diagonal(pencil: Pencil) -> list[complex]:
    """The fastest growth of a single state. With real poles, one is at least that far right."""
    if pencil.A.diagonal().max() <= 0 or not pencil.has_real_poles:
        return []
    return [(pencil.A.diagonal() / (1 if pencil.E is None else pencil.E.diagonal())).max()]


def refuse_if_unstable(pencil: Pencil, pool: Pool, suspects: Iterable[complex]) -> None:
    """Refine each suspect to a pole, and raise if that is not stable.

    A pole is not stable if sE − A is singular, to the precision of its entries, at the nearest
    point s with Re s ≥ 0. So a tiny negative pole passes if the entries determine it, and the
    rounded zero pole of an insulated body does not.
    """
    for pole in suspects:
        for _ in range(6):
            s = complex(max(pole.real, 0), pole.imag if abs(pole.imag) > 1e-8 * abs(pole) else 0)
            factors = pool.fetch([-s])[-s]
            try:
                if pencil.is_singular(factors, -s):
                    raise unstable(s)
            except SingularShiftError as error:
                raise unstable(s) from error
            poles, residuals = _arnoldi(pencil, factors, -s, steps=8)
            if not len(poles) or poles[0].real < -4 * residuals[0] * abs(
                poles[0] - s
            ) - 1e-12 * abs(s):
                break
            pole = poles[0]
