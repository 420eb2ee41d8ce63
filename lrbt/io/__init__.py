"""Reading and writing models.

A reader turns a file into named entries (`contents`), or into one matrix (`single`), of which
several form a set (`sets`). `naming` decides which entries are the system's matrices, and
`structures` does so for a second-order model; `assembly` gives them the same rows; `saving` holds
what lrbt adds to its own files.
"""

from lrbt.io.loading import load
from lrbt.io.saving import save
from lrbt.io.single import read_matrix

__all__ = ["load", "read_matrix", "save"]
