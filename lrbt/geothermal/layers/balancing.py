"""Balancing the compressed storage, with results in the states of the grid."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from lrbt.balancing import Balancing, balance
from lrbt.balancing.core.wrapper import Lifted, Truncation
from lrbt.balancing.projected import wrapped
from lrbt.budget import Budget
from lrbt.errors import warn
from lrbt.geothermal.layers.compression import Compression, compress
from lrbt.geothermal.physics.dynamics import with_outputs
from lrbt.geothermal.physics.schemes import Discretization, finite_volumes
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base.stability import PROVED
from lrbt.models.system import System
from lrbt.parallel.threads import one_blas_thread

#: The compression may take this share of tol·σ₁, and the Gramians get the rest.
_SHARE = 0.5
#: The error of the transfer function over that of the layers' fluxes. A layer cannot dissipate
#: more than the pipes bring in, which gives a half for the outlet.
_SENSITIVITY = 0.5
#: The first compression counts on σ₁ being at least this, as it is for most storages.
_USUAL_SIGMA = 0.4
#: The highest frequency that reaches the outlet with 1% of its size, over √nx · velocity / width.
_FRONT = 3.0
#: The compression that serves as a check: its share of the error, its columns, and its frequencies
#: in a decade.
_RICHER, _COLUMNS, _PER_DECADE = 0.2, 12, 2
#: Below this, rounding decides the accuracy, so there is nothing to share out.
_SMALLEST_TOL = 1e-14


def accuracy_for(tol: float, sigma: float = _USUAL_SIGMA) -> float:
    """The accuracy that the layers need, if the largest Hankel singular value is ``sigma``."""
    return _SHARE * tol * sigma / _SENSITIVITY


def by_layers(
    grid: Discretization,
    compression: Compression,
    velocity: float | None,
    outputs: Sequence[int],
    tol: float,
    progress: bool,
) -> Balancing:
    """See `Model.balance`. ``compression`` is made anew if σ₁ turns out too small for it."""
    sigma, own_tol = _USUAL_SIGMA, max((1 - _SHARE) * tol, min(tol, _SMALLEST_TOL))
    while True:
        system = with_outputs(compression.small.system(velocity), outputs)
        inner = wrapped(
            functools.partial(balance, system, tol=own_tol, progress=progress),
            functools.partial(_Expansion, compression, velocity, outputs, tol),
        )
        if compression.error <= accuracy_for(tol, inner.hankel_norm) or not inner.rank:
            break
        if compression.error > accuracy_for(tol, sigma):
            warn(
                f"Rounding limits the Hankel singular values on this grid to about "
                f"{compression.error / accuracy_for(1, inner.hankel_norm):.0e}·σ₁, above "
                f"tol={tol:g}. The error bound allows for that."
            )
            break
        sigma = inner.hankel_norm / 2
        del inner  # so that two sets of factors are never held at once
        compression = fewest_rows(grid, velocity, accuracy_for(tol, sigma))
    return inner


def fewest_rows(grid: Discretization, velocity: float | None, accuracy: float) -> Compression:
    """The compression for this one flow, if it agrees with one for all flows, or else the latter.

    They are compared on a few columns, which near the inlet and the outlet are the grid's own.
    """
    x = grid.grid.x
    # Upwind convection smears a front over √nx cells, so nothing faster reaches the outlet.
    cutoff = _FRONT * (velocity or 0.0) / x[-1] * np.sqrt(len(x))
    lean = compress(grid.operators, grid.layers, accuracy, cutoff)
    rich = compress(grid.operators, grid.layers, accuracy * _RICHER)
    ends = np.geomspace(1, len(x) / 2, _COLUMNS // 2).astype(int) - 1
    columns = finite_volumes(x[np.unique([ends, len(x) - 1 - ends])])
    rates = -rich.small.rows.across.diagonal()
    decades = np.log10(rates.max() / rates.min())
    s = 1j * np.geomspace(rates.min(), rates.max(), 2 + int(_PER_DECADE * decades))
    with one_blas_thread():
        G = [
            dataclasses.replace(c.small, columns=columns).system(velocity).transfer(s)
            for c in (lean, rich)
        ]
    gap = float(np.linalg.norm(G[0] - G[1], 2, axis=(1, 2)).max())
    error = max(lean.error, gap / _SENSITIVITY + rich.error)
    return dataclasses.replace(lean, error=error) if error <= accuracy else rich


class _Expansion(Lifted):
    """Leads from the compressed states back to the grid's."""

    def __init__(
        self,
        compression: Compression,
        velocity: float | None,
        outputs: Sequence[int],
        tol: float,
        inner: Truncation,
    ) -> None:
        bases = compression.right, compression.left
        # Both schemes are dissipative, and the bottom leaks.
        facts = {"E": None, "stability": PROVED, "budget": Budget(tol)}
        super().__init__(inner, bases, _SENSITIVITY * compression.error, **facts)
        self._whole, self._velocity, self._outputs = compression.whole, velocity, outputs

    def lifted(self, side: int, X: Array) -> Product:
        return Product(self.bases[side], X)

    def full_system(self) -> System:
        return with_outputs(self._whole.system(self._velocity), self._outputs)
