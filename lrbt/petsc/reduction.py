"""The projection method on PETSc's matrices, and the balancing of its small result on each rank."""

import contextlib
import dataclasses
import logging
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from lrbt.balancing.projected import balance_projected
from lrbt.balancing.result import Balancing
from lrbt.balancing.target import Target
from lrbt.budget import TIGHTEST_TOL, Budget
from lrbt.errors import ConvergenceError, InputError
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base.stability import PROVED
from lrbt.models.reduced import ReducedSystem
from lrbt.models.system import System
from lrbt.parallel.cores import using_threads
from lrbt.petsc import checks
from lrbt.petsc.ranks import Ranks
from lrbt.petsc.space import PetscSpace
from lrbt.projection import Ports, Rounds, started, watched
from lrbt.projection.check import response_error, responses
from lrbt.projection.galerkin import SmallSystem
from lrbt.support.names import GivenNames, checked_names
from lrbt.support.progress import progress_bar

logger = logging.getLogger(__name__)

#: The frequencies beside zero at which the projection is compared with the full system.
_CHECKED = 3


def reduce_on_ranks(
    model: tuple[Any, Any, Any, Any, Any],
    size: dict[str, Any],
    tol: float | None,
    names: tuple[GivenNames, GivenNames],
    progress: bool,
    unknown: Collection[str] = (),
) -> tuple[Balancing, ReducedSystem]:
    """`lrbt.petsc.reduce` for the ``model`` (A, B, C, D, E), with the balancing behind it."""
    A, B, C, D, E = model
    ranks = Ranks((A.comm if isinstance(A, PETSc.Mat) and A else PETSc.COMM_WORLD).tompi4py())
    # The ranks have the cores. With one thread, BLAS also rounds alike on all of them.
    with ranks.together(), using_threads(1):
        if unknown:
            raise InputError(f"lrbt.petsc.reduce has no option {', '.join(unknown)}.")
        target = Target(**size)
        if tol is not None and not (tol := matrices.positive_number("tol", tol)) < 1:
            raise InputError(f"tol is relative and must be below 1, not {tol}.")
        checks.square("A", A, A)
        B, C = checks.ports(ranks, B, C, A.local_size[0])
        D = matrices.feedthrough_matrix(D, len(C), B.shape[1])
        named: dict[str, Any] = checked_names(*names, D.shape)
        with _space(ranks, A, E, B, C) as space:
            is_shown = progress and not ranks.comm.rank
            small, error, tol = _project(space, B, C, target, tol, is_shown)
        # Balanced in the coordinates of the basis, only the truncated model needs large arrays.
        V, system = small.V, System(small.A, small.B, small.C, D, **named)
        balancing = balance_projected(
            system, V.right, V.right, E=None, error=error, stability=PROVED, tol=tol / 2
        )
        rom = balancing.truncate(**size)
        ranks.meet(zlib.crc32(np.concatenate([rom.A, rom.B, rom.C, rom.D, rom.V], axis=None).data))
        # Projecting a state takes a sum over the ranks, which the model cannot do.
        rom = dataclasses.replace(rom, V=V.left @ rom.V, W=V.left @ rom.W, projector=None)
    return balancing, rom


def _project(
    space: PetscSpace, B: Array, C: Array, target: Target, tol: float | None, progress: bool
) -> tuple[SmallSystem, float, float]:
    """The small system, its error, and the tol that it meets: the given one, or the target's."""
    budget = Budget(tol) if tol else target.budget
    budget = (
        dataclasses.replace(budget, tol=TIGHTEST_TOL)
        if budget.error or budget.relative_error
        else budget
    )
    try:
        with progress_bar("Projecting", show=progress) as bar, watched():
            ports = Ports.of(space, B, C)
            projection, met = started(space, ports), np.inf
            while (needed := budget.settle(projection.gain() or 1.0)).tol < met / 2:
                Rounds(needed, bar=bar).converge(projection)
                met = needed.tol
            measured = _measured_error(ports, projection.small(), space.shifts_used)
    except ConvergenceError as error:  # its advice may be to use ADI, which takes one machine
        if 'method="adi"' not in str(error):
            raise
        raise ConvergenceError(f"{str(error).rpartition('. ')[0]}. Raise tol.") from error
    logger.info(
        "%d columns, after %d solves with %d iterations and %d preconditioners.",
        projection.galerkin.basis.size,
        *(space.counts[name] for name in ("solves", "iterations", "preconditioners")),
    )
    if measured > met * projection.gain() / 2:  # σ₁ is at least about half of the gain
        raise ConvergenceError(
            f"The projection is off by {measured / projection.gain():.0e} of the largest gain, "
            f"which is too much for tol={met:g}. Raise tol."
        )
    return projection.small(), max(projection.error, measured), met


def _measured_error(ports: Ports, small: SmallSystem, shifts_used: list[float]) -> float:
    """The error for a random input at a few frequencies, which trusts no estimate."""
    B, Ct = ports.loads
    # A frequency that equals a shift needs no new preconditioner.
    shifts = 1j * np.array(shifts_used[:: -(-len(shifts_used) // _CHECKED)])

    def full(u: Array) -> dict[complex, Array]:
        return dict(zip(shifts, responses(ports.space, B, Ct.T, small, shifts, u).T, strict=True))

    return response_error(small, ports.gain, full)


@contextlib.contextmanager
def _space(ranks: Ranks, A: PETSc.Mat, E: Any, B: Array, C: Array) -> Iterator[PetscSpace]:
    """The checked space. What PETSc holds for it is freed at the end, which takes all ranks."""
    if E is not None:
        checks.square("E", E, A)
    ranks.meet(E is None)
    if E is None:
        E = PETSc.Mat().createAIJ(A.getSizes(), nnz=(1, 0), comm=A.comm)
        E.assemble()
        E.shift(1.0)
    space = checks.space_of(ranks, A, E, B, C)
    try:
        with ranks.together():
            yield space
    finally:
        space.destroy()
        PETSc.garbage_cleanup(A.comm)
