"""No method is silently wrong on a system that is presented badly, and none hides by refusing."""

import pytest
from badly_presented import case, judge, methods

#: In these kinds the numbers are exact, so that there is nothing to blame.
ALWAYS_RIGHT = ("hidden zero poles", "penalty rows")
QUICK = 300


@pytest.mark.parametrize(
    "seed",
    [*range(QUICK), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(QUICK, 1400))],
)
def test_right_or_told(seed):
    one = case(seed)
    verdicts = {method: judge(one, method) for method in methods()}
    assert "wrong" not in verdicts.values(), verdicts
    if one.kind in ALWAYS_RIGHT:
        assert verdicts["auto"] == "right"
