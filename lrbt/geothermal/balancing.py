"""Balancing the compressed storage, with results in the states of the grid."""

import dataclasses
from collections.abc import Sequence

from lrbt.balancing import Balancing, balance
from lrbt.balancing.steps import Findings, Small, Step
from lrbt.errors import warn
from lrbt.geothermal.compression import Compression, compress
from lrbt.geothermal.dynamics import with_outputs
from lrbt.geothermal.schemes import Discretization
from lrbt.linalg.lazy import Product
from lrbt.linalg.matrices import frozen
from lrbt.lyapunov import LyapunovSolution
from lrbt.lyapunov.solution import relative_residual
from lrbt.lyapunov.stability import PROVED

#: The compression may take this share of tol·σ₁, and the Gramians get the rest.
_SHARE = 0.5
#: The error of the transfer function over that of the layers' fluxes. A layer cannot dissipate
#: more than the pipes bring in, which gives a half for the outlet.
_SENSITIVITY = 0.5
#: The first compression counts on σ₁ being at least this, as it is for most storages.
_USUAL_SIGMA = 0.4


def accuracy_for(tol: float, sigma: float = _USUAL_SIGMA) -> float:
    """The accuracy that the layers need, if the largest Hankel singular value is ``sigma``."""
    return _SHARE * tol * sigma / _SENSITIVITY


def by_layers(
    grid: Discretization,
    velocity: float | None,
    outputs: Sequence[int],
    tol: float,
    progress: bool,
) -> Balancing:
    """See `Model.balance`."""
    sigma = _USUAL_SIGMA
    while True:
        compression = compress(grid.operators, grid.layers, accuracy_for(tol, sigma))
        system = with_outputs(compression.small.system(velocity), outputs)
        inner = balance(system, tol=(1 - _SHARE) * tol, progress=progress)
        step = _Expansion(compression, velocity, outputs, inner.method)
        if compression.error <= accuracy_for(tol, inner.hankel_norm) or not inner.rank:
            break
        if compression.error > accuracy_for(tol, sigma):
            warn(
                f"Rounding limits the Hankel singular values on this grid to about "
                f"{step.error / inner.hankel_norm / _SHARE:.0e}·σ₁, above tol={tol:g}. The error "
                "bound allows for that."
            )
            break
        sigma = inner.hankel_norm / 2
        del inner  # so that two sets of factors are never held at once
    return inner.preceded_by([step], tol=tol)


class _Expansion(Step):
    """Leads from the compressed states back to the grid's."""

    def __init__(
        self, compression: Compression, velocity: float | None, outputs: Sequence[int], method: str
    ) -> None:
        self._compression, self._velocity, self._outputs = compression, velocity, outputs
        self.error = _SENSITIVITY * compression.error
        # Both schemes are dissipative, and the bottom leaks.
        self.findings = Findings(compression.whole.order, None, method, PROVED)

    def restored(self, small: Small) -> Small:
        right, left = self._compression.right, self._compression.left
        return small.but(V=Product(right, small.V), W=Product(left, small.W))

    def gramian(self, side: int, solution: LyapunovSolution) -> LyapunovSolution:
        Z = (self._compression.left if side else self._compression.right) @ solution.Z
        full = with_outputs(self._compression.whole.system(self._velocity), self._outputs)
        A, B = (full.A.T, full.C.T) if side else (full.A, full.B)
        residual = relative_residual(A, None, B, Z)
        return dataclasses.replace(solution, Z=frozen(Z), residual=residual, stability=PROVED)
