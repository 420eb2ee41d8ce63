"""What ``lrbt geothermal`` prints, and its summary.json."""

import dataclasses

from lrbt import tables
from lrbt.balancing import Balancing
from lrbt.geothermal import Model, Run, comparison
from lrbt.geothermal.grid_error import GridError
from lrbt.geothermal.period import HOUR

_KWH = 1000 * HOUR


def description(model: Model) -> str:
    storage = model.storage
    return tables.fields(
        f"Storage with n = {model.order:,} states",
        {
            "size": f"{storage.width:g} × {storage.height:g} × {storage.depth:g} m",
            "pipes at": f"{', '.join(f'{height:g}' for height in storage.pipe_heights)} m",
            "grid": f"{len(model.x) - 1} × {len(model.y) - 1} cells, {model.scheme} scheme",
        },
    )


def temperatures(full: Run, reduced: Run) -> str:
    errors = comparison.largest_errors(full, reduced)
    return tables.columns(
        ("temperature", "highest", "at the end", "largest error"),
        (
            (name, f"{y.max():.2f} °C", f"{y[-1]:.2f} °C", f"{errors[name]:.3f} K")
            for name, y in full.outputs.items()
        ),
    )


def grid_errors(error: GridError, full: Run) -> str:
    """The estimate of the grid's error, by direction."""
    parts = error.in_x, error.in_y, error.total
    rows = [(name, *(f"{part.kelvin[name]:.2f} K" for part in parts)) for name in full.outputs]
    rows.append(("heat by the pipes", *(f"{part.heat / _KWH:,.2f} kWh" for part in parts)))
    rows.append(("  of its peak", *(f"{error.share(part):.1%}" for part in parts)))
    excerpt = f", over the first {error.seconds / HOUR:g} h" * bool(error.seconds < full.t[-1])
    table = tables.columns(("largest error", "from nx", "from ny", "together"), rows)
    return f"The grid's own error, which both models share (an estimate{excerpt})\n{table}"


def energies(full: Run, reduced: Run) -> str:
    labels = ("in by the pipes", "in by the bottom", "stored in the medium", "stored in the fluid")
    rows = [
        (label, *(f"{run.energy[name][-1] / 1e6:.2f} MJ" for run in (full, reduced)))
        for label, name in zip(labels, full.energy, strict=True)
    ]
    gaps = (f"{comparison.imbalance(run):.1e}" for run in (full, reduced))
    rows.append(("largest |in − stored| / peak", *gaps))
    return tables.columns(("energy balance", "full", "reduced"), rows)


def summary(
    model: Model, outputs: list[str], balancing: Balancing, full: Run, reduced: Run
) -> dict[str, object]:
    orders = {share: balancing.order_for(energy=share) for share in (0.90, 0.95, 0.99)}
    return {
        "storage": dataclasses.asdict(model.storage),
        "scheme": model.scheme,
        "cells": [len(model.x) - 1, len(model.y) - 1],
        "outputs": outputs,
        "hsv": balancing.hsv.tolist(),
        "minimal_orders": [
            {"energy": share, "order": order, "error_bound": balancing.error_bound(order)}
            for share, order in orders.items()
        ],
        "hours": full.t[-1] / HOUR,
        "largest_error_K": comparison.largest_errors(full, reduced),
    } | {
        name: {
            "order": len(run.last),
            "final_temperature_C": {name: y[-1] for name, y in run.outputs.items()},
            "final_energy_J": {name: heat[-1] for name, heat in run.energy.items()},
            "imbalance": comparison.imbalance(run),
        }
        for name, run in (("full", full), ("reduced", reduced))
    }
