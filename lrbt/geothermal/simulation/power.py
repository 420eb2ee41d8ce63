"""Advancing the storage while a power is asked for, and its inlet has a limit.

The inlet is the outlet plus the spread that carries the power. Where that would pass the limit, the
inlet stays at the limit. Where the outlet itself is past the limit, the inlet equals the outlet, so
that heat never moves the wrong way. The model is linear in each of these three regimes, and the
outlet alone tells which one holds. So it is watched at close times, and more closely where it
leaves its regime. The inlet is continuous there, which makes the error of a late switch quadratic.
"""

import math
from dataclasses import dataclass

import numpy as np

from lrbt.geothermal.simulation.modes import OUTLET, TIED, Steppers
from lrbt.linalg.matrices import Array

#: The first checks of the outlet: how many while the fluid passes once, and their widest gap in s.
_CHECKS_A_PASS, _FIRST_SPACING = 10, 30.0
#: The checks without an event that show a calm outlet, and the factor that then widens their gaps.
_WINDOW, _WIDER = 512, 4
#: An event is located on a grid that is finer by this factor.
_CLOSER = 128
#: In K. An outlet that rests on the edge of its regime does not leave it by rounding.
_SLACK = 1e-5
#: In seconds. Multiples of this add exactly, so that evenly spaced checks share one exponential.
_TICK = 2.0**-24
#: A time within this share of a step from a check is that check.
_ROUNDING = 1e-6


def inlet(outlet: Array, spread: Array, limit: Array) -> Array:
    """The inlet that is ``spread`` above the ``outlet``, as far as the ``limit`` allows."""
    return np.asarray(
        outlet + np.clip(limit - outlet, np.minimum(spread, 0), np.maximum(spread, 0))
    )


@dataclass(frozen=True)
class _Regime:
    """A ``mode`` and its first input, for outlets from ``low`` to ``high``."""

    mode: str
    drive: float
    low: float
    high: float


@dataclass(frozen=True)
class Request:
    """A ``spread`` from outlet to inlet at a ``velocity``. Temperatures are in K above zero.

    The fluid takes ``passage`` seconds through the storage.
    """

    velocity: float
    passage: float
    spread: float
    limit: float
    ground: float

    def regime(self, outlet: float) -> _Regime:
        low, high = sorted((self.limit - self.spread, self.limit))
        if outlet < low:
            return _Regime(TIED, max(self.spread, 0.0), -math.inf, low)
        if outlet > high:
            return _Regime(TIED, min(self.spread, 0.0), high, math.inf)
        return _Regime("pump", self.limit, low, high)


def advance(
    steppers: Steppers, C: Array, request: Request, z: Array, times: Array, interval: float
) -> tuple[Array, Array, Array]:
    """The outputs at ``times``, the last state, and whether a limit had bitten by each time.

    All ``times`` but the last are ``interval`` apart.
    """
    closest = min(request.passage / _CHECKS_A_PASS, _FIRST_SPACING, interval)
    spacing = usual = math.ldexp(interval, math.floor(math.log2(closest / interval)))
    Y, bitten = np.empty((len(times), len(C))), math.inf
    now, end, done, is_closer = 0.0, times.item(-1), 0, False
    while now < end:
        regime = request.regime(C[OUTLET] @ z)
        stepper = steppers(regime.mode, request.velocity)
        U = np.array([[regime.drive, request.ground]])
        step = spacing / _CLOSER if is_closer else spacing
        checks = _checks(times.item(done) - now, end - now, step, _CLOSER if is_closer else _WINDOW)
        found, last = stepper.advance(z, U, checks)

        outlet = found[:, OUTLET]
        outside = (outlet < regime.low - _SLACK) | (outlet > regime.high + _SLACK)
        count = len(checks)
        if has_left := bool(outside.any()):
            # Stop before the event to look closer, or just after it.
            count = int(outside.argmax()) + is_closer
            last = stepper.advance(z, U, checks[count - 1 : count])[1] if count else z
        if count:
            later = end if checks[count - 1] == end - now else now + checks.item(count - 1)
            reached = int(times.searchsorted(later + step / 4, "right"))
            reached = len(times) if later == end else min(reached, len(times) - 1)
            rows = checks.searchsorted(times[done:reached] - (now + step / 4))
            Y[done:reached] = found[np.minimum(rows, count - 1)]
            if later == end:
                Y[-1] = found[-1]
            if regime.mode != TIED or regime.drive != request.spread:
                bitten = min(bitten, now)
            z, now, done = last, later, reached
        if not is_closer and not has_left:
            spacing = min(_WIDER * spacing, interval)
        elif is_closer and has_left:
            spacing = usual
        is_closer = has_left and not is_closer
    return Y, z, times > bitten


def _checks(sample: float, end: float, step: float, most: int) -> Array:
    """No more than ``most`` times up to ``end``, ``step`` apart and in step with ``sample``."""
    first = round((sample - step * math.ceil(sample / step - 1 - _ROUNDING)) / _TICK) * _TICK
    count = max(math.ceil((end - first) / step - _ROUNDING), 0)
    checks = first + step * np.arange(min(count + 1, most))
    if count < most:
        checks[-1] = end
    return checks
