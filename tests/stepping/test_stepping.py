import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
from numpy.polynomial.laguerre import lagvander
from numpy.testing import assert_allclose

import lrbt
from lrbt.solvers import SuperLU
from lrbt.stepping import implicit
from lrbt.stepping.simulation import EXACT_ORDER

UNEVEN = np.array([0.0, 1e-4, 0.013, 0.4, 0.41, 1.7, 3.0])


@pytest.fixture(params=["exact", "implicit"])
def stepper(request, monkeypatch):
    """Runs a test with each stepper, whatever the size of its system."""
    monkeypatch.setattr("lrbt.stepping.simulation.EXACT_ORDER", 10**6 * (request.param == "exact"))


@pytest.fixture
def shifts(monkeypatch):
    """The shifts of all sparse factorizations."""
    seen, factorize = [], SuperLU.factorize

    def counted(self, shift):
        seen.append(shift)
        return factorize(self, shift)

    monkeypatch.setattr(SuperLU, "factorize", counted)
    return seen


def assert_close(y, expected, tol=2e-6):
    assert y.shape == expected.shape
    assert (abs(y - expected).max(axis=0) <= tol * abs(expected).max(axis=0)).all()


def random_matrices(rng, n=8):
    M = rng.standard_normal((n, n))
    A = 3 * (M - M.T) - np.diag(np.geomspace(0.3, 300, n))
    return A, rng.standard_normal((n, 2)), rng.standard_normal((3, n)), rng.standard_normal((3, 2))


def step_response(A, B, C, D, t, u, x0):
    steady = -la.solve(A, B @ u)
    return np.array([C @ (steady + la.expm(A * s) @ (x0 - steady)) + D @ u for s in t])


def transport(n):
    """A chain of n equal lags. Its step response is the gamma distribution."""
    A = n * (sp.eye_array(n, k=-1) - sp.eye_array(n))
    return lrbt.System(A, n * np.eye(1, n)[0], np.eye(1, n, n - 1))


@pytest.mark.usefixtures("stepper")
class TestBothSteppers:
    @pytest.mark.parametrize("seed", range(4))
    def test_constant_input_with_mass_matrix_matches_expm(self, seed):
        rng = np.random.default_rng(seed)
        A, B, C, D = random_matrices(rng)
        E, x0, u = np.eye(8) + 0.2 * rng.standard_normal((8, 8)), rng.standard_normal(8), [1, -2]
        y = lrbt.System(E @ A, E @ B, C, D, E).simulate(5 + UNEVEN, u, x0)
        assert_close(y, step_response(A, B, C, D, UNEVEN, u, x0))

    def test_samples_are_joined_by_straight_lines_as_in_lsim(self):
        rng = np.random.default_rng(0)
        matrices, t, u = random_matrices(rng), np.linspace(0, 2, 41), rng.standard_normal((41, 2))
        u[10:20] = 1.0
        assert_close(lrbt.System(*matrices).simulate(t, u), scipy.signal.lsim(matrices, u, t)[1])

    def test_ramp_on_many_uneven_times(self):
        t = np.append(0, np.sort(np.random.default_rng(1).uniform(0, 5, 60)))
        y = lrbt.System(-2, 1, 1).simulate(t, t / 3)
        assert_close(y[:, 0], (t / 2 - (1 - np.exp(-2 * t)) / 4) / 3)

    def test_smooth_function_on_coarse_times(self):
        t = np.array([0.0, 7.0, 20.0])
        y = lrbt.System(-1, 1, 1).simulate(t, lambda s: np.sin(3 * s))
        assert_close(y[:, 0], (np.sin(3 * t) - 3 * np.cos(3 * t) + 3 * np.exp(-t)) / 10)

    @pytest.mark.parametrize("start", [0.0, 0.4, 0.777])
    def test_function_that_jumps(self, start):
        y = lrbt.System(-1, 1, 1, 0.5).simulate(UNEVEN, lambda s: start < s < 2)
        rise = [-np.expm1(-np.maximum(UNEVEN - edge, 0)) for edge in (start, 2)]
        assert_close(y[:, 0], rise[0] - rise[1] + 0.5 * ((start < UNEVEN) & (UNEVEN < 2)))

    def test_short_pulse_is_found_through_an_output_time(self):
        y = lrbt.System(0, 1, 1).simulate([0, 0.3337, 1], lambda s: abs(s - 0.3337) < 1e-7)
        assert_allclose(y[:, 0], [0, 1e-7, 2e-7], rtol=1e-5)

    def test_undamped_oscillation_is_not_stepped_over(self):
        t = np.array([0.0, 30.0])
        y = lrbt.System([[0, 1], [-25, 0]], [0, 1], [1, 0]).simulate(t, 25)
        assert_close(y[:, 0], 1 - np.cos(5 * t), tol=1e-4)

    def test_slow_mode_beside_a_very_fast_one(self):
        y = lrbt.System([[-1e13, 1e13], [1, -2]], [0, 1], [1, 0]).simulate(UNEVEN, 1)
        assert_close(y[:, 0], -np.expm1(-UNEVEN))

    def test_unstable_growth_is_followed(self):
        y = lrbt.System(2, 1, 1).simulate(UNEVEN, 0, x0=1)
        assert_allclose(y[:, 0], np.exp(2 * UNEVEN), rtol=1e-5)

    def test_overflow_is_an_error(self):
        with pytest.raises(lrbt.UnstableSystemError, match="overflows"):
            lrbt.System(1, 1, 1).simulate([0, 100], 0, x0=1e300)

    @pytest.mark.parametrize("seed", range(3))
    def test_index_one_matches_its_eliminated_form(self, seed):
        rng = np.random.default_rng(seed)
        A, B, *_ = random_matrices(rng, 5)
        F, G, H = (rng.standard_normal(shape) for shape in [(2, 5), (2, 2), (5, 2)])
        # x' = (A − H F) x + H a + (B − H G) u and 0 = F x − a + G u, shuffled.
        rows, columns = rng.permutation(7), rng.permutation(7)
        system = lrbt.System(
            sp.csc_array(np.block([[A - H @ F, H], [F, -np.eye(2)]])[rows][:, columns]),
            np.vstack([B - H @ G, G])[rows],
            np.eye(2, 7, 5)[:, columns],
            E=np.diag([1.0] * 5 + [0] * 2)[rows][:, columns],
        )
        t, u, x0 = np.linspace(0, 1, 11), rng.standard_normal((11, 2)), rng.standard_normal(7)
        expected = scipy.signal.lsim((A, B, F, G), u, t, x0[:5])[1]
        assert_close(system.simulate(t, u, x0[columns]), expected)

    @pytest.mark.parametrize("seed", range(4))
    def test_units_do_not_matter(self, seed):
        rng = np.random.default_rng(seed)
        A, B, C, D = random_matrices(rng)
        states, time, gain = 10 ** rng.uniform(-8, 8, 8), *10 ** rng.uniform(-9, 9, 2)
        outputs = 10 ** rng.uniform(-9, 9, (3, 1))
        scaled = lrbt.System(
            sp.csc_array(A * states / states[:, None] / time),
            B / states[:, None] / time / gain,
            outputs * C * states,
            outputs * D / gain,
        )
        y = scaled.simulate(UNEVEN * time, lambda s: [gain, -gain]) / outputs.T
        assert_close(y, step_response(A, B, C, D, UNEVEN, [1, -1], np.zeros(8)))

    def test_one_time_and_no_input(self):
        system = lrbt.System(-1, 1, 2, 3)
        assert system.simulate([4.0], lambda s: s, x0=1).tolist() == [[14.0]]
        assert system.simulate([4.0], 1, x0=1).tolist() == [[5.0]]
        assert not system.simulate(UNEVEN, 0).any()


@pytest.mark.parametrize("count", [3, 2001])
def test_large_system_is_as_accurate_on_coarse_times_as_on_fine_ones(count, shifts):
    n, t = EXACT_ORDER + 100, np.linspace(0, 2, count)
    assert_close(transport(n).simulate(t, 1)[:, 0], scipy.special.gammainc(n, n * t), tol=1e-5)
    assert len(shifts) == len(set(shifts)) <= 12


def test_uneven_samples_share_factorizations(shifts):
    rng = np.random.default_rng(0)
    t, n = np.cumsum(rng.uniform(0.001, 0.03, 100)), EXACT_ORDER + 1
    u = rng.standard_normal(100)
    y = lrbt.System(-sp.eye_array(n), np.ones(n), np.ones(n) / n).simulate(t, u)
    assert len(shifts) <= 8
    assert_close(y, lrbt.System(-1, 1, 1).simulate(t, u))


def test_scheme_is_l_stable_and_of_order_six_over_its_range_of_steps():
    def growth(z, length):
        w = 1 / (1 - z / length)
        return w * np.polyval(lagvander(length, implicit._STAGES - 1)[0][::-1], 1 - w)

    for length in np.linspace(implicit._SHORTEST, implicit._LONGEST, 9):
        assert abs(growth(1j * np.geomspace(1e-2, 1e4, 2000), length)).max() <= 1 + 1e-13
        assert abs(growth(-1e12, length)) < 1e-10
        coarse, fine = (abs(growth(z, length) - np.exp(z)) for z in (-0.2, -0.1))
        assert np.log2(coarse / fine) > 6.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": 5.0}, "vector of times"),
        ({"t": [0, 1, 1]}, r"t\[1\] = 1 is followed by 1"),
        ({"t": [0, np.nan]}, "NaN"),
        ({"u": np.ones((2, 3))}, "transposed"),
        ({"u": 1.0}, r"constant of shape \(2,\)"),
        ({"u": lambda s: s}, "must return 2 numbers"),
        ({"u": lambda s: [1, np.inf]}, "NaN or infinity"),
        ({"x0": [1, 2, 3]}, "x0 must be a vector of 2"),
        ({"tol": 1e-20}, "tol must lie"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    system = lrbt.System(-np.eye(2), np.eye(2), np.eye(2))
    with pytest.raises(lrbt.InputError, match=message):
        system.simulate(**{"t": [0, 1, 2], "u": [1, 1]} | arguments)


def test_noisy_function_is_refused(monkeypatch):
    monkeypatch.setattr("lrbt.stepping.inputs._MOST_PIECES", 300)
    rng = np.random.default_rng(0)
    with pytest.raises(lrbt.InputError, match="noisy"):
        lrbt.System(-1, 1, 1).simulate([0, 1], lambda s: rng.random())


@pytest.mark.parametrize("E", [[[1, 0], [0, 0]], [[0.1, 0.3], [-0.3, -0.9]]])
def test_higher_index_is_refused(E):
    system = lrbt.System([[0, 1], [1, 0]], [0, 1], [0, 1], E=E)
    with pytest.raises(lrbt.InputError, match="index 1"):
        system.simulate([0, 1], 1)
