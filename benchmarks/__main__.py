"""Run studies, print their tables, and with ``--docs`` put them into docs/benchmarks.md."""

import argparse
import functools
import json
import re
import sys
from dataclasses import asdict
from pathlib import Path

from benchmarks import case, studies

_ROOT = Path(__file__).parent.parent
_RESULTS = _ROOT / "build" / "benchmarks"
_PAGE = _ROOT / "docs" / "benchmarks.md"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("study", nargs="+", choices=("quick", "full", "peer", "growth", "mpi"))
    parser.add_argument("--docs", action="store_true", help="rewrite the manual's tables and plot")
    parser.add_argument("--resume", action="store_true", help="keep the cases measured before")
    arguments = parser.parse_args()
    _RESULTS.mkdir(parents=True, exist_ok=True)
    plot = (_PAGE.parent / "images" if arguments.docs else _RESULTS) / "methods.png"

    def measure(system: str, solver: str, patience: float = 2.0, ranks: int = 0) -> case.Result:
        file = _RESULTS / (re.sub(r"\W+", "-", f"{system} {solver} {patience} {ranks}") + ".json")
        if not (arguments.resume and file.exists()):
            print(f"{system}: {solver}", file=sys.stderr)
            file.write_text(json.dumps(asdict(case.measure(system, solver, patience, ranks))))
        return case.Result(**json.loads(file.read_text()))

    for name in arguments.study:
        if name in ("quick", "full"):
            section, study = (
                "methods",
                functools.partial(studies.methods, plot=plot, full=name == "full"),
            )
        else:
            section, study = name, getattr(studies, name)
        text = study(measure)
        print(f"\n{text}\n", flush=True)
        (_RESULTS / f"{section}.md").write_text(text + "\n", encoding="utf-8")
        if arguments.docs:
            page = _PAGE.read_text(encoding="utf-8")
            before, start, rest = page.partition(f"<!-- {section} -->\n")
            after = rest[rest.index("<!-- end -->") :]
            _PAGE.write_text(f"{before}{start}{text}\n{after}", encoding="utf-8")
    print(f"The results are in {_RESULTS}.", file=sys.stderr)


if __name__ == "__main__":
    main()
