"""From the user's model to the plain, stable problem that the core balances, and back."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from lrbt.balancing.core.truncation import balanced_truncation
from lrbt.balancing.core.wrapper import AnyTruncation, Wrap
from lrbt.balancing.result import Balancing
from lrbt.balancing.variants.band import InBand
from lrbt.balancing.variants.fixed_nodes import without_identity_rows
from lrbt.balancing.variants.initial import with_initial_states
from lrbt.balancing.variants.recombined import recombined
from lrbt.balancing.variants.scales import AsGiven, earlier_bound
from lrbt.balancing.variants.structure import first_order
from lrbt.balancing.variants.unstable import stable_part
from lrbt.errors import ConvergenceError, InputError, UnstableSystemError, warn
from lrbt.interop import as_model, as_system
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.diagnosis import explained
from lrbt.lyapunov.krylov.structure import Frequencies
from lrbt.models.descriptor import Problem
from lrbt.models.reduced import ReducedSystem
from lrbt.models.scales import Scales
from lrbt.models.second_order import SecondOrderSystem, structure_behind
from lrbt.models.system import System
from lrbt.solvers.mass import SingularMassError


@dataclass(frozen=True, eq=False)
class Task:
    """The user's model and the variants that were asked for, checked."""

    model: System | SecondOrderSystem
    frequencies: Frequencies
    keep_unstable: bool
    scales: Scales
    x0: Array | None
    earlier_bound: float

    @classmethod
    def checked(
        cls,
        system: object,
        offset: float,
        band: ArrayLike | None,
        unstable: str,
        input_scale: ArrayLike | None,
        output_scale: ArrayLike | None,
        x0: ArrayLike | None,
    ) -> "Task":
        """From the arguments of `balance`."""
        model = as_model(system) if x0 is None else as_system(system)
        offset = matrices.real_number("offset", offset)
        frequencies = Frequencies(offset, None if band is None else matrices.frequency_band(band))
        keep = matrices.choice("unstable", unstable, ("raise", "keep")) == "keep"
        if x0 is not None and band is not None:
            raise InputError(
                "x0 and band do not combine: a released state excites every frequency."
            )
        if x0 is not None and keep:
            raise InputError(
                'x0 and unstable="keep" do not combine: the response to a released state need not '
                "decay. Pass an offset, or add the column E x0 to B."
            )
        scales = Scales(
            matrices.channel_scale("input", input_scale, model.n_inputs),
            matrices.channel_scale("output", output_scale, model.n_outputs),
        )
        X = None if x0 is None else matrices.state_columns("x0", x0, model.order)
        if X is not None and isinstance(model, ReducedSystem):
            warn("This model is reduced already, so x0_bounds count from it, not the full one.")
        return cls(model, frequencies, keep, scales, X, earlier_bound(model, frequencies, scales))


def balanced(task: Task, options: Options) -> Balancing:
    """The core's result in its wrappers. A `ConvergenceError` gets its partial result in them."""
    wrappers: list[Wrap] = []

    def wrapped(truncation: AnyTruncation) -> Balancing:
        for wrap in reversed(wrappers):
            truncation = wrap(truncation)
        return Balancing(truncation)

    def work() -> Balancing:
        try:
            return wrapped(_core_of(task, options, wrappers))
        except ConvergenceError as failure:
            failure.partial = failure.partial and wrapped(failure.partial)
            raise

    return options.run(work)


def _core_of(task: Task, given: Options, wrappers: list[Wrap]) -> AnyTruncation:
    """Apply each variant, add the way back from it to ``wrappers``, and balance what is left."""
    offset, band, X = task.frequencies.offset, task.frequencies.band, task.x0

    whole, model = as_system(task.model), task.scales.applied(task.model)
    matrices.check_magnitude("B", model.B)
    matrices.check_magnitude("C", model.C)
    wrappers.append(lambda inner: AsGiven(inner, whole, task.scales, task.earlier_bound))

    system, options, back = first_order(model, given, task.frequencies, task.keep_unstable)
    if not back and X is None and not task.keep_unstable:
        system, options, back = without_identity_rows(system, options, offset)
    try:
        problem = Problem.posed(system, offset, options.solver)
    except SingularMassError:  # finding out beforehand would cost every system a factorization
        system, X, back = recombined(as_system(model), X)
        problem, options = Problem.posed(system, offset, given.solver), given
    wrappers += [back] if back else []

    try:
        if X is not None:
            problem, back = with_initial_states(problem, X, matrices.times(system.E, X), options)
            wrappers.append(back)
        if task.keep_unstable:
            is_structure = isinstance(model, SecondOrderSystem) or bool(structure_behind(whole))
            core, back = stable_part(problem, options, offset, is_structure)
            wrappers += [back] if back else []
        else:
            core = balanced_truncation(problem, options, offset)
    except UnstableSystemError as failure:
        raise explained(failure.pole or 0, problem, options, offset) from None
    return InBand(core, band) if band else core
