"""Run studies, print their figures and targets, and with --docs put the figures in the manual."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks import tiny
from benchmarks.bench import RESULTS, ROOT, Bench
from benchmarks.contestants import BASELINE, PETSC, PYMESS, PYMOR
from benchmarks.studies import STUDIES

_PAGE = ROOT / "docs" / "benchmarks.md"


def _interpreter(name: str) -> str:
    found = shutil.which(name)
    if not found:
        raise argparse.ArgumentTypeError(f"{name} is no program. Name an environment's python.")
    return os.path.abspath(found)  # following links would lead out of a virtual environment


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number, at least 1.")
    return int(text)


def _study(name: str) -> str:
    if name not in STUDIES:
        raise argparse.ArgumentTypeError(f"{name} is no study. Take one of {', '.join(STUDIES)}.")
    return name


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:12}{study.__doc__}" for name, (_, study) in STUDIES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("study", nargs="*", type=_study, help="see below; with --tiny, all of them by default")
    add("--pymess", type=_interpreter, metavar="PYTHON", help="an interpreter that has pymess")
    add("--pymor", type=_interpreter, metavar="PYTHON", help="one that has pyMOR and CHOLMOD")
    add("--baseline", type=_interpreter, metavar="PYTHON", help="one that has an earlier lrbt")
    add("--petsc", type=_interpreter, metavar="PYTHON", help="one that has petsc4py")
    add("--limit", type=_count, default=Bench.limit, help="a peer's seconds (default: %(default)s)")
    add("--turns", type=_count, default=Bench.turns, help="of each solver (default: %(default)s)")
    add("--resume", action="store_true", help="reuse what was measured on the same source")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--docs", action="store_true", help="rewrite the manual's tables and plots")
    either("--tiny", action="store_true", help="only check that the studies run, at a tiny size")
    arguments = parser.parse_args()
    if not (arguments.study or arguments.tiny):
        parser.error("name a study, or try them all with --tiny.")
    return arguments


def _rewrite(section: str, text: str) -> None:
    elsewhere = {"grids": "storage.md", "flows": "storage.md", "fields": "fields.md"}
    page = _PAGE.with_name(elsewhere.get(section, _PAGE.name))
    before, start, rest = page.read_text(encoding="utf-8").partition(f"<!-- {section} -->\n")
    if not start:
        sys.exit(f"{page} lacks the lines <!-- {section} --> and <!-- end -->. Add them.")
    after = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}{start}{text}\n{after}", encoding="utf-8")


def _try(bench: Bench, names: list[str]) -> None:
    """The figures would mean nothing, so they are neither shown nor kept."""
    os.environ[tiny.VARIABLE] = "1"
    with tempfile.TemporaryDirectory() as name:
        # Many sizes shrink to the same one, and resuming runs that only once.
        bench = replace(bench, turns=1, patience=0, resume=True, is_strict=True)
        bench = replace(bench, results=Path(name), images=Path(name))
        for study in names:
            start, findings = time.perf_counter(), STUDIES[study][1](bench)
            took = f"Ran in {time.perf_counter() - start:.0f} s."
            print(f"{study}: {findings.skipped or took}", flush=True)


def main() -> None:
    arguments = _arguments()
    bench = Bench(
        {name: getattr(arguments, name.lower()) for name in (PYMESS, PYMOR, BASELINE, PETSC)},
        limit=arguments.limit,
        resume=arguments.resume,
        turns=arguments.turns,
        images=_PAGE.parent / "images" if arguments.docs else RESULTS,
    )
    if arguments.tiny:
        _try(bench, arguments.study or list(STUDIES))
        return
    os.environ.pop(tiny.VARIABLE, None)
    RESULTS.mkdir(parents=True, exist_ok=True)
    for name in arguments.study:
        section, study = STUDIES[name]
        findings = study(bench)
        if findings.skipped:
            print(f"{name}: {findings.skipped}", flush=True)
            continue
        text = f"{findings.figures}\n\n{findings.targets}".strip()
        print(f"\n{text}\n", flush=True)
        (RESULTS / f"{name}.md").write_text(text + "\n", encoding="utf-8")
        if arguments.docs and section:
            _rewrite(section, findings.figures)
    print(f"The results are in {RESULTS}.", file=sys.stderr)


if __name__ == "__main__":
    main()
