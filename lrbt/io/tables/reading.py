"""How a file was read, for its user to check."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from lrbt.support import tables
from lrbt.support.tables import shown


class ColumnReading(NamedTuple):
    """A column's title in the file, its meaning, its unit, and its range in that unit."""

    title: str
    meaning: str
    unit: str = ""
    lowest: float | datetime | None = None
    highest: float | datetime | None = None


@dataclass(frozen=True, repr=False)
class Reading:
    """How a file was read. Printed, it is a short table.

    ``first`` and ``last`` are the times at which its ``rows`` begin and end: dates, or numbers in
    ``time_unit``. A column that is not used has the meaning ``"skipped"``. ``notes`` name the
    lines that were skipped, and what was assumed.
    """

    path: str
    rows: int
    first: float | datetime
    last: float | datetime
    time_unit: str
    columns: tuple[ColumnReading, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        span = f"from {shown(self.first)} to {shown(self.last)} {self.time_unit}".strip()
        header = ("column", "read as", "unit", "lowest", "highest")
        table = tables.columns(header, (list(map(shown, column)) for column in self.columns))
        notes = "".join(f"\n  {shown(note)}" for note in self.notes)
        return f"Read {self.path}: {self.rows:,} rows, {span}\n{table}{notes}"
