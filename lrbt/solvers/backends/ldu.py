"""Shifted solves with lrbt's own ``L D U``, for 2-D meshes.

Their factors have short columns, on which the libraries spend most of their time in bookkeeping.
With the pivots on the diagonal, that is done once for all shifts, and the loops of `frontal` work
on several shifts or columns at once. Such pivots may be unstable, so each factorization has to pass
a trial solve. One that fails it goes to SuperLU.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from lrbt.compiled import lanes
from lrbt.linalg.matrices import Array, Matrix
from lrbt.solvers.backends.superlu import fallback, have_one_sign, minimum_degree
from lrbt.solvers.frontal import elimination
from lrbt.solvers.frontal.analysis import analyze
from lrbt.solvers.frontal.substitution import Triangles
from lrbt.solvers.protocol import (
    Effort,
    Factorization,
    Factors,
    ShiftedSolver,
    SparsePencil,
    narrowed,
    passes_trial,
    require_memory,
)

#: Shifts share a pass if the `LDU.intensity` is below this. Larger fronts fill the lanes alone.
_SHARED_BELOW = 120


class LDU(ShiftedSolver):
    """Sparse ``L D U``, or ``L D Lᵀ`` if ``symmetric``, with one analysis for all shifts."""

    concurrent = in_lanes = True

    def __init__(self, A: Matrix, E: Matrix | None, *, symmetric: bool) -> None:
        self._fallback = fallback(A, E, symmetric=symmetric)
        self._pencil = SparsePencil.of(A, E)
        M = self._pencil.packed
        pattern = self._pencil.with_values(np.ones(M.nnz, bool))
        pattern = sp.csc_array(pattern + pattern.T + sp.eye_array(M.shape[0], dtype=bool))
        self._analysis = analysis = analyze(pattern, minimum_degree(self._pencil))
        self._sides = M if symmetric else sp.hstack([M, sp.csc_array(M.T)], format="csc")
        size = 8 * analysis.entries * (1 if symmetric else 2)
        require_memory("lrbt", M.shape[0], size)
        #: The operations for each entry of the factors, which grow with the dense blocks.
        self.intensity = analysis.operations / analysis.entries
        self.shares_passes = self.intensity < _SHARED_BELOW
        # Fitted to 2-D and 3-D meshes, for solves with four columns at a time.
        self.effort: Effort = Effort(size, 40 + 0.15 * self.intensity)

    def factorize(self, shift: complex) -> Factorization:
        return self._check_factors(shift, self._eliminate([shift])[shift])

    def planned(self, shifts: Sequence[complex]) -> list[Callable[[], Factorization]]:
        together = elimination.SHIFTS if self.shares_passes else 1
        triangles: dict[complex, Array] = {}

        def factorize(number: int) -> Factorization:
            if (shift := shifts[number]) not in triangles:
                alike = [p for p in shifts[number:] if bool(p.imag) == bool(shift.imag)]
                triangles.update(self._eliminate(alike[:together]))
            return self._check_factors(shift, triangles.pop(shift))

        return [functools.partial(factorize, number) for number in range(len(shifts))]

    def _eliminate(self, shifts: Sequence[complex]) -> dict[complex, Array]:
        size = self.effort.size * (2 if shifts[0].imag else 1)
        require_memory("lrbt", self._sides.shape[0], size * len(shifts))
        triangles = elimination.factorize(self._analysis, self._sides, [*map(narrowed, shifts)])
        return dict(zip(shifts, triangles, strict=True))

    def _check_factors(self, shift: complex, triangles: Array) -> Factorization:
        """Solves with these factors if they pass the trial, or else with SuperLU's."""
        panels, L = self._analysis.panels, triangles[0]
        own = Triangles(panels, *(lanes.packed(triangles[side][:, None]) for side in (0, -1)))
        factors = Factors(
            own.solve,
            own.T.solve,
            2 * len(L),
            lambda: L.dtype == float and have_one_sign(L[panels.diagonal()]),
            triangles=own,
        )
        if passes_trial(factors.solve, self._pencil.shifted(shift)):
            return factors
        return self._fallback(shift)
