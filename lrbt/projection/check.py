"""The large system's response at a few points, measured with the help of its projection."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lrbt.linalg.matrices import Array, parts
from lrbt.parallel.rows import tall_product
from lrbt.projection.galerkin import SmallSystem
from lrbt.solvers.protocol import narrowed
from lrbt.solvers.space import Space

#: The share of the projection's error that the measurement may miss.
_ACCURACY = 0.03


def response_error(model: Any, gain: Array, full: Callable[[Array], dict[complex, Array]]) -> float:
    """The largest distance of a dense ``model`` from the large system, for a random unit input u.

    That system has the ``gain`` −C A⁻¹ B, and ``full(u)`` maps shifts p to ``C (A + pE)⁻¹ B u``.
    """
    u = np.random.default_rng(0).standard_normal(model.B.shape[1])
    u /= np.linalg.norm(u)
    errors = []
    for p, response in ({0j: -gain @ u} | full(u)).items():
        try:
            state = np.linalg.solve(model.A + narrowed(p) * np.eye(len(model.A)), model.B @ u)
        except np.linalg.LinAlgError:
            return np.inf
        errors.append(np.linalg.norm(response - model.C @ state))
    return float(np.max(errors))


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
