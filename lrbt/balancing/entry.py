"""`balance` and `reduce`."""

from typing import Any

from numpy.typing import ArrayLike

from lrbt.balancing.fields.reduction import balance_for_fields, reduce_for_fields
from lrbt.balancing.pipeline import compute
from lrbt.balancing.request import Keywords, check_request
from lrbt.balancing.result import Balancing
from lrbt.balancing.target import Target
from lrbt.budget import USUAL_TOL
from lrbt.errors import InputError
from lrbt.models.parametric import ParametricSystem
from lrbt.solvers import UserSolver

#: The keywords that a system with parameters takes.
_FOR_FAMILIES = ("input_scale", "output_scale", "solver", "progress", "threads")


def balance(
    system: Any,
    *,
    method: str = "auto",
    tol: float = USUAL_TOL,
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
) -> Balancing:
    """Rank a system's states by how much they add to its response.

    This is the expensive step of balanced truncation (Moore, 1981): two Gramians and their Hankel
    singular values, by the square-root method (Tombs and Postlethwaite, 1987). The result gives
    reduced models of any order cheaply. Units assume that the model counts time in seconds.

    Parameters
    ----------
    system : System or SecondOrderSystem
        A stable model, which may also be a continuous-time one of pyMOR, python-control or
        ``scipy.signal``. E may be singular, with index 1. The bound of a `ReducedSystem` is added
        to the new ones.
    method : {"auto", "adi", "krylov", "sign", "bartels-stewart"}
        How the Gramians are found. "adi" and "krylov" (projection, from which ADI takes over if it
        fails) suit large sparse models, the other two small ones. "auto" chooses by size and
        structure, and goes on to the next method if one stalls.
    tol : float
        The accuracy of each singular value, relative to the largest, σ₁.
    offset : float
        α in 1/s, to balance A − αE for a system whose poles are only left of α. Reduced models are
        shifted back, and their bound holds for Re s ≥ α.
    band : (float, float), optional
        The lowest and the highest frequency that matter, in rad/s. The states are spent on this
        band, and the singular values and the bound are those of the band.
    unstable : {"raise", "keep"}
        "keep" keeps the poles on or right of the axis that the inputs and outputs see, and balances
        the rest. Orders count both parts.
    input_scale, output_scale : array_like, optional
        The typical size of each input and output, in its own unit. Singular values, Gramians and
        bound are then those of diag(output_scale)⁻¹ G diag(input_scale), while reduced models keep
        the user's units.
    x0 : array_like, shape (n,) or (n, k), optional
        An initial state, or columns that span several. They are balanced as further inputs, and
        reduced models get `ReducedSystem.x0_bounds`.
    shifts : {"auto", "projection", "penzl", "wachspress"} or array_like
        For ADI: how its shifts are chosen, or numbers in 1/s to use in turn.
    solver : str or object
        What solves with A + shift·E: "auto"; "multigrid", for large 3-D meshes; the factorizations
        "ldu" (lrbt's own), "superlu", "rslab", "cholmod" or "mumps"; or an object with a method
        ``factorize(A, E, shift)`` whose result has ``solve(R)`` and ``solve_transposed(R)``.
    maxiter : int, optional
        The most steps to take. Giving it rules out going over to another method.
    progress : bool
        Whether to show a progress bar on standard error.
    threads : int, optional
        The most cores to use; by default all that the process may.

    Returns
    -------
    Balancing

    Raises
    ------
    InputError
        If a matrix or an option cannot be used.
    UnstableSystemError
        If a mode does not decay.
    ConvergenceError
        If ``tol`` is not met. Its ``partial`` holds the `Balancing` so far.

    Examples
    --------
    >>> import lrbt
    >>> balancing = lrbt.balance(lrbt.gallery.heat(8))
    >>> coarse, fine = balancing.truncate(2), balancing.truncate(relative_error=1e-4)
    >>> fine.error_bound < coarse.error_bound
    True
    """
    given = Keywords(
        *(method, tol, offset, band, unstable, input_scale, output_scale, x0),
        *(shifts, solver, maxiter, progress, threads),
    )
    return compute(check_request(system, given))


def reduce(
    system: Any,
    order: int | None = None,
    *,
    energy: float | None = None,
    error: float | None = None,
    relative_error: float | None = None,
    fields: bool = False,
    match_dc: bool = False,
    method: str = "auto",
    tol: float | None = None,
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
) -> Any:
    """A small model with nearly the same response, and a bound on its error.

    This is `balance` and `Balancing.truncate` in one call. Give exactly one of ``order``,
    ``energy``, ``error`` and ``relative_error``.

    A `ParametricSystem` gives one small model for all of its range, in which ``relative_error``
    counts from the peak gain at each value. Beside ``order``, ``error`` and ``relative_error``, it
    takes ``fields``, the scales, ``solver``, ``progress`` and ``threads``.

    Parameters
    ----------
    system : System, SecondOrderSystem or ParametricSystem
        The large model, which may also be one of pyMOR, python-control or ``scipy.signal``.
        If it is reduced already, the new bound includes its own.
    order : int
        The number of states to keep.
    energy : float
        Keep the fewest states that hold this share of the Hankel singular values' sum, such as
        0.99.
    error : float
        Keep the fewest states whose error bound is at most this, in the outputs' unit per unit of
        the inputs, or in the scales if there are any.
    relative_error : float
        The same, as a share of the peak gain, such as 1e-3. The peak gain is the largest ‖G(iω)‖₂,
        in the band and the scales if there are any.
    fields : bool
        Whether to be accurate in all states, and not only in the outputs. The model's
        ``field_error`` is then its largest error at any node and frequency, as a share of the
        largest gain at any node. That is as small as the outputs' relative error is asked to be.
    match_dc : bool
        Whether to keep the steady state exactly, at the price of a changed D.
    method : {"auto", "adi", "krylov", "sign", "bartels-stewart"}
        How the Gramians are found; see `balance`.
    tol : float, optional
        The accuracy of each singular value, relative to the largest. By default it is 1e-8, but
        with ``error`` or ``relative_error`` it is what that error needs, which saves time.
    offset : float
        α in 1/s, for a system whose poles are only left of α. The bound holds for Re s ≥ α.
    band : (float, float), optional
        The lowest and the highest frequency that matter, in rad/s.
    unstable : {"raise", "keep"}
        Whether to refuse modes that do not decay, or to keep them and reduce the rest.
    input_scale, output_scale : array_like, optional
        The typical size of each input and output, in its own unit, so that all count alike.
    x0 : array_like, shape (n,) or (n, k), optional
        An initial state that the model must serve too, or columns that span several.
    shifts : {"auto", "projection", "penzl", "wachspress"} or array_like
        For ADI: how its shifts are chosen, or numbers in 1/s.
    solver : str or object
        What solves the sparse linear systems; see `balance`.
    maxiter : int, optional
        The most steps to take. Giving it rules out going over to another method.
    progress : bool
        Whether to show a progress bar on standard error.
    threads : int, optional
        The most cores to use; by default all that the process may.

    Returns
    -------
    ReducedSystem or ReducedParametricSystem

    Raises
    ------
    InputError, UnstableSystemError, ConvergenceError
        As `balance` and `Balancing.truncate` do.

    Examples
    --------
    >>> import lrbt
    >>> system = lrbt.gallery.heat(8)
    >>> rom = lrbt.reduce(system, relative_error=1e-3)
    >>> rom.order < system.order, lrbt.peak_error(system, rom).error <= rom.error_bound
    (True, True)
    """
    target = Target(order, energy, error, relative_error)
    given = Keywords(
        *(method, tol, offset, band, unstable, input_scale, output_scale, x0),
        *(shifts, solver, maxiter, progress, threads),
    )
    if isinstance(system, ParametricSystem):
        return _reduce_family(system, target, given, fields=fields, match_dc=match_dc)
    if fields:
        free, balancing = balance_for_fields(system, given, target, match_dc=match_dc)
        return reduce_for_fields(free, balancing, target, solver)
    balancing = compute(check_request(system, given, target))
    return balancing.truncate(
        order, energy=energy, error=error, relative_error=relative_error, match_dc=match_dc
    )


def _reduce_family(
    family: ParametricSystem, target: Target, given: Keywords, *, fields: bool, match_dc: bool
) -> Any:
    from lrbt.parametric.reduction import reduce_family

    for name in ["energy"] * bool(target.energy) + ["match_dc"] * bool(match_dc) + given.given():
        if name not in _FOR_FAMILIES:
            raise InputError(
                f"{name} does not apply to a system with parameters, which is projected and not "
                f"balanced. Leave {name} out, or reduce the system for one value: family.at(...)."
            )
    options = {name: getattr(given, name) for name in _FOR_FAMILIES}
    options |= {"error": target.error, "relative_error": target.relative_error}
    return reduce_family(family, target.order, fields=fields, **options)
