"""What ``fields=True`` settles before the long work: the system to balance, and how closely."""

import numpy as np

from lrbt.balancing.target import Target
from lrbt.errors import InputError
from lrbt.linalg.fixed_nodes import decoupled, identity_rows, without_empty_nodes, without_penalties
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System

#: With this share of the relative error as its tol, the reference takes up about 1% of that error.
#: The tol stays within these limits. An order or an absolute error counts as the last number.
_TOL_SHARE, _TOLS, _USUAL_ERROR = 1e-3, (1e-12, 1e-6), 1e-5

SET_DIRECTLY = (
    "fields=True cannot give a node that an input sets directly, as a prescribed temperature does. "
    "Remove such nodes, and move their columns of A into B."
)


def system_for_fields(
    system: System | SecondOrderSystem,
    target: Target,
    *,
    match_dc: bool,
    band: object,
    unstable: str | None,
    x0: object,
) -> System:
    """``system`` with the same field, in which the nodes that are held at zero act on no others.

    That keeps a symmetric model symmetric. What does not combine with fields is refused.
    """
    if isinstance(system, SecondOrderSystem):
        raise InputError("fields=True is for systems of first order. Pass system.first_order().")
    given = {"energy": target.energy, "band": band, "x0": x0, "match_dc": match_dc or None}
    for name, value in (given | {'unstable="keep"': unstable == "keep" or None}).items():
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


def tol_for_fields(target: Target) -> float:
    """The ``tol`` to balance with, unless the user gives one."""
    return float(np.clip(_TOL_SHARE * (target.relative_error or _USUAL_ERROR), *_TOLS))
