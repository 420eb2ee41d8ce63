"""A geothermal heat storage: a box of soil, charged and discharged through horizontal pipes."""

from lrbt.geothermal.model import Model, ReducedModel
from lrbt.geothermal.plots.figures import plot_fields, plot_run
from lrbt.geothermal.schedules.period import Period
from lrbt.geothermal.schedules.schedule import Schedule
from lrbt.geothermal.simulation.run import Run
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
