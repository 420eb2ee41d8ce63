"""A second opinion: the same reduction by pyMOR, compared step by step."""

import contextlib
import itertools
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt.balancing import Balancing, balance
from lrbt.balancing.variants.recombined import with_zero_rows
from lrbt.errors import InputError, MissingExtraError
from lrbt.interop import as_model, as_system, to_pymor
from lrbt.linalg import matrices
from lrbt.linalg.matrices import EPS, Array, dense, times, transposed
from lrbt.linalg.response import frequency_grid
from lrbt.lyapunov.base.solution import relative_residual
from lrbt.models.scales import Scales
from lrbt.models.system import System
from lrbt.parallel.threads import one_blas_thread
from lrbt.solvers import UserSolver, lu_solver
from lrbt.support import tables
from lrbt.support.extras import require

#: The order below which pyMOR solves densely, as it does by default.
_DENSE_BELOW = 1000
#: pyMOR's default of 1e-10 can leave its singular values further off than lrbt promises.
_ADI_TOLERANCE = 1e-13
#: Above this relative residual, pyMOR's Gramians are no yardstick.
_TRUSTED_RESIDUAL = 1e-11
#: Eliminating algebraic equations is dense: the most differential states, and those times all.
_MAX_DIFFERENTIAL, _MAX_ELIMINATION = 2000, 50_000_000
#: The frequencies at which the reduced models are compared, besides their resonances.
_POINTS = 100
#: The first release whose solvers of matrix equations can be chosen. Years compare well as text.
_OLDEST_PYMOR = "2026.1"

#: pyMOR's log levels belong to the whole process, so only one thread at a time may change them.
_turn = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _turn.release() if _turn.locked() else None)


class Check(NamedTuple):
    """One comparison: a relative difference, and the most that counts as agreement."""

    name: str
    difference: float
    limit: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.limit


@dataclass(frozen=True, repr=False)
class Validation:
    """The outcome of `validate`. In an ``if``, it is true only if the two packages agree.

    Attributes
    ----------
    verdict : {"agree", "disagree", "inconclusive"}
        It is inconclusive if pyMOR fails, or is itself inexact enough to explain a difference.
    reason : str
        The same in words, with what to do next.
    checks : tuple
        The comparisons, each with its ``name``, its relative ``difference``, its ``limit``,
        and whether it has ``passed``.
    methods : str
        What each package ran.

    Examples
    --------
    >>> import lrbt
    >>> validation = lrbt.validate(lrbt.gallery.heat(6))
    >>> bool(validation), validation.checks[2].name
    (True, 'Hankel singular values')
    """

    verdict: str
    reason: str
    checks: tuple[Check, ...]
    methods: str

    def __bool__(self) -> bool:
        return self.verdict == "agree"

    def __repr__(self) -> str:
        rows = [
            (
                check.name,
                f"{check.difference:.1e}",
                f"{check.limit:.1e}",
                ("over", "ok")[check.passed],
            )
            for check in self.checks
        ]
        table = [tables.columns(("", "difference", "limit", ""), rows)] if rows else []
        return "\n".join([self.methods, *table, f"Verdict: {self.verdict}. {self.reason}"])


def validate(
    system: Any,
    order: int | None = None,
    *,
    method: str = "auto",
    tol: float = 1e-8,
    offset: float = 0.0,
    band: ArrayLike | None = None,
    unstable: str = "raise",
    input_scale: ArrayLike | None = None,
    output_scale: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    shifts: str | ArrayLike = "auto",
    solver: str | UserSolver = "auto",
    maxiter: int | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Validation:
    """Get a second opinion: reduce a system with lrbt and with pyMOR, and compare the results.

    Compared are both Gramians, the Hankel singular values, and the transfer functions of the
    reduced models. This needs the extra "pymor", and takes as long as pyMOR does.

    Parameters
    ----------
    system : System or SecondOrderSystem
        A stable model, or any other that `as_system` takes.
    order : int, optional
        The order of the reduced models. By default they capture about 99% of the singular values'
        sum.
    method, tol, offset, input_scale, output_scale, shifts, solver, maxiter, progress, threads
        As for `balance`.
    band, unstable, x0
        pyMOR has no counterpart of these, so anything but their defaults is refused.

    Returns
    -------
    Validation

    Examples
    --------
    >>> import lrbt
    >>> lrbt.validate(lrbt.gallery.heat(6), order=3).verdict
    'agree'
    """
    _check_comparable(x0, band, unstable)
    options: dict[str, Any] = {"method": method, "tol": tol, "offset": offset, "shifts": shifts}
    options |= {"unstable": unstable, "input_scale": input_scale, "output_scale": output_scale}
    options |= {"solver": solver, "maxiter": maxiter, "progress": progress, "threads": threads}
    model = as_model(system)
    model = with_zero_rows(model) if isinstance(model, System) else model
    pymor = require("pymor", extra="pymor", purpose="The cross-check")
    if pymor.__version__ < _OLDEST_PYMOR:
        raise MissingExtraError(
            f"The cross-check needs pyMOR {_OLDEST_PYMOR} or later, and {pymor.__version__} is "
            f'installed. Run: pip install "pymor>={_OLDEST_PYMOR}"'
        )
    if order is not None:
        matrices.whole_number("order", order)
    ours = balance(model, **options)
    if not ours.rank:
        raise InputError("This system's transfer function is constant: nothing is to be compared.")
    order = _order_at_a_gap(ours) if order is None else order
    rom = ours.truncate(order)
    scales = Scales.of(rom)
    plain, Zc, Zo = _as_pymor_needs_it(as_system(scales.applied(model)), ours)
    if is_dense := plain.order < _DENSE_BELOW:
        plain, Zc, Zo = _rescale(plain, Zc, Zo)
    methods = (
        f"lrbt ({ours.method}) against pyMOR {pymor.__version__} ({'dense' if is_dense else 'adi'})"
    )
    try:
        theirs = _run_pymor(plain, order, is_dense)
    except Exception as error:  # it raises assertions, runtime errors and LAPACK's
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        return Validation("inconclusive", f"pyMOR failed: {cause}.", (), methods)

    largest = ours.hsv[0]
    pairs = itertools.zip_longest(ours.hsv, theirs.hsv, fillvalue=0.0)
    hsv_difference = np.max([abs(one - other) for one, other in pairs]) / largest
    points = 1j * np.append(0, frequency_grid(la.eigvals(rom.A) - ours.offset, points=_POINTS))
    errors = scales.gain(rom.transfer(points + ours.offset)) - theirs.rom.transfer(points)
    checks = (
        Check("controllability Gramian", _gramian_difference(Zc, theirs.Zc), ours.tol**0.5),
        Check("observability Gramian", _gramian_difference(Zo, theirs.Zo), ours.tol**0.5),
        Check("Hankel singular values", float(hsv_difference), 2 * max(ours.tol, 1e-8)),
        Check(
            f"transfer function, order {order}",
            float(np.linalg.norm(errors, 2, axis=(1, 2)).max() / largest),
            float(max(0.01 * rom.error_bound / largest, 100 * ours.tol)),
        ),
    )
    return Validation(*_verdict(checks, plain, theirs, largest), checks, methods)


def _check_comparable(x0: ArrayLike | None, band: ArrayLike | None, unstable: str) -> None:
    refused = ["x0 (--x0)"] * (x0 is not None) + ["band (--band)"] * (band is not None)
    refused += ['unstable="keep" (--unstable keep)'] * (unstable == "keep")
    if refused:
        raise InputError(
            f"pyMOR has no counterpart of {' or '.join(refused)}, so there is nothing to compare "
            "with. Leave it out, and check that model with lrbt.peak_error or a simulation."
        )


class _Reference(NamedTuple):
    Zc: Array
    Zo: Array
    hsv: Array
    rom: System


def _run_pymor(system: System, order: int, is_dense: bool) -> _Reference:
    from pymor.bindings.scipy import ScipyLyapunovSolverLR
    from pymor.reductors.bt import BTReductor
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.default import MatrixEquationSolvers

    with _quietly(), one_blas_thread():
        solver = ScipyLyapunovSolverLR() if is_dense else ADILyapunovSolver(adi_tol=_ADI_TOLERANCE)
        model = to_pymor(system).with_(
            matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=solver)
        )
        model.disable_caching()  # its global cache would keep the factors alive
        factors = {name: model.gramian(name) for name in ("c_lr", "o_lr")}
        model = model.with_(presets=factors)
        model.disable_caching()
        rom = BTReductor(model).reduce(order) if order < system.order else model
        Zc, Zo = (factor.to_numpy() for factor in factors.values())
        return _Reference(Zc, Zo, model.hsv(), as_system(rom))


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """No log and no floating-point warnings. The warning filters are shared, and left alone."""
    from pymor.core.logger import log_levels
    from pymor.tools.random import new_rng

    # pyMOR warns in a thread that has no random generator of its own.
    with _turn, log_levels({"pymor": "CRITICAL"}), np.errstate(all="ignore"), new_rng(0):
        yield


def _verdict(
    checks: tuple[Check, ...], system: System, theirs: _Reference, largest: float
) -> tuple[str, str]:
    if all(check.passed for check in checks):
        return "agree", "All differences are within their limits."
    A, E = system.A, system.E
    residual = max(
        relative_residual(A, E, system.B, theirs.Zc),
        relative_residual(A.T, transposed(E), system.C.T, theirs.Zo),
    )
    if not residual <= _TRUSTED_RESIDUAL:
        return "inconclusive", (
            f"pyMOR's own Gramians have a relative residual of {residual:.0e}, so they are no "
            "yardstick. Check a reduced model with lrbt.peak_error instead."
        )
    # A relative error δ in the Gramians can move singular values by √δ ‖Zc‖ ‖Eᵀ Zo‖.
    sizes = la.norm(theirs.Zc, 2) * la.norm(times(transposed(E), theirs.Zo), 2)
    uncertainty = max(residual, EPS) ** 0.5 * sizes / largest
    if all(check.passed or check.difference <= uncertainty for check in checks):
        return "inconclusive", (
            f"In these states, pyMOR's own singular values are certain only to "
            f"{uncertainty:.0e}·σ₁. Check a reduced model with lrbt.peak_error instead."
        )
    return "disagree", "pyMOR has converged, so do not trust this result; try another method."


def _as_pymor_needs_it(system: System, ours: Balancing) -> tuple[System, Array, Array]:
    """The system that was balanced, with an invertible E, and lrbt's factors in its states."""
    A, B, C, D, E = system.A, system.B, system.C, system.D, system.E
    Zc, Zo = ours.controllability.Z, ours.observability.Z
    if ours.offset:
        A = A - ours.offset * (sp.eye_array(system.order, format="csc") if E is None else E)
    if E is None or (is_differential := abs(E).sum(axis=1) > 0).all():
        return System(A, B, C, D, E), Zc, Zo

    # With Ê for E whose zero rows are replaced by those of A, Ê x is the new state in the
    # differential rows, and −B u in the others.
    rows = np.flatnonzero(is_differential)
    if len(rows) > _MAX_DIFFERENTIAL or system.order * len(rows) > _MAX_ELIMINATION:
        raise InputError(
            f"pyMOR cannot balance a system with a singular E, and with {len(rows):,} differential "
            "states this one is too large to eliminate. Use lrbt.peak_error to check it."
        )
    A, E = sp.csr_array(A), sp.csr_array(E)
    algebraic = sp.diags_array(1.0 * ~is_differential)
    factors = lu_solver(sp.csc_array(E + algebraic @ A)).factorize(0.0)
    from_state = factors.solve(dense(sp.eye_array(system.order, format="csc")[:, rows]))
    from_input = factors.solve(-(algebraic @ B))
    eliminated = System(
        A[rows] @ from_state, B[rows] + A[rows] @ from_input, C @ from_state, D + C @ from_input
    )
    return eliminated, E[rows] @ Zc, Zo[rows]


def _rescale(system: System, Zc: Array, Zo: Array) -> tuple[System, Array, Array]:
    """The states scaled by powers of two, which is exact. pyMOR's dense solver does not scale."""
    A, E = dense(system.A), system.E
    _, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    column = scale[:, None]
    E = None if E is None else dense(E) * scale / column
    scaled = System(A * scale / column, system.B / column, system.C * scale, system.D, E)
    return scaled, Zc / column, Zo * column


def _order_at_a_gap(balancing: Balancing) -> int:
    """An order near a share of 99%. Where a cut parts close values, models differ widely."""
    first = balancing.order_for(energy=0.99)
    hsv = np.append(balancing.hsv[: balancing.rank], 0.0)[first - 1 : first + 5]
    return first + int(np.argmax(-np.diff(hsv)))


def _gramian_difference(Z: Array, Y: Array) -> float:
    """‖Z Zᵀ − Y Yᵀ‖₂ / ‖Z Zᵀ‖₂, in an orthonormal basis that makes both factors small."""
    Z, Y = np.hsplit(np.linalg.qr(np.hstack([Z, Y]), mode="r"), [Z.shape[1]])
    return float(la.norm(Z @ Z.T - Y @ Y.T, 2) / la.norm(Z, 2) ** 2)
