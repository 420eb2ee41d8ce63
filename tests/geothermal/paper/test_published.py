"""The storage at n = 10,201 against the paper and against a separate implementation."""

import pytest
from numpy.testing import assert_allclose

from lrbt.geothermal import Storage
from lrbt.geothermal.paper import experiments


def test_hankel_singular_values_of_the_conservative_scheme(default_job):
    expected = [0.672582029, 0.398117402, 0.253867826, 0.199757776, 0.128817555]
    assert_allclose(default_job.balancing.hsv[:5], expected, rtol=1e-7)


@pytest.mark.slow
def test_hankel_singular_values_of_the_papers_scheme(paper_experiments):
    expected = [0.577340704, 0.379221185, 0.220063612, 0.185981280, 0.131588102]
    assert_allclose(paper_experiments(1)[-1].balancing.hsv[:5], expected, rtol=1e-7)


@pytest.mark.parametrize("pipes", [1, 3])
@pytest.mark.slow
def test_the_papers_orders_and_error_bounds(paper_experiments, pipes):
    assert experiments.paper_model(pipes).order == 10_201
    found = {experiment.outputs: experiment for experiment in paper_experiments(pipes)}
    for outputs, published in experiments.PUBLISHED.items():
        assert_allclose(found[outputs].minimal_orders(), published[pipes], atol=2, rtol=0)
        assert 0.01 < found[outputs].closest_approach() < 1


def test_experiments_give_both_models_the_same_input():
    model = Storage().discretize(6, 10, scheme="paper")
    *_, experiment = experiments.experiments(model)
    driven = model.system().simulate(experiment.t, experiment.u) + 10
    assert_allclose(driven, experiment.full, atol=5e-3, rtol=0)
    alone = experiment.balancing.truncate(11).simulate(experiment.t, experiment.u) + 10
    assert_allclose(alone, experiment.reduced[11], atol=1e-8, rtol=0)
