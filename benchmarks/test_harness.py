"""What the studies rely on: which runs are timed, and that ``--tiny`` fails when lrbt does."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import models, tiny
from benchmarks.__main__ import main
from benchmarks.contestants import PLAIN
from benchmarks.runner import Outcome, timed
from benchmarks.studies import STUDIES


@pytest.mark.parametrize(
    ("runs", "loaded", "best"),
    [([1, 2], True, 2), ([1], False, 1), ([300], True, 300), ([9, 0.3, 0.25], True, 0.25)],
)
def test_only_a_short_first_run_is_left_out(runs, loaded, best):
    readings = iter([reading for seconds in runs for reading in (0, seconds)])
    outcome = Outcome(lambda: np.ones(1))
    result, _ = timed(lambda: outcome, 1, 0.5, clock=readings.__next__, loaded=loaded)
    assert result.seconds == best
    assert not list(readings)


@pytest.mark.parametrize(
    ("options", "why"), [({"unknown": 1}, "failed with status 1"), ({"tol": -1}, "InputError")]
)
def test_tiny_fails_when_a_run_does(monkeypatch, options, why):
    def study(bench):
        bench.race(replace(models.storage(100), options=options), [PLAIN])

    monkeypatch.setitem(STUDIES, "broken", (None, study))
    monkeypatch.setattr(sys, "argv", ["benchmarks", "broken", "--tiny"])
    monkeypatch.setenv(tiny.VARIABLE, "")  # so that it is taken out again afterwards
    with pytest.raises(SystemExit, match=f"storage 18 × 18: {why}"):
        main()
