"""No method is silently wrong on a system that is presented badly, and none hides by refusing."""

import pytest
from badly_presented import case, judge, methods

#: In these kinds the numbers are exact, so that there is nothing to blame.
ALWAYS_RIGHT = ("hidden zero poles", "penalty rows")
#: Rare trouble: an attained bound, a cut between close values, a state that ADI does not meet, and
#: rounding at a sharp resonance.
HARD = (315, 594, 922, 1042, 1092, 1297, 2977, 3058, 3270, 3285, 4124, 4216)
QUICK = 20


@pytest.mark.parametrize("seed", HARD)
@pytest.mark.slow
def test_hard_cases_are_right(seed):
    one = case(seed)
    assert {judge(one, method) for method in ("auto", "adi", "krylov", "sign")} == {"right"}


@pytest.mark.parametrize(
    "seed",
    [*range(QUICK), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(QUICK, 700))],
)
def test_right_or_told(seed):
    one = case(seed)
    verdicts = {method: judge(one, method) for method in methods()}
    assert "wrong" not in verdicts.values(), verdicts
    if one.kind in ALWAYS_RIGHT:
        assert verdicts["auto"] == "right"


def test_few_are_refused():
    verdicts = [judge(case(seed), "auto") for seed in range(QUICK)]
    assert verdicts.count("right") >= 0.9 * QUICK, verdicts
