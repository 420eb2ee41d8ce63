"""The flags that name a plan for the storage and say how to read it."""

import argparse
import math

from lrbt.cli import reading
from lrbt.errors import InputError
from lrbt.geothermal import Schedule
from lrbt.geothermal.model import WAITING

_FORMAT = (
    "A CSV file with a header and a row for each period. Its columns are times (time; start and "
    "end; or duration), as hours or dates, and any of: mode (charge, discharge or wait), inlet and "
    "ground (°C), the measured outlet (°C), flow (m³/h), power (W, positive into the storage), or "
    "heating and cooling (a building's demand in W). Other units may follow a title, as in "
    "'flow [l/min]'. With a power, the inlet is a limit. Example: 'duration,mode,inlet' above "
    "'6,charge,45' and '2,wait,'."
)


def add_arguments(parser: argparse.ArgumentParser, usual: str = "") -> None:
    add = parser.add_argument_group("the storage's plan", _FORMAT).add_argument
    add("--schedule", metavar="FILE", help=f"the plan or log{usual}")
    lasts = "how long a row lasts, in a file without times: hours in a plan, seconds in a trace"
    add("--step", type=float, metavar="TIME", help=lasts)
    add("--scale", type=float, metavar="FACTOR", help="multiplies every power: 1000 for kW")
    add(
        "--max-gap", type=float, metavar="HOURS", help="how long a row may hold if some are missing"
    )
    add(
        "--waiting",
        choices=WAITING,
        default="rest",
        help="while waiting, the pump is off (rest, the default), or runs with the fluid's average "
        "temperature at the inlet (analogous)",
    )
    reading.add_arguments(parser)


def read(arguments: argparse.Namespace) -> Schedule:
    """The plan that the command line names, or else the paper's. It prints how a file was read."""
    options = reading.options(arguments, "step", "scale", "max_gap")
    if arguments.schedule is None:
        if options:
            raise InputError("The flags for reading a plan need a file. Add --schedule FILE.")
        return Schedule.paper()
    schedule = Schedule.read(arguments.schedule, **options)
    print(schedule.reading, end="\n\n", flush=True)
    return schedule


def interval(schedule: Schedule) -> float:
    """A minute between samples, or what gives a short plan 1,000 and a long one under 100,000."""
    duration = float(schedule.times[-1])
    return min(60.0 * math.ceil(duration / 60e5), duration / 1000)
