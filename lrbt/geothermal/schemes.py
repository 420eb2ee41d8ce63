"""Two ways to turn the heat equation ``ρc (Q' + v Qₓ) = ∇·(κ ∇Q)`` into a linear system.

The materials vary in y only, so every operator is a sum of Kronecker products of an operator in
x with one in y. States are numbered column by column, from the inlet and from the bottom.
Inputs are (inlet, ground), and outputs are `OUTPUTS`.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from lrbt.geothermal.dynamics import Dynamics, FieldMap
from lrbt.geothermal.grid import Grid, layered_grid
from lrbt.geothermal.parameters import Parameters
from lrbt.linalg.matrices import Array, Matrix
from lrbt.system import System


def conservative(storage: Parameters, nx: int, ny: int) -> Dynamics:
    """Node-centred finite volumes on all nodes, with upwind convection. No heat is lost."""
    grid = layered_grid(storage, nx, ny, fewest=1)
    hx, hy = np.diff(grid.x), np.diff(grid.y)
    conductivity, capacity = _materials(storage, grid)

    # The extent of each control volume: in x, and in y within each material.
    width = _halves(hx)
    fluid, medium = _halves(hy * grid.in_pipe), _halves(hy * ~grid.in_pipe)
    row_capacity = _halves(hy * capacity)
    inlet, outlet, bottom = _unit(nx + 1, 0), _unit(nx + 1, -1), _unit(ny + 1, 0)

    across = _diffusion(conductivity / hy) - _diagonal(storage.heat_transfer * bottom)
    across = _diagonal(1 / row_capacity) @ across
    diffusivity = _halves(hy * conductivity) / row_capacity
    along = _diagonal(1 / width) @ _diffusion(1 / hx)
    at_rest = _kron(sp.eye_array(nx + 1), across) + _kron(along, _diagonal(diffusivity))

    speed = storage.velocity * _halves(hy * capacity * grid.in_pipe) / row_capacity
    convection = _kron(_diagonal(1 / width) @ _upwind(nx + 1), _diagonal(speed))

    from_inlet = np.kron(inlet / width, speed)
    from_ground = np.kron(np.ones(nx + 1), storage.heat_transfer * bottom / row_capacity)
    C = _averages((width, medium), (width, fluid), (outlet, fluid), (width, bottom))
    return Dynamics(
        System(at_rest + convection, np.column_stack([from_inlet, from_ground]), C),
        System(at_rest, np.column_stack([0 * from_inlet, from_ground]), C),
        FieldMap(grid.x, grid.y, sp.eye_array(C.shape[1], format="csr"), np.zeros(C.shape[1])),
    )


def paper(storage: Parameters, nx: int, ny: int) -> Dynamics:
    """Finite differences on the inner nodes, after Takam and Wunderlich (arXiv 2209.14761).

    One-sided first-order differences eliminate the nodes on the boundary and the interfaces.
    """
    grid = layered_grid(storage, nx, ny, fewest=2)
    hx, hy = storage.width / nx, np.diff(grid.y)
    conductivity, capacity = _materials(storage, grid)
    rows = 1 + np.flatnonzero(grid.in_pipe[:-1] == grid.in_pipe[1:])
    in_pipe, height, diffusivity = grid.in_pipe[rows], hy[rows], (conductivity / capacity)[rows]
    inlet, outlet, bottom = _unit(nx - 1, 0), _unit(nx - 1, -1), _unit(len(rows), 0)

    # An eliminated node is the mean of its neighbours, weighted by the conductances to them.
    all_columns = sp.eye_array(nx - 1, format="csr")[np.clip(np.arange(nx + 1) - 1, 0, nx - 2)]
    all_rows, ground_share = _eliminate(conductivity / hy, storage.heat_transfer, rows)

    second_difference = _diagonal(diffusivity / height**2) @ _diffusion(np.ones(ny))[rows]
    along = _diffusion(np.ones(nx - 2)) / hx**2
    at_rest = _kron(sp.eye_array(nx - 1), second_difference @ all_rows)
    at_rest += _kron(along, _diagonal(diffusivity))

    convection = _kron(_upwind(nx - 1), _diagonal(storage.velocity / hx * in_pipe))
    dirichlet = np.kron(inlet, diffusivity / hx**2 * in_pipe)
    from_inlet = dirichlet + np.kron(inlet, storage.velocity / hx * in_pipe)
    from_ground = np.kron(np.ones(nx - 1), second_difference @ ground_share)

    width = 1 + (inlet + outlet) / 2
    fluid, medium = height * in_pipe, height * ~in_pipe
    C = _averages((width, medium), (width, fluid), (outlet, fluid), (width, bottom))
    C[-1] *= 1 - ground_share[0]
    D = np.outer(_unit(4, -1), [0, ground_share[0]])
    pumping = at_rest + convection - _diagonal(dirichlet)
    return Dynamics(
        System(pumping, np.column_stack([from_inlet, from_ground]), C, D),
        System(at_rest, np.column_stack([0 * from_inlet, from_ground]), C, D),
        FieldMap(grid.x, grid.y, _kron(all_columns, all_rows), np.tile(ground_share, nx + 1)),
    )


SCHEMES: dict[str, Callable[[Parameters, int, int], Dynamics]] = {
    "conservative": conservative,
    "paper": paper,
}


def _materials(storage: Parameters, grid: Grid) -> tuple[Array, Array]:
    """κ and ρc in each row of cells."""
    fluid = storage.fluid_density * storage.fluid_heat_capacity
    medium = storage.medium_density * storage.medium_heat_capacity
    return (
        np.where(grid.in_pipe, storage.fluid_conductivity, storage.medium_conductivity),
        np.where(grid.in_pipe, fluid, medium),
    )


def _eliminate(conductance: Array, to_ground: float, kept: Array) -> tuple[Matrix, Array]:
    """A whole column of nodes in terms of the ``kept`` ones, and of the ground temperature."""
    below, above = np.append(to_ground, conductance), np.append(conductance, 0.0)
    total = below + above
    is_kept = np.isin(np.arange(len(total)), kept)
    mean = _diagonal(~is_kept / total) @ sp.diags_array([conductance] * 2, offsets=[-1, 1])
    return sp.csc_array(mean + _diagonal(is_kept))[:, kept], to_ground / total * _unit(
        len(total), 0
    )


def _diffusion(conductance: Array) -> Matrix:
    """The net flux into each node of a chain with these links and insulated ends."""
    links = len(conductance)
    difference = sp.eye_array(links, links + 1, k=1) - sp.eye_array(links, links + 1)
    return sp.csr_array(-difference.T @ _diagonal(conductance) @ difference)


def _upwind(size: int) -> Matrix:
    return sp.eye_array(size, k=-1) - sp.eye_array(size)


def _halves(cells: Array) -> Array:
    """For each node, half of the cell on either side."""
    return np.convolve(cells, [0.5, 0.5])


def _averages(*weights: tuple[Array, Array]) -> Array:
    return np.array([np.kron(in_x / in_x.sum(), in_y / in_y.sum()) for in_x, in_y in weights])


def _unit(size: int, index: int) -> Array:
    vector = np.zeros(size)
    vector[index] = 1.0
    return vector


def _diagonal(values: Array) -> Matrix:
    return sp.diags_array(values.astype(float))


def _kron(in_x: Matrix, in_y: Matrix) -> Matrix:
    return sp.kron(in_x, in_y, format="csc")
