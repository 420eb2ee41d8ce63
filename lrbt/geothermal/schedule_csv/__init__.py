"""Reading a schedule from a CSV file, as people, spreadsheets and loggers write it.

`table` cuts the text into columns, `titles` and `layout` say what each one is, `quantities` and
`dates` read its cells, `timeline` puts the rows in time, and `periods` says what each row does.
"""

from lrbt.geothermal.schedule_csv.options import Options
from lrbt.geothermal.schedule_csv.periods import read_periods

__all__ = ["Options", "read_periods"]
