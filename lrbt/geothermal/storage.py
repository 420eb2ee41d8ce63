"""The storage as users meet it: its parameters, and the ways from them to a model."""

import os
from dataclasses import dataclass

from lrbt.geothermal import saving
from lrbt.geothermal.grid import layered_grid
from lrbt.geothermal.model import Model, ReducedModel
from lrbt.geothermal.parameters import Parameters
from lrbt.geothermal.routes import Routes
from lrbt.geothermal.schemes import SCHEMES
from lrbt.linalg import matrices


@dataclass(frozen=True, kw_only=True)
class Storage(Parameters):
    """A box of soil (the medium), crossed by horizontal pipes and open to the ground below.

    Units are SI and °C. The defaults are those of Takam and Wunderlich (arXiv 2209.14761).
    ``pipes`` is a number of evenly spaced pipes, or the heights of their centres in metres.
    """

    def discretize(self, nx: int = 100, ny: int = 100, *, scheme: str = "conservative") -> Model:
        """The model on ``nx × ny`` cells, by the scheme ``"conservative"`` or ``"paper"``."""
        method = SCHEMES[matrices.choice("scheme", scheme, SCHEMES)]
        grid = layered_grid(self, nx, ny, fewest=method.fewest)
        return Model(self, scheme, Routes(method.discretize(self, grid), self.velocity))


def load(path: str | os.PathLike[str]) -> ReducedModel:
    """The model that `ReducedModel.save` wrote to ``path``."""
    return ReducedModel(*saving.read(path, Storage))
