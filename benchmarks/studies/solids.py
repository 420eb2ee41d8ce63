"""Meshes in three dimensions, up to a million states and 196 ports."""

from dataclasses import replace

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import BASELINE, PEERS, PLAIN
from benchmarks.runner import Result

_ORDER = 30
#: The boards' cells. The last is beyond any factorization on a laptop, so lrbt runs it alone.
_CELLS = (24, 40, 58, 64, 126)


def growth(bench: Bench) -> report.Findings:
    """A board from 8,000 to a million states, beside the peers and the baseline."""
    runs, rivals = {}, [*PEERS, BASELINE]
    for cells in _CELLS:
        solvers = [PLAIN] if cells == _CELLS[-1] else [PLAIN, *rivals]
        runs[cells] = bench.race(models.board(cells, order=_ORDER), solvers)
        rivals = [name for name in solvers[1:] if not runs[cells][name].absent]
    rough = bench.race(models.board(126, relative_error=1e-3), [PLAIN])[PLAIN]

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
    skipped = Result(absent="skipped")
    tenth, whole, unit = runs[58][PLAIN], runs[126][PLAIN], runs[64].get(BASELINE, skipped)
    over_unit = "time over the baseline's for board(64)"
    targets = [
        report.memory_target("board(126)", whole, 6),
        report.at_most("board(126)", over_unit, report.time_ratio(whole, unit), 4),
        report.at_most("board(126) to 1e-3", over_unit, report.time_ratio(rough, unit), 2),
        report.at_most("board(126)", "time over board(58)", report.time_ratio(whole, tenth), 13),
        report.at_most("", "memory over board(58)", report.memory_ratio(whole, tenth), 11),
        *_beside_baseline("board(64)", runs[64][PLAIN], unit, speed_up=2.5),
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
    on_chip, on_ports = (bench.race(model, (PLAIN, BASELINE)) for model in (chip, ports))
    on_more_ports, on_flow = (bench.race(model, [PLAIN])[PLAIN] for model in (more_ports, flow))
    cases = (
        (chip, on_chip[PLAIN]),
        (ports, on_ports[PLAIN]),
        (more_ports, on_more_ports),
        (flow, on_flow),
    )
    rows = [
        (
            model.name,
            report.states([run]),
            ", ".join(f"`{name}={value:g}`" for name, value in model.options.items()),
            str(run.reduced_order),
            report.seconds(run),
            report.memory(run),
        )
        for model, run in cases
    ]
    share = report.memory_ratio(*on_ports.values())
    targets = [
        *_beside_baseline(chip.name, *on_chip.values(), speed_up=5),
        *_beside_baseline(ports.name, *on_ports.values(), speed_up=4, tol=1e-4),
        report.at_most("", "memory over the baseline's", share, 1 / 3),
        report.memory_target(more_ports.name, on_more_ports, 6),
        report.memory_target(flow.name, on_flow, 8),
    ]
    header = ("system", "n", "asked for", "order", "time", "peak memory")
    return report.Findings(report.table(header, rows), report.targets(targets))


def _cost(result: Result | None, between: str = ", ") -> str:
    if result is None:
        return ""
    return result.absent or report.seconds(result) + between + report.memory(result)


def _beside_baseline(
    system: str, ours: Result, theirs: Result, speed_up: float, tol: float = 1e-8
) -> list[report.Row]:
    quantity = f"speed-up over the baseline ({_cost(theirs)})"
    difference = report.hankel_difference(ours, theirs)
    return [
        report.at_least(system, quantity, report.time_ratio(theirs, ours), speed_up),
        report.at_most("", "Hankel values from the baseline's, over σ₁", difference, tol),
    ]
