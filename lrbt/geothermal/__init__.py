"""A geothermal heat storage: a box of soil, charged and discharged through horizontal pipes."""

from lrbt.geothermal.model import Model, ReducedModel, load
from lrbt.geothermal.run import Run
from lrbt.geothermal.schedule import Period, Schedule
from lrbt.geothermal.storage import Storage

__all__ = ["Model", "Period", "ReducedModel", "Run", "Schedule", "Storage", "load"]
