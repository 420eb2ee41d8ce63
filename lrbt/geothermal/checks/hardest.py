"""Choosing the part of a long plan on which the models are checked."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.schedules.schedule import Schedule
from lrbt.geothermal.simulation.run import Run
from lrbt.io.tables.dates import later

#: In seconds. A shorter check would end before the heat has gone far into the soil.
_SHORTEST_CHECK = 6 * HOUR


@dataclass(frozen=True)
class Part:
    """A plan's ``rows`` from ``begin`` to ``end``, in s, as a ``schedule`` of no more periods."""

    begin: float
    end: float
    rows: int
    schedule: Schedule


def hardest_part(schedule: Schedule, run: Run, periods: int) -> Part:
    """The run of ``periods``, but at least six hours, in which the power is high and jumps most.

    ``run`` is any model's run of the ``schedule``. Since the full model's time grows with the
    number of periods, a part with more is thinned to twice that number: it is cut at the largest
    jumps and at even distances, and each piece follows its row of the highest power.
    """
    times, count = schedule.times, len(schedule.periods)
    lengths = np.diff(times)
    power = np.diff(run.energy["pipe"][np.searchsorted(run.t, times)]) / lengths
    jumps = np.diff(power, prepend=0)
    # An hour at some power counts as much as a jump by it.
    hardness = np.append(0, np.cumsum(jumps**2 + power**2 * np.minimum(lengths / HOUR, 1)))
    lasts = np.maximum(np.arange(count) + periods, times.searchsorted(times[:-1] + _SHORTEST_CHECK))
    lasts = np.append(min(lasts[0], count), lasts[1:][lasts[1:] <= count])
    first = int(np.argmax(hardness[lasts] - hardness[: len(lasts)]))
    last = int(lasts[first])

    cuts = np.arange(first, last + 1)
    if last - first > 2 * periods:
        even = times.searchsorted(np.linspace(times[first], times[last], periods + 1))
        cuts = np.union1d(even, first + np.argsort(abs(jumps[first:last]))[-periods:])
    pieces = [
        replace(schedule.periods[a + abs(power[a:b]).argmax()], hours=(times[b] - times[a]) / HOUR)
        for a, b in itertools.pairwise(cuts)
    ]
    begin, end = times.item(first), times.item(last)
    start = schedule.start and later(schedule.start, begin)
    return Part(begin, end, last - first, Schedule(pieces, start=start))
