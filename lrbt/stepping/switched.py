"""Time integration of a large system whose parameters jump now and then, and are held between."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array
from lrbt.stepping import inputs, simulation


def response(
    at: Callable[..., Any],
    t: ArrayLike,
    u: inputs.Input,
    x0: ArrayLike | None,
    parameters: Mapping[str, Any],
    tol: float,
) -> Array:
    """The outputs at ``t``. ``at(**values)`` is the system, and each parameter a number or `Held`.

    Each stretch between two jumps is a run of its own, with its own factorizations.
    """
    t = simulation.output_times(t)
    held = {name: p for name, p in parameters.items() if isinstance(p, inputs.Held)}
    switches = np.unique(np.concatenate([inputs.pieces(p, t, 1, tol).knots for p in held.values()]))
    times = np.union1d(t, switches)
    # A last stretch of no length gives the last outputs with the values that hold from then on.
    bounds, outputs = [*times.searchsorted(switches), len(times) - 1], []
    for first, last in itertools.pairwise(bounds):
        values = {name: p(times[first]).item() for name, p in held.items()}
        system, stretch = at(**{**parameters, **values}), times[first : last + 1]
        if not first and not callable(u):
            samples = np.broadcast_to(
                inputs.pieces(u, t, system.n_inputs, tol).values, (len(t), system.n_inputs)
            )
        own = u if callable(u) else np.transpose([np.interp(stretch, t, x) for x in samples.T])
        Y, x0 = simulation.run(
            system.A, system.B, system.C, system.D, system.E, stretch, own, x0, tol, with_state=True
        )
        if x0 is None:
            raise InputError(
                "This model's E is singular without zero rows, so its parameters cannot change "
                "with time. Reduce it first, or give each parameter one number."
            )
        outputs.append(Y[: max(last - first, 1)])
    return np.vstack(outputs)[times.searchsorted(t)]
