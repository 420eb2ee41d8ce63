"""What the storage's commands print, and their summaries."""

import dataclasses

from lrbt.balancing import Balancing
from lrbt.geothermal import Model, ReducedModel, Run, Schedule
from lrbt.geothermal.checks import comparison
from lrbt.geothermal.checks.grid_error import GridError
from lrbt.geothermal.checks.hardest import Part
from lrbt.geothermal.checks.trial import Candidate
from lrbt.geothermal.plots.time_axis import moment
from lrbt.geothermal.schedules.period import HOUR
from lrbt.geothermal.simulation.run import order_of
from lrbt.geothermal.simulation.totals import KWH, labelled
from lrbt.support import tables


def description(model: Model) -> str:
    storage = model.storage
    return tables.fields(
        f"Storage with n = {model.order:,} states",
        {
            "size": f"{storage.width:g} × {storage.height:g} × {storage.depth:g} m",
            "pipes at": f"{', '.join(f'{height:g}' for height in storage.pipe_heights)} m",
            "fluid": f"{storage.fluid_volume:.4g} m³, in layers {storage.pipe_diameter:g} m thick",
            "usual flow": f"{storage.flow:.4g} m³/h, at {storage.velocity:g} m/s",
            "grid": f"{len(model.x) - 1} × {len(model.y) - 1} cells, {model.scheme} scheme",
        },
    )


def heading(small: ReducedModel, schedule: Schedule) -> str:
    storage, (low, high) = small.storage, small.velocities
    slowest, fastest = (f"{v / storage.velocity * storage.flow:.3g}" for v in (low, high))
    serves = "both pump modes" if low == high else f"rest and {slowest} to {fastest} m³/h"
    hours = schedule.times[-1] / HOUR
    return f"One model of order {small.order} for {serves}, over the {hours:g} h plan"


def results(run: Run) -> str:
    """The run's own tables, without their title."""
    return repr(run).partition("\n")[2]


def excerpt(schedule: Schedule, part: Part) -> str:
    date = f" ({moment(part.begin, schedule.start)})" if schedule.start else ""
    hours, count = (part.end - part.begin) / HOUR, len(part.schedule.periods)
    thinned = f", with its {part.rows:,} rows thinned to {count}" * (count < part.rows)
    return (
        f"Checked on the busiest {hours:g} h only, from hour {part.begin / HOUR:g}{date}{thinned}."
        "\nBoth models start that at the initial temperature. --check-all checks the whole plan."
    )


def advice(used: Candidate, better: Candidate | None) -> str:
    fault = f"The model of order {used.order} is up to {used.error:.1f} K off."
    if better is None:
        return f"{fault} The other orders that were tried did no better."
    gain = f"is {better.error:.2f} K off."
    if better.velocities is None or used.velocities:
        return f"{fault} Try a higher --order: {better.order} {gain}"
    low, high = better.velocities
    return f"{fault} Try --velocities {low:g} {high:g} --order {better.order}, which {gain}"


def temperatures(full: Run, reduced: Run) -> str:
    errors = comparison.largest_errors(full, reduced)
    return tables.columns(
        ("temperature", "highest", "at the end", "largest error"),
        (
            (name, f"{y.max():.2f} °C", f"{y[-1]:.2f} °C", f"{errors[name]:.3f} K")
            for name, y in full.outputs.items()
        ),
    )


def grid_errors(error: GridError, full: Run, begin: float) -> str:
    """The estimate of the grid's error, by direction, in a run from the plan's time ``begin``."""
    parts = error.in_x, error.in_y, error.total
    rows = [(name, *(f"{part.kelvin[name]:.2f} K" for part in parts)) for name in full.outputs]
    rows.append(("heat by the pipes", *(f"{part.heat / KWH:,.2f} kWh" for part in parts)))
    rows.append(("  of its peak", *(f"{error.share(part):.1%}" for part in parts)))
    hours = f"hours {begin / HOUR:g} to {(begin + error.seconds) / HOUR:g}"
    table = tables.columns(("largest error", "from nx", "from ny", "together"), rows)
    return f"The grid's own error, which both models share (an estimate, over {hours})\n{table}"


def energies(full: Run, reduced: Run) -> str:
    ours = labelled(reduced.totals)
    rows: list[tuple[str, ...]] = [
        (label, value, ours[label]) for label, value in labelled(full.totals).items()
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
        "largest_error_K": comparison.largest_errors(full, reduced),
        "full": figures_of(full),
        "reduced": figures_of(reduced),
    }


def figures_of(run: Run) -> dict[str, object]:
    totals = dataclasses.asdict(run.totals)
    return {
        "order": order_of(run),
        "final_temperature_C": {name: y[-1] for name, y in run.outputs.items()},
        "final_energy_J": {name: heat[-1] for name, heat in run.energy.items()},
        "imbalance": comparison.imbalance(run),
        "measured_outlet": run.mismatch and dataclasses.asdict(run.mismatch),
    } | {f"{name}_kW{'h' * ('peak' not in name)}": value for name, value in totals.items()}
