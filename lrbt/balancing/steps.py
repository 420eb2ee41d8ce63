"""The variants of balancing, as steps that change a system before and a small model after."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lrbt.linalg.matrices import Array, Matrix, frozen
from lrbt.lyapunov import LyapunovSolution
from lrbt.system import ReducedSystem

if TYPE_CHECKING:
    from lrbt.balancing.truncation import Truncation


@dataclass(frozen=True, eq=False)
class Small:
    """A reduced model in the making, which may have no states yet.

    ``facts`` are further keywords of `ReducedSystem`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    V: Array
    W: Array
    facts: dict[str, Any] = field(default_factory=dict)

    def but(self, **changes: Any) -> "Small":
        """A copy with other matrices."""
        return replace(self, **changes)

    def noting(self, **facts: Any) -> "Small":
        """A copy with further facts."""
        return replace(self, facts=self.facts | facts)

    def finished(self) -> ReducedSystem:
        return ReducedSystem(self.A, self.B, self.C, self.D, V=self.V, W=self.W, **self.facts)


class Findings(NamedTuple):
    """The number of states and the E of a system, the method that ran, and its `stability`."""

    states: int
    E: Matrix | None
    method: str
    stability: str


class Step:
    """What remains to be done, after balancing, of a change that was made to the system before.

    Steps are undone in reverse order.
    """

    #: The states that this step adds to every reduced model.
    states = 0
    #: Whether the system that it hands on is like the given one only in a band.
    in_band_only = False
    #: What it adds to the error bound.
    error = 0.0
    #: What to report, if this step has done the main work and balancing saw only its result.
    findings: Findings | None = None
    #: The poles of its states.
    poles: Array = frozen(np.zeros(0, complex))

    def restored(self, small: Small) -> Small:
        """The small model of the system as it was before the change."""
        raise NotImplementedError

    def gramian(self, side: int, solution: LyapunovSolution) -> LyapunovSolution:
        """The controllability (side 0) or observability Gramian, in the states as they were."""
        return solution

    def mass(self, E: Matrix | None) -> Matrix | None:
        """E as it was."""
        return E

    def knowing(self, truncation: "Truncation") -> "Step":
        """This step, with whatever it needs from the finished balancing."""
        return self
