"""The main job beside pyMOR's: ``pytest benchmarks/test_main_job.py``."""

import timeit

import numpy as np
import pytest

import lrbt
from benchmarks import contestants


@pytest.fixture(scope="module")
def storage():
    return contestants.system("storage:100x100")


def reduce(A, B, C):
    return lrbt.reduce(lrbt.System(A, B, C), order=17)


@pytest.mark.benchmark(group="the storage, n = 10,201")
def test_lrbt(benchmark, storage):
    rom = benchmark.pedantic(reduce, (storage.A, storage.B, storage.C), rounds=10, warmup_rounds=1)
    assert rom.hsv[0] == pytest.approx(0.672582029, abs=1e-8)


@pytest.mark.benchmark(group="the storage, n = 10,201")
def test_pymor(benchmark, storage):
    hsv = benchmark.pedantic(contestants.by_pymor, (storage,), rounds=3)()[2]
    assert hsv[0] == pytest.approx(0.672582029, abs=1e-7)


def test_lrbt_is_eight_times_as_fast(storage):
    """The two take turns, so that a noisy machine treats both alike."""
    runs = (lambda: contestants.by_pymor(storage), lambda: reduce(storage.A, storage.B, storage.C))
    turns = [
        [min(timeit.repeat(run, number=1, repeat=k)) for run, k in zip(runs, (1, 3), strict=True)]
        for _ in range(3)
    ]
    theirs, ours = np.min(turns, axis=0)
    print(f"\npyMOR {theirs:.2f} s, lrbt {ours:.3f} s: {theirs / ours:.1f} times as fast")
    assert theirs >= 8 * ours
