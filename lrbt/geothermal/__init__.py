"""A geothermal heat storage: a box of soil, charged and discharged through horizontal pipes."""

from lrbt.geothermal.model import Model
from lrbt.geothermal.storage import Storage

__all__ = ["Model", "Storage"]
