"""Results as Markdown tables and plots, and targets beside what was measured."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.contestants import BASELINE, PLAIN
from benchmarks.models import Model
from benchmarks.runner import Result

Row = Sequence[str]
RACE = ("system", "n", "solver", "time", "peak memory", "Hankel error")
#: No model may take longer than so many times the baseline's time.
MOST_TIME = 1.1


@dataclass(frozen=True)
class Findings:
    """Markdown. Only ``figures`` go into the manual; ``targets`` also hold the baseline's.

    ``skipped`` says why the whole study did not run.
    """

    figures: str = ""
    targets: str = ""
    skipped: str = ""


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def targets(rows: Iterable[Row]) -> str:
    return table(("system", "quantity", "measured", "target", "verdict"), rows)


def seconds(result: Result) -> str:
    if result.absent:
        return result.absent
    decimals = 0 if result.seconds >= 10 else 1 if result.seconds >= 1 else None
    return f"{result.seconds:.2g} s" if decimals is None else f"{result.seconds:,.{decimals}f} s"


def memory(result: Result) -> str:
    return " + ".join(f"{peak:.2f} GB" for peak in result.gigabytes)


def hankel_difference(result: Result, reference: Result) -> float | None:
    """The largest difference of the Hankel singular values, over σ₁."""
    if result is reference or not result.hsv or not reference.hsv:
        return None
    pairs = itertools.zip_longest(result.hsv, reference.hsv, fillvalue=0.0)
    return max(abs(ours - true) for ours, true in pairs) / reference.hsv[0]


def hankel_error(result: Result, reference: Result | None) -> str:
    difference = hankel_difference(result, reference or result)
    return "" if difference is None else f"{difference:.0e}"


def states(results: Iterable[Result]) -> str:
    order = max(result.order for result in results)
    return f"{order:,}" if order else ""


def race_rows(model: Model, results: dict[str, Result], reference: Result | None) -> list[Row]:
    """A row under `RACE` for each solver. Only the first one names the model."""
    heads = itertools.chain([(model.name, states(results.values()))], itertools.repeat(("", "")))
    return [
        (*next(heads), name, seconds(result), memory(result), hankel_error(result, reference))
        for name, result in results.items()
    ]


def at_most(system: str, quantity: str, measured: float | None, limit: float) -> Row:
    """A row for `targets`."""
    if measured is None:
        return system, quantity, "", f"at most {limit:.3g}", "not measured"
    return system, quantity, f"{measured:.3g}", f"at most {limit:.3g}", verdict(measured <= limit)


def at_least(system: str, quantity: str, measured: float | None, limit: float) -> Row:
    """A row for `targets`."""
    if measured is None:
        return system, quantity, "", f"at least {limit:.3g}", "not measured"
    return system, quantity, f"{measured:.3g}", f"at least {limit:.3g}", verdict(measured >= limit)


def time_ratio(result: Result, other: Result) -> float | None:
    return None if result.absent or other.absent else result.seconds / other.seconds


def memory_ratio(result: Result, other: Result) -> float | None:
    return None if result.absent or other.absent else max(result.gigabytes) / max(other.gigabytes)


def memory_target(system: str, result: Result, gigabytes: float) -> Row:
    return at_most(system, "peak memory in GB", max(result.gigabytes, default=None), gigabytes)


def no_slower(system: str, results: dict[str, Result]) -> Row:
    ratio = time_ratio(results[PLAIN], results[BASELINE])
    return at_most(system, "time over the baseline's", ratio, MOST_TIME)


def same_values(system: str, results: dict[str, Result], tol: float = 1e-8) -> Row:
    difference = hankel_difference(results[PLAIN], results[BASELINE])
    return at_most(system, "Hankel values from the baseline's, over σ₁", difference, tol)


def draw(curves: dict[str, list[Result]], path: Path) -> None:
    """Time and peak memory over the number of states, with a line for each solver."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for (solver, results), marker in zip(curves.items(), itertools.cycle("os^Dv")):
        if points := [(r.order, r.seconds, *r.gigabytes) for r in results if not r.absent]:
            n, times, peaks = zip(*points, strict=True)
            left.loglog(n, times, marker=marker, markersize=4, label=solver)
            right.loglog(n, peaks, marker=marker, markersize=4)
    left.set(xlabel="states", ylabel="time in s")
    right.set(xlabel="states", ylabel="peak memory in GB")
    for ax in (left, right):
        ax.grid(alpha=0.3)
        low, high = ax.get_ylim()
        ticks = LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,))
        ax.yaxis.set(major_locator=ticks, minor_formatter=NullFormatter())
        ax.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=110)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"
