"""Saved families whose bound is proved."""

from pathlib import Path

import numpy as np
import pytest

import lrbt


def family():
    """1 / (s + 1 + h) + 1 / (s + 50)."""
    film = {"h": lrbt.Parameter((0, 9), A=np.diag([-1.0, 0.0]))}
    return lrbt.ParametricSystem(np.diag([-1.0, -50.0]), [1, 1], [1, 1], parameters=film)


@pytest.mark.parametrize("name", ["x.mat", "x.npz", "x.mtx", "x.A"])
def test_the_proof_comes_back(name, tmp_path):
    rom = lrbt.reduce(family(), 1)
    lrbt.save(tmp_path / name, rom)
    assert np.array_equal(lrbt.load(tmp_path / name).residual_factor, rom.residual_factor)


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz"])
def test_files_of_format_4_stay_readable(name):
    rom = lrbt.load(Path(__file__).parent / "format4" / name)
    assert (rom.order, rom.bound_is_proved) == (1, True)
    assert np.load(Path(__file__).parent / "format4" / "rom.npz")["lrbt_format"] == 4
    error = abs(rom.at(h=3).transfer(0).item() - (1 / 4 + 1 / 50))
    assert error <= rom.at(h=3).error_bound < 0.03
