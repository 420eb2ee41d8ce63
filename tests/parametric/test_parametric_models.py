"""Families of systems: their values, their refusals, and parameters that change with time."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import lrbt
from lrbt import InputError, Parameter, ParametricSystem
from lrbt.linalg.affine import is_definite_throughout, peak
from lrbt.linalg.response import Response

slow = pytest.mark.slow


def small_family(flow=0.0, mass=True):
    """A stiff chain of six nodes, with a parameter in every matrix."""
    random = np.random.default_rng(1)
    difference = np.diff(np.eye(6), axis=0)
    K, end = difference.T @ difference, np.diag([0, 0, 0, 0, 0, 1.0])
    parameters = {
        "film": Parameter((0.1, 100), A=-end, B=np.outer(end[-1], [0, 1])),
        "flow": Parameter((0, 5), A=flow * (np.eye(6, k=-1) - np.eye(6)), C=np.eye(2, 6)),
        "mass": Parameter((1, 4), E=np.diag([0, 1, 1, 0, 0, 0]) * mass),
    }
    B, C, D = random.random((6, 2)), random.random((2, 6)), random.random((2, 2))
    return ParametricSystem(-K, B, C, D, np.diag(np.logspace(-3, 0, 6)), parameters=parameters)


def test_at_adds_the_terms_and_keeps_the_names():
    film = Parameter((0, 10), A=sp.csr_array([[0, 0], [0, -1]]), B=[0, 1], C=[1, 0], E=np.eye(2))
    family = ParametricSystem(
        -sp.eye_array(2), [1, 0], [0, 1], 3, parameters={"self": film}, input_names=["power"]
    )
    system = pickle.loads(pickle.dumps(family)).at(self=2)
    assert system.A.toarray().tolist() == [[-1, 0], [0, -3]]
    assert system.E.toarray().tolist() == [[3, 0], [0, 3]]
    assert (system.B.tolist(), system.C.tolist(), system.D.item()) == ([[1], [2]], [[2, 1]], 3)
    assert system.input_names == ("power",)
    assert "0 to 10, in A, B, C, E" in repr(family)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"film": 101, "flow": 0, "mass": 1}, "'film' is 101, outside its range from 0.1 to 100"),
        ({"film": 1, "flow": -1e-30, "mass": 1}, "'flow' is -1e-30, outside"),
        ({"film": 1, "flow": 0}, r"Give one for 'mass' \(1 to 4\)"),
        ({"flim": 1, "flow": 0, "mass": 1}, "no parameter 'flim'. It has 'film', 'flow', 'mass'"),
        ({"film": np.nan, "flow": 0, "mass": 1}, "'film' (must be a finite|contains NaN)"),
        ({"film": [1, 2, 3], "flow": 0, "mass": 1}, "'film' must be a"),
    ],
)
def test_bad_values_are_refused(values, message):
    family = small_family()
    with pytest.raises(InputError, match=message):
        family.at(**values)
    with pytest.raises(InputError, match=message):
        family.simulate([0, 1], [1, 1], parameters=values)


def test_a_course_that_leaves_the_range_is_refused():
    for film in ([1, 200, 1], lambda t: 200 if t == 1 else 1):
        with pytest.raises(InputError, match="'film' is 200 at t = 1, outside"):
            small_family().simulate(
                [0, 1, 2], [1, 1], parameters={"film": film, "flow": 0, "mass": 1}
            )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (lambda: {"h": Parameter((2, 1), A=1)}, "lowest < highest"),
        (lambda: {"h": Parameter((1, 2))}, "must enter a matrix"),
        (lambda: {"h": Parameter((1, 2), A=np.eye(2))}, r"A of parameter 'h' must have A's shape"),
        (lambda: {"h": Parameter((1, 2), B=np.ones((2, 3)))}, "B of parameter 'h'.*transposed"),
        (lambda: {"h": (1, 2)}, "must be an lrbt.Parameter"),
        (lambda: {"u": Parameter((1, 2), A=np.eye(3))}, "both a parameter and an input"),
        (dict, "use lrbt.System"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        ParametricSystem(
            -np.eye(3), np.eye(3, 2), np.ones(3), parameters=parameters(), input_names=["u", "v"]
        )


def test_what_needs_one_system_asks_for_values():
    with pytest.raises(InputError, match=r"\.at\("):
        lrbt.balance(small_family())


@pytest.mark.parametrize(
    ("flow", "mass"),
    [(0, False), pytest.param(1, False, marks=slow), pytest.param(1, True, marks=slow)],
)
@pytest.mark.slow
def test_changing_parameters_agree_with_scipy(flow, mass):
    family, t = small_family(flow, mass), np.array([0, 0.5, 2, 2.1, 4])
    u, film, x0 = np.random.default_rng(0).random((5, 2)), [0.1, 100, 3, 50, 1], np.ones(6)
    parameters = {"film": film, "flow": lambda t: 5.0 * (t > 2), "mass": lambda t: 2.5 + np.sin(t)}

    def at(time, after=0.0):
        flow, mass = parameters["flow"](time + after), parameters["mass"](time)
        return family.at(film=np.interp(time, t, film), flow=flow, mass=mass)

    def rate(time, x):
        system, now = at(time), [np.interp(time, t, column) for column in u.T]
        return (system.A @ x + system.B @ now) / system.E.diagonal()

    X = solve_ivp(rate, (0, 4), x0, "LSODA", t, rtol=1e-8, atol=1e-9).y.T
    true = [at(time).C @ x + family.D @ now for time, x, now in zip(t, X, u, strict=True)]
    found = family.simulate(t, u, x0, parameters=parameters)
    assert abs(found - true).max() < 2e-6 * np.max(true)


def test_a_long_trace_has_the_closed_form():
    """x' = −p(t) x has the solution exp(−∫p), and the trapezoidal rule is exact for samples."""
    random = np.random.default_rng(0)
    t, p = np.cumsum(random.uniform(1e-5, 1e-4, 30_000)), random.uniform(0, 3, 30_000)
    family = ParametricSystem(0, 1, 1, parameters={"p": Parameter((0, 3), A=-1)})
    integral = np.append(0, np.cumsum(np.diff(t) * (p[1:] + p[:-1]) / 2))
    found = family.simulate(t, 0, [1], parameters={"p": p})
    assert found[:, 0] == pytest.approx(np.exp(-integral), abs=2e-6)


def test_a_chain_of_equal_cells_needs_no_modes():
    """Its matrix is one Jordan block, and the step response is Erlang's distribution."""
    from scipy.special import gammainc

    flow = Parameter((1, 9), A=np.eye(12, k=-1) - np.eye(12), B=np.eye(12)[0])
    chain = ParametricSystem(
        np.zeros((12, 12)), np.zeros(12), np.eye(12)[-1], parameters={"v": flow}
    )
    t = np.linspace(0, 8, 9)
    found = chain.simulate(t, 1, parameters={"v": 1 + t})
    assert found[:, 0] == pytest.approx(gammainc(12, t + t**2 / 2), abs=2e-6)


def test_an_overflow_is_reported():
    family = ParametricSystem(0, 1, 1, parameters={"p": Parameter((0, 3), A=1)})
    with pytest.raises(lrbt.UnstableSystemError, match="overflows"):
        family.simulate([0, 1000], 1, parameters={"p": 2})


def test_the_peak_of_a_resonance():
    zeta = 1e-3
    A = np.array([[0, 1], [-1, -2 * zeta]])
    height, frequency = peak(Response.of(A, np.array([[0], [1.0]]), np.array([[1.0, 0]])))
    assert (height, frequency) == pytest.approx((1 / (2 * zeta), 1), rel=1e-3)


def test_definite_throughout_is_sharp_for_semidefinite_terms():
    terms = [np.array([[1.0, -1], [-1, 1]]), np.diag([0.0, 1])]
    assert is_definite_throughout(terms, np.array([[1e-6, 1e3]]))
    assert not is_definite_throughout(terms, np.array([[-1e-6, 1e3]]))
