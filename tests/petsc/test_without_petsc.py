"""What the PETSc route does on any install."""

import sys

import numpy as np
import pytest

import lrbt
from lrbt.cli import main
from lrbt.cli.petsc import split_options


def test_both_routes_give_the_command_that_installs_petsc(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(lrbt.MissingExtraError, match=r"conda-forge .* petsc4py"):
        lrbt.petsc.reduce(None, np.ones(3), np.ones(3), order=1)
    assert main(["reduce", "folder", "--solver", "petsc"]) == 1
    assert "conda-forge" in capsys.readouterr().err


def test_options_for_petsc_are_told_from_flags(capsys):
    words = "reduce m -lrbt_ksp_monitor -o a.npz -lrbt_pc_gamg_threshold -1 --order 3"
    assert split_options(words.split()) == (
        ["reduce", "m", "-o", "a.npz", "--order", "3"],
        ["-lrbt_ksp_monitor", "-lrbt_pc_gamg_threshold", "-1"],
    )
    with pytest.raises(SystemExit):
        main(words.split())
    assert "-lrbt_ksp_monitor needs --solver petsc" in capsys.readouterr().err
