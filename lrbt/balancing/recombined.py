"""A singular E without zero rows, as a floating capacitor gives, balanced in a form with them."""

from dataclasses import dataclass, replace

from lrbt.balancing.steps import Small, Step
from lrbt.descriptor import Problem, SingularMassError
from lrbt.linalg.fixed_nodes import without_empty_nodes
from lrbt.linalg.matrices import frozen
from lrbt.linalg.pencil import Pencil
from lrbt.linalg.recombination import Recombination
from lrbt.lyapunov import LyapunovSolution
from lrbt.system import System


@dataclass(frozen=True, eq=False)
class Recombined(Step):
    change: Recombination

    @classmethod
    def of(cls, system: System) -> "Recombined":
        return cls(Recombination.of(system.A, system.E))

    def applied(self, system: System) -> System:
        A, E = self.change.pencil(system.A, system.E)
        return System(A, self.change.inputs(system.B), self.change.outputs(system.C), system.D, E)

    def restored(self, small: Small) -> Small:
        return small.but(V=self.change.right @ small.V, W=self.change.left.T @ small.W)

    def gramian(self, side: int, solution: LyapunovSolution) -> LyapunovSolution:
        back = self.change.left.T if side else self.change.right
        return replace(solution, Z=frozen(back @ solution.Z))


def with_zero_rows(system: System) -> System:
    """The system, recombined if it has algebraic equations that are not zero rows of E."""
    A, B, C, E = without_empty_nodes(system.A, system.B, system.C, system.E)
    try:
        Problem.of(Pencil.of(A, E), B, C, system.D)
    except SingularMassError:
        return Recombined.of(system).applied(system)
    return system
