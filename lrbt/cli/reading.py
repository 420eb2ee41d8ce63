"""The flags that say how to read a table, be it a plan, a log or a trace."""

import argparse
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("how the CSV file is read").add_argument
    add("--timezone", metavar="NAME", help="of local times, such as Europe/Berlin")
    add(
        "--day-first",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2026 is in February",
    )
    add("--decimal", metavar="MARK", help="'.' or ',', where 1.500 could be 1.5 or 1500")
    add("--skip", action="append", default=[], metavar="TITLE", help="leave this column out")
    add(
        "--rename",
        action="append",
        default=[],
        nargs=2,
        metavar=("TITLE", "NEW"),
        help="read a column as another, as in --rename T1 inlet",
    )


def options(arguments: argparse.Namespace, *more: str) -> dict[str, Any]:
    """A reader's keywords, for those of these flags and of ``more`` that were given."""
    given = {name: getattr(arguments, name) for name in ("timezone", "day_first", "decimal", *more)}
    given["columns"] = (dict.fromkeys(arguments.skip) | dict(arguments.rename)) or None
    return {name: value for name, value in given.items() if value is not None}
