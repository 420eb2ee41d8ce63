"""The model types, under the import path that programs and pickles may use."""

from lrbt.models.reduced import ReducedSystem
from lrbt.models.system import System

__all__ = ["ReducedSystem", "System"]
