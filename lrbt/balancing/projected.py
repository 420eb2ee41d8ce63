"""Balancing a large system through a small projection of it, which the caller has made."""

import functools
from collections.abc import Callable
from typing import Any

from lrbt.balancing.core.wrapper import Lifted, Wrap
from lrbt.balancing.entry import balance
from lrbt.balancing.result import Balancing
from lrbt.errors import ConvergenceError
from lrbt.models.system import System


def balance_projected(
    small: System, V: Any, W: Any, *, E: Any, error: float, stability: str, **options: Any
) -> Balancing:
    """The balancing of a large system, from its projection ``small`` onto the bases V and W.

    ``small`` is Wᵀ A V, Wᵀ B, C V, D and Wᵀ E V, and its transfer function is within ``error`` of
    the large system's. Every bound includes that, and reduced models have their bases in the large
    states. V and W need only ``shape`` and ``@``. The large ``E`` serves to project states,
    and needs only ``.T @``; None is the identity. ``stability`` is what is known of the large
    system, and the ``options`` are those of `balance`.
    """
    lift = functools.partial(
        Lifted, bases=(V, W), E=E, error=error, method="krylov", stability=stability
    )
    return wrapped(lambda: balance(small, **options), lift)


def wrapped(run: Callable[[], Balancing], wrap: Wrap) -> Balancing:
    """The result of ``run`` in one more wrapper. A partial result gets it too."""
    try:
        return Balancing(wrap(run()._truncation))
    except ConvergenceError as failure:
        partial = failure.partial and Balancing(wrap(failure.partial._truncation))
        raise ConvergenceError(str(failure), partial) from None
