"""Reading and writing models.

A reader turns a file into named entries (`contents`); `naming` decides which of them are the
system's matrices, and `structures` does so for a second-order model; `saving` holds what lrbt adds
to its own files.
"""

from lrbt.io.loading import load
from lrbt.io.saving import save

__all__ = ["load", "save"]
