"""``lrbt paper``: repeat the published experiments."""

import argparse
from pathlib import Path
from typing import Any

from lrbt.cli.common import show_progress
from lrbt.cli.storage.files import prepare_folder
from lrbt.geothermal.paper.experiments import (
    PUBLISHED,
    SHARES,
    Experiment,
    experiments,
    paper_model,
)
from lrbt.geothermal.paper.figures import approximations, errors
from lrbt.geothermal.plots import figures
from lrbt.support import tables
from lrbt.support.progress import progress_bar

_PIPES = {1: "one pipe", 3: "three pipes"}
_KINDS = ("singular_values", "outputs", "error")

_Results = dict[tuple[str, ...], dict[int, Experiment]]


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "paper",
        help="repeat the experiments of Takam and Wunderlich",
        description="Repeat the ten experiments of Takam and Wunderlich (arXiv 2209.14761) at "
        "n = 10,201, and print our minimal orders beside theirs.",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="draw the figures there")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    names = {outputs: [f"{'_'.join(outputs)}.{k}.png" for k in _KINDS] for outputs in PUBLISHED}
    if arguments.out:
        prepare_folder(arguments.out, tuple(name for each in names.values() for name in each))

    results: _Results = {outputs: {} for outputs in PUBLISHED}
    total = len(_PIPES) * len(PUBLISHED)
    with progress_bar("Experiments", show=show_progress(), total=total) as bar:
        for pipes in _PIPES:
            for experiment in experiments(paper_model(pipes)):
                results[experiment.outputs][pipes] = experiment
                bar.update()
    print(_orders(results), _errors(results), sep="\n\n", flush=True)

    if not arguments.out:
        print("\nAdd --out DIR to draw the figures.")
        return 0
    for outputs, by_pipes in results.items():
        labelled = {_PIPES[pipes]: experiment for pipes, experiment in by_pipes.items()}
        balancings = {label: experiment.balancing for label, experiment in labelled.items()}
        drawn = (
            figures.singular_values(balancings, ", ".join(outputs)),
            approximations(labelled),
            errors(labelled),
        )
        for figure, name in zip(drawn, names[outputs], strict=True):
            figures.save(figure, arguments.out / name)
    print(f"\nWrote {len(names) * len(_KINDS)} figures to {arguments.out}")
    return 0


def _orders(results: _Results) -> str:
    rows, differences = [], []
    for outputs, by_pipes in results.items():
        ours = [*zip(*(each.minimal_orders() for each in by_pipes.values()), strict=True)]
        theirs = [*zip(*PUBLISHED[outputs].values(), strict=True)]
        cells = (f"{one}/{three}" for one, three in ours + theirs)
        rows.append((", ".join(outputs), *cells))
        pairs = zip(sum(ours, ()), sum(theirs, ()), strict=True)
        differences += [abs(our - their) for our, their in pairs]
    header = [f"{source} {share:.0%}" for source in ("lrbt", "paper") for share in SHARES]
    return (
        f"Minimal orders, for one pipe/three pipes\n{tables.columns(['outputs', *header], rows)}\n"
        f"  {differences.count(0)} of {len(differences)} are equal, and the largest difference is "
        f"{max(differences)}."
    )


def _errors(results: _Results) -> str:
    rows = (
        (
            ", ".join(outputs),
            ", ".join(map(str, by_pipes[1].reduced)),
            *(f"{experiment.closest_approach():.3f}" for experiment in by_pipes.values()),
        )
        for outputs, by_pipes in results.items()
    )
    table = tables.columns(("outputs", "orders", *_PIPES.values()), rows)
    return f"Largest ratio of the L2 error to its bound, over all times\n{table}"
