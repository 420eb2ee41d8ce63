"""The storage at n = 10,201 against the paper and against a separate implementation."""

import pytest
from numpy.testing import assert_allclose

import lrbt
from lrbt.geothermal import Storage, experiments


@pytest.mark.parametrize(
    ("scheme", "cells", "expected"),
    [
        (
            "conservative",
            (100, 100),
            [0.672582029, 0.398117402, 0.253867826, 0.199757776, 0.128817555],
        ),
        ("paper", (102, 104), [0.577340704, 0.379221185, 0.220063612, 0.185981280, 0.131588102]),
    ],
)
def test_hankel_singular_values(scheme, cells, expected):
    system = Storage().discretize(*cells, scheme=scheme).system()
    assert_allclose(lrbt.balance(system).hsv[:5], expected, rtol=1e-7)


@pytest.mark.parametrize("pipes", [1, 3])
def test_the_papers_orders_and_error_bounds(pipes):
    model = experiments.paper_model(pipes)
    assert model.order == 10_201
    found = {experiment.outputs: experiment for experiment in experiments.experiments(model)}
    for outputs, published in experiments.PUBLISHED.items():
        assert_allclose(found[outputs].minimal_orders(), published[pipes], atol=2, rtol=0)
        assert 0.01 < found[outputs].closest_approach() < 1


def test_experiments_give_both_models_the_same_input():
    model = Storage().discretize(6, 10, scheme="paper")
    *_, experiment = experiments.experiments(model)
    driven = model.system().simulate(experiment.t, experiment.u) + 10
    assert_allclose(driven, experiment.full, atol=5e-3, rtol=0)
