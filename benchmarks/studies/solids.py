"""Meshes in three dimensions, up to a million states and 196 ports."""

from dataclasses import replace

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, PEERS, PLAIN
from benchmarks.runner import Result

_ORDER = 30
#: The boards' cells. The last is beyond any factorization on a laptop, so no peer runs it.
_CELLS = (24, 40, 58, 64, 126)


def growth(bench: Bench) -> report.Findings:
    """A board from 8,000 to a million states, beside the peers and the baseline."""
    runs, peers = {}, PEERS
    for cells in _CELLS:
        peers = () if cells == _CELLS[-1] else peers
        runs[cells] = bench.race(models.board(cells, order=_ORDER), (PLAIN, BASELINE, *peers))
        peers = [name for name in peers if not runs[cells][name].absent]
    roughly = bench.race(models.board(126, relative_error=1e-3), (PLAIN, BASELINE))

    def curves(*names: str) -> dict[str, list[Result]]:
        return {name: [run[name] for run in runs.values() if name in run] for name in names}

    def table(*names: str) -> str:
        rows = [
            (f"board({cells})", report.states(run.values()), *(_cost(run.get(n)) for n in names))
            for cells, run in runs.items()
        ]
        return report.table(("system", "n", *names), rows)

    report.draw(curves(PLAIN, *PEERS), bench.images / "solids.png")
    report.draw(curves(PLAIN, *PEERS, BASELINE), bench.results / "solids-with-baseline.png")
    tenth, whole, rough = runs[58][PLAIN], runs[126][PLAIN], roughly[PLAIN]
    targets = [
        report.memory_target("board(126)", whole, 6),
        report.at_most("board(126)", "time over board(58)", report.time_ratio(whole, tenth), 13),
        report.at_most("", "memory over board(58)", report.memory_ratio(whole, tenth), 11),
        *(report.no_slower(f"board({cells})", run) for cells, run in runs.items()),
        report.no_slower("board(126) to 1e-3", roughly),
        *(
            report.at_most(f"board({cells})", f"{name}'s values from lrbt's", difference, 1e-8)
            for cells, run in runs.items()
            for name in run
            if (difference := report.hankel_difference(run[name], run[PLAIN])) is not None
        ),
    ]
    figures = (
        f"{table(PLAIN, *PEERS)}\n\nWith `relative_error=1e-3` in place of the order, `board(126)` "
        f"takes {_cost(rough, ' and ')}, and gets order {rough.reduced_order}."
    )
    return report.Findings(figures, f"{table(PLAIN, BASELINE)}\n\n{report.targets(targets)}")


def others(bench: Bench) -> report.Findings:
    """A chip, boards with 49 and 196 ports, and a flow with a million states."""
    chip, ports = models.chip(64, order=_ORDER), models.board(40, 7, order=_ORDER, tol=1e-4)
    more_ports = models.board(64, 14, relative_error=1e-2)
    # Fewer than 20 of its states matter.
    flow = replace(models.gallery("convection_diffusion", 100, dimensions=3), options={"order": 10})
    cases = chip, ports, more_ports, flow
    races = [bench.race(model, (PLAIN, BASELINE)) for model in cases]
    on_chip, on_ports, on_more_ports, on_flow = races
    rows = [
        (
            model.name,
            report.states([run]),
            ", ".join(f"`{name}={value:g}`" for name, value in model.options.items()),
            str(run.reduced_order),
            report.seconds(run),
            report.memory(run),
        )
        for model, run in zip(cases, (race[PLAIN] for race in races), strict=True)
    ]
    targets = [
        *(report.no_slower(model.name, race) for model, race in zip(cases, races, strict=True)),
        report.same_values(chip.name, on_chip),
        report.same_values(ports.name, on_ports, tol=1e-4),
        report.memory_target(more_ports.name, on_more_ports[PLAIN], 6),
        report.memory_target(flow.name, on_flow[PLAIN], 8),
    ]
    header = ("system", "n", "asked for", "order", "time", "peak memory")
    return report.Findings(report.table(header, rows), report.targets(targets))


def _cost(result: Result | None, between: str = ", ") -> str:
    if result is None:
        return ""
    return result.absent or report.seconds(result) + between + report.memory(result)
