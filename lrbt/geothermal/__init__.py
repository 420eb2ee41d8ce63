"""A geothermal heat storage: a box of soil, charged and discharged through horizontal pipes."""

from lrbt.geothermal.figures import plot_fields, plot_run
from lrbt.geothermal.model import Model, ReducedModel
from lrbt.geothermal.period import Period
from lrbt.geothermal.run import Run
from lrbt.geothermal.schedule import Schedule
from lrbt.geothermal.storage import Storage, load

__all__ = [
    "Model",
    "Period",
    "ReducedModel",
    "Run",
    "Schedule",
    "Storage",
    "load",
    "plot_fields",
    "plot_run",
]
