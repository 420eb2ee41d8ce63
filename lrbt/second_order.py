"""`SecondOrderSystem`, under the import path that pickles may use."""

from lrbt.models.second_order import SecondOrderSystem

__all__ = ["SecondOrderSystem"]
