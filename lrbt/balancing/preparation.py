"""The steps that come before all others: scales, recombined equations and initial states."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from lrbt.balancing.gramians import Gramians
from lrbt.balancing.initial import Projecting, with_initial_states
from lrbt.balancing.recombined import Recombined
from lrbt.balancing.result import Balancing, preceded
from lrbt.balancing.scales import Scales
from lrbt.balancing.steps import Small, Step
from lrbt.descriptor import SingularMassError
from lrbt.errors import ConvergenceError
from lrbt.interop import as_system
from lrbt.linalg.matrices import Array, check_magnitude, state_columns
from lrbt.lyapunov.options import Options
from lrbt.names import Names, names_of
from lrbt.second_order import SecondOrderSystem
from lrbt.system import System

Model = System | SecondOrderSystem


@dataclass(frozen=True, eq=False)
class Naming(Step):
    """Gives the reduced model the names of the full one."""

    names: dict[str, Names]

    def restored(self, small: Small) -> Small:
        return small.noting(**self.names)


def prepared(
    run: Callable[[Model], tuple[Balancing, Gramians]],
    model: Model,
    scales: Scales,
    x0: ArrayLike | None,
    offset: float,
    options: Options,
) -> tuple[Balancing, Gramians]:
    """``run`` on the model as these steps leave it, with a result that knows the way back."""
    naming = Naming(names_of(model))
    model = scales.applied(model)
    check_magnitude("B", model.B)
    check_magnitude("C", model.C)
    system = as_system(model)
    X = None if x0 is None else state_columns("x0", x0, system.order)

    def attempt(model: Model, X: Array | None, steps: list[Step]) -> tuple[Balancing, Gramians]:
        if X is not None:
            model, initial = with_initial_states(as_system(model), X, offset, options)
            steps = [*steps, initial]
        try:
            balancing, gramians = run(model)
        except ConvergenceError as failure:
            failure.partial = failure.partial and preceded(failure.partial, steps)
            raise
        return preceded(balancing, steps), gramians

    steps = [naming, Projecting(system.E), scales]
    try:
        return attempt(model, X, steps)
    except SingularMassError:  # finding out beforehand would cost every system a factorization
        step = Recombined.of(system)
    X = None if X is None else step.change.states(X)
    return attempt(step.applied(system), X, [*steps, step])
