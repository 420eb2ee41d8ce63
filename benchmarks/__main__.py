"""Run studies, print their tables, and with --docs put them into docs/benchmarks.md."""

import argparse
import os
import shutil
import sys

from benchmarks.bench import RESULTS, ROOT, Bench
from benchmarks.contestants import BASELINE, PYMESS
from benchmarks.studies import STUDIES

_PAGE = ROOT / "docs" / "benchmarks.md"


def _interpreter(name: str) -> str:
    found = shutil.which(name)
    if not found:
        raise argparse.ArgumentTypeError(f"{name} is no program. Name an environment's python.")
    return os.path.abspath(found)  # following links would lead out of a virtual environment


def _turns(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number, at least 1.")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:10}{study.__doc__}" for name, (_, study) in STUDIES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("study", nargs="+", choices=STUDIES)
    add("--pymess", type=_interpreter, metavar="PYTHON", help="an interpreter that has pymess")
    add("--baseline", type=_interpreter, metavar="PYTHON", help="one that has an earlier lrbt")
    add("--slow", action="store_true", help="also run the rivals that take minutes")
    add("--turns", type=_turns, default=Bench.turns, help="of each solver (default: %(default)s)")
    add("--resume", action="store_true", help="reuse the long cases that were measured before")
    add("--docs", action="store_true", help="rewrite the manual's tables and plot")
    return parser.parse_args()


def _rewrite(section: str, text: str) -> None:
    page = _PAGE.with_name("storage.md") if section in ("grids", "flows") else _PAGE
    before, start, rest = page.read_text(encoding="utf-8").partition(f"<!-- {section} -->\n")
    if not start:
        sys.exit(f"{page} lacks the lines <!-- {section} --> and <!-- end -->. Add them.")
    after = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}{start}{text}\n{after}", encoding="utf-8")


def main() -> None:
    arguments = _arguments()
    bench = Bench(
        {PYMESS: arguments.pymess, BASELINE: arguments.baseline},
        slow=arguments.slow,
        resume=arguments.resume,
        turns=arguments.turns,
        images=_PAGE.parent / "images" if arguments.docs else RESULTS,
    )
    RESULTS.mkdir(parents=True, exist_ok=True)
    for name in arguments.study:
        section, study = STUDIES[name]
        text = study(bench)
        print(f"\n{text}\n", flush=True)
        (RESULTS / f"{section}.md").write_text(text + "\n", encoding="utf-8")
        if arguments.docs:
            _rewrite(section, text)
    print(f"The results are in {RESULTS}.", file=sys.stderr)


if __name__ == "__main__":
    main()
