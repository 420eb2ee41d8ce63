"""``lrbt simulate``: run a saved model through a trace, or the storage's through a plan."""

import argparse
import functools
from pathlib import Path
from typing import Any

from lrbt import geothermal
from lrbt.cli import trace
from lrbt.cli.common import show_progress
from lrbt.cli.storage import files as storage_files
from lrbt.cli.storage import plan as storage_plan
from lrbt.cli.storage import report
from lrbt.geothermal.checks import comparison
from lrbt.geothermal.plots import figures
from lrbt.geothermal.schedules.period import HOUR
from lrbt.linalg.matrices import positive_number

_PLAN_FLAGS = ("scale", "max_gap", "waiting")
_FILES = ("run.csv", "run.json", "run.png")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "simulate",
        help="run a saved model through a trace, or a geothermal storage through a plan",
        description="With --inputs, run any saved model, reduced or full, from the state zero, and "
        "print each output's peak and its time. With --schedule, run the small model of a heat "
        "storage from its initial temperature, and print temperatures, kWh and peak powers. A "
        "small model runs without the full one, so nothing is checked against that.",
        epilog="examples: lrbt simulate rom.npz --inputs power.csv --out run; lrbt simulate "
        "results/model.npz --schedule loads.csv --step 1 --out year",
        usage="%(prog)s MODEL (--inputs FILE | --schedule FILE) [options]",
    )
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a saved model; for --schedule, the model.npz that 'lrbt geothermal --out DIR' wrote",
    )
    trace.add_arguments(parser)
    storage_plan.add_arguments(parser)
    add = parser.add_argument_group("results").add_argument
    add(
        "--interval",
        type=float,
        metavar="SECONDS",
        help="between results, which also come at each row; it does not affect the accuracy "
        "(default: none for a trace; for a plan 60, or what gives 1,000 to 100,000 results)",
    )
    add("--out", type=Path, metavar="DIR", help="write run.csv, run.png and more there")
    parser.set_defaults(run=functools.partial(run, parser))


def run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    has_trace = arguments.inputs is not None
    if has_trace == (arguments.schedule is not None):
        parser.error("give either --inputs FILE, or --schedule FILE for a storage")
    for flag in _PLAN_FLAGS if has_trace else trace.FLAGS:
        if getattr(arguments, flag) != parser.get_default(flag):
            other = "--schedule" if has_trace else "--inputs"
            parser.error(f"--{flag.replace('_', '-')} goes only with {other}")
    return trace.run(arguments) if has_trace else _run_storage(arguments)


def _run_storage(arguments: argparse.Namespace) -> int:
    small, schedule = geothermal.load(arguments.model), storage_plan.read(arguments)
    interval = storage_plan.interval(schedule)
    if arguments.interval is not None:
        interval = positive_number("--interval", arguments.interval)
    if arguments.out:
        storage_files.prepare_folder(arguments.out, _FILES)
    result = small.simulate(
        schedule, waiting=arguments.waiting, interval=interval, progress=show_progress()
    )
    print(report.description(small), "", report.heading(small, schedule), sep="\n")
    print(report.results(result))
    if arguments.out:
        series, summary, picture = (arguments.out / name for name in _FILES)
        comparison.write_series(series, {"": result})
        hours = {"hours": result.t[-1] / HOUR}
        storage_files.write_summary(summary, hours | report.figures_of(result))
        figures.save(figures.plot_run(result), picture)
        print(f"\nWrote to {arguments.out}: {', '.join(_FILES)}")
    return 0
