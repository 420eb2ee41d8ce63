"""A released import path. The reader of plans and logs is `lrbt.geothermal.schedules.reading`."""

import os
from datetime import datetime

from lrbt.geothermal.schedules.period import Period
from lrbt.geothermal.schedules.reading.periods import read_plan
from lrbt.io.tables.options import ReadingOptions as Options

__all__ = ["Options", "read_periods"]


def read_periods(
    path: str | os.PathLike[str], options: Options
) -> tuple[list[Period], datetime | None]:
    """The periods in a file, and their first instant if it has dates. See `Schedule.read`."""
    return read_plan(path, options)[:2]
