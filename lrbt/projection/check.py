"""The large system's response at a few points, measured with the help of its projection."""

import numpy as np

from lrbt.linalg.matrices import Array, parts
from lrbt.parallel.rows import tall_product
from lrbt.projection.galerkin import SmallSystem
from lrbt.solvers.space import Space

#: The share of the projection's error that the measurement may miss.
_ACCURACY = 0.03


def responses(
    space: Space, B: Array, C: Array, small: SmallSystem, shifts: Array, u: Array
) -> Array:
    """``C (A + pE)⁻¹ B u`` for each of the complex shifts p, as columns.

    A rough solve corrects the projection's state, and the projection corrects the output for what
    that solve has left. No estimate of the projection's error enters.
    """
    V, T = small.V.left, small.V.right

    def projected(loads: Array) -> Array:
        pairs = zip(shifts, loads.T, strict=True)
        return np.column_stack(
            [np.linalg.solve(small.A + p * np.eye(len(T.T)), b) for p, b in pairs]
        )

    def residuals(X: Array) -> Array:
        AX, EX = (apply(parts(X)) for apply in (space.apply_A, space.apply_E))
        return np.asarray((B @ u)[:, None] - _complex(AX) - shifts * _complex(EX))

    loads = np.outer(small.B @ u, np.ones(len(shifts), complex))
    X = _complex(tall_product(V, parts(T @ projected(loads))))
    X += space.solve(shifts, residuals(X), _ACCURACY)
    left = T.T @ _complex(space.inner(V, parts(residuals(X))))
    return np.asarray(_complex(space.inner(C.T, parts(X))) + small.C @ projected(left))


def _complex(X: Array) -> Array:
    return np.ascontiguousarray(X).view(complex)
