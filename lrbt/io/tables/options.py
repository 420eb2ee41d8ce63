"""What the caller knows about a table, and the file does not say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from lrbt.errors import InputError
from lrbt.linalg import matrices


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The keywords of a reader, checked. `lrbt.geothermal.Schedule.read` explains them."""

    step: float | None = None
    scale: float | None = None
    max_gap: float | None = None
    timezone: str | tzinfo | None = None
    day_first: bool | None = None
    decimal: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("step", "scale", "max_gap"):
            if getattr(self, name) is not None:
                matrices.positive_number(name, getattr(self, name))
        if self.day_first not in (True, False, None):
            raise InputError(f"day_first must be True or False, not {self.day_first!r}.")
        if self.decimal is not None:
            matrices.choice("decimal", self.decimal, (".", ","))
        if not isinstance(self.columns, Mapping) or not all(
            isinstance(old, str) and isinstance(new, str | None)
            for old, new in self.columns.items()
        ):
            raise InputError(
                "columns gives titles a new name, or None to leave them out, as in "
                f"{{'T1': 'inlet', 'T2': None}}, not {self.columns!r}."
            )

    def zone(self) -> tzinfo | None:
        """The time zone of local stamps."""
        if isinstance(self.timezone, tzinfo | None):
            return self.timezone
        try:
            return ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, OSError, TypeError, ValueError):
            raise InputError(
                f"The timezone {self.timezone!r} is unknown. Write a name such as "
                "'Europe/Berlin'. Windows knows these once the package tzdata is installed."
            ) from None
