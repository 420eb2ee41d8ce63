"""Finding the symmetry that a division by the masses, or a change of units, has hidden."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from lrbt.linalg.affine import AffineSystem, mapped, symmetric_parts
from lrbt.linalg.matrices import Array, Matrix

#: The factors are products along paths through the mesh, and collect this much rounding.
_ROUNDING = 1e-11
#: A flow can be made symmetric too, but by factors that grow exponentially downstream. So the
#: factors may inflate the product of the sizes of B and C by no more than this.
_INFLATION = 100


def symmetrized(system: AffineSystem, center: Array) -> tuple[AffineSystem, Array] | None:
    """The system with each equation times a factor that makes all terms symmetric; the factors."""
    A, B, C, E = system.at(center)
    masses = E.diagonal()
    if (masses <= 0).any() or (factors := _factors(sp.csr_array(A))) is None:
        return None

    def size(factors: Array) -> float:
        roots = np.sqrt(factors * masses)
        return float(np.linalg.norm(B.T * factors / roots) * np.linalg.norm(C / roots))

    if not size(factors) <= _INFLATION * size(np.ones_like(factors)):
        return None
    rows = sp.diags_array(factors)
    A, B, E = (mapped(rows.dot, terms) for terms in (system.A, system.B, system.E))
    if any((abs(M - M.T) - _ROUNDING * abs(M)).max() > 0 for M in (*A, *E) if M is not None):
        return None
    return AffineSystem(symmetric_parts(A), B, system.C, symmetric_parts(E)), factors


def _factors(A: Matrix) -> Array | None:
    """w with wᵢ aᵢⱼ = wⱼ aⱼᵢ along a spanning forest of the couplings, if there can be one."""
    signs = A.sign()
    if (signs != signs.T).nnz:
        return None
    _, groups = csgraph.connected_components(signs, directed=False)
    roots = np.unique(groups, return_index=True)[1]
    parents = csgraph.dijkstra(abs(signs), indices=roots, min_only=True, return_predecessors=True)[
        1
    ]
    children = np.flatnonzero(parents >= 0)
    parents[roots], factors = roots, np.ones(len(parents))
    factors[children] = A[parents[children], children] / A[children, parents[children]]
    with np.errstate(over="ignore", under="ignore"):
        while (parents != parents[parents]).any():  # each pass doubles the length of the paths
            factors, parents = factors * factors[parents], parents[parents]
    return factors if 1e-100 < factors.min() and factors.max() < 1e100 else None
