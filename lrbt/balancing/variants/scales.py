"""Reduced models in the user's units, with their names, and with a bound that was there before."""

from dataclasses import replace

import numpy as np

from lrbt.balancing.core.small_model import SmallModel
from lrbt.balancing.core.wrapper import Truncation, Wrapper
from lrbt.errors import warn
from lrbt.lyapunov.krylov.structure import Frequencies
from lrbt.models.reduced import ReducedSystem, described_bound
from lrbt.models.scales import Scales
from lrbt.models.system import System
from lrbt.support.names import names_of


class AsGiven(Wrapper):
    """The outermost wrapper: ``system`` is the user's, and the inner one has had the ``scales``."""

    def __init__(self, inner: Truncation, system: System, scales: Scales, error: float) -> None:
        super().__init__(inner, error, E=system.E)
        self._scales, self._names = scales, names_of(system)

    def restore(self, model: SmallModel) -> SmallModel:
        scales, rows, columns = self._scales, self._scales.rows, self._scales.columns
        B, C, D = model.B / columns, model.C * rows, model.D * rows / columns
        keywords = {"input_scale": scales.inputs, "output_scale": scales.outputs, **self._names}
        return replace(model, B=B, C=C, D=D, keywords=model.keywords | keywords)


def earlier_bound(model: object, where: Frequencies, scales: Scales) -> float:
    """The bound of a model that is reduced already, in these scales, if it holds ``where``."""
    if not isinstance(model, ReducedSystem):
        return 0.0
    (low, high), (start, end) = model.band or (0, np.inf), where.band or (0, np.inf)
    on_one_line = model.band or len(model.kept_poles)
    fits = where.offset == model.offset if on_one_line else where.offset >= model.offset
    if fits and low <= start and end <= high:
        ones = np.ones(model.D.shape)
        return model.error_bound * float((scales.gain(ones) / Scales.of(model).gain(ones)).max())
    warn(
        f"This model is reduced already, and its bound ({described_bound(model)}) does not hold "
        "wherever the new one does. So the new bound counts from this model, and not from the "
        "full one. For their sum, give the same offset and band as before."
    )
    return 0.0
