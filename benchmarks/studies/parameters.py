"""One model for a range of parameters: its order, time, memory and true error.

Each case also runs alone, and prints its figures:

    python -m benchmarks.studies.parameters board --check 50
    python -m benchmarks.studies.parameters pymor
    /path/to/baseline/python benchmarks/studies/parameters.py board --family board.npz
"""

import argparse
import itertools
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import lrbt

_ERROR, _CELLS = 1e-3, 40
#: Each case's name in the table, its cells, and its random values that full solves check.
_CASES = {
    "board": ("board, 3 film coefficients", _CELLS, 50),
    "patches": ("board, 10 film coefficients", _CELLS, 20),
    "sources": ("board, 49 sources", _CELLS, 6),
    "plate": ("cold plate, flow and film", 64, 20),
    "million": ("board, 3 film coefficients", 126, 0),
}
_TINY_CELLS = 10
#: The flags that shrink any case.
_TINY = ("--cells", str(_TINY_CELLS), "--check", "1", "--error", "0.5")
#: Beside zero and the model's worst frequency, so many from 0.001 to 1,000 rad/s are checked.
_FREQUENCIES = 4


def ranges(bench):
    """One model for a range of parameters, beside pyMOR's reduced bases and the baseline."""
    from benchmarks import report
    from benchmarks.contestants import BASELINE
    from benchmarks.tiny import sized

    def run(case: str, *flags: str, python: str | None = None) -> dict:
        start = [python, __file__] if python else [sys.executable, "-m", __name__]
        flags = sized(flags, (*flags, *_TINY))
        line = subprocess.check_output([*start, case, *flags], text=True).splitlines()[-1]
        print(case, line, file=sys.stderr)
        return json.loads(line)

    python, own, theirs = bench.interpreters.get(BASELINE), [], []
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "board.npz"))  # the baseline may lack what assembles it
        lrbt.save(file, _family("board", sized(_CELLS, _TINY_CELLS)))
        for _ in range(bench.turns):
            own.append(run("board", "--family", file)["seconds"])
            theirs += [run("board", "--family", file, python=python)["seconds"]] if python else []
    ratio = min(own) / min(theirs) if theirs else None
    found = {case: run(case, "--check", str(count)) for case, (_, _, count) in _CASES.items()}
    found["pymor"] = run("pymor", "--check", "10")
    board, checked = found["board"], [each for each in found.values() if "bound" in each]
    board["seconds"] = min(own)
    targets = [
        report.at_most("board", "order", board["order"], 32),
        report.at_most("board", "time over the baseline's", ratio, report.MOST_TIME),
        report.at_most("a million states", "peak memory in GB", found["million"]["gigabytes"], 8),
        report.at_most("all", "true error", max(each["error"] for each in checked), _ERROR),
        report.at_least("all", "least bound / error", min(e["bound"][0] for e in checked), 1),
        report.at_most("all", "median bound / error", max(e["bound"][2] for e in checked), 30),
    ]
    header = ("system", "n", "order", "time", "peak memory", "true error", "bound / error")
    figures = report.table(header, itertools.starmap(_row, found.items()))
    return report.Findings(figures, report.targets(targets))


def _row(case: str, found: dict) -> tuple[str, ...]:
    return (
        _CASES[case][0] if case in _CASES else "the first, by pyMOR's reduced bases",
        f"{found['states']:,}",
        str(found["order"]),
        f"{found['seconds']:.0f} s",
        f"{found['gigabytes']:.1f} GB" if "gigabytes" in found else "",
        f"{found['error']:.1e}" if "error" in found else "",
        "{:.2f} to {:.1f}, median {:.1f}".format(*found["bound"]) if "bound" in found else "",
    )


def _family(case: str, cells: int):
    from benchmarks import families
    from benchmarks.tiny import sized

    builders = {"patches": families.board_in_patches, "plate": families.cold_plate}
    if case == "sources":
        return families.board(cells, sized(7, 1))
    return builders.get(case, families.board)(cells)


def _values(family, count: int, seed: int) -> list[dict[str, float]]:
    """The corners, or eight of them, and so many values at random on a logarithmic scale."""
    random, ends = np.random.default_rng(seed), [p.range for p in family.parameters.values()]
    corners = random.permutation(list(itertools.product(*ends)))[:8]
    inside = np.exp(random.uniform(*np.log(ends).T, (count, len(ends))))
    return [dict(zip(family.parameters, row.tolist(), strict=True)) for row in (*corners, *inside)]


def _norms(G):
    return np.linalg.norm(G, 2, axis=(-2, -1))


def _checked(family, at, count: int, reference=None) -> dict:
    """The largest true error over the peak gain, and how the bound compares with it."""
    random, errors, ratios = np.random.default_rng(1), [], []
    grid = 1j * np.append(0, np.geomspace(1e-5, 1e5, 101))
    for values in _values(family, count, seed=2):
        small = at(**values)
        shares = (np.arange(_FREQUENCIES) + random.random()) / _FREQUENCIES
        s = 1j * np.append(0, 10 ** (6 * shares - 3))
        if reference is not None:
            distances = _norms(reference.at(**values).transfer(grid) - small.transfer(grid))
            s = np.union1d(s, grid[distances.argmax()])
        G = family.at(**values).transfer(s)
        error = _norms(G - small.transfer(s)).max()
        errors.append(error / _norms(G).max())
        ratios.append(getattr(small, "error_bound", np.nan) / error)
    bound = {} if reference is None else {"bound": np.quantile(ratios, [0, 1, 0.5]).tolist()}
    return {"error": max(errors)} | bound


def _by_pymor(family, reference, most: float) -> tuple:
    """pyMOR's first model that is accurate enough. Telling that takes lrbt's ``reference``."""
    from benchmarks import reduced_basis
    from benchmarks.tiny import sized

    s = 1j * np.append(0, np.geomspace(1e-4, 1e4, 25))
    training = sized(_values(family, 24, seed=0), _values(family, 0, seed=0)[:1])
    checked = sized(_values(family, 50, seed=2), training)
    truths = [(values, reference.at(**values).transfer(s)) for values in checked]
    for at, order, seconds in reduced_basis.models(family, training):
        errors = (
            _norms(G - at(**values).transfer(s)).max() / _norms(G).max() for values, G in truths
        )
        if all(error <= most for error in errors):
            return at, order, seconds
    raise AssertionError("unreachable")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=[*_CASES, "pymor"])
    parser.add_argument("--cells", type=int, help="another mesh than the case's own")
    parser.add_argument("--family", help="a file to take in place of the case's own system")
    parser.add_argument("--check", type=int, default=0, help="full solves at so many random values")
    parser.add_argument("--error", type=float, default=_ERROR, help="the relative error")
    parser.add_argument("--solver", default="auto")
    arguments = parser.parse_args()
    cells = arguments.cells or _CASES.get(arguments.case, _CASES["board"])[1]
    family = lrbt.load(arguments.family) if arguments.family else _family(arguments.case, cells)
    start, processor = time.perf_counter(), time.process_time()
    rom = lrbt.reduce(family, relative_error=arguments.error, solver=arguments.solver)
    found = {
        "states": family.order,
        "order": rom.order,
        "reference": rom.reference.order,
        "seconds": time.perf_counter() - start,
        "processor": time.process_time() - processor,
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }
    at, reference = rom.at, rom.reference
    if arguments.case == "pymor":
        at, order, seconds = _by_pymor(family, reference, arguments.error)
        found, reference = {"states": family.order, "order": order, "seconds": seconds}, None
    if arguments.check:
        print(json.dumps(found), flush=True)
        found |= _checked(family, at, arguments.check, reference)
    print(json.dumps(found))


if __name__ == "__main__":
    main()
