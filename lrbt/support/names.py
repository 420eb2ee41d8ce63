"""The names of a model's inputs and outputs."""

import copy
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias, TypeVar

from lrbt.errors import InputError

Names: TypeAlias = tuple[str, ...] | None
GivenNames: TypeAlias = Iterable[str] | None
_Model = TypeVar("_Model")


def checked_names(
    inputs: GivenNames, outputs: GivenNames, shape: tuple[int, int]
) -> dict[str, Names]:
    """``input_names`` and ``output_names`` for a transfer function of this shape."""
    return {
        "input_names": _checked("input", inputs, shape[1]),
        "output_names": _checked("output", outputs, shape[0]),
    }


def names_of(model: Any) -> dict[str, Any]:
    """The model's names, as keywords for another model."""
    return {"input_names": model.input_names, "output_names": model.output_names}


def renamed(
    model: _Model, input_names: GivenNames = None, output_names: GivenNames = None
) -> _Model:
    """A model with the same matrices and these names. None leaves a side as it is."""
    if input_names is None and output_names is None:
        return model
    twin: Any = copy.copy(model)
    names = checked_names(input_names, output_names, (twin.n_outputs, twin.n_inputs))
    vars(twin).update({side: value for side, value in names.items() if value is not None})
    return twin


def _checked(side: str, value: GivenNames, count: int) -> Names:
    if value is None:
        return None
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if isinstance(value, set | frozenset) or not all(isinstance(n, str) and n for n in names):
        raise InputError(f"{side}_names must be a list of strings, none empty, not {value!r}.")
    if len(names) != count:
        raise InputError(
            f"The model has {count} {side}(s) and {len(names)} {side} name(s). Give one for each."
        )
    if twice := [name for name, uses in Counter(names).items() if uses > 1]:
        raise InputError(f"Several {side}s are named {twice[0]!r}. Give each its own name.")
    return tuple(map(str, names))
