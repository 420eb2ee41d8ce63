"""Balanced truncation of the `Reference`, with all the large states as further outputs.

That is stable at every order, and its bound covers the real outputs too. The order is the least
from that bound on at which the error at every single node, measured over frequency, is as asked.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.fields.reference import Reference, references, triangle
from lrbt.balancing.fields.request import SET_DIRECTLY, system_for_fields
from lrbt.balancing.pipeline import compute
from lrbt.balancing.request import Keywords, check_request
from lrbt.balancing.result import Balancing
from lrbt.balancing.target import Target
from lrbt.budget import Budget
from lrbt.errors import InputError
from lrbt.linalg.factor import row_chunks
from lrbt.linalg.matrices import Array, biorthogonal, times
from lrbt.linalg.response import Response, frequency_grid, node_gains
from lrbt.models.reduced import ReducedSystem
from lrbt.models.scales import Scales
from lrbt.models.system import System
from lrbt.solvers import UserSolver
from lrbt.support.names import names_of

#: A peak that is no resonance is at most 2% higher between frequencies as close as these.
_PER_DECADE = 6
#: A factor on the reference's own errors, since they are sampled and not bounded.
_SAFETY = 2
#: A reference that misses more than this share of the steady field cannot stand for the system.
_MOST_MISSED = 0.01


def balance_for_fields(
    system: object, given: Keywords, target: Target, *, match_dc: bool
) -> tuple[System, Balancing]:
    """The first half of ``fields=True``: the system that `reduce_for_fields` takes, balanced."""
    tol = Budget.for_fields(target.relative_error).tol if given.tol is None else given.tol
    request = check_request(system, replace(given, tol=tol))
    free = system_for_fields(request, target, match_dc=match_dc)
    return free, compute(replace(request, model=free))


def reduce_for_fields(
    system: System, balancing: Balancing, target: Target, solver: str | UserSolver
) -> ReducedSystem:
    """See `lrbt.reduce`. ``solver`` has balanced the system."""
    with balancing._working():
        return _choose_model(system, balancing, target, solver)


def _choose_model(
    system: System, balancing: Balancing, target: Target, solver: str | UserSolver
) -> ReducedSystem:
    minimal = _truncate_quietly(balancing, max(balancing.rank, 1))
    scales = Scales.of(minimal)
    Z, offset = balancing.controllability.Z, balancing.offset
    for reference, missed in references(system, Z, offset, solver):
        measure = _FieldErrors.of(reference, missed, minimal, scales)
        share = target.relative_error or (target.error or np.inf) / measure.gain
        if measure.field_floor <= min(share / 10, _MOST_MISSED):
            break  # the model gets nine tenths of the error
    if measure.field_floor > _MOST_MISSED:
        raise InputError(
            f"{SET_DIRECTLY} If there are none, one input is far weaker than the others: give "
            "input_scale."
        )
    both = _with_the_field_as_output(reference, minimal, measure, balancing.tol)
    sizes = {"input_scale": scales.inputs, "output_scale": scales.outputs}

    def finish(small: ReducedSystem, field_error: float) -> ReducedSystem:
        (V1, V2), (W1, W2) = (np.vsplit(np.asarray(M), [minimal.order]) for M in (small.V, small.W))
        V, W = reference.V @ V2, minimal.W @ W1 + reference.W @ (reference.to_W @ W2)
        bound = measure.gain * small.error_bound + minimal.error_bound
        keywords = {"field_error": field_error, **names_of(system), **sizes}
        if abs(W.T @ times(system.E, V) - np.eye(small.order)).max() < _MOST_MISSED:
            W = biorthogonal(V, W, system.E)  # or else the outputs have states too faint for V
        C = minimal.C @ V1
        return balancing._finish(SmallModel(small.A, small.B, C, minimal.D, V, W, bound, keywords))

    if target.order is not None:
        small = both.truncate(target.order)
        return finish(small, measure.field_error(small))
    left = share - minimal.error_bound / measure.gain
    for order in (k for k in range(1, both.rank + 1) if both.error_bound(k) <= left):
        small = _truncate_quietly(both, order)
        is_safe = small.error_bound <= left and np.linalg.eigvals(small.A).real.max() < 0
        if is_safe and (found := measure.field_error(small, share)) <= share:
            return finish(small, found)
    raise InputError(
        f"With fields=True, a relative error of {share:.2g} cannot be reached. Allow a larger "
        "error, or give a smaller tol."
    )


@dataclass(eq=False)
class _FieldErrors:
    """Compares models with the reference, whose scaled states are X at the frequencies ``w``.

    ``gain`` is the outputs' peak gain, and ``peak`` the largest gain at a node. ``field_floor``
    (over ``peak``) allows for the reference's own error.
    """

    V: Array
    scales: Scales
    w: Array
    X: Array
    gain: float
    peak: float
    field_floor: float
    suspects: list[int]

    @classmethod
    def of(
        cls, reference: Reference, errors: Array, minimal: ReducedSystem, scales: Scales
    ) -> "_FieldErrors":
        system = reference.system
        states = Response.of(system.A, system.B, np.eye(system.order))
        w = np.append(0.0, frequency_grid(states.poles, per_decade=_PER_DECADE))
        X = states.outputs(w) * scales.columns
        G = scales.gain(minimal.transfer(minimal.offset + 1j * w))
        gains = node_gains(reference.V, X)
        missed = np.linalg.norm(errors * scales.columns, axis=1).max()
        peak = max(gains.max(), missed)
        floor = _SAFETY * missed / peak
        return cls(reference.V, scales, w, X, _peak(G), peak, floor, [int(gains.argmax())])

    def field_error(self, small: ReducedSystem, allowed: float = np.inf) -> float:
        """The largest error at any node, over ``peak``; or any such error above ``allowed``.

        The nodes at which earlier models were worst are tried first, since that costs nothing.
        """
        assert small.V is not None
        V = small.V[-self.V.shape[1] :]
        states = Response.of(small.A, small.B * self.scales.columns, V).outputs(self.w)
        difference = (self.X - states) / self.peak
        errors = node_gains(self.V[self.suspects], difference) + self.field_floor
        if errors.max() <= allowed:
            errors = node_gains(self.V, difference) + self.field_floor
            self.suspects += [
                errors[rows].argmax() + rows.start for rows in row_chunks(len(errors))
            ]
        return float(errors.max())


def _with_the_field_as_output(
    reference: Reference, minimal: ReducedSystem, measure: _FieldErrors, tol: float
) -> Balancing:
    """The balancing in which the outputs and the whole field each have a peak gain of one.

    The outputs are the minimal model's, since they may be far weaker than the reference's error.
    """
    system, scales, field = reference.system, measure.scales, triangle(reference.V)
    A = la.block_diag(minimal.A - minimal.offset * np.eye(minimal.order), system.A)
    B = np.vstack([minimal.B, system.B])
    C = la.block_diag(minimal.C / scales.rows / measure.gain, field / _peak(field @ measure.X))
    given = Keywords(tol=tol, input_scale=scales.inputs)
    return compute(check_request(System(A, B, C), given), quiet=True)


def _truncate_quietly(balancing: Balancing, order: int) -> ReducedSystem:
    """The model of this order, without warnings about a model that nobody has asked for."""
    return balancing._finish(balancing._truncation.model(balancing._checked(order), False))


def _peak(G: Array) -> float:
    return float(np.linalg.norm(G, 2, axis=(1, 2)).max())
