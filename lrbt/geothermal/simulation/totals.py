"""A run's results in an engineer's terms."""

from dataclasses import dataclass

import numpy as np

from lrbt.geothermal.schedules.period import HOUR
from lrbt.linalg.matrices import Array
from lrbt.support import tables

#: In J.
KWH = 1000 * HOUR
_LABELS = {
    "charged": "charged",
    "discharged": "discharged",
    "lost": "lost to the ground",
    "stored": "gained by the storage",
    "shortfall": "asked for and not moved",
    "peak_charge": "peak charging power",
    "peak_discharge": "peak discharging power",
}


@dataclass(frozen=True, repr=False)
class Totals:
    """Heats in kWh and peak powers in kW, with ``charged − discharged − lost = stored``.

    ``lost`` is negative if the ground has warmed the storage.
    """

    charged: float
    discharged: float
    lost: float
    stored: float
    shortfall: float
    peak_charge: float
    peak_discharge: float

    def __repr__(self) -> str:
        return tables.columns(("heat and power", ""), labelled(self).items())


def totals_of(energy: dict[str, Array], power: Array, shortfall: Array) -> Totals:
    """From a run's series, which are in J and W."""
    moved = np.diff(energy["pipe"]) / KWH
    return Totals(
        charged=float(moved[moved > 0].sum()),
        discharged=abs(float(moved[moved < 0].sum())),
        lost=0 - float(energy["bottom"][-1]) / KWH,
        stored=float(energy["medium"][-1] + energy["fluid"][-1]) / KWH,
        shortfall=float(shortfall[-1]) / KWH,
        peak_charge=float(power.max(initial=0)) / 1000,
        peak_discharge=abs(float(power.min(initial=0))) / 1000,
    )


def labelled(totals: Totals) -> dict[str, str]:
    """Each figure with its label and unit."""
    return {
        label: f"{getattr(totals, name):z,.2f} {'kW ' if name.startswith('peak') else 'kWh'}"
        for name, label in _LABELS.items()
    }
