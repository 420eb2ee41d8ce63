"""What ``fields=True`` settles before the long work: the system to balance."""

import numpy as np

from lrbt.balancing.request import Request
from lrbt.balancing.target import Target
from lrbt.errors import InputError
from lrbt.linalg.fixed_nodes import decoupled, identity_rows, without_empty_nodes, without_penalties
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System

SET_DIRECTLY = (
    "fields=True cannot give a node that an input sets directly, as a prescribed temperature does. "
    "Remove such nodes, and move their columns of A into B."
)


def system_for_fields(request: Request, target: Target, *, match_dc: bool) -> System:
    """The system with the same field, in which the nodes that are held at zero act on no others.

    That keeps a symmetric model symmetric. What does not combine with fields is refused.
    """
    if isinstance(system := request.model, SecondOrderSystem):
        raise InputError("fields=True is for systems of first order. Pass system.first_order().")
    given = {"energy": target.energy, "band": request.frequencies.band, "x0": request.x0}
    given |= {"match_dc": match_dc or None, 'unstable="keep"': request.keep_unstable or None}
    for name, value in given.items():
        if value is not None:
            raise InputError(
                f"fields=True does not combine with {name}. It takes order, error or "
                "relative_error, an offset, and the scales."
            )

    A, B, C, E = without_penalties(*without_empty_nodes(system.A, system.B, system.C, system.E))
    if not np.array_equal(B, system.B):
        raise InputError(SET_DIRECTLY)
    if (held := identity_rows(A, E, 0.0) & ~B.any(axis=1)).any():
        A, E = decoupled(A, held, -1), None if E is None else decoupled(E, held, 1)
    if A is system.A:
        return system
    names = {"input_names": system.input_names, "output_names": system.output_names}
    return System(A, B, C, system.D, E, **names)
