"""From a checked request to its `Balancing`: rewrite the system, balance it, undo the rewrites."""

import functools
from dataclasses import replace

import numpy as np

from lrbt import solvers
from lrbt.balancing.core.acceptance import warn_of_reservations
from lrbt.balancing.core.algorithm import balance_stable
from lrbt.balancing.core.wrapper import Truncation, Wrap
from lrbt.balancing.request import Request
from lrbt.balancing.result import Balancing, allowed_error
from lrbt.balancing.variants.band import InBand
from lrbt.balancing.variants.fixed_nodes import without_identity_rows
from lrbt.balancing.variants.initial import with_initial_states
from lrbt.balancing.variants.recombined import recombine
from lrbt.balancing.variants.scales import AsGiven
from lrbt.balancing.variants.structure import first_order
from lrbt.balancing.variants.unstable import balance_stable_part
from lrbt.budget import TIGHTEST_TOL, USUAL_TOL, Budget
from lrbt.errors import ConvergenceError, UnstableSystemError
from lrbt.interop import as_system
from lrbt.linalg import matrices
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.diagnosis import explain_instability
from lrbt.models.descriptor import Problem
from lrbt.models.second_order import SecondOrderSystem, structure_behind
from lrbt.parallel.cores import using_threads
from lrbt.solvers.mass import SingularMassError


def compute(request: Request, *, quiet: bool = False) -> Balancing:
    """Balance the system, and again with a tighter budget if the target is out of reach.

    Unless ``quiet``, this warns of what is doubtful.
    """
    options, usable = request.options, None
    while True:
        try:
            with using_threads(options.threads):
                work = functools.partial(_rewrite_and_balance, request, options)
                balancing = solvers.run(options.solver, work)
            if failure := balancing._truncation.core.failure:
                raise ConvergenceError(failure, balancing)
        except ConvergenceError:
            if usable is None:
                raise
            balancing = usable
            break
        if not (budget := _tighter_budget(balancing, request)):
            break
        options, usable = (
            replace(options, budget=budget),
            None if balancing.tol > USUAL_TOL else balancing,
        )
        del balancing  # so that two sets of factors are held only if the first is accurate
    if not quiet:
        tol = max(balancing.tol, request.options.budget.tol)
        warn_of_reservations(balancing._truncation.core.realization, tol)
    return balancing


def _rewrite_and_balance(request: Request, given: Options) -> Balancing:
    """Each variant rewrites the system, and gives the wrapper that undoes that on the result."""
    offset, band, X = request.frequencies.offset, request.frequencies.band, request.x0
    whole, model = as_system(request.model), request.scales.applied(request.model)
    matrices.check_magnitude("B", model.B)
    matrices.check_magnitude("C", model.C)

    system, options, undo = first_order(model, given, request.frequencies, request.keep_unstable)
    if not undo and X is None and not request.keep_unstable:
        system, options, undo = without_identity_rows(system, options, offset)
    try:
        problem = Problem.pose(system, offset, options.solver)
    except SingularMassError:  # finding out beforehand would cost every system a factorization
        system, X, undo = recombine(as_system(model), X)
        problem, options = Problem.pose(system, offset, given.solver), given
    wrappers: list[Wrap | None] = [undo]

    try:
        if X is not None:
            problem, undo = with_initial_states(problem, X, matrices.times(system.E, X), options)
            wrappers.append(undo)
        if request.keep_unstable:
            is_structure = isinstance(model, SecondOrderSystem) or bool(structure_behind(whole))
            core, undo = balance_stable_part(problem, options, offset, is_structure)
            wrappers.append(undo)
        else:
            core = balance_stable(problem, options, offset)
    except UnstableSystemError as failure:
        raise explain_instability(failure.pole or 0, problem, options, offset) from None

    result: Truncation = InBand(core, band) if band and not core.failure else core
    for undo in filter(None, reversed(wrappers)):
        result = undo(result)
    return Balancing(AsGiven(result, whole, request.scales, request.earlier_bound))


def _tighter_budget(balancing: Balancing, request: Request) -> Budget | None:
    """The budget for another try, if this one's errors stand in the way of the target."""
    target, tighter = request.target, Budget(balancing.tol).tighten()
    if not (target and balancing.rank and balancing.tol > TIGHTEST_TOL):
        return None
    if target.order:
        above_rounding = np.count_nonzero(balancing.hsv > TIGHTEST_TOL * balancing.hankel_norm)
        is_short = balancing.rank < target.order <= above_rounding
        return tighter if is_short and balancing.tol == USUAL_TOL else None
    allowed, is_loose = allowed_error(balancing, target), balancing.tol > USUAL_TOL
    # With a loose tol, a least bound near the allowed error would cost states.
    if balancing.error_bound(balancing.rank) <= allowed * (0.25 if is_loose else 1):
        return None
    largest = balancing._truncation.core.realization.coordinates.largest or allowed
    if not is_loose and allowed < TIGHTEST_TOL * largest:
        return None
    needed = Budget(0.0, error=allowed).settle(largest)
    return Budget(min(needed.tol, tighter.tol)).at_least(USUAL_TOL if is_loose else TIGHTEST_TOL)
