"""The storage as users meet it: its parameters, and the ways from them to a model."""

import os
from dataclasses import dataclass

from lrbt.geothermal import saving
from lrbt.geothermal.layers.routes import Routes
from lrbt.geothermal.model import Model, ReducedModel
from lrbt.geothermal.physics.grid import layered_grid
from lrbt.geothermal.physics.parameters import Parameters
from lrbt.geothermal.physics.schemes import SCHEMES
from lrbt.linalg import matrices


@dataclass(frozen=True, kw_only=True)
class Storage(Parameters):
    """A box of soil (the medium), crossed by horizontal pipes and open to the ground below.

    The fluid flows along the width. The top and the sides are insulated. Each pipe is a layer as
    wide and deep as the box. All parameters are keywords, and the defaults are those of [1]_.

    Parameters
    ----------
    width, height, depth : float, default 10, 1, 1
        In m.
    pipes : int or sequence of float, default 1
        A number of evenly spaced pipes, or the heights of their centres in m.
    pipe_diameter : float, default 0.02
        The thickness of each layer of fluid, in m.
    medium_density, fluid_density : float, default 2000, 998
        In kg/m³.
    medium_heat_capacity, fluid_heat_capacity : float, default 800, 4182
        In J/(kg K).
    medium_conductivity, fluid_conductivity : float, default 1.59, 0.6
        In W/(m K).
    velocity : float, default 0.01
        That of the fluid while the pump runs, in m/s.
    heat_transfer : float, default 10
        From the ground to the bottom, in W/(m² K). 0 insulates it.
    initial_temperature, ground_temperature : float, default 10, 15
        In °C.
    charge_temperature, discharge_temperature : float, default 40, 5
        At the inlet, for periods that give none, in °C.

    References
    ----------
    .. [1] P. H. Takam and R. Wunderlich, arXiv 2209.14761.

    Examples
    --------
    >>> from lrbt.geothermal import Storage
    >>> storage = Storage(pipes=3, height=2)
    >>> storage.pipe_heights, round(storage.flow, 2)  # m, m³/h
    ((0.5, 1.0, 1.5), 2.16)
    """

    def discretize(self, nx: int = 100, ny: int = 100, *, scheme: str = "conservative") -> Model:
        """The model of this storage on a grid.

        Parameters
        ----------
        nx, ny : int, default 100
            The cells along the pipes, and in height. Every pipe wall lies on a grid line.
        scheme : {"conservative", "paper"}, default "conservative"
            Finite volumes, which lose no heat, or the paper's finite differences.

        Returns
        -------
        Model

        Examples
        --------
        >>> from lrbt.geothermal import Storage
        >>> Storage().discretize(100, 1000).order
        101101
        """
        method = SCHEMES[matrices.choice("scheme", scheme, SCHEMES)]
        grid = layered_grid(self, nx, ny, fewest=method.fewest)
        return Model(self, scheme, Routes(method.discretize(self, grid), self.velocity))


def load(path: str | os.PathLike[str]) -> ReducedModel:
    """Read the small model that `ReducedModel.save` wrote.

    Parameters
    ----------
    path : str or path
        The .npz file.

    Returns
    -------
    ReducedModel

    Examples
    --------
    >>> from lrbt import geothermal
    >>> geothermal.Storage(width=12).discretize(4, 8).reduce(12).save("small.npz")
    >>> geothermal.load("small.npz").storage.width
    12.0
    """
    return ReducedModel(*saving.read(path, Storage))
