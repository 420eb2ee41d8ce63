"""Reading and writing models.

`formats` turns the bytes of a file into named matrices, and `matching` decides which of them are
the system's; `loading` joins the two. `saving` writes files, `saved` is the format of lrbt's own,
and `export` has those of other simulators.
"""

from lrbt.io.formats.single import read_matrix
from lrbt.io.loading import load
from lrbt.io.saving import save

__all__ = ["load", "read_matrix", "save"]
