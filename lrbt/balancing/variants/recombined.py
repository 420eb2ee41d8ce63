"""A singular E without zero rows, as a floating capacitor gives, balanced in a form with them."""

import functools

from lrbt.balancing.core.wrapper import Lifted, Wrap
from lrbt.linalg.matrices import Array
from lrbt.linalg.recombination import Recombination
from lrbt.models.descriptor import Problem
from lrbt.models.system import System
from lrbt.solvers.mass import SingularMassError


def recombine(system: System, X: Array | None = None) -> tuple[System, Array | None, Wrap]:
    """The system with zero rows in E, the states X as its states, and the way back."""
    change = Recombination.of(system.A, system.E)
    A, E = change.pencil(system.A, system.E)
    new = System(A, change.inputs(system.B), change.outputs(system.C), system.D, E)
    back = functools.partial(Lifted, bases=(change.right, change.left.T), E=system.E)
    return new, None if X is None else change.states(X), back


def with_zero_rows(system: System) -> System:
    """The system, recombined if it has algebraic equations that are not zero rows of E."""
    try:
        Problem.pose(system, 0.0, "auto")
    except SingularMassError:
        return recombine(system)[0]
    return system
