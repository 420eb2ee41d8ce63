"""``lrbt geothermal``: reduce the storage, and simulate the full and the reduced model."""

import argparse
import dataclasses
import json
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from lrbt import tables
from lrbt.balancing import Balancing, balance
from lrbt.cli.common import check_writable, orders_table, show_progress
from lrbt.errors import InputError, warn
from lrbt.geothermal import Model, Run, Schedule, Storage, comparison, figures
from lrbt.geothermal.dynamics import OUTPUTS
from lrbt.geothermal.model import WAITING
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.reduction import DEFAULT_ORDER
from lrbt.geothermal.schemes import SCHEMES
from lrbt.geothermal.text import read_text
from lrbt.io import save
from lrbt.io.atomic import replacing
from lrbt.linalg.matrices import whole_number

#: In kelvin. A reduced model that is further off draws a warning.
_NOTABLE_ERROR = 1.0
#: The full model takes several implicit steps for each period, so more would run for many hours.
_MOST_PERIODS = 100_000
_FILES = (
    "model.npz",
    "balanced.npz",
    "series.csv",
    "summary.json",
    "singular_values.png",
    "outputs.png",
    "field.png",
)


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "geothermal",
        help="reduce and simulate a geothermal storage",
        description="Assemble a geothermal storage, reduce it, and run the full and the reduced "
        "model through a charging plan.",
    )
    add = parser.add_argument
    add("--config", metavar="FILE", help="the storage's parameters, as a TOML file")
    add("--schedule", metavar="FILE", help="the plan, as a CSV file (default: the paper's 72 h)")
    add("--pipes", nargs="+", metavar="N", help="a number of pipes, or their heights in m")
    add("--grid", nargs="+", default=["100"], metavar="NXxNY", help="cells (default: 100x100)")
    add("--scheme", choices=list(SCHEMES), default="conservative", help="(default: %(default)s)")
    add(
        "--outputs",
        nargs="+",
        default=OUTPUTS,
        metavar="NAME",
        help=f"for the singular values and bounds, any of {', '.join(OUTPUTS)} (default: all)",
    )
    add("--order", type=int, help=f"of the reduced model (default: usually {DEFAULT_ORDER})")
    add("--waiting", choices=WAITING, default="rest", help="(default: rest, with the pump off)")
    add("--out", type=Path, metavar="DIR", help="write models, time series and plots there")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    storage = Storage() if arguments.config is None else Storage.read(arguments.config)
    if arguments.pipes:
        storage = dataclasses.replace(storage, pipes=_pipes(arguments.pipes))
    schedule = Schedule.paper() if arguments.schedule is None else _plan(arguments.schedule)
    order = None if arguments.order is None else whole_number("--order", arguments.order)
    outputs, progress, watch = _words(arguments.outputs), show_progress(), _Stopwatch()

    model = storage.discretize(*_cells(arguments.grid), scheme=arguments.scheme)
    system = model.system(outputs)
    if arguments.out:
        prepare_folder(arguments.out, _FILES)
    watch.lap("assembly")
    print(_description(model), flush=True)

    balancing = balance(system, progress=progress)
    watch.lap("balancing")
    print(f"\nBalanced truncation with the pump on, for {', '.join(outputs)}")
    print("  Hankel singular values:", *(f"{value:.6g}" for value in balancing.hsv[:5]), "…")
    print(orders_table(balancing), flush=True)

    small = model.reduce(order, progress=progress)
    watch.lap("reduction")
    hours = schedule.times[-1] / HOUR
    options = {"waiting": arguments.waiting, "interval": _interval(schedule.times[-1])}
    reduced = small.simulate(schedule, **options)
    watch.lap("reduced run")
    shown = _field_times(schedule, reduced) if arguments.out else []
    full = model.simulate(schedule, **options, fields_at=shown, progress=progress)
    watch.lap("full run")
    print(f"\nOne model of order {small.order} for both pump modes, over the {hours:g} h plan")
    print(_temperatures(full, reduced), _energies(full, reduced), watch, sep="\n\n")
    if (worst := max(comparison.largest_errors(full, reduced).values())) > _NOTABLE_ERROR:
        warn(f"The model of order {small.order} is up to {worst:.1f} K off. Try a higher --order.")

    if arguments.out:
        path = {name: arguments.out / name for name in _FILES}
        small.save(path["model.npz"])
        save(path["balanced.npz"], balancing.truncate(min(small.order, balancing.rank)))
        comparison.write_series(path["series.csv"], full, reduced)
        summary = _summary(model, outputs, balancing, full, reduced)
        summary |= {"waiting": arguments.waiting, "seconds": watch.laps}
        with replacing(path["summary.json"]) as file:
            file.write(json.dumps(summary, indent=2).encode() + b"\n")
        values = figures.singular_values({"pump on": balancing}, ", ".join(outputs))
        figures.save(values, path["singular_values.png"])
        figures.save(figures.outputs(schedule, full, reduced), path["outputs.png"])
        figures.save(figures.fields(model, full), path["field.png"])
        print(f"\nWrote to {arguments.out}: {', '.join(_FILES)}")
    return 0


def prepare_folder(folder: Path, names: tuple[str, ...]) -> None:
    """Find out before the long work whether these files, some of them plots, can be written."""
    figures.load_matplotlib()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = str(error.strerror).lower()
        raise InputError(f"Cannot make the folder {folder}: {cause}. Choose another.") from error
    for name in names:
        check_writable(folder / name)


class _Stopwatch:
    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self._start = time.perf_counter()

    def lap(self, name: str) -> None:
        self.laps[name] = time.perf_counter() - self._start - sum(self.laps.values())

    def __str__(self) -> str:
        laps = {name: f"{seconds:.3f} s" for name, seconds in self.laps.items()}
        return tables.fields(f"Time: {sum(self.laps.values()):.1f} s", laps)


def _plan(path: str) -> Schedule:
    """The plan in a file. Its periods are counted first, since reading a million takes long."""
    count = len(re.findall(r"(?:charg|wait).*", read_text(path, "CSV").lower()))
    if count > _MOST_PERIODS:
        raise InputError(
            f"{path} has {count:,} periods, above this command's limit of {_MOST_PERIODS:,}, since "
            "it runs the full model too. Pass a part of the plan with --out DIR, and run all of it "
            "in Python: lrbt.geothermal.load('DIR/model.npz').simulate(plan)."
        )
    return Schedule.read(path)


def _words(values: list[str]) -> list[str]:
    """Values that were separated by spaces or by commas."""
    return " ".join(values).replace(",", " ").split()


def _pipes(values: list[str]) -> int | list[float]:
    words = _words(values)
    try:
        is_count = len(words) == 1 and "." not in words[0]
        return int(words[0]) if is_count else [float(word) for word in words]
    except ValueError:
        raise InputError(
            f"--pipes takes a number such as 3, or heights such as 0.4,0.6, not {' '.join(values)}."
        ) from None


def _cells(values: list[str]) -> tuple[int, int]:
    text = " ".join(values)
    if not (match := re.fullmatch(r"(\d{1,6})(?:[ xX×,]+(\d{1,6}))?", text)):
        raise InputError(f"--grid takes numbers of cells such as 100x200, or 100, not {text}.")
    return int(match[1]), int(match[2] or match[1])


def _interval(duration: float) -> float:
    """A minute between samples, or what gives a short plan 1,000 and a long one under 100,000."""
    return min(60.0 * float(np.ceil(duration / 60e5)), duration / 1000)


def _field_times(schedule: Schedule, run: Run) -> list[float]:
    """The end of the first period, of the one that leaves the storage warmest, and of the last."""
    ends = schedule.times[1:]
    warmest = np.argmax(run.outputs["medium"][np.searchsorted(run.t, ends)])
    return [ends[0], ends[warmest], ends[-1]]


def _description(model: Model) -> str:
    storage = model.storage
    return tables.fields(
        f"Storage with n = {model.order:,} states",
        {
            "size": f"{storage.width:g} × {storage.height:g} × {storage.depth:g} m",
            "pipes at": f"{', '.join(f'{height:g}' for height in storage.pipe_heights)} m",
            "grid": f"{len(model.x) - 1} × {len(model.y) - 1} cells, {model.scheme} scheme",
        },
    )


def _temperatures(full: Run, reduced: Run) -> str:
    errors = comparison.largest_errors(full, reduced)
    return tables.columns(
        ("temperature", "highest", "at the end", "largest error"),
        (
            (name, f"{y.max():.2f} °C", f"{y[-1]:.2f} °C", f"{errors[name]:.3f} K")
            for name, y in full.outputs.items()
        ),
    )


def _energies(full: Run, reduced: Run) -> str:
    labels = ("in by the pipes", "in by the bottom", "stored in the medium", "stored in the fluid")
    rows = [
        (label, *(f"{run.energy[name][-1] / 1e6:.2f} MJ" for run in (full, reduced)))
        for label, name in zip(labels, full.energy, strict=True)
    ]
    gaps = (f"{comparison.imbalance(run):.1e}" for run in (full, reduced))
    rows.append(("largest |in − stored| / peak", *gaps))
    return tables.columns(("energy balance", "full", "reduced"), rows)


def _summary(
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
            "order": len(run.state),
            "final_temperature_C": {name: y[-1] for name, y in run.outputs.items()},
            "final_energy_J": {name: heat[-1] for name, heat in run.energy.items()},
            "imbalance": comparison.imbalance(run),
        }
        for name, run in (("full", full), ("reduced", reduced))
    }
