"""From a small model's states back to the mesh: the hottest node, and files for ParaView."""

from lrbt.fields.hottest import HotSpot, hot_spot
from lrbt.fields.nodes import Nodes as Nodes
from lrbt.fields.series import save_fields
from lrbt.fields.series import write_series as write_series

__all__ = ["HotSpot", "hot_spot", "save_fields"]
