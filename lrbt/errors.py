"""What lrbt raises and warns of. Every message names the cause and what to do next."""

import inspect
import warnings
from typing import Any


class LrbtError(Exception):
    """Base class of every error that lrbt raises on purpose. Its message names cause and remedy.

    Examples
    --------
    >>> import lrbt
    >>> try:
    ...     lrbt.reduce(lrbt.System(-1, 1, 1), order=0)
    ... except lrbt.LrbtError as error:
    ...     print(error)
    order must be at least 1, not 0.
    """


class InputError(LrbtError, ValueError):
    """A matrix, option or file cannot be used as given.

    Examples
    --------
    >>> import lrbt
    >>> lrbt.System(float("nan"), 1, 1)
    Traceback (most recent call last):
    lrbt.errors.InputError: A contains NaN or infinity; every entry must be finite.
    """


class UnstableSystemError(LrbtError):
    """A model has a mode that does not decay: a pole on or right of the imaginary axis.

    Attributes
    ----------
    pole : complex or None
        That pole, in 1/s, if it could be found.

    Examples
    --------
    >>> import lrbt
    >>> try:
    ...     lrbt.balance(lrbt.System(2, 1, 1))
    ... except lrbt.UnstableSystemError as error:
    ...     print(error.pole)
    (2+0j)
    """

    def __init__(self, message: str, pole: complex | None = None) -> None:
        super().__init__(message)
        self.pole = pole


class ConvergenceError(LrbtError):
    """An iteration ended short of its tolerance.

    Attributes
    ----------
    partial : Balancing, LyapunovSolution or None
        The result so far, which is less accurate than was asked for.

    Examples
    --------
    >>> import lrbt
    >>> flow = lrbt.gallery.convection_diffusion(8)
    >>> try:
    ...     lrbt.solve_lyapunov(flow.A, flow.B, maxiter=2)
    ... except lrbt.ConvergenceError as error:
    ...     print(error.partial.residual > 1e-10)
    True
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class OutOfMemoryError(LrbtError, MemoryError):
    """The work does not fit into this machine's memory, or into a solver's index range.

    Examples
    --------
    >>> import lrbt
    >>> try:
    ...     lrbt.balance(lrbt.gallery.penzl(400_000), method="sign")
    ... except lrbt.OutOfMemoryError as error:
    ...     print(error)
    method="sign" needs about ... Use method="adi".
    """


class MissingExtraError(LrbtError, ImportError):
    """An optional package is needed but not installed. The message says how to install it.

    Examples
    --------
    >>> import lrbt
    >>> try:
    ...     model = lrbt.to_control(lrbt.System(-1, 1, 1))
    ... except lrbt.MissingExtraError:
    ...     model = lrbt.to_scipy(lrbt.System(-1, 1, 1))
    """


class LrbtWarning(UserWarning):
    """A result is returned, but with a reservation.

    Examples
    --------
    To have such a result raise instead:

    >>> import warnings
    >>> import lrbt
    >>> with warnings.catch_warnings(action="error", category=lrbt.LrbtWarning):
    ...     rom = lrbt.reduce(lrbt.gallery.heat(8), order=3)
    """


def warn(message: str) -> None:
    """Issue an `LrbtWarning` that points at the line which called into lrbt."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("lrbt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LrbtWarning, stacklevel=level)


def format_pole(pole: complex) -> str:
    """A pole as people write it: ``1.5`` or ``0.1 ± 3j``."""
    real = f"{pole.real + 0.0:.4g}"
    return f"{real} ± {abs(pole.imag):.4g}j" if pole.imag else real
