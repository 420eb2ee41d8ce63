"""PETSc's iterative solver, with lrbt's defaults beneath the user's options."""

import contextlib
from collections.abc import Iterator, Mapping

from petsc4py import PETSc

#: BoomerAMG's own defaults are for 2-D. These keep its coarse matrices sparse in 3-D.
_HYPRE = {
    "pc_type": "hypre",
    "pc_hypre_boomeramg_strong_threshold": "0.6",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": "4",
    "pc_hypre_boomeramg_agg_nl": "1",
    "pc_hypre_boomeramg_no_CF": "true",
}


def defaults(*, symmetric: bool) -> dict[str, str]:
    """The options for shifted solves. Both norms follow the error, whatever the units."""
    multigrid = _HYPRE if PETSc.Sys.hasExternalPackage("hypre") else {"pc_type": "gamg"}
    return multigrid | {"ksp_type": "cg" if symmetric else "gmres", "ksp_max_it": "500"}


@contextlib.contextmanager
def _beneath(prefix: str, options: Mapping[str, str]) -> Iterator[None]:
    """Inside the block, the database has these options unless the user has set them."""
    database = PETSc.Options(prefix)
    added = [name for name in options if not database.hasName(name)]
    for name in added:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in added:
            del database[name]


def create(M: PETSc.Mat, P: PETSc.Mat, prefix: str, options: Mapping[str, str]) -> PETSc.KSP:
    """A solver for M, whose preconditioner is made once, from the values that P has now."""
    ksp = PETSc.KSP().create(M.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(M, P)
    with _beneath(prefix, options):
        ksp.setFromOptions()
        natural = {"ksp_norm_type": "natural"} if ksp.getType() == "cg" else {}
        with _beneath(prefix, natural):
            ksp.setFromOptions()
        ksp.setUp()
    ksp.getPC().setReusePreconditioner(True)
    return ksp


def outcome(ksp: PETSc.KSP) -> str:
    """PETSc's name for the way in which the last solve has ended."""
    reasons = vars(PETSc.KSP.ConvergedReason).items()
    name = next(name for name, code in reasons if code == ksp.getConvergedReason())
    return f"{name} after {ksp.getIterationNumber()} iterations"
