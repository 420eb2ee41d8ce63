"""Generated test problems of any size."""

import functools

import numpy as np
import scipy.sparse as sp

from lrbt.linalg.matrices import Array, Matrix, positive_number, real_number, whole_number
from lrbt.models.parameter import Parameter
from lrbt.models.parametric import ParametricSystem
from lrbt.models.system import System

__all__ = ["board", "board_axes", "convection_diffusion", "heat", "mass_spring_chain", "penzl"]


def heat(cells: int = 32, *, dimensions: int = 2) -> System:
    """The heat equation on the unit square or cube, by multilinear finite elements.

    The boundary is held at zero, so n = (cells − 1)^dimensions. A is symmetric, and the mass
    matrix E positive definite. Two inputs heat the first and the last third along x; two outputs
    are the mean temperatures of the middle third and of the whole.

    Parameters
    ----------
    cells : int
        The cells along each edge, at least 4.
    dimensions : int
        1 for a line, 2 for a square, 3 for a cube.

    Returns
    -------
    System

    Examples
    --------
    >>> from lrbt import gallery
    >>> system = gallery.heat(5, dimensions=3)
    >>> system.order, system.n_inputs, system.n_outputs
    (64, 2, 2)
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

    Parameters
    ----------
    cells : int
        The cells along each edge, at least 4.
    dimensions : int
        1 for a line, 2 for a square, 3 for a cube.
    velocity : float
        The flow along x. With edges and a diffusivity of one, it is also the Péclet number.

    Returns
    -------
    System

    Examples
    --------
    >>> from lrbt import gallery
    >>> system = gallery.convection_diffusion(10, velocity=100)
    >>> system.order, system.n_inputs, system.n_outputs
    (81, 1, 2)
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
    """Penzl's example: resonances at −1 ± 100j, 200j and 400j, and poles at −1, −2, …

    Parameters
    ----------
    order : int
        The number of states, of which six belong to the resonances.

    Returns
    -------
    System

    References
    ----------
    Penzl, Linear Algebra and its Applications 415 (2006).

    Examples
    --------
    >>> from lrbt import gallery
    >>> system = gallery.penzl()
    >>> system.order, system.n_inputs, system.n_outputs
    (1006, 1, 1)
    """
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

    Parameters
    ----------
    masses : int
        How many there are.
    damping : float
        The share of critical damping, above zero.

    Returns
    -------
    System

    Examples
    --------
    >>> from lrbt import gallery
    >>> system = gallery.mass_spring_chain(10)
    >>> system.order, system.n_inputs, system.n_outputs
    (20, 1, 1)
    """
    masses = whole_number("masses", masses)
    damping = positive_number("damping", damping)
    slowest, fastest = 2 * np.sin(np.array([1, masses]) * np.pi / (2 * masses + 2))
    M = sp.eye_array(masses)
    K = _tridiagonal(masses, -1, 2, -1)
    friction = 2 * damping / (slowest + fastest) * (slowest * fastest * M + K)
    A = sp.block_array([[None, M], [-K, -friction]])
    return System(A, np.eye(1, 2 * masses, masses)[0], np.eye(1, 2 * masses, masses - 1))


def board(cells: int = 20) -> ParametricSystem:
    """A potted circuit board of 80 × 60 × 8 mm under an aluminium lid, by finite volumes.

    The inputs are the powers of three chips in W, and the outputs their mean temperatures in K
    above the air. The parameters "top", "bottom" and "edge" are the faces' film coefficients, each
    from 1 to 10⁴ W/(m² K). The states are the temperatures at the nodes of `board_axes`.

    Parameters
    ----------
    cells : int
        The cells along the longest edge, at least 8.

    Returns
    -------
    ParametricSystem

    Examples
    --------
    >>> from lrbt import gallery
    >>> board = gallery.board(8)
    >>> board.order, board.output_names
    (315, ('processor', 'memory', 'regulator'))
    """
    axes = board_axes(cells)
    sizes = np.meshgrid(*map(np.diff, axes), indexing="ij")
    x, y, z = np.meshgrid(*(1e3 * (axis[1:] + axis[:-1]) / 2 for axis in axes), indexing="ij")
    places = {"processor": (30, 30, 10), "memory": (60, 45, 7), "regulator": (65, 15, 6)}  # mm
    chips = [
        (np.maximum(abs(x - a), abs(y - b)) < r) & (abs(z - 2) < 0.5) for a, b, r in places.values()
    ]
    # Laminate with copper planes, silicon and the lid. The rest is potting compound.
    materials = [z < 1.5, sum(chips) > 0, z > 4]
    volume = np.prod(sizes, axis=0)
    conductivity = np.select(materials, [8.0, 148.0, 200.0], 1.0)  # W/(m K)
    capacity = np.select(materials, [2e6, 1.6e6, 2.4e6], 1.7e6)  # J/(m³ K)

    def across(matrices: list[Matrix], axis: int = 0, own: Matrix | None = None) -> Matrix:
        """The product of a matrix for each axis, of which one may be replaced."""
        factors = [own if own is not None and k == axis else M for k, M in enumerate(matrices)]
        return functools.reduce(sp.kron, factors).tocsr()

    # The nodes at both ends of a cell get half of it each.
    steps = [sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(a) - 1, len(a))) for a in axes]
    halves, K, areas = [abs(step.T) / 2 for step in steps], 0, []
    for axis, (step, size) in enumerate(zip(steps, sizes, strict=True)):
        slope = across([sp.eye_array(len(a)) for a in axes], axis, step)
        links = (
            across(halves, axis, sp.eye_array(step.shape[0]))
            @ (conductivity * volume / size**2).ravel()
        )
        K = K + slope.T @ sp.diags_array(links) @ slope
        for end in (0, -1):
            outer = sp.lil_array(step.T.shape)
            outer[end, end] = 1
            areas.append(across(halves, axis, outer) @ (volume / size).ravel())
    faces = {"top": areas[5], "bottom": areas[4], "edge": sum(areas[:4])}
    B = across(halves) @ np.column_stack([(volume * chip).ravel() for chip in chips])
    B /= B.sum(axis=0)
    E = sp.diags_array(across(halves) @ (capacity * volume).ravel())
    films = {name: Parameter((1, 1e4), A=-sp.diags_array(area)) for name, area in faces.items()}
    return ParametricSystem(
        -K,
        B,
        B.T,
        E=E,
        parameters=films,
        input_names=[f"{name} power" for name in places],
        output_names=list(places),
    )


def board_axes(cells: int = 20) -> tuple[Array, Array, Array]:
    """The x, y and z of the nodes of `board`, in m. In its states, z runs fastest and x slowest.

    Parameters
    ----------
    cells : int
        As for `board`.

    Examples
    --------
    >>> from lrbt import gallery
    >>> [len(axis) for axis in gallery.board_axes(8)]
    [9, 7, 5]
    """
    cells = whole_number("cells", cells, minimum=8)
    layers = [0, 1.5e-3, 2.5e-3, 4e-3, 8e-3]
    z = np.interp(np.linspace(0, 4, 4 * (cells // 8) + 1), range(5), layers)
    return np.linspace(0, 0.08, cells + 1), np.linspace(0, 0.06, 3 * cells // 4 + 1), z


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
