"""Projection: shifted solves span a basis, on which a small system stands in for the large one.

`galerkin` holds the basis and the small system. Two strategies choose the solves: `greedy` for any
solver and many ports, and `low_rank` for exact solves and few. `rounds` drives either. All of them
see the large system through `lrbt.solvers.space.Space` alone.
"""

from lrbt.linalg.matrices import Array
from lrbt.projection.greedy import Greedy
from lrbt.projection.low_rank import LowRank
from lrbt.projection.ports import Ports
from lrbt.projection.rounds import Projection, Rounds, watched
from lrbt.solvers.space import Space

#: With more inputs and outputs than this, a solve for each costs more than estimates do.
_FEW_PORTS = 30


def started(space: Space, ports: Ports) -> Projection:
    """The projection onto the steady states, with the strategy that suits the solver and ports."""
    is_few = sum(S.shape[1] for S in ports.loads) <= _FEW_PORTS
    return (LowRank if space.is_exact and space.is_symmetric and is_few else Greedy)(space, ports)


def project(space: Space, B: Array, C: Array, rounds: Rounds) -> Projection:
    """The projection of a system whose energy falls, as accurate as ``rounds`` asks."""
    with watched():
        projection = started(space, Ports.of(space, B, C))
        rounds.converge(projection)
    return projection
