"""The flags that name a plan for the storage and say how to read it."""

import argparse
import math
import re

from lrbt.errors import InputError
from lrbt.geothermal import Schedule
from lrbt.geothermal.model import WAITING

_FORMAT = (
    "A CSV file with a header and a row for each period. Its columns are times (time; start and "
    "end; or duration), as hours or dates, and any of: mode (charge, discharge or wait), inlet and "
    "ground (°C), flow (m³/h), power (W, positive into the storage), or heating and cooling (a "
    "building's demand in W). Other units may follow a title, as in 'flow [l/min]'. With a power, "
    "the inlet is a limit. Example: 'duration,mode,inlet' above '6,charge,45' and '2,wait,'."
)
#: The reader's messages name its keywords, which are flags here.
_AS_FLAGS = {
    r"day_first=True": "--day-first",
    r"day_first=False": "--no-day-first",
    r"columns=\{('[^']*'): None\}": r"--skip \1",
    r"columns=\{('[^']*'): ('[^']*')\}": r"--rename \1 \2",
    r"\b(step|scale|timezone|decimal)=(?=['\d])": r"--\1 ",
    r"\b(step|scale|timezone|decimal)=": r"--\1",
    r"max_gap=?": "--max-gap",
    r"day_first=": "--day-first",
}


def add_arguments(parser: argparse.ArgumentParser, *, required: bool) -> None:
    add = parser.add_argument_group("the plan", _FORMAT).add_argument
    usual = "" if required else " (default: 36 h of charging and waiting, then 36 h of the reverse)"
    add("--schedule", metavar="FILE", required=required, help=f"the plan or log{usual}")
    add("--step", type=float, metavar="HOURS", help="how long a row lasts, in a file without times")
    add("--scale", type=float, metavar="FACTOR", help="multiplies every power: 1000 for kW")
    add("--timezone", metavar="NAME", help="of local times, such as Europe/Berlin")
    add(
        "--day-first",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2026 is in February",
    )
    add("--decimal", metavar="MARK", help="'.' or ',', where 1.500 could be 1.5 or 1500")
    add(
        "--max-gap", type=float, metavar="HOURS", help="how long a row may hold if some are missing"
    )
    add("--skip", action="append", default=[], metavar="TITLE", help="leave this column out")
    add(
        "--rename",
        action="append",
        default=[],
        nargs=2,
        metavar=("TITLE", "NEW"),
        help="read a column as another, as in --rename T1 inlet",
    )
    add(
        "--waiting",
        choices=WAITING,
        default="rest",
        help="while waiting, the pump is off (rest, the default), or runs with the fluid's average "
        "temperature at the inlet (analogous)",
    )


def read(arguments: argparse.Namespace) -> Schedule:
    """The plan that the command line names, or else the paper's."""
    names = ("step", "scale", "timezone", "day_first", "decimal", "max_gap")
    options = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if columns := dict.fromkeys(arguments.skip) | dict(arguments.rename):
        options["columns"] = columns
    if arguments.schedule is None:
        if options:
            raise InputError("The flags for reading a plan need a file. Add --schedule FILE.")
        return Schedule.paper()
    try:
        return Schedule.read(arguments.schedule, **options)
    except InputError as error:
        message = str(error)
        for keyword, flag in _AS_FLAGS.items():
            message = re.sub(keyword, flag, message)
        raise InputError(message) from error


def interval(schedule: Schedule) -> float:
    """A minute between samples, or what gives a short plan 1,000 and a long one under 100,000."""
    duration = float(schedule.times[-1])
    return min(60.0 * math.ceil(duration / 60e5), duration / 1000)
