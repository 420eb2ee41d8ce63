"""What to tell the user once a pole has turned up that seems unstable."""

import dataclasses

import numpy as np
import scipy.linalg as la

from lrbt.errors import ConvergenceError, LrbtError, UnstableSystemError, format_pole
from lrbt.linalg.matrices import EPS, Array, dense
from lrbt.linalg.pencil import Pencil
from lrbt.lyapunov.base.method import Equations
from lrbt.lyapunov.base.options import Options
from lrbt.lyapunov.base.stability import CLEARANCE
from lrbt.lyapunov.choice import SMALL, Attempt
from lrbt.models.descriptor import Problem

#: The distance from the axis, over a pole's uncertainty, from which its side is certain. The
#: uncertainty comes from one random trial, which may be lucky.
_SURE = 10
#: A trial offset over the real part of the pole that refuted the last one, and the most trials.
#: Each is a run of ADI, so the offsets must grow fast.
_STRIDE, _MOST_TRIALS = 3.0, 30


def explain_instability(
    pole: complex, problem: Problem, options: Options, offset: float
) -> LrbtError:
    """The error for ``pole`` of the problem, whose poles have been moved left by ``offset``."""
    pencil = problem.pencil
    enough: float | None = None
    if pencil.order <= SMALL:
        poles, uncertainties = _poles_and_uncertainties(pencil)
        doubtful = uncertainties[poles.real > -_SURE * uncertainties].max(initial=0)
        is_certain = (poles.real > _SURE * uncertainties).any()
        if not is_certain and doubtful > CLEARANCE * abs(poles).max(initial=0):
            return ConvergenceError(
                blame_coordinates(
                    f"rounding its entries moves its poles by {doubtful:.0e}, so it cannot even be "
                    "told whether they are stable"
                )
            )
        enough = _STRIDE * max(
            poles.real.max(initial=0), pole.real, CLEARANCE * _usual_rate(pencil)
        )

    wrong_sign = pencil.A.diagonal().min() > 0 and not offset
    if not (enough or wrong_sign):
        enough = _find_offset(pole, problem, options)
    known = f"; offset={offset + enough:.2g} is right of every pole" if enough else ""
    if wrong_sign:
        advice = (
            "First check the sign: A's diagonal is positive throughout, like that of a stiffness "
            f"matrix K, and then A must be −K. Otherwise pass an offset{known}."
        )
    else:
        advice = (
            'To reduce it all the same, pass unstable="keep", which keeps such poles as they are, '
            f"or pass offset=α to reduce A − αE{known}. "
            "If it is a discrete-time model, convert it to continuous time first."
        )
    where = f" for offset={offset:g}" if offset else ""
    pole += offset
    return UnstableSystemError(
        f"The system is unstable{where}: it has a pole at {format_pole(pole)}. {advice}", pole
    )


def blame_coordinates(effect: str) -> str:
    """The message that blames the coordinates for ``effect``."""
    return (
        f"The system's coordinates are too ill-conditioned: {effect}. Companion forms and "
        "polynomial coefficients of high order are the usual cause. Pass the model by its zeros "
        "and poles, or in its physical states."
    )


def blame_sensitive_poles(pencil: Pencil) -> str | None:
    """The message that blames the coordinates, if rounding the entries moves the poles far."""
    if pencil.order > SMALL:
        return None
    poles, uncertainties = _poles_and_uncertainties(pencil)
    if uncertainties.max(initial=0) <= CLEARANCE * abs(poles).max(initial=0):
        return None
    return blame_coordinates(f"rounding its entries moves its poles by {uncertainties.max():.0e}")


def _usual_rate(pencil: Pencil) -> float:
    return float(np.median(pencil.rates)) or 1.0


def _poles_and_uncertainties(pencil: Pencil) -> tuple[Array, Array]:
    """The finite poles, and how far each moves when the entries of A are rounded anew."""

    def scaled(M: Array) -> Array:
        return np.asarray(pencil.left[:, None] * dense(M) * pencil.right)

    A, E = scaled(pencil.A), None if pencil.E is None else scaled(pencil.E)
    noise = np.random.default_rng(0).choice([-EPS, EPS], A.shape)
    count = np.count_nonzero(~pencil.algebraic)
    poles, moved = (
        values[np.argsort(abs(values))[:count]]
        for values in (la.eigvals(A, E), la.eigvals(A * (1 + noise), E))
    )
    poles = poles[np.isfinite(poles)]
    return poles, abs(poles[:, None] - moved).min(axis=1)


def _find_offset(pole: complex, problem: Problem, options: Options) -> float | None:
    """An offset that passes the test of stability. Each one that fails shows a pole beyond it."""
    pencil = problem.pencil
    options = Options(
        "adi", options.budget.settle(), solver=options.solver, threads=options.threads
    )
    for _ in range(_MOST_TRIALS):
        offset = _STRIDE * max(pole.real, CLEARANCE * _usual_rate(pencil))
        moved = Pencil.of(pencil.A, pencil.E, offset)
        unforced = dataclasses.replace(problem, pencil=moved, B=np.zeros((pencil.order, 1)))
        try:
            with (
                Equations.open(unforced, options, both=False) as equations,
                Attempt("adi", has_fallback=True).start(equations) as method,
            ):
                method.converge()
            return offset
        except UnstableSystemError as error:
            pole = (error.pole or 0) + offset
        except ConvergenceError:
            break
    return None
