"""``lrbt geothermal``: reduce the storage, and simulate the full and the reduced model."""

import argparse
import dataclasses
import re
import time
from pathlib import Path
from typing import Any

from lrbt.cli.common import orders_table, show_progress
from lrbt.cli.storage import files as storage_files
from lrbt.cli.storage import model as storage_model
from lrbt.cli.storage import plan as storage_plan
from lrbt.cli.storage import report
from lrbt.errors import InputError, warn
from lrbt.geothermal import Run
from lrbt.geothermal.checks import comparison, grid_error, sizing
from lrbt.geothermal.checks.hardest import hardest_part
from lrbt.geothermal.checks.trial import NOTABLE_ERROR, Candidate, Trial, Velocities, velocities_for
from lrbt.geothermal.physics.dynamics import OUTPUTS
from lrbt.geothermal.plots import figures
from lrbt.geothermal.schedules.period import HOUR
from lrbt.io import save
from lrbt.linalg.matrices import choice, whole_number
from lrbt.support import tables
from lrbt.support.text import read_text

#: A grid on which the heat is off by more than this share draws a warning.
_NOTABLE_HEAT = 0.03
#: The saved model can give fields if that takes no more numbers than these.
_MOST_FIELD_ENTRIES = 50_000_000
#: The periods of the longest plan that the full model runs whole, and of its excerpt from a longer
#: one. The excerpt is shorter if the flow changes, since each new flow needs new factorizations.
_WHOLE_UP_TO, _EXCERPT, _EXCERPT_OF_FLOWS = 200, 96, 24
#: The full model takes several implicit steps for each period, so more would run for many hours.
_MOST_CHECKED = 100_000
#: For a long plan and a range of flows. Its means match those of order 20, in half the time.
_LONG_PLAN_ORDER = 15
#: In seconds, between the samples of an excerpt.
_CHECK_INTERVAL = 60.0
_USUAL_PLAN = " (default: 36 h of charging and waiting, then 36 h of the reverse)"
_FILES = (
    "model.npz",
    "balanced.npz",
    "series.csv",
    "summary.json",
    "singular_values.png",
    "outputs.png",
    "field.png",
)
_EXCERPT_FILES = ("check.csv", "check.png")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "geothermal",
        help="reduce and simulate a geothermal storage",
        description="Model a heat storage in the soil on a grid, and make a small model of it that "
        "runs hundreds of times faster. Run a charging plan, print temperatures, kWh and peak "
        "powers, and say how far the small model and the grid are off.",
        epilog="example: lrbt geothermal --config storage.toml --schedule log.csv --out results",
    )
    storage_model.add_arguments(parser)
    storage_plan.add_arguments(parser, _USUAL_PLAN)
    add = parser.add_argument_group("the small model").add_argument
    add(
        "--order",
        type=int,
        metavar="N",
        help="its number of states (default: usually 30; for a range of flows or given powers 20, "
        f"or {_LONG_PLAN_ORDER} in a long plan)",
    )
    add(
        "--velocities",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the flows that it serves besides those of the plan, in m/s",
    )
    add(
        "--check-all",
        action="store_true",
        help=f"check it against the full model on all of a plan with over {_WHOLE_UP_TO} periods, "
        "not on the busiest excerpt; expect up to a second for ten periods",
    )
    add = parser.add_argument_group("results").add_argument
    add(
        "--outputs",
        nargs="+",
        default=OUTPUTS,
        metavar="NAME",
        help="the temperatures for which the Hankel singular values show how many states matter: "
        "medium (the soil), fluid, outlet, bottom (default: all)",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="write time series, plots and the small model there; 'lrbt simulate' runs the latter",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.check_all and arguments.schedule:
        _check_length(arguments.schedule)
    schedule, waiting = storage_plan.read(arguments), arguments.waiting
    order = None if arguments.order is None else whole_number("--order", arguments.order)
    outputs, progress, watch = storage_model.split(arguments.outputs), show_progress(), _Stopwatch()
    model = storage_model.read(arguments)
    for name in outputs:
        choice("An output", name, OUTPUTS)
    velocities = _widened(velocities_for(model, schedule, waiting), arguments.velocities)
    if velocities and model.scheme != "conservative":
        raise InputError("A small model for several flows needs --scheme conservative.")
    is_whole = arguments.check_all or len(schedule.periods) <= _WHOLE_UP_TO
    if velocities and len(schedule.periods) > _WHOLE_UP_TO:
        order = order or _LONG_PLAN_ORDER
    names = _FILES if is_whole else _FILES + _EXCERPT_FILES
    if arguments.out:
        storage_files.prepare_folder(arguments.out, names)
    watch.lap("assembly")
    print(report.description(model), flush=True)

    balancing = model.balance(outputs, progress=progress)
    watch.lap("balancing")
    print(f"\nBalanced truncation with the pump on, for {', '.join(outputs)}")
    print("  Hankel singular values:", *(f"{value:.6g}" for value in balancing.hsv[:5]), "…")
    print(orders_table(balancing), flush=True)

    small = model.reduce(order, velocities=velocities, progress=progress)
    watch.lap("reduction")
    options = {"waiting": waiting, "interval": storage_plan.interval(schedule)}
    whole = small.simulate(schedule, **options, progress=progress and not is_whole)
    watch.lap("reduced run")
    print(f"\n{report.heading(small, schedule)}")

    checked, (begin, end) = schedule, schedule.times[[0, -1]]
    if not is_whole:
        low, high = small.velocities
        part = hardest_part(schedule, whole, _EXCERPT if low == high else _EXCERPT_OF_FLOWS)
        checked, begin, end = part.schedule, part.begin, part.end
        print(report.results(whole), "", report.excerpt(schedule, part), sep="\n", flush=True)
    shown = storage_files.field_times(schedule, whole) if arguments.out else []
    interval = options["interval"] if is_whole else _CHECK_INTERVAL
    full = model.simulate(
        checked, waiting=waiting, interval=interval, fields_at=shown * is_whole, progress=progress
    )
    trial = Trial(model, checked, waiting, interval, full)
    reduced = whole if is_whole else trial.run(small)
    watch.lap("full run")
    error = grid_error.estimate(model, checked, full, waiting=waiting, interval=interval)
    watch.lap("grid's error")
    print(report.temperatures(full, reduced), report.energies(full, reduced), sep="\n\n")
    if full.mismatch:
        print(f"\n{full.mismatch}")
    print("", report.grid_errors(error, full, begin), "", watch, sep="\n", flush=True)
    worst = max(comparison.largest_errors(full, reduced).values())
    _advise(trial, Candidate(small.order, velocities, worst), error)
    if not arguments.out:
        return 0

    path = {name: arguments.out / name for name in names}
    with_fields = model.order * small.order <= _MOST_FIELD_ENTRIES
    small.save(path["model.npz"], fields=with_fields)
    save(path["balanced.npz"], balancing.truncate(min(small.order, balancing.rank)))
    summary = report.summary(model, outputs, balancing, full, reduced)
    summary |= {"hours": whole.t[-1] / HOUR, "checked_hours": [begin / HOUR, end / HOUR]}
    summary |= {"plan": report.figures_of(whole), "velocities": small.velocities}
    summary |= {"grid_error": dataclasses.asdict(error), "waiting": waiting, "seconds": watch.laps}
    storage_files.write_summary(path["summary.json"], summary)
    values = figures.singular_values({"pump on": balancing}, ", ".join(outputs))
    figures.save(values, path["singular_values.png"])
    _write_runs(path, full, reduced, whole)
    with_field = full if is_whole else small.simulate(schedule, **options, fields_at=shown)
    figures.save(figures.plot_fields(model, with_field), path["field.png"])
    print(f"\nWrote to {arguments.out}: {', '.join(names)}")
    if not with_fields:
        print("model.npz gives no temperature fields, which would take over 400 MB.")
    return 0


def _check_length(path: str) -> None:
    """The rows are counted before they are read, since reading a million takes long."""
    if (count := len(re.findall(r"\d.*", read_text(path, "CSV")))) > _MOST_CHECKED:
        raise InputError(
            f"{path} has {count:,} periods, above this command's limit of {_MOST_CHECKED:,} for "
            "running the full model. Leave out --check-all."
        )


def _widened(needed: Velocities | None, given: list[float] | None) -> Velocities | None:
    if given is None:
        return needed
    if not 0 <= given[0] <= given[1] < float("inf") or not given[1]:
        raise InputError("--velocities takes the lowest and the highest in m/s, as in 0.005 0.1.")
    both = [*given, *(needed or ())]
    return min(both), max(both)


def _advise(trial: Trial, used: Candidate, error: grid_error.GridError) -> None:
    """Warn of a poor small model and of a poor grid, and name better ones."""
    if used.error > NOTABLE_ERROR:
        warn(report.advice(used, trial.better_than(used)))
    if (share := error.share(error.total)) > _NOTABLE_HEAT:
        nx, ny = sizing.workable(trial.model.storage, *error.better, trial.model.scheme)
        warn(f"On this grid the heat is about {share:.0%} off. Try --grid {nx}x{ny}.")


def _write_runs(path: dict[str, Path], full: Run, reduced: Run, whole: Run) -> None:
    """Both models' runs, and the small model's of the ``whole`` plan if those are an excerpt."""
    series, picture = ("series.csv", "outputs.png") if reduced is whole else _EXCERPT_FILES
    comparison.write_series(path[series], {"": full, "reduced_": reduced})
    figures.save(figures.plot_run(full, reduced), path[picture])
    if reduced is not whole:
        comparison.write_series(path["series.csv"], {"reduced_": whole})
        figures.save(figures.plot_run(whole), path["outputs.png"])


class _Stopwatch:
    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self._start = time.perf_counter()

    def lap(self, name: str) -> None:
        self.laps[name] = time.perf_counter() - self._start - sum(self.laps.values())

    def __str__(self) -> str:
        laps = {name: f"{seconds:.3f} s" for name, seconds in self.laps.items()}
        return tables.fields(f"Time: {sum(self.laps.values()):.1f} s", laps)
