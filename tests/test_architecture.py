"""A reader who follows docs/architecture.md finds each file and name in the code."""

import re
from pathlib import Path

import lrbt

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
