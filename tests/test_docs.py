"""The manual's examples run, its links lead somewhere, and it lists every export."""

import contextlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from oracles import needs

import lrbt
from lrbt.cli import main
from lrbt.io.export.fmu.source import compiler

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}


def marks(name):
    """The quick run takes the pages that a newcomer reads first."""
    tools = needs(compiler() or "import fmpy" not in TEXTS[name], "a C compiler")
    spice = needs(shutil.which("ngspice") or '"ngspice"' not in TEXTS[name], "ngspice")
    return [tools, spice] + [pytest.mark.slow] * (name not in ("README.md", "walkthrough.md"))


EXAMPLES = [pytest.param(name, marks=marks(name)) for name in TEXTS if "```python" in TEXTS[name]]


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_run(name, tmp_path):
    blocks = re.findall(r"^```python\n(.*?)^```", TEXTS[name], re.DOTALL | re.MULTILINE)
    (tmp_path / "example.py").write_text("\n".join(blocks), encoding="utf-8")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    command = [sys.executable, "-X", "utf8", "example.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=100, check=False)
    assert done.returncode == 0, done.stderr.decode()
    assert b"LrbtWarning" not in done.stderr


def anchors(text):
    headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", TEXTS[name]):
        target = PAGES[name].parent / (file or name)
        assert target.exists(), file
        assert not anchor or anchor in anchors(TEXTS[target.name]), anchor


def test_the_reference_lists_every_export():
    names = [*lrbt.__all__, *lrbt.gallery.__all__, *lrbt.plot.__all__, *lrbt.geothermal.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", TEXTS["api.md"])] == []


@pytest.mark.parametrize(
    "command", ["reduce", "export", "validate", "geothermal", "simulate", "paper"]
)
def test_the_reference_lists_every_flag(command, capsys):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"^  (?:-\w \w+, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
    assert flags
    assert [flag for flag in flags if not re.search(rf"`{flag}[ `]", TEXTS["cli.md"])] == []


def test_the_readme_lists_every_page():
    assert [name for name in PAGES if f"(docs/{name})" not in TEXTS["README.md"]] == ["README.md"]


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest$", TEXTS["README.md"], re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8").splitlines()
