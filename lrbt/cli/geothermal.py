"""``lrbt geothermal``: reduce the storage, and simulate the full and the reduced model."""

import argparse
import dataclasses
import json
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from lrbt import memory, tables
from lrbt.cli import storage_report as report
from lrbt.cli.common import check_writable, orders_table, show_progress
from lrbt.errors import InputError, warn
from lrbt.geothermal import Model, Run, Schedule, Storage, comparison, figures, grid_error, sizing
from lrbt.geothermal.dynamics import OUTPUTS
from lrbt.geothermal.model import WAITING
from lrbt.geothermal.period import HOUR
from lrbt.geothermal.reduction import DEFAULT_ORDER
from lrbt.geothermal.schemes import SCHEMES
from lrbt.geothermal.text import read_text
from lrbt.io import save
from lrbt.io.atomic import replacing
from lrbt.linalg.matrices import choice, whole_number

#: In kelvin. A reduced model that is further off draws a warning.
_NOTABLE_ERROR = 1.0
#: So does a grid on which the heat is off by more than this share.
_NOTABLE_HEAT = 0.03
#: The saved model can give fields if that takes no more numbers than these.
_MOST_FIELD_ENTRIES = 50_000_000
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

    model = _model(storage, *_cells(arguments.grid), arguments.scheme)
    for name in outputs:
        choice("An output", name, OUTPUTS)
    if arguments.out:
        prepare_folder(arguments.out, _FILES)
    watch.lap("assembly")
    print(report.description(model), flush=True)

    balancing = model.balance(outputs, progress=progress)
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
    error = grid_error.estimate(model, schedule, full, **options)
    watch.lap("grid's error")
    print(f"\nOne model of order {small.order} for both pump modes, over the {hours:g} h plan")
    print(report.temperatures(full, reduced), report.energies(full, reduced), sep="\n\n")
    print("", report.grid_errors(error, full), "", watch, sep="\n")
    if (worst := max(comparison.largest_errors(full, reduced).values())) > _NOTABLE_ERROR:
        warn(f"The model of order {small.order} is up to {worst:.1f} K off. Try a higher --order.")
    if (share := error.share(error.total)) > _NOTABLE_HEAT:
        nx, ny = sizing.workable(storage, *error.better, model.scheme)
        warn(f"On this grid the heat is about {share:.0%} off. Try --grid {nx}x{ny}.")

    if arguments.out:
        path = {name: arguments.out / name for name in _FILES}
        with_fields = model.order * small.order <= _MOST_FIELD_ENTRIES
        small.save(path["model.npz"], fields=with_fields)
        save(path["balanced.npz"], balancing.truncate(min(small.order, balancing.rank)))
        comparison.write_series(path["series.csv"], full, reduced)
        summary = report.summary(model, outputs, balancing, full, reduced)
        summary |= {"grid_error": dataclasses.asdict(error)}
        summary |= {"waiting": arguments.waiting, "seconds": watch.laps}
        with replacing(path["summary.json"]) as file:
            file.write(json.dumps(summary, indent=2).encode() + b"\n")
        values = figures.singular_values({"pump on": balancing}, ", ".join(outputs))
        figures.save(values, path["singular_values.png"])
        figures.save(figures.outputs(schedule, full, reduced), path["outputs.png"])
        figures.save(figures.fields(model, full), path["field.png"])
        print(f"\nWrote to {arguments.out}: {', '.join(_FILES)}")
        if not with_fields:
            print("model.npz gives no temperature fields, which would take over 400 MB.")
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
    if not (match := re.fullmatch(r"(\d{1,12})(?:[ xX×,]+(\d{1,12}))?", text)):
        raise InputError(f"--grid takes numbers of cells such as 100x200, or 100, not {text}.")
    return int(match[1]), int(match[2] or match[1])


def _model(storage: Storage, nx: int, ny: int, scheme: str) -> Model:
    """The model on this grid, unless it is plain at once that the grid cannot work."""
    works = sizing.workable(storage, nx, ny, scheme)
    if works == (nx, ny):
        return storage.discretize(nx, ny, scheme=scheme)
    fault = "is too coarse: it needs 2 cells in x, and room in y for every pipe and layer of soil"
    if (size := sizing.bytes_needed(storage, nx, ny)) > (limit := memory.available()):
        fault = f"needs about {size / 1e9:,.1f} GB, and this process may use {limit / 1e9:,.1f} GB"
    raise InputError(f"--grid {nx}x{ny} {fault}. Try --grid {works[0]}x{works[1]}.")


def _interval(duration: float) -> float:
    """A minute between samples, or what gives a short plan 1,000 and a long one under 100,000."""
    return min(60.0 * float(np.ceil(duration / 60e5)), duration / 1000)


def _field_times(schedule: Schedule, run: Run) -> list[float]:
    """The end of the first period, of the one that leaves the storage warmest, and of the last."""
    ends = schedule.times[1:]
    warmest = np.argmax(run.outputs["medium"][np.searchsorted(run.t, ends)])
    return [ends[0], ends[warmest], ends[-1]]
