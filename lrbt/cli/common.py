"""What the subcommands share."""

import sys
from typing import TYPE_CHECKING

from lrbt import mpi, tables
from lrbt.io.atomic import check_writable

if TYPE_CHECKING:
    from lrbt.balancing import Balancing

__all__ = ["check_writable", "orders_table", "show_progress"]


def show_progress() -> bool:
    """Whether someone is watching: standard error is a terminal, and this is the first rank."""
    return sys.stderr.isatty() and mpi.is_root()


def orders_table(balancing: "Balancing") -> str:
    """The smallest orders that capture 90, 95 and 99% of the sum of the singular values."""
    orders = {share: balancing.order_for(energy=share) for share in (0.90, 0.95, 0.99)}
    return tables.columns(
        ("energy", "order", "error bound"),
        (
            (f"{share:.0%}", order, f"{balancing.error_bound(order):.3g}")
            for share, order in orders.items()
        ),
    )
