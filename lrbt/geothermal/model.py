"""The discretized storage."""

from collections.abc import Sequence
from dataclasses import dataclass

from lrbt import matrices
from lrbt.errors import InputError
from lrbt.geothermal.schemes import OUTPUTS, SCHEMES, FieldMap
from lrbt.geothermal.storage import Storage
from lrbt.system import System


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A storage on a grid. Get one from `Storage.discretize`."""

    storage: Storage
    scheme: str
    nx: int
    ny: int
    _on: System
    _off: System
    _field: FieldMap | None

    def system(self, outputs: str | Sequence[str] = OUTPUTS, *, pump: bool = True) -> System:
        """The linear system from (inlet, ground) to ``outputs``, with the pump on or off."""
        names = [outputs] if isinstance(outputs, str) else list(outputs)
        if not names:
            raise InputError(f"outputs is empty; choose from {', '.join(OUTPUTS)}.")
        rows = [OUTPUTS.index(matrices.choice("An output", name, OUTPUTS)) for name in names]
        whole = self._on if pump else self._off
        return System(whole.A, whole.B, whole.C[rows], whole.D[rows])


def discretize(storage: Storage, nx: int, ny: int, scheme: str) -> Model:
    """See `Storage.discretize`."""
    assemble = SCHEMES[matrices.choice("scheme", scheme, SCHEMES)]
    parts = assemble(storage, nx, ny)
    return Model(storage, scheme, int(nx), int(ny), *parts)
