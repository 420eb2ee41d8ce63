"""``input_scale`` and ``output_scale``: reduced models in the user's units, with their names."""

from dataclasses import replace

from lrbt.balancing.core.draft import Draft
from lrbt.balancing.core.wrapper import AnyTruncation, Wrapper
from lrbt.models.scales import Scales
from lrbt.models.system import System
from lrbt.support.names import names_of


class AsGiven(Wrapper):
    """The outermost wrapper: ``system`` is the user's, and the inner one has had the ``scales``."""

    def __init__(self, inner: AnyTruncation, system: System, scales: Scales) -> None:
        super().__init__(inner)
        self.E, self._scales, self._names = system.E, scales, names_of(system)

    def restored(self, model: Draft) -> Draft:
        scales, rows, columns = self._scales, self._scales.rows, self._scales.columns
        B, C, D = model.B / columns, model.C * rows, model.D * rows / columns
        keywords = {"input_scale": scales.inputs, "output_scale": scales.outputs, **self._names}
        return replace(model, B=B, C=C, D=D, keywords=model.keywords | keywords)
