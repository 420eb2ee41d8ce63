"""The storage on a grid, by whole matrices or by compressed layers, whichever is faster."""

from dataclasses import dataclass, replace

import numpy as np

from lrbt.geothermal.layers.balancing import accuracy_for, fewest_rows
from lrbt.geothermal.layers.compression import Compression, compress
from lrbt.geothermal.physics.dynamics import Dynamics, FieldMap
from lrbt.geothermal.physics.operators import Operators
from lrbt.geothermal.physics.schemes import Discretization
from lrbt.linalg.lazy import Kronecker, Product
from lrbt.linalg.matrices import Array
from lrbt.models.system import System
from lrbt.support.caching import cached_property

#: The layers' accuracy in runs. Fields are right to about its root, times the inputs.
_RUN_ACCURACY = 1e-7
#: With fewer states than these, a run or a balancing of the whole matrices is quick enough.
_RUNS_FROM, _BALANCING_FROM = 5_000, 15_000
#: A profile costs more than a row, so compression pays if it keeps at most this share.
_PAYS = 0.75
#: Profiles and states count as the same up to this share, which allows for other rounding.
_SAME = 1e-9


@dataclass(frozen=True, eq=False)
class Routes:
    """What `Dynamics` offers, for a ``grid`` and a ``velocity``. It assembles on demand."""

    grid: Discretization
    velocity: float

    @property
    def order(self) -> int:
        return self.grid.operators.order

    @property
    def field(self) -> FieldMap:
        return self.grid.field

    @property
    def fastest(self) -> tuple[Operators, Dynamics]:
        """The fastest operators that start from a uniform temperature, and their dynamics."""
        if self._for_runs is None:
            return self.grid.operators, self._whole
        return self._for_runs.small, self._compressed

    def system(self, *, pump: bool) -> System:
        return self.grid.operators.system(self.velocity if pump else None)

    def for_balancing(self, velocity: float | None, tol: float) -> Compression | None:
        """The layers to balance in place of the whole matrices, if that is faster."""
        if self.order < _BALANCING_FROM:
            return None
        return _if_it_pays(fewest_rows(self.grid, velocity, accuracy_for(tol)))

    def starting(self, state: Array | Product | None, warmer: float) -> tuple[Dynamics, Array]:
        """The fastest dynamics that can hold ``state + warmer``, and that as their state."""
        compression = self._for_runs
        if compression is None or (small := _held(compression, state)) is None:
            start = np.zeros(self.order) if state is None else np.asarray(state)
            return self._whole, start + warmer
        return self._compressed, small + warmer * compression.small.uniform()

    @cached_property
    def _for_runs(self) -> Compression | None:
        if self.order < _RUNS_FROM:
            return None
        return _if_it_pays(compress(self.grid.operators, self.grid.layers, _RUN_ACCURACY))

    @cached_property
    def _compressed(self) -> Dynamics:
        assert self._for_runs
        compression, whole = self._for_runs, self.field.from_state
        from_state = Kronecker(whole.outer, whole.inner @ compression.profiles)
        dynamics = Dynamics.of(
            compression.small, self.velocity, replace(self.field, from_state=from_state)
        )
        return replace(dynamics, expansion=compression.right)

    @cached_property
    def _whole(self) -> Dynamics:
        return Dynamics.of(self.grid.operators, self.velocity, self.field)


def _if_it_pays(compression: Compression) -> Compression | None:
    return compression if compression.small.order <= _PAYS * compression.whole.order else None


def _held(compression: Compression, state: Array | Product | None) -> Array | None:
    """``state`` as a compressed one, or None if it has detail that the profiles lack."""
    if state is None:
        return np.zeros(compression.small.order)
    if isinstance(state, Product) and _same(state.left.inner, compression.profiles):
        return np.asarray(state.right)
    state = np.asarray(state)
    small = compression.projected(state)
    return small if _same(state, compression.right @ small) else None


def _same(a: Array, b: Array) -> bool:
    return a.shape == b.shape and bool(abs(a - b).max() <= _SAME * abs(a).max())
