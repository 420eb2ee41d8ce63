"""Two ways to turn the heat equation ``ρc (Q' + v Qₓ) = ∇·(κ ∇Q)`` into a linear system.

Inputs are (inlet, ground), and outputs are the average temperatures of the medium, the fluid, the
outlet and the bottom.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lrbt.geothermal.physics.dynamics import FieldMap
from lrbt.geothermal.physics.grid import Grid
from lrbt.geothermal.physics.operators import ColumnFactors, Operators, RowFactors
from lrbt.geothermal.physics.parameters import Parameters
from lrbt.linalg.lazy import Kronecker
from lrbt.linalg.matrices import Array, Matrix


@dataclass(frozen=True, eq=False)
class Discretization:
    """The ``operators`` on a ``grid``, and the way from their states back to the ``field``.

    Each of the ``layers`` is a run of equal rows of states. Below it lies a row of another kind,
    and above it another one or the insulated top.
    """

    grid: Grid
    operators: Operators
    layers: list[range]
    field: FieldMap


def conservative(storage: Parameters, grid: Grid) -> Discretization:
    """Node-centred finite volumes on all nodes, with upwind convection. No heat is lost."""
    nx, ny, hy = len(grid.x) - 1, len(grid.y) - 1, grid.heights
    conductivity, capacity = _materials(storage, grid)

    # Each control volume has half of the cell below it and half of the one above.
    row_capacity = _halves(hy * capacity)
    fluid, medium = _halves(hy * grid.in_pipe), _halves(hy * ~grid.in_pipe)
    bottom = _unit(ny + 1, 0)

    flux = _diffusion(conductivity / hy) - _diagonal(storage.heat_transfer * bottom)
    rows = RowFactors(
        capacity=row_capacity,
        across=sp.csr_array(_diagonal(1 / row_capacity) @ flux),
        diffusivity=_halves(hy * conductivity) / row_capacity,
        carried=_halves(hy * capacity * grid.in_pipe) / row_capacity,
        uniform=np.ones(ny + 1),
        ground=storage.heat_transfer * bottom / row_capacity,
        averages=_averages(medium, fluid, fluid, bottom),
    )
    same = Kronecker(sp.eye_array(nx + 1, format="csr"), sp.eye_array(ny + 1, format="csr"))
    return Discretization(
        grid,
        Operators(finite_volumes(grid.x), rows, np.zeros((4, 2))),
        _layers(grid.cells, shared=1),
        FieldMap(grid.x, grid.y, same, np.zeros(ny + 1)),
    )


def finite_volumes(x: Array) -> ColumnFactors:
    """The conservative scheme's factors on the nodes ``x``."""
    width = _halves(np.diff(x))
    return ColumnFactors(
        width=width,
        along=_diagonal(1 / width) @ _diffusion(1 / np.diff(x)),
        upwind=_diagonal(1 / width) @ _upwind(len(x)),
        held=np.zeros(len(x)),
        averages=_averages(width, width, _unit(len(x), -1), width),
    )


def paper(storage: Parameters, grid: Grid) -> Discretization:
    """Finite differences on the inner nodes, after Takam and Wunderlich (arXiv 2209.14761).

    One-sided first-order differences eliminate the nodes on the boundary and the interfaces.
    """
    nx, ny, hx, hy = len(grid.x) - 1, len(grid.y) - 1, grid.x[1], grid.heights
    conductivity, capacity = _materials(storage, grid)
    inner = 1 + np.flatnonzero(grid.in_pipe[:-1] == grid.in_pipe[1:])
    in_pipe, height, diffusivity = grid.in_pipe[inner], hy[inner], (conductivity / capacity)[inner]
    inlet, outlet, bottom = _unit(nx - 1, 0), _unit(nx - 1, -1), _unit(len(inner), 0)

    # An eliminated node is the mean of its neighbours, weighted by the conductances to them.
    all_columns = sp.eye_array(nx - 1, format="csr")[np.clip(np.arange(nx + 1) - 1, 0, nx - 2)]
    all_rows, ground_share = _eliminate(conductivity / hy, storage.heat_transfer, inner)

    weight = 1 + (inlet + outlet) / 2
    columns = ColumnFactors(
        width=np.full(nx - 1, hx),
        along=_diffusion(np.ones(nx - 2)) / hx**2,
        upwind=_upwind(nx - 1) / hx,
        held=inlet / hx**2,
        averages=_averages(weight, weight, outlet, weight),
    )
    second_difference = _diagonal(diffusivity / height**2) @ _diffusion(np.ones(ny))[inner]
    averages = _averages(height * ~in_pipe, height * in_pipe, height * in_pipe, bottom)
    averages[-1] *= 1 - ground_share[0]
    rows = RowFactors(
        capacity=height * capacity[inner],
        across=sp.csr_array(second_difference @ all_rows),
        diffusivity=diffusivity,
        carried=in_pipe.astype(float),
        uniform=np.ones(len(inner)),
        ground=second_difference @ ground_share,
        averages=averages,
    )
    return Discretization(
        grid,
        Operators(columns, rows, np.outer(_unit(4, -1), [0, ground_share[0]])),
        _layers(grid.cells - 1, shared=0),
        FieldMap(grid.x, grid.y, Kronecker(all_columns, all_rows), ground_share),
    )


@dataclass(frozen=True)
class Scheme:
    """How to discretize, the ``fewest`` cells of a layer, and the order of accuracy in y."""

    discretize: Callable[[Parameters, Grid], Discretization]
    fewest: int
    order_in_y: int


SCHEMES = {"conservative": Scheme(conservative, 1, 2), "paper": Scheme(paper, 2, 1)}


def _layers(counts: Array, *, shared: int) -> list[range]:
    """Each layer's rows without its edges. It has ``counts``, and may share one with the next."""
    ends = (np.cumsum(counts) + shared - 1).tolist()
    starts = (np.cumsum(counts) - counts + 1).tolist()
    ends[-1] += 1  # the insulated top needs no row of its own
    return [range(start, end) for start, end in zip(starts, ends, strict=True)]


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
    from_ground = to_ground / total * _unit(len(total), 0)
    return sp.csc_array(mean + _diagonal(is_kept))[:, kept], from_ground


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


def _averages(*weights: Array) -> Array:
    return np.array([each / each.sum() for each in weights])


def _unit(size: int, index: int) -> Array:
    vector = np.zeros(size)
    vector[index] = 1.0
    return vector


def _diagonal(values: Array) -> Matrix:
    return sp.diags_array(values.astype(float))
