"""`lrbt.reduce` for a `ParametricSystem`: a reference, its compression, and the model of both."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from lrbt import solvers
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError, warn
from lrbt.linalg.affine import LEAST_GAIN
from lrbt.linalg.matrices import Array, channel_scale, whole_number
from lrbt.models.parameter import described
from lrbt.models.parametric import ParametricSystem
from lrbt.models.reduced_parametric import ReducedParametricSystem, bound_and_gain
from lrbt.models.scales import Scales
from lrbt.parallel.cores import using_threads
from lrbt.parallel.threads import one_blas_thread
from lrbt.parametric import solves
from lrbt.parametric.assembly import assemble_model
from lrbt.parametric.compression.search import compress
from lrbt.parametric.compression.survey import Survey
from lrbt.parametric.fields import FIELD_MARGIN
from lrbt.parametric.problem import FamilyProblem
from lrbt.parametric.proof import prove
from lrbt.parametric.reference import ReferenceBasis
from lrbt.parametric.verification import verify
from lrbt.support.progress import progress_bar

logger = logging.getLogger(__name__)

#: The share of the error that is set aside for the reference's own: of the outputs, and of a field.
_MARGIN, _FIELD_MARGIN = 0.05, 0.3 / FIELD_MARGIN
#: The model's samples may use this share of the error. The rest is for what lies between them.
_USED = 0.96
#: The relative error to start from if it is not known yet, and the least margin there can be.
_FIRST_ERROR, _LEAST_MARGIN = 0.1, 1e-11
#: The least ratio of a reference's order to its model's, for it to show that model's error.
_SPARE = 2
#: How often a reference with a spurious unstable pole is refined.
_RETRIES = 2
#: The number of corners, and of worst samples, at which the finished model is measured.
_MEASURED = 4


def reduce_family(
    family: ParametricSystem,
    order: int | None = None,
    *,
    error: float | None = None,
    relative_error: float | None = None,
    fields: bool = False,
    input_scale: Any = None,
    output_scale: Any = None,
    solver: str | solvers.UserSolver = "auto",
    progress: bool = False,
    threads: int | None = None,
) -> ReducedParametricSystem:
    """See `lrbt.reduce`, which has checked that exactly one of the first three is given."""
    if fields and error:
        raise InputError("fields=True takes relative_error or order: error has the outputs' unit.")
    scales = Scales(
        channel_scale("input", input_scale, family.n_inputs),
        channel_scale("output", output_scale, family.n_outputs),
    )

    def work() -> ReducedParametricSystem:
        with one_blas_thread(), progress_bar("Sampling the parameters", show=progress):
            problem = FamilyProblem.of(family, scales, fields)
            large = solves.choose(problem.system, problem.center, solver)
            reference = ReferenceBasis(problem, large)
            survey, factor = _search_model(
                reference, order, *_left_of(family, error, relative_error)
            )
            rom = assemble_model(family, scales, reference.projection, survey, factor)
            return _measure_bounds(_on_reference_of(family, rom), survey, error, relative_error)

    with using_threads(None if threads is None else whole_number("threads", threads)):
        rom = solvers.run(solvers.checked(solver), work)
    if order and rom.order < order:
        warn(f"The model has order {rom.order}, not {order}: further states would add nothing.")
    return rom


def _left_of(family: Any, *requests: float | None) -> list[float | None]:
    """The error and the relative error that a family leaves over, if it is a reduced one itself."""
    spent = (getattr(family, name, 0.0) for name in ("error_bound", "relative_error"))
    return [
        asked and max(asked - used, asked / 10) for asked, used in zip(requests, spent, strict=True)
    ]


def _on_reference_of(family: Any, rom: ReducedParametricSystem) -> ReducedParametricSystem:
    """A model of a reduced family is judged by that family's reference, so no error is lost."""
    if not isinstance(family, ReducedParametricSystem):
        return rom
    old, new = Scales.of(family), Scales.of(rom)
    changes = np.outer(old.rows / new.rows, new.columns / old.columns)
    return replace(
        rom,
        reference=family.reference,
        reference_error=family.reference_error * changes.max() / changes.min(),
        residual_factor=family.residual_factor,
        field_error=rom.field_error and rom.field_error + (family.field_error or 0.0),
    )


def _measure_bounds(
    rom: ReducedParametricSystem, survey: Survey, error: float | None, relative_error: float | None
) -> ReducedParametricSystem:
    """The finished model with the largest bounds that it gives, at corners and worst samples."""
    corners = survey.problem.box.corners(_MEASURED, np.random.default_rng(0))
    points = [*corners, *(sample.values for sample in survey.ranked()[:_MEASURED])]
    bounds, gains = np.transpose([bound_and_gain(rom, values) for values in points])
    faintest = min(survey.samples, key=lambda sample: sample.gain or np.inf)
    if relative_error and 0 < faintest.gain < survey.gain(faintest):
        warn(
            f"At {described(rom.parameters, faintest.values)}, the gain is below {LEAST_GAIN:g} of "
            "the largest. Where it is that faint, relative_error is a share of that level."
        )
    shares = bounds / np.maximum(gains, LEAST_GAIN * gains.max())
    for found, asked in ((bounds, error), (shares, relative_error)):
        if asked and found.max() > asked:
            where = described(rom.parameters, points[found.argmax()])
            warn(f"At {where}, the error may be {found.max():.2g}, and {asked:g} was asked for.")
    largest = max(rom.error_bound, bounds.max()), max(rom.relative_error, shares.max())
    return replace(rom, error_bound=largest[0], relative_error=largest[1])


def _search_model(
    reference: ReferenceBasis, order: int | None, error: float | None, relative_error: float | None
) -> tuple[Survey, Array | None]:
    """The survey of the final model, and the proof of its reference if there is one.

    The reference is refined until its margin is small enough.
    """
    problem, allowed = reference.problem, error or relative_error or 0.0
    share = _FIELD_MARGIN if problem.fields else _MARGIN
    margin = share * relative_error if relative_error else share * _FIRST_ERROR
    retries = 0
    while True:
        if allowed and margin < _LEAST_MARGIN:
            raise InputError(f"An error of {allowed:g} is lost in rounding. Allow a larger one.")
        reference.refine(margin := max(margin, _LEAST_MARGIN))
        if error and margin * reference.gain > share * error:
            margin = 0.9 * share * error / reference.gain  # a little less, as the gain may grow
            continue
        if order and reference.projection.order < _SPARE * order and margin > _LEAST_MARGIN:
            margin /= 10
            continue
        vouched, values = verify(reference, margin)
        if vouched > margin and vouched * (reference.gain if error else 1) > (allowed or 0.1) / 2:
            raise ConvergenceError(
                f"At {described(problem.parameters, values)}, rounding alone may cost "
                f"{vouched:.0e} of the peak gain. Narrow the ranges, or allow a larger error."
            )
        factor = prove(reference, vouched)
        survey = Survey(reference.problem, reference.projection, vouched, relative=not error)
        worst = compress(survey, _USED * allowed, order)
        reached = survey.error(worst)
        if reached == np.inf:  # unless the large system is to blame, a better reference may help
            reference.check_stability([worst.values], [worst.reference])
            if (retries := retries + 1) <= _RETRIES and not order:
                margin /= 10
                continue
        # For a given order the error is known only now.
        if not order or margin <= max(2 * share * reached, _LEAST_MARGIN):
            break
        margin = share * max(reached - margin, margin / 100)
    logger.info(
        "%d solves gave a reference of order %d.", reference.samples, reference.projection.order
    )
    where = described(problem.parameters, worst.values)
    if reached == np.inf:
        raise UnstableSystemError(
            f"The reduced model of order {survey.choice.order} is unstable at {where}. "
            "Check the full model there. If it is stable, allow more states or narrow the ranges."
        )
    if allowed and reached > allowed:
        raise ConvergenceError(f"The error stays at {reached:.2g} at {where}. Allow a larger one.")
    return survey, factor
