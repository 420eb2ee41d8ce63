"""Iterative solves with A + pE, preconditioned by algebraic multigrid.

`coarsening` and `hierarchy` build the levels, `cycle` runs through them, `iteration` has the Krylov
methods round it, and `solver` puts these together. They work on `blocks` of eight columns, by the
compiled loops in `kernels`. This package loads PyAMG, so import it only where it is used.
"""

from lrbt.solvers.multigrid.blocks import product
from lrbt.solvers.multigrid.hierarchy import Hierarchy
from lrbt.solvers.multigrid.solver import IterativeSolver

__all__ = ["Hierarchy", "IterativeSolver", "product"]
