"""The storage's work at n = 10,201, done once for all the tests that look at it."""

import contextlib
import functools
import io
import sys
from types import SimpleNamespace

import pytest

from lrbt.cli import main
from lrbt.geothermal import Model
from lrbt.geothermal.paper import experiments


def hide_matplotlib(monkeypatch):
    for name in {"matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))}:
        monkeypatch.setitem(sys.modules, name, None)


@pytest.fixture
def no_matplotlib(monkeypatch):
    hide_matplotlib(monkeypatch)


@pytest.fixture(scope="session")
def default_job():
    """What a plain ``lrbt geothermal`` prints and computes, with no Matplotlib to be had."""
    results = {}

    def record(patch, owner, name):
        function = getattr(owner, name)

        def recording(*args, **options):
            result = function(*args, **options)
            results.setdefault(name, []).append(result)
            return result

        patch.setattr(owner, name, recording)

    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        hide_matplotlib(patch)
        record(patch, Model, "balance")
        record(patch, Model, "reduce")
        record(patch, Model, "simulate")
        assert main(["geothermal"]) == 0
    return SimpleNamespace(
        out=out.getvalue(),
        err=err.getvalue(),
        balancing=results["balance"][0],
        small=results["reduce"][0],
        full_run=max(results["simulate"], key=lambda run: len(run.state)),
    )


@pytest.fixture(scope="session")
def paper_experiments():
    """The paper's five experiments for a number of pipes."""
    return functools.cache(lambda pipes: [*experiments.experiments(experiments.paper_model(pipes))])
