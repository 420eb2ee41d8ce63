"""A plot's axis of time, which stays readable from an hour to many years."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from lrbt.io.tables.dates import later
from lrbt.io.tables.units import DAY, HOUR
from lrbt.linalg.matrices import Array
from lrbt.support.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Times up to this are in hours, and runs beyond the second are drawn as daily means.
_IN_HOURS, _IN_FULL = 4 * DAY, 31 * DAY


def moment(time: float, start: datetime | None) -> str:
    """The date, or else the hours or days since the start."""
    if start:
        return f"{later(start, time):%Y-%m-%d %H:%M}"
    return f"after {time / HOUR:g} h" if time <= _IN_HOURS else f"after {time / DAY:.1f} days"


class TimeAxis:
    """Draws series at the times ``t``, in seconds from the date ``start`` if there is one."""

    def __init__(self, t: Array, start: datetime | None) -> None:
        self._t, self._start = t, start
        self._is_daily = t[-1] > _IN_FULL
        self.remark = ": daily means and ranges" if self._is_daily else ""

    def draw(self, ax: "Axes", y: Array, *, band: bool = False, **style: Any) -> None:
        """A line through ``y``, or through its daily means, with a ``band`` for their range."""
        t = self._t
        if self._is_daily:
            # Each sample stands for the time that leads up to it.
            firsts = np.unique(np.ceil(t[1:] / DAY), return_index=True)[1]
            y, weights = y[1:], np.diff(t) * np.isfinite(y[1:])
            t = (t[firsts] + t[np.append(firsts[1:], -1)]) / 2
            if band:
                low, high = (extreme.reduceat(y, firsts) for extreme in (np.fmin, np.fmax))
                ax.fill_between(self._x(t), low, high, color=style["color"], alpha=0.2, linewidth=0)
            total = np.add.reduceat(weights, firsts)
            y = np.add.reduceat(weights * np.nan_to_num(y), firsts) / np.where(total, total, np.nan)
        ax.plot(self._x(t), y, linewidth=1.1, **style)

    def dots(self, ax: "Axes", t: Array, y: Array, **style: Any) -> None:
        """A dot for each value ``y`` at its own time ``t``, or for each day's mean."""
        if self._is_daily:
            _, day, counts = np.unique(t // DAY, return_inverse=True, return_counts=True)
            t, y = (np.bincount(day, values) / counts for values in (t, y))
        ax.plot(self._x(t), y, ".", markersize=4, **style)

    def label(self, ax: "Axes") -> None:
        """Set the limits, the ticks and the label."""
        ax.set_xlim(*self._x(self._t[[0, -1]]))
        if not self._start:
            ax.set_xlabel("time (h)" if self._t[-1] <= _IN_HOURS else "time (days)")
            return
        dates = require("matplotlib.dates", extra="plot", purpose="Plotting")
        zone = self._start.tzinfo or UTC
        ticks = dates.AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz=zone))

    def _x(self, t: Array) -> Array:
        if not self._start:
            return t / (HOUR if self._t[-1] <= _IN_HOURS else DAY)
        start = self._start.astimezone(UTC) if self._start.tzinfo else self._start
        return np.datetime64(start.replace(tzinfo=None)) + (t * 1e3).astype("timedelta64[ms]")
