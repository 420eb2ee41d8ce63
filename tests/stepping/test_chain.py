"""Long traces, against the exponential of each step, and held values."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lrbt
from lrbt.stepping import chain


def stepwise(A, B, C, x, t, u, held):
    """The outputs from one exponential a step, with the input and its slope as further states."""
    n, m = B.shape
    M = np.zeros((n + 2 * m,) * 2)
    M[:n, : n + m], M[n : n + m, n + m :] = np.hstack([A, B]), np.eye(m)
    states = [x]
    for h, now, then in zip(np.diff(t), u, u[1:], strict=False):
        start = np.concatenate([states[-1], now, (then - now) / h * (not held)])
        states.append((la.expm(h * M) @ start)[:n])
    return np.array(states) @ C.T


MATRICES = {
    "stiff": -np.diag([0, 1e-3, 1, 1e5]) + np.triu(np.ones((4, 4)), 1),
    "ringing": np.array([[-0.1, 30, 0, 1], [-30, -0.1, 0, 0], [1, 0, -2, 0], [0, 0, 1, -1e-4]]),
    "defective": np.eye(4, k=1) - np.eye(4),
}


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("jitter", [0, 0.99])
@pytest.mark.parametrize("name", MATRICES)
def test_many_pieces(name, jitter, held, monkeypatch):
    monkeypatch.setattr(chain, "_BLOCK", 400)  # blocks of 100 steps, the last of them not full
    results, outputs = [], chain.outputs
    monkeypatch.setattr(chain, "outputs", lambda *a: results.append(outputs(*a)) or results[-1])
    rng, A = np.random.default_rng(0), MATRICES[name]
    B, C, D, x = (rng.standard_normal(shape) for shape in ((4, 2), (3, 4), (3, 2), 4))
    t, u = 7 + 0.01 * (np.arange(330) + jitter * rng.random(330)), rng.random((330, 2))
    u[50:70] = u[50]
    Y = lrbt.System(A, B, C, D).simulate(t, lrbt.Held(t, u) if held else u, x)
    np.testing.assert_allclose(Y, stepwise(A, B, C, x, t, u, held) + u @ D.T, atol=1e-9)
    assert (results[0] is None) == (name == "defective" and jitter > 0)


@pytest.mark.parametrize("jitter", [0, 0.99])
def test_a_parameter_that_rests_and_moves(jitter):
    rng, A = np.random.default_rng(0), MATRICES["ringing"]
    B, C = rng.standard_normal((4, 2)), rng.standard_normal((3, 4))
    t, u = 0.01 * (np.arange(700) + jitter * rng.random(700)), rng.random((700, 2))
    fan = np.repeat([1, 2, 3, 0.5], [300, 5, 385, 10])
    parameter = lrbt.Parameter((0, 3), A=-np.eye(4))
    family = lrbt.ParametricSystem(A, B, C, E=2 * np.eye(4), parameters={"fan": parameter})
    Y = family.simulate(t, lrbt.Held(t, u), parameters={"fan": lrbt.Held(t, fan)}, tol=1e-9)
    X = np.zeros((700, 4))
    for k in range(699):
        step = (A - fan[k] * np.eye(4)) / 2, B / 2, np.eye(4), X[k], t[k : k + 2], u[k : k + 2]
        X[k + 1] = stepwise(*step, held=True)[1]
    np.testing.assert_allclose(Y, X @ C.T, atol=1e-8)


@pytest.mark.parametrize("u", [[1.0], [[0], [1], [3], [2]], lrbt.Held([0, 1.5], [1, 2])])
def test_a_large_system_takes_held_parameters(u, monkeypatch):
    monkeypatch.setattr(lrbt.stepping.simulation, "EXACT_ORDER", 10)
    rates, t = np.geomspace(0.1, 100, 20), [0, 1, 2, 3]
    fan = lrbt.Held([-1, 0.5, 2, 3], [1, 3, 0, 2])

    def outputs(form):
        """Dense matrices take the other method."""
        one = form(sp.eye_array(len(rates), format="csc"))
        parameter = lrbt.Parameter((0, 3), A=-one, E=one, C=np.ones(len(rates)))
        A, B = form(sp.diags_array(-rates, format="csc")), np.ones(len(rates))
        family = lrbt.ParametricSystem(A, B, B, E=2 * one, parameters={"fan": parameter})
        return family.simulate(t, u, parameters={"fan": fan}, tol=1e-8)

    np.testing.assert_allclose(outputs(sp.csc_array), outputs(lambda M: M.toarray()), rtol=1e-6)


@pytest.mark.parametrize("count", [20, 2000])
def test_held_values_need_not_share_the_runs_times(count):
    power = lrbt.Held(np.arange(count) - 1.5, np.arange(count) % 2)
    t = np.array([0, 1, 2.25, count - 4])
    expected = [0, 0.5, 1.25, (count - 4) / 2]
    np.testing.assert_allclose(lrbt.System(0, 1, 1).simulate(t, power).ravel(), expected)


@pytest.mark.parametrize("jitter", [0, 0.5])
def test_a_long_unstable_run_is_an_error(jitter):
    t = np.arange(2000) + jitter * (np.arange(2000) % 2)
    with pytest.raises(lrbt.UnstableSystemError, match="overflows"):
        lrbt.System(1, 1, 1).simulate(t, lrbt.Held(t, np.arange(2000) % 2))


@pytest.mark.parametrize(
    ("t", "values", "message"),
    [
        ([0, 0], [1, 2], "increasing times"),
        ([0, 1], [1, 2, 3], "a row of values for each"),
        ([0, 1], np.eye(2), "must have 1 columns"),
        ([0.5, 1], [1, 2], "start at t = 0.5"),
    ],
)
def test_bad_held_values(t, values, message):
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.System(-1, 1, 1).simulate([0, 1], lrbt.Held(t, values))
