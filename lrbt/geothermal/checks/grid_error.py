"""An estimate of how far a run is off because of its grid, in x and in y.

Two cheap runs with compressed layers give it. The first has the same rows, but convection of third
order, which keeps a front about as sharp as a far finer grid in x would. The second also has finer
rows. So the two differences add up to the whole error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lrbt.geothermal.layers.compression import compress
from lrbt.geothermal.model import Model
from lrbt.geothermal.physics import schemes
from lrbt.geothermal.physics.dynamics import Dynamics
from lrbt.geothermal.physics.grid import Grid, layered_grid
from lrbt.geothermal.physics.operators import ColumnFactors
from lrbt.geothermal.schedules.schedule import Schedule
from lrbt.geothermal.simulation import run
from lrbt.geothermal.simulation.run import Run

#: The most cells a side of a coarse grid, and the accuracy of the layers and the steps on such a
#: grid and on finer ones. That resolves about 0.03 K and 0.003 K.
_COARSE, _ROUGH, _CLOSE = 200, 1e-3, 1e-4
#: The rows above which a cell is cut into two in y and not into eight, to limit the work.
_MANY_ROWS = 5_000
#: A better grid aims at this error of the heat in each direction.
_AIM = 0.01


@dataclass(frozen=True)
class Deviation:
    """The largest errors over a run: of each output in K, and of the heat by the pipes in J."""

    kelvin: dict[str, float]
    heat: float


@dataclass(frozen=True)
class GridError:
    """The errors ``in_x``, ``in_y`` and in ``total`` over all the ``seconds`` of a run.

    ``peak`` is the most heat that the pipes have moved by any time, in J. On the ``better`` grid,
    its error is about 1% in each direction.
    """

    in_x: Deviation
    in_y: Deviation
    total: Deviation
    peak: float
    seconds: float
    better: tuple[int, int]

    def share(self, deviation: Deviation) -> float:
        """The error of the heat, as a share of its peak."""
        return deviation.heat / self.peak


def estimate(
    model: Model, schedule: Schedule, full: Run, *, waiting: str, interval: float
) -> GridError:
    """The grid's error in ``full``, which ``model`` has run from rest with these options."""
    storage, scheme = model.storage, schemes.SCHEMES[model.scheme]
    nx, ny = len(model.x) - 1, len(model.y) - 1
    grid = layered_grid(storage, nx, ny, fewest=scheme.fewest)
    accuracy = _ROUGH if max(nx, ny) <= _COARSE else _CLOSE
    columns = _third_order(storage.width, nx)

    def rerun(on: Grid) -> Run:
        found = scheme.discretize(storage, on)
        small = compress(replace(found.operators, columns=columns), found.layers, accuracy).small
        fieldless = replace(found.field, from_state=None)
        dynamics = Dynamics.of(small, storage.velocity, fieldless)
        start = np.zeros(small.order)
        return run.simulate(storage, dynamics, schedule, waiting, start, interval, tol=accuracy)

    finer = 8 if ny <= _MANY_ROWS else 2
    sharp, fine = rerun(grid), rerun(replace(grid, cells=finer * grid.cells))
    given = _series(full)[:, np.searchsorted(full.t, sharp.t)]
    in_x = _series(sharp) - given
    in_y = (_series(fine) - _series(sharp)) / (1 - finer**-scheme.order_in_y)

    # Where the pipes move next to nothing, the heat by the bottom sets the scale.
    moved = abs(given + in_x + in_y)[-1].max(), _AIM * abs(fine.energy["bottom"]).max()
    peak = float(max(moved)) or 1.0
    x, y, total = (_deviation(full, errors) for errors in (in_x, in_y, in_x + in_y))
    by_x, by_y = x.heat / peak / _AIM, (y.heat / peak / _AIM) ** (1 / scheme.order_in_y)
    # The pipes may have more than their share of the cells, and must get finer too.
    even = storage.height / grid.heights.min()
    better = (_rounded(by_x * nx) if by_x > 1 else nx, _rounded(by_y * even) if by_y > 1 else ny)
    return GridError(x, y, total, peak, float(sharp.t[-1]), better)


def _third_order(width: float, nx: int) -> ColumnFactors:
    """Finite volumes that smear a front several times less than ``nx`` upwind cells do.

    A front is nx^(−1/2) wide with those, and cells^(−3/4) with these.
    """
    cells = max(16, round(2 * nx**0.7))
    columns = schemes.finite_volumes(np.linspace(0, width, cells + 1))
    # The temperature on the face after each node. The last face is the outlet.
    faces = sp.diags_array([-1 / 6, 5 / 6, 1 / 3], offsets=[-1, 0, 1], shape=(cells + 1,) * 2)
    faces = faces.tolil()
    faces[0, :2], faces[-1, -2:] = [0.5, 0.5], [0.0, 1.0]
    return replace(columns, upwind=columns.upwind @ faces.tocsr())


def _series(result: Run) -> np.ndarray:
    return np.array([*result.outputs.values(), result.energy["pipe"]])


def _deviation(full: Run, errors: np.ndarray) -> Deviation:
    *kelvin, heat = abs(errors).max(axis=1).tolist()
    return Deviation(dict(zip(full.outputs, kelvin, strict=True)), heat)


def _rounded(cells: float) -> int:
    """Rounded up to one digit and zeros."""
    unit = 10 ** int(math.log10(cells))
    return int(math.ceil(cells / unit) * unit)
