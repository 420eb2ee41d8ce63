"""Another import path for `lrbt.io.export.fmu`, which released programs use."""

from lrbt.io.export.fmu import fmpy, port_names, write

__all__ = ["fmpy", "port_names", "write"]
