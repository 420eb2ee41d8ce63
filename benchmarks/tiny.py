"""The switch behind ``--tiny``, which tries the studies without measuring anything.

Whatever chooses a size passes it through `sized`, while it runs and not when it is imported.
The switch is a variable of the environment, so that it reaches a study's own processes.
"""

import os
from typing import TypeVar

VARIABLE = "LRBT_BENCHMARK_TINY"
#: The flags of ``lrbt geothermal`` for a tiny grid.
TINY_GRID = ("--grid", "8x16")

_Size = TypeVar("_Size")


def sized(full: _Size, tiny: _Size) -> _Size:
    return tiny if VARIABLE in os.environ else full
