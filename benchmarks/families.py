"""Systems with parameters, for the benchmarks and the tests."""

import functools

import numpy as np
import scipy.sparse as sp

import lrbt

_FILM = (1, 1e4)  # W/(m² K)


def board(cells: int, rows: int = 2) -> lrbt.ParametricSystem:
    """`fe_models.board` with a film coefficient for each of its three faces."""
    from benchmarks import fe_models

    K, E, B, faces = fe_models.board(cells, rows)
    K.data *= -1
    films = {name: lrbt.Parameter(_FILM, A=-face) for name, face in faces.items()}
    return lrbt.ParametricSystem(K, B, B.T, E=E, parameters=films)


def board_in_patches(cells: int) -> lrbt.ParametricSystem:
    """The same with ten film coefficients: the quarters of top and bottom, and two edges."""
    from benchmarks import fe_models

    K, E, B, faces = fe_models.board(cells)
    x, y, _ = (grid.ravel() for grid in np.meshgrid(*fe_models.board_axes(cells), indexing="ij"))
    quarter = 2 * (x > 0.0501) + (y > 0.0501)
    patches = {f"{face} {k}": (face, quarter == k) for face in ("top", "bottom") for k in range(4)}
    patches |= {"left edge": ("edge", quarter < 2), "right edge": ("edge", quarter >= 2)}
    films = {
        name: lrbt.Parameter(_FILM, A=-sp.diags_array(faces[face].sum(axis=1) * nodes))
        for name, (face, nodes) in patches.items()
    }
    return lrbt.ParametricSystem(-K, B, B.T, E=E, parameters=films)


def cold_plate(cells: int) -> lrbt.ParametricSystem:
    """An aluminium plate of 200 × 100 × 12 mm with two water channels, by upwind finite volumes.

    The inputs are two modules' powers in W and the inlet's temperature in K. The outputs are the
    modules' and the outlet's temperatures. The flow is 0.05 to 5 l/min, and the film coefficient
    between water and wall 500 to 2·10⁴ W/(m² K). ``cells`` along the flow is a multiple of 8.
    """
    shape = (cells, cells // 2, max(cells // 4, 3))
    sizes = np.array([0.2, 0.1, 0.012]) / shape
    x, y, z = (
        g.ravel() for g in np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij")
    )
    water = (abs(abs(y - 0.5) - 0.26) < 0.12) & (abs(z - 0.5) < 0.2)

    def along(axis: int, M: sp.sparray) -> sp.sparray:
        factors = [M if k == axis else sp.eye_array(n) for k, n in enumerate(shape)]
        return functools.reduce(sp.kron, factors).tocsr()

    K = wall = 0
    for axis, (n, size) in enumerate(zip(shape, sizes, strict=True)):
        step = along(axis, sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)))
        wet, area = abs(step) @ water, sizes.prod() / size
        K = (
            K
            + step.T
            @ sp.diags_array(np.select([wet == 0, wet == 2], [200, 0.6]) * area / size)
            @ step
        )
        wall = wall + step.T @ sp.diags_array((wet == 1) * area) @ step
    inlet, outlet = water & (x == x.min()), water & (x == x.max())
    carried = 4.18e6 / 6e4 / inlet.sum()  # W/K through one cell, for 1 l/min
    upwind = sp.diags_array(carried * water) @ along(
        0, sp.eye_array(cells, k=-1) - sp.eye_array(cells)
    )
    modules = [(z == z.max()) & (abs(x - at) < 0.13) & (abs(y - 0.4) < 0.25) for at in (0.25, 0.7)]
    C = np.array([nodes / nodes.sum() for nodes in (*modules, outlet)])
    parameters = {
        "flow": lrbt.Parameter((0.05, 5), A=upwind, B=np.outer(carried * inlet, [0, 0, 1])),
        "wall": lrbt.Parameter((500, 2e4), A=-wall),
    }
    E = sp.diags_array(np.where(water, 4.18e6, 2.4e6) * sizes.prod())
    return lrbt.ParametricSystem(-K, C.T * [1, 1, 0], C, E=E, parameters=parameters)
