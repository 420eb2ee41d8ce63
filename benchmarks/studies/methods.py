"""The three methods side by side on the storage, with SciPy's dense solver and pyMOR."""

from dataclasses import replace
from pathlib import Path

from benchmarks import models, report
from benchmarks.bench import Bench
from benchmarks.contestants import ADI, BARTELS_STEWART, PYMOR, SCIPY, SIGN
from benchmarks.runner import Result

#: The cells along each side. There are (cells + 1)² states.
_QUICK_CELLS = (15, 22, 31, 100)
_FULL_CELLS = (15, 22, 31, 49, 70, 100, 300, 1000)
#: The most cells that each solver takes on.
_QUICK_REACH = {BARTELS_STEWART: 31, SIGN: 31, ADI: 100, SCIPY: 22, PYMOR: 100}
_FULL_REACH = {BARTELS_STEWART: 100, SIGN: 100, ADI: 1000, SCIPY: 31, PYMOR: 300}
#: A solver's Hankel singular values are compared with those of the first other one here that ran.
_REFERENCES = (BARTELS_STEWART, SIGN, ADI, PYMOR)
#: What lrbt promises of each method by default.
_TOL = 1e-8
_PLOT = "methods.png"

_Race = dict[str, Result]


def quick(bench: Bench) -> report.Findings:
    """The three methods side by side: the short form, in one turn."""
    return _compare(replace(bench, turns=1), _QUICK_CELLS, _QUICK_REACH, bench.results / _PLOT)


def full(bench: Bench) -> report.Findings:
    """The same up to 10,201 states for all three, and up to a million for ADI."""
    found = _compare(bench, _FULL_CELLS, _FULL_REACH, bench.images / _PLOT)
    plot = f"![Time and peak memory of each method over the number of states](images/{_PLOT})"
    return replace(found, figures=f"{plot}\n\n{found.figures}")


def _compare(
    bench: Bench, grids: tuple[int, ...], reach: dict[str, int], plot: Path
) -> report.Findings:
    solvers = [name for name in reach if name != PYMOR or bench.interpreters.get(PYMOR)]
    races = [
        bench.race(models.storage(cells), [s for s in solvers if cells <= reach[s]], loaded=True)
        for cells in grids
    ]
    report.draw({name: [race[name] for race in races if name in race] for name in solvers}, plot)
    rows = [(report.states(race.values()), *(_cell(race, s) for s in solvers)) for race in races]
    note = "" if PYMOR in solvers else "\n\npyMOR is skipped without `--pymor`."
    targets = [
        report.at_most(
            f"{report.states(race.values())} states",
            f"{name}: Hankel values from {BARTELS_STEWART}'s",
            report.hankel_difference(race[name], race[BARTELS_STEWART]),
            _TOL,
        )
        for race in races
        if BARTELS_STEWART in race
        for name in (SIGN, ADI)
    ]
    return report.Findings(report.table(("n", *solvers), rows) + note, report.targets(targets))


def _cell(race: _Race, name: str) -> str:
    if name not in race:
        return ""
    result = race[name]
    others = (race[each] for each in _REFERENCES if each != name and each in race)
    reference = next((other for other in others if not other.absent), None)
    parts = report.seconds(result), report.memory(result), report.hankel_error(result, reference)
    return ", ".join(filter(None, parts))
