"""The storage with 10,201 states, on the defaults: ``pytest benchmarks/test_main_job.py``."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import lrbt
from benchmarks import models
from benchmarks.runner import ORDER

_HANKEL_NORM = 0.672582029


@pytest.mark.benchmark(group="the main job, 10,201 states")
def test_the_model_keeps_its_bound(benchmark):
    given = models.storage(100).build()
    rom = benchmark.pedantic(
        lambda: lrbt.reduce(lrbt.System(**given), order=ORDER), rounds=5, warmup_rounds=1
    )
    assert rom.hsv[0] == pytest.approx(_HANKEL_NORM, abs=1e-8)
    A, B, C = (given[letter] for letter in "ABC")
    for s in 1j * np.append(0, np.geomspace(1e-6, 1e-1, 6)):
        true = C @ spsolve(sp.csc_array(s * sp.eye_array(len(B)) - A), B).reshape(B.shape)
        assert np.linalg.norm(rom.transfer(s) - true, 2) <= rom.error_bound
