"""What the user has asked of `balance` or `reduce`: as it was given, and checked."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from lrbt.balancing.target import Target
from lrbt.balancing.variants.scales import earlier_bound
from lrbt.budget import Budget
from lrbt.errors import InputError, warn
from lrbt.interop import as_model, as_system
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.krylov.structure import Frequencies
from lrbt.models.reduced import ReducedSystem
from lrbt.models.scales import Scales
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System
from lrbt.solvers import UserSolver

#: A few rounding errors of σ₁ itself.
_SMALLEST_TOL = 1e-15


@dataclass(frozen=True, eq=False)
class Keywords:
    """Those of `balance`, not yet checked. Without ``tol``, lrbt chooses it."""

    method: str = "auto"
    tol: float | None = None
    offset: float = 0.0
    band: ArrayLike | None = None
    unstable: str = "raise"
    input_scale: ArrayLike | None = None
    output_scale: ArrayLike | None = None
    x0: ArrayLike | None = None
    shifts: str | ArrayLike = "auto"
    solver: str | UserSolver = "auto"
    maxiter: int | None = None
    progress: bool = False
    threads: int | None = None

    def given(self) -> list[str]:
        """The names of those that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return [f.name for f, v in values if not (v is None or np.isscalar(v)) or v != f.default]


@dataclass(frozen=True, eq=False)
class Request:
    """The model, the variants of balancing that it gets, and the options for computing.

    With a ``target``, tol may be changed until the reduced model meets that. ``earlier_bound`` is
    the model's own, if it is a reduced one already.
    """

    model: System | SecondOrderSystem
    frequencies: Frequencies
    keep_unstable: bool
    scales: Scales
    x0: Array | None
    earlier_bound: float
    options: Options
    target: Target | None


def check_request(system: object, given: Keywords, target: Target | None = None) -> Request:
    """Refuse what makes no sense, and make the error budget."""
    target = target if given.tol is None else None
    budget = Budget() if given.tol is None else Budget(given.tol)
    if target and given.x0 is None:  # the bounds for initial states need accurate Gramians
        budget = target.budget
    computing = given.shifts, given.solver, given.maxiter, given.progress, given.threads
    options = Options(given.method, budget, *computing).check()
    if budget.tol < _SMALLEST_TOL:
        raise InputError(
            f"tol={budget.tol:g} is beyond double precision; use at least {_SMALLEST_TOL}."
        )

    model = as_model(system) if given.x0 is None else as_system(system)
    band = None if given.band is None else matrices.frequency_band(given.band)
    where = Frequencies(matrices.real_number("offset", given.offset), band)
    keep = matrices.choice("unstable", given.unstable, ("raise", "keep")) == "keep"
    scales = Scales(
        matrices.channel_scale("input", given.input_scale, model.n_inputs),
        matrices.channel_scale("output", given.output_scale, model.n_outputs),
    )
    X = None if given.x0 is None else matrices.state_columns("x0", given.x0, model.order)
    if X is not None and band:
        raise InputError("x0 and band do not combine: a released state excites every frequency.")
    if X is not None and keep:
        raise InputError(
            'x0 and unstable="keep" do not combine: the response to a released state need not '
            "decay. Pass an offset, or add the column E x0 to B."
        )
    if X is not None and isinstance(model, ReducedSystem):
        warn("This model is reduced already, so x0_bounds count from it, not the full one.")
    return Request(
        model, where, keep, scales, X, earlier_bound(model, where, scales), options, target
    )
