"""The four ways to say how large a reduced model may be."""

from dataclasses import dataclass

from lrbt.budget import Budget
from lrbt.errors import InputError
from lrbt.linalg.matrices import positive_number, whole_number


@dataclass(frozen=True)
class Target:
    """Exactly one of these, checked. `Balancing.truncate` says what each means."""

    order: int | None = None
    energy: float | None = None
    error: float | None = None
    relative_error: float | None = None

    def __post_init__(self) -> None:
        given = [(name, value) for name, value in vars(self).items() if value is not None]
        if len(given) != 1:
            raise InputError("Give exactly one of order, energy, error and relative_error.")
        ((name, value),) = given
        value = whole_number(name, value) if name == "order" else positive_number(name, value)
        if name == "energy" and value > 1:
            raise InputError(f"energy is a share of at most 1, such as 0.99, not {value}.")
        if name == "relative_error" and value >= 1:
            raise InputError(f"relative_error is a share below 1, such as 1e-3, not {value}.")
        vars(self)[name] = value

    @property
    def budget(self) -> Budget:
        """The usual tol, which this target's error may loosen."""
        return Budget(error=self.error or 0.0, relative_error=self.relative_error or 0.0)

    def out_of_reach(self, least: float, allowed: float, rank: int) -> InputError:
        """The refusal, if the bound at the ``rank`` is ``least`` and only ``allowed`` will do."""
        asked = f"error={allowed:g}"
        if self.relative_error:
            asked = f"relative_error={self.relative_error:g}, an error of {allowed:.2e},"
        return InputError(
            f"{asked} cannot be reached: the least bound is {least:.2e}, at the rank, {rank}. "
            "Allow a larger error, or balance with a smaller tol. If the model was reduced before, "
            "its own bound counts too: start from the full one."
        )
