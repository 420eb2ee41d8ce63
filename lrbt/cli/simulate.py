"""``lrbt simulate``: run a saved model of the storage through a plan."""

import argparse
import re
from pathlib import Path
from typing import Any

from lrbt import geothermal
from lrbt.cli import storage_files, storage_plan
from lrbt.cli import storage_report as report
from lrbt.cli.common import show_progress
from lrbt.errors import InputError, UnstableSystemError
from lrbt.geothermal import comparison, figures
from lrbt.geothermal.period import HOUR
from lrbt.linalg.matrices import positive_number

_FILES = ("run.csv", "run.json", "run.png")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "simulate",
        help="run a saved model of a geothermal storage",
        description="Run the small model of a heat storage through a plan or a log, from its "
        "initial temperature. Print temperatures, kWh and peak powers. The full model is not "
        "needed, so nothing is checked against it.",
        epilog="example: lrbt simulate results/model.npz --schedule loads.csv --step 1 --out year",
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="the model.npz that 'lrbt geothermal --out DIR' wrote")
    storage_plan.add_arguments(parser, required=True)
    add = parser.add_argument_group("results").add_argument
    add(
        "--interval",
        type=float,
        metavar="SECONDS",
        help="between results, which also come at each switch; it does not affect the accuracy "
        "(default: 60, or what gives 1,000 to 100,000 results)",
    )
    add("--out", type=Path, metavar="DIR", help=f"write {', '.join(_FILES)} there")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    small, schedule = geothermal.load(arguments.model), storage_plan.read(arguments)
    interval = storage_plan.interval(schedule)
    if arguments.interval is not None:
        interval = positive_number("--interval", arguments.interval)
    if arguments.out:
        storage_files.prepare_folder(arguments.out, _FILES)
    try:
        result = small.simulate(
            schedule, waiting=arguments.waiting, interval=interval, progress=show_progress()
        )
    except (InputError, UnstableSystemError) as error:
        call = r"model\.reduce\(order, velocities=\((.*), (.*)\)\)"
        raise InputError(
            re.sub(call, r"'lrbt geothermal --velocities \1 \2'", str(error))
        ) from error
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
