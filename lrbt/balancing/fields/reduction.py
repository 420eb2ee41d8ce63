"""Balanced truncation of the `Reference`, with all the large states as further outputs.

That is stable at every order, and its bound covers the real outputs too. The order is the least
from that bound on at which the error at every single node, measured over frequency, is as asked.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from lrbt.balancing.core.draft import Draft
from lrbt.balancing.fields.reference import Reference, triangle
from lrbt.balancing.fields.request import SET_DIRECTLY
from lrbt.balancing.preparation import Task, balanced
from lrbt.balancing.result import Balancing
from lrbt.balancing.target import Target
from lrbt.errors import InputError, LrbtWarning
from lrbt.linalg.factor import row_chunks
from lrbt.linalg.matrices import Array
from lrbt.linalg.response import Response, frequency_grid
from lrbt.lyapunov.base.options import Options
from lrbt.models.reduced import ReducedSystem
from lrbt.models.scales import Scales
from lrbt.models.system import System
from lrbt.parallel.cores import using_threads
from lrbt.parallel.threads import one_blas_thread
from lrbt.solvers import UserSolver
from lrbt.support.names import names_of

#: A peak that is no resonance is at most 2% higher between frequencies as close as these.
_PER_DECADE = 6
#: The reference's own errors are sampled, not bounded, so they count so many times.
_SAFETY = 2
#: A reference that misses more than this share of the steady field cannot stand for the system.
_MOST_MISSED = 0.01


def for_fields(
    system: System, balancing: Balancing, target: Target, solver: str | UserSolver
) -> ReducedSystem:
    """See `lrbt.reduce`. ``system`` is from `system_for_fields`, and ``solver`` balanced it."""
    with using_threads(balancing._truncation.threads), one_blas_thread():
        return _reduced(system, balancing, target, solver)


def _reduced(
    system: System, balancing: Balancing, target: Target, solver: str | UserSolver
) -> ReducedSystem:
    minimal = _quietly(balancing, max(balancing.rank, 1))
    scales = Scales.of(minimal)
    reference = Reference.of(system, balancing.controllability.Z, balancing.offset, solver)
    judge = _Judge.of(reference, minimal, scales)
    if judge.field_floor > _MOST_MISSED:
        raise InputError(
            f"{SET_DIRECTLY} If there are none, one input is far weaker than the others: give "
            "input_scale."
        )
    both = _with_the_field_as_output(reference, judge, balancing.tol)
    sizes = {"input_scale": scales.inputs, "output_scale": scales.outputs}

    def finished(small: ReducedSystem, field_error: float) -> ReducedSystem:
        V, W = reference.V @ small.V, reference.W @ (reference.to_W @ small.W)
        bound = judge.gain * small.error_bound + judge.output_floor
        keywords = {"field_error": field_error, **names_of(system), **sizes}
        C = reference.system.C @ small.V
        return balancing._finished(Draft(small.A, small.B, C, system.D, V, W, bound, keywords))

    if target.order is not None:
        small = both.truncate(target.order)
        return finished(small, judge.field_error(small))
    share = target.relative_error or (target.error or 0.0) / judge.gain
    left = share - judge.output_floor / judge.gain
    for order in (k for k in range(1, both.rank + 1) if both.error_bound(k) <= left):
        small = _quietly(both, order)
        is_safe = small.error_bound <= left and np.linalg.eigvals(small.A).real.max() < 0
        if is_safe and (found := judge.field_error(small, share)) <= share:
            return finished(small, found)
    raise InputError(
        f"With fields=True, a relative error of {share:.2g} cannot be reached. Allow a larger "
        "error, or give a smaller tol."
    )


@dataclass(eq=False)
class _Judge:
    """Compares models with the reference, whose scaled states are X at the frequencies ``w``.

    ``gain`` is the outputs' peak gain, and ``peak`` the largest gain at a node. ``output_floor``
    (absolute) and ``field_floor`` (over ``peak``) allow for the reference's own errors.
    """

    V: Array
    scales: Scales
    w: Array
    X: Array
    gain: float
    peak: float
    output_floor: float
    field_floor: float
    suspects: list[int]

    @classmethod
    def of(cls, reference: Reference, minimal: ReducedSystem, scales: Scales) -> "_Judge":
        system = reference.system
        states = Response.of(system.A, system.B, np.eye(system.order))
        w = np.append(0.0, frequency_grid(states.poles, per_decade=_PER_DECADE))
        X = states.outputs(w)
        G = scales.gain(system.C @ X + system.D)
        gap = _peak(G - scales.gain(minimal.transfer(minimal.offset + 1j * w)))
        X *= scales.columns
        gains = _at_nodes(reference.V, X)
        missed = np.linalg.norm(reference.steady_error * scales.columns, axis=1).max()
        peak = max(gains.max(), missed)
        floors = minimal.error_bound + _SAFETY * gap, _SAFETY * missed / peak
        return cls(reference.V, scales, w, X, _peak(G), peak, *floors, [int(gains.argmax())])

    def field_error(self, small: ReducedSystem, allowed: float = np.inf) -> float:
        """The largest error at any node, over ``peak``; or any such error above ``allowed``.

        The nodes at which earlier models were worst are tried first, since that costs nothing.
        """
        assert small.V is not None
        states = Response.of(small.A, small.B * self.scales.columns, small.V).outputs(self.w)
        difference = (self.X - states) / self.peak
        errors = _at_nodes(self.V[self.suspects], difference) + self.field_floor
        if errors.max() <= allowed:
            errors = _at_nodes(self.V, difference) + self.field_floor
            self.suspects += [
                errors[rows].argmax() + rows.start for rows in row_chunks(len(errors))
            ]
        return float(errors.max())


def _with_the_field_as_output(reference: Reference, judge: _Judge, tol: float) -> Balancing:
    """The balancing in which the outputs and the whole field each have a peak gain of one."""
    system, scales, field = reference.system, judge.scales, triangle(reference.V)
    C = np.vstack([system.C / scales.rows / judge.gain, field / _peak(field @ judge.X)])
    task = Task.checked(System(system.A, system.B, C), 0, None, "raise", scales.inputs, None, None)
    return balanced(task, Options(tol=tol))


def _quietly(balancing: Balancing, order: int) -> ReducedSystem:
    """The model of this order, without warnings about a model that nobody has asked for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LrbtWarning)
        return balancing.truncate(order)


def _at_nodes(V: Array, X: Array) -> Array:
    """For each row v of V, the largest ‖v X[k]‖ over the frequencies k."""
    largest = np.zeros(len(V))
    parts = np.concatenate([X.real, X.imag], axis=2)
    for rows in row_chunks(len(V)):
        for part in parts:
            values = V[rows] @ part
            np.maximum(largest[rows], np.einsum("ij,ij->i", values, values), out=largest[rows])
    return np.sqrt(largest)


def _peak(G: Array) -> float:
    return float(np.linalg.norm(G, 2, axis=(1, 2)).max())
