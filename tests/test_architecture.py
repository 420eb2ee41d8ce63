"""A reader who follows docs/architecture.md finds each file and name in the code."""

import inspect
import re
from pathlib import Path

import pytest

import lrbt
from lrbt.solvers.pool import FutureFactorization

PACKAGE = Path(lrbt.__file__).parent
PAGE = (Path(__file__).parent.parent / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_its_paths_exist():
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", PAGE)
    assert len(paths) > 30
    assert [path for path in paths if not any(PACKAGE.rglob(path.rstrip("/")))] == []


def test_each_step_is_defined_where_it_says():
    steps = re.findall(r"^\| \d+ \| `(\S+)` \| `(\w+)` \|", PAGE, re.MULTILINE)
    assert len(steps) > 5
    for path, name in steps:
        assert re.search(rf"(def|class) {name}\b", (PACKAGE / path).read_text(encoding="utf-8"))


@pytest.mark.parametrize("method", ["adi", "krylov"])
def test_a_solve_lies_at_most_18_calls_below_reduce(method, monkeypatch):
    depths, solve = [], FutureFactorization.solve

    def counted(*arguments):
        depths.append(sum(PACKAGE in Path(call.filename).parents for call in inspect.stack(0)))
        return solve(*arguments)

    monkeypatch.setattr(FutureFactorization, "solve", counted)
    lrbt.reduce(lrbt.gallery.heat(20), 4, method=method, threads=1)
    assert 0 < max(depths) <= 18
