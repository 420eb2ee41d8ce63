"""Results as Markdown tables, and targets beside what was measured."""

import itertools
from collections.abc import Iterable, Sequence

from benchmarks.contestants import PLAIN
from benchmarks.models import Model
from benchmarks.runner import Result

Row = Sequence[str]
RACE = ("system", "n", "solver", "time", "peak memory", "Hankel error")
TARGETS = ("system", "quantity", "measured", "target", "verdict")


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def seconds(result: Result) -> str:
    if result.absent:
        return result.absent
    text = f"{result.seconds:.3g} s" if result.seconds < 100 else f"{result.seconds:,.0f} s"
    return f"{text} (earlier run)" if result.reused else text


def memory(result: Result) -> str:
    return " + ".join(f"{peak:.2f} GB" for peak in result.gigabytes)


def hankel_error(result: Result, reference: Result | None) -> str:
    """The largest difference of the Hankel singular values, over σ₁."""
    if reference is None or result is reference or result.absent or reference.absent:
        return ""
    pairs = itertools.zip_longest(result.hsv, reference.hsv, fillvalue=0.0)
    return f"{max(abs(ours - true) for ours, true in pairs) / reference.hsv[0]:.0e}"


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


def speed_target(model: Model, results: dict[str, Result], rival: str, least: float | None) -> Row:
    """A row under `TARGETS`: how many times as fast as its rival a plain install is."""
    ours, theirs = results[PLAIN], results[rival]
    head, target = (model.name, f"speed-up over {rival}"), f"at least {least:g}×" if least else ""
    if ours.absent:
        return (*head, ours.absent, target, verdict(False))
    if theirs.absent:
        return (*head, f"{rival}: {theirs.absent}", target, "not measured" if least else "")
    ratio = theirs.seconds / ours.seconds
    return (*head, f"{ratio:.2f}×", target, verdict(ratio >= least) if least else "")


def memory_target(model: Model, result: Result, limit: float) -> Row:
    """A row under `TARGETS`, for a limit in GB."""
    met = not result.absent and max(result.gigabytes) < limit
    measured = result.absent or memory(result)
    return model.name, "peak memory", measured, f"under {limit:g} GB", verdict(met)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"
