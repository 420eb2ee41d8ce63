"""Balanced truncation on low-rank factors: the square-root method, orders and bounds."""

from lrbt.analysis.peak import PeakError, peak_error
from lrbt.balancing.entry import balance, reduce
from lrbt.balancing.result import Balancing

__all__ = ["Balancing", "PeakError", "balance", "peak_error", "reduce"]
