"""The library's messages name keywords and functions. Here they name flags and commands."""

import re

_TITLE = r"""('[^']*'|"[^"]*")"""
_AS_FLAGS = {
    rf"Add one, or (read another as it, with columns=\{{'TITLE': (?!'time'){_TITLE})": (
        r"Add one, give a constant with --set \2 VALUE, or \1"
    ),
    r"day_first=True": "--day-first",
    r"day_first=False": "--no-day-first",
    rf"columns=\{{{_TITLE}: None\}}": r"--skip \1",
    rf"columns=\{{{_TITLE}: {_TITLE}\}}": r"--rename \1 \2",
    r"by (?:the|a) name (?:such as )?'(.*) \[([^']*)\]'": r"as in --unit '\1' '\2'",
    r"\b(step|scale|timezone|decimal)=(?=['\d])": r"--\1 ",
    r"\b(step|scale|timezone|decimal)=": r"--\1",
    r"max_gap=?": "--max-gap",
    r"day_first=": "--day-first",
    r"^(order|energy|error)(?= must | is a share)": r"--\1",
    r"^relative_error(?= must | is a share)": "--relative-error",
    r"model\.reduce\(order, velocities=\((.*), (.*)\)\)": r"'lrbt geothermal --velocities \1 \2'",
    r"Use lrbt\.geothermal\.load\.": "Run it with 'lrbt simulate MODEL --schedule FILE'.",
    r"use lrbt\.load\.": "run it with 'lrbt simulate MODEL --inputs FILE'.",
}


def with_flags(message: str) -> str:
    """A message of the library, in the words of the command line."""
    for keyword, flag in _AS_FLAGS.items():
        message = re.sub(keyword, flag, message)
    return message
