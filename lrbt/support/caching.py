"""A property that is computed once."""

import functools
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    """`functools.cached_property` as it is from Python 3.12 on: without a lock.

    Python 3.11 takes one lock for all objects of a class. Threads with different models would
    wait for each other there, and a process forked meanwhile would wait forever.
    """

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
