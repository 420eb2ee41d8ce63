"""The declared dependencies install from wheels, and work at their lowest versions."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import needs
from packaging.requirements import Requirement

from lrbt.solvers.backends import iterative

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))


@pytest.mark.parametrize(
    ("system", "machine", "newest"),
    [("darwin", "x86_64", "0.62.1"), ("darwin", "arm64", "0.68.1"), ("linux", "x86_64", "0.68.1")],
)
def test_numba_is_held_to_the_releases_with_wheels(system, machine, newest):
    platform = {"sys_platform": system, "platform_machine": machine}
    allowed = ["0.61.0", "0.62.1", "0.63.0", "0.68.1"]
    for each in map(Requirement, PROJECT["project"]["dependencies"]):
        if each.name == "numba" and (not each.marker or each.marker.evaluate(platform)):
            allowed = list(each.specifier.filter(allowed))
    assert (allowed[0], allowed[-1]) == ("0.61.0", newest)


@needs(iterative.available(), "PyAMG")
@pytest.mark.parametrize("name", ["gauss_seidel", "classical_strength_of_connection"])
def test_pyamg_gets_the_type_that_its_oldest_release_takes_without_a_warning(monkeypatch, name):
    from lrbt.solvers.multigrid import coarsening

    function, types = getattr(coarsening, name), []

    def recording(K, *arguments, **options):
        types.append(type(K))
        return function(K, *arguments, **options)

    monkeypatch.setattr(coarsening, name, recording)
    K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(30, 30), format="csr")
    assert coarsening.prolongation(K, np.ones(30), np.zeros(30, bool))[0].shape == (30, 10)
    assert types == [sp.csr_matrix]
