"""Reference computations that share no code with lrbt, and random problems."""

import os

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import lrbt

METHODS = ["adi", "krylov", "sign", "bartels-stewart"]
ALL_METHODS = ["auto", *METHODS]
PUBLISHED = ["build", "pde", "CDplayer", "heat-cont", "random", "iss"]


def needs(present, what):
    """Skips a test if an extra is missing, unless LRBT_REQUIRE_EXTRAS says that none may be."""
    return pytest.mark.skipif(
        not (present or os.environ.get("LRBT_REQUIRE_EXTRAS")), reason=f"needs {what}"
    )


def dense(M):
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def residual(A, B, E, Z):
    A, E = dense(A), np.eye(len(Z)) if E is None else dense(E)
    cross = (A @ Z) @ (E @ Z).T
    return la.norm(cross + cross.T + B @ B.T, 2) / la.norm(B, 2) ** 2


def standard_form(system):
    A, B = dense(system.A), system.B
    if system.E is not None:
        A, B = la.solve(dense(system.E), A), la.solve(dense(system.E), B)
    return A, B, system.C


def gramians(system):
    A, B, C = standard_form(system)
    return la.solve_continuous_lyapunov(A, -B @ B.T), la.solve_continuous_lyapunov(A.T, -C.T @ C)


def hsv(system):
    roots = [vectors * np.sqrt(abs(values)) for values, vectors in map(la.eigh, gramians(system))]
    return la.svdvals(roots[1].T @ roots[0])


def hsv_error(computed, true):
    """The largest difference relative to σ₁, where values that are not listed are zero."""
    size = max(len(computed), len(true))
    computed, true = (np.pad(values, (0, size - len(values))) for values in (computed, true))
    return abs(computed - true).max() / true[0]


def response(system, points):
    A, E = dense(system.A), np.eye(system.order) if system.E is None else dense(system.E)
    return np.array([system.C @ np.linalg.solve(s * E - A, system.B) + system.D for s in points])


def peak(G):
    return np.linalg.norm(G, 2, axis=(1, 2)).max()


def random_system(seed, n=30, m=2, p=3, *, mass=False, symmetric=False):
    """A stable system. Its poles are complex unless it is symmetric."""
    rng = np.random.default_rng(seed)
    X, S, N = rng.standard_normal((3, n, n)) / np.sqrt(n)
    A = -X @ X.T - 0.3 * np.eye(n) + (0 if symmetric else 2 * (S - S.T))
    E = None
    if mass and symmetric:
        E = np.eye(n) + N @ N.T
    elif mass:
        E = np.eye(n) + 0.3 * N
        A = E @ A
    B, C, D = (rng.standard_normal(shape) for shape in [(n, m), (p, n), (p, m)])
    return lrbt.System(sp.csc_array(A), B, C, D, None if E is None else sp.csc_array(E))


def published(data, name):
    """A system of the SLICOT collection, its Hankel singular values and its frequencies."""
    contents = scipy.io.loadmat(data / "slicot" / f"{name}.mat")
    system = lrbt.System(contents["A"], contents["B"], contents["C"])
    return system, contents["hsv"].ravel(), contents["w"].ravel()
