"""Generated test problems of any size."""

import functools

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix, positive_number, real_number, whole_number
from lrbt.system import System

__all__ = ["convection_diffusion", "heat", "mass_spring_chain", "penzl"]


def heat(cells: int = 32, *, dimensions: int = 2) -> System:
    """The heat equation on the unit square or cube, by multilinear finite elements.

    The boundary is held at zero, so n = (cells − 1)^dimensions. A is symmetric, and the mass
    matrix E positive definite. Two inputs heat the first and the last third along x; two outputs
    are the mean temperatures of the middle third and of the whole.
    """
    h, x = _nodes(cells, dimensions)
    mass = _tridiagonal(len(x), 1, 4, 1) * (h / 6)
    stiffness = _tridiagonal(len(x), -1, 2, -1) / h
    E = functools.reduce(sp.kron, [mass] * dimensions)
    A = -_along_each_axis([stiffness] * dimensions, mass)
    first, middle, last = _thirds(x, dimensions)
    C = np.array([middle, np.ones_like(middle)]) @ E
    return System(A, E @ np.column_stack([first, last]), C / C.sum(axis=1, keepdims=True), E=E)


def convection_diffusion(cells: int = 32, *, dimensions: int = 2, velocity: float = 40.0) -> System:
    """``x' = Δx − v·∇x`` on the unit square or cube, by central differences.

    The boundary is held at zero, so n = (cells − 1)^dimensions. The flow has the components
    ``velocity``, half of it and a third of it. Poles are complex where velocity > 2·cells. One
    input heats the first third along x; two outputs are the means of the other two thirds.
    """
    h, x = _nodes(cells, dimensions)
    velocity = real_number("velocity", velocity)
    second = _tridiagonal(len(x), 1, -2, 1) / h**2
    central = _tridiagonal(len(x), -1, 0, 1) / (2 * h)
    terms = [second - velocity / (axis + 1) * central for axis in range(dimensions)]
    first, *others = _thirds(x, dimensions)
    C = [part / part.sum() for part in others]
    return System(_along_each_axis(terms, sp.eye_array(len(x))), first, C)


def penzl(order: int = 1006) -> System:
    """Penzl's example: resonances at −1 ± 100j, 200j and 400j, and poles at −1, −2, …"""
    real_poles = whole_number("order", order, minimum=7) - 6
    resonances = [np.array([[-1.0, w], [-w, -1.0]]) for w in (100, 200, 400)]
    A = sp.block_diag([*resonances, sp.diags_array(-np.arange(1.0, real_poles + 1))])
    b = np.concatenate([np.full(6, 10.0), np.ones(real_poles)])
    return System(A, b, b)


def mass_spring_chain(masses: int = 100, *, damping: float = 0.005) -> System:
    """Unit masses and springs in a row between two walls, with n = 2·masses.

    The Rayleigh damping gives the slowest and the fastest mode the damping ratio ``damping``,
    and those between them less. The input is a force on the first mass, and the output the
    position of the last. The singular values decay slowly, which is hard for low-rank methods.
    """
    masses = whole_number("masses", masses)
    damping = positive_number("damping", damping)
    slowest, fastest = 2 * np.sin(np.array([1, masses]) * np.pi / (2 * masses + 2))
    M = sp.eye_array(masses)
    K = _tridiagonal(masses, -1, 2, -1)
    friction = 2 * damping / (slowest + fastest) * (slowest * fastest * M + K)
    A = sp.block_array([[None, M], [-K, -friction]])
    return System(A, np.eye(1, 2 * masses, masses)[0], np.eye(1, 2 * masses, masses - 1))


def _nodes(cells: int, dimensions: int) -> tuple[float, Array]:
    cells = whole_number("cells", cells, minimum=4)
    whole_number("dimensions", dimensions)
    return 1 / cells, np.arange(1, cells) / cells


def _tridiagonal(size: int, *diagonals: float) -> Matrix:
    return sp.diags_array(diagonals, offsets=(-1, 0, 1), shape=(size, size), dtype=float)


def _along_each_axis(terms: list[Matrix], elsewhere: Matrix) -> Matrix:
    """The sum of the one-dimensional operators ``terms``, each acting along its own axis."""
    axes = range(len(terms))
    return sum(
        functools.reduce(sp.kron, [term if other == axis else elsewhere for other in axes])
        for axis, term in enumerate(terms)
    )


def _thirds(x: Array, dimensions: int) -> list[Array]:
    """The indicator functions of the domain's three thirds along the first axis."""
    third = np.repeat(np.floor(3 * x), len(x) ** (dimensions - 1))
    return [(third == index).astype(float) for index in range(3)]
