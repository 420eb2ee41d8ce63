"""The three methods, timed on the storage: ``pytest benchmarks/test_methods.py``."""

import functools

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import lrbt
from benchmarks import models
from benchmarks.contestants import by_scipy
from benchmarks.runner import ORDER


@functools.cache
def _storage(cells):
    """The matrices, and the Hankel singular values by SciPy's solver."""
    given = models.storage(cells).build()
    with threadpool_limits(1):  # on a busy machine, its threads wait for each other
        return given, by_scipy(given).hsv()


@pytest.mark.parametrize("method", ["bartels-stewart", "sign", "adi"])
@pytest.mark.parametrize("cells", [15, 25])
def test_method_agrees_with_scipy(benchmark, cells, method):
    given, true = _storage(cells)

    def work():
        balancing = lrbt.balance(lrbt.System(**given), method=method)
        balancing.truncate(ORDER)
        return balancing

    benchmark.group = f"the three methods, {len(true):,} states"
    balancing = benchmark.pedantic(work, rounds=3, warmup_rounds=1)
    assert balancing.method == method
    ours = np.pad(balancing.hsv, (0, len(true) - len(balancing.hsv)))
    assert abs(ours - true).max() <= 1e-8 * true[0]
