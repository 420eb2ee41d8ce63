"""The main job beside its peers: ``pytest benchmarks/test_main_job.py -s``.

pymess runs under the interpreter that LRBT_PYMESS names, and is skipped without one.
"""

import os
import sys

import pytest

from benchmarks import models
from benchmarks.bench import Bench
from benchmarks.contestants import PLAIN, PYMESS, PYMOR

_HANKEL_NORM = 0.672582029


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    interpreters = {PYMESS: os.environ.get("LRBT_PYMESS"), PYMOR: sys.executable}
    bench = Bench(interpreters, results=tmp_path_factory.mktemp("race"))
    return bench.race(models.storage(100), (PLAIN, PYMESS, PYMOR))


def test_lrbt_is_within_its_tolerance(results):
    assert not results[PLAIN].absent
    assert results[PLAIN].hsv[0] == pytest.approx(_HANKEL_NORM, abs=1e-8)


@pytest.mark.parametrize(("peer", "least"), [(PYMESS, 3), (PYMOR, 8)])
def test_lrbt_is_faster(results, peer, least):
    ours, theirs = results[PLAIN], results[peer]
    if theirs.skipped:
        pytest.skip("LRBT_PYMESS names no interpreter")
    assert not theirs.absent
    assert theirs.hsv[0] == pytest.approx(_HANKEL_NORM, abs=1e-7)
    ratio = theirs.seconds / ours.seconds
    print(f"\n{peer} {theirs.seconds:.2f} s, lrbt {ours.seconds:.3f} s: {ratio:.1f} times as fast")
    assert ratio >= least
