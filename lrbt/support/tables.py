"""Small plain-text tables, for ``repr`` and the command line."""

from collections.abc import Iterable, Mapping, Sequence


def fields(title: str, rows: Mapping[str, object]) -> str:
    """A title above indented, aligned ``name  value`` lines."""
    width = max(map(len, rows))
    return "\n".join([title, *(f"  {name:<{width}}  {value}" for name, value in rows.items())])


def columns(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """An indented table with its first column flush left and the others flush right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join(["", row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip()
        for row in cells
    )


def shown(value: object) -> str:
    """A number, a date or a user's name for something, as one line of plain text."""
    text = f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)
    return "".join(c if c.isprintable() else " " for c in text)
