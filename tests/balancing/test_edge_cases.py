"""Awkward systems, and changes of units, for every method."""

import copy

import numpy as np
import oracles
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lrbt
from lrbt import gallery

pytestmark = pytest.mark.parametrize("method", oracles.ALL_METHODS)


def ones(A):
    return lrbt.System(A, np.ones(A.shape[0]), np.ones(A.shape[0]))


def rotated(A):
    Q = la.qr(np.random.default_rng(0).standard_normal(A.shape))[0]
    return Q @ A @ Q.T


def insulated_rod(n):
    G = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    return -G.T @ sp.diags_array(np.linspace(1, 2, n - 1)) @ G


def beside_diffusion(block):
    return sp.block_diag([np.array(block), gallery.convection_diffusion(20).A])


UNSTABLE = {
    "real": (lambda: np.diag([1.5, -2, -3, -4]), 1.5),
    "double integrator": (lambda: np.array([[0, 1], [0, 0]]), 0),
    "rotated double integrator": (lambda: rotated(la.block_diag([[0, 1], [0, 0]], -1)), 0),
    "oscillator": (lambda: np.array([[0, 2], [-2, 0]]), 2j),
    "rotated oscillator": (lambda: rotated(la.block_diag([[0, 2], [-2, 0]], -1, -3)), 2j),
    "insulated rod": (lambda: insulated_rod(400), 0),
    "one slow pole of many": (lambda: beside_diffusion([[1e-3]]), 1e-3),
    "one fast pole of many": (lambda: beside_diffusion([[900.0]]), 900),
    "flutter": (lambda: beside_diffusion([[0.01, 300], [-300, 0.01]]), 0.01 + 300j),
    "undamped mode": (lambda: beside_diffusion([[0, 300.0], [-300, 0]]), 300j),
}


@pytest.mark.parametrize("name", UNSTABLE)
def test_unstable(method, name):
    make, pole = UNSTABLE[name]
    system = ones(make())
    with pytest.raises(lrbt.UnstableSystemError, match="offset") as caught:
        lrbt.balance(system, method=method)
    assert caught.value.pole == pytest.approx(pole, abs=1e-6)
    with pytest.raises(lrbt.UnstableSystemError):
        lrbt.solve_lyapunov(system.A, system.B, method=method)


def test_unstable_pole_that_no_input_excites(method):
    with pytest.raises(lrbt.UnstableSystemError, match=r"pole at 1\.5"):
        lrbt.balance(lrbt.System(np.diag([1.5, -2, -3]), [0, 1, 1], [0, 1, 1]), method=method)


@pytest.mark.parametrize("slow", [1e-6, 1e-10, 1e-18])
def test_very_slow_pole_is_stable(method, slow):
    rates = np.array([slow, 1, 2, 3])
    true = la.eigvalsh(1 / (rates + rates[:, None]))[::-1]
    balancing = lrbt.balance(ones(np.diag(-rates)), method=method)
    assert oracles.hsv_error(balancing.hsv, true) < 1e-8
    assert balancing.truncate(1).A[0, 0] == pytest.approx(-slow, rel=1e-4, abs=0)


def test_jordan_block(method):
    system = ones(np.eye(12, k=1) * 1.5 - np.eye(12))
    assert oracles.hsv_error(lrbt.balance(system, method=method).hsv, oracles.hsv(system)) < 1e-8


def test_targets_beyond_the_rank(method):
    balancing = lrbt.balance(gallery.heat(10), method=method)
    with pytest.raises(lrbt.InputError, match="cannot be reached"):
        balancing.truncate(error=1e-30)
    with pytest.raises(lrbt.InputError, match=f"exceeds the rank, {balancing.rank}"):
        balancing.truncate(balancing.rank + 1)


@pytest.mark.parametrize(("B", "C"), [([0, 0], [1, 1]), ([1, 1], [0, 0]), ([1, 0], [0, 1])])
def test_zero_transfer_function(method, B, C):
    balancing = lrbt.balance(lrbt.System(np.diag([-1, -2]), B, C), method=method)
    assert (balancing.rank, balancing.hankel_norm, balancing.h2_norm) == (0, 0, 0)
    for target in ({"order": 1}, {"energy": 0.9}, {"error": 1}):
        with pytest.raises(lrbt.InputError, match="rank is 0"):
            balancing.truncate(**target)


def test_zero_right_hand_side(method):
    solution = lrbt.solve_lyapunov(np.diag([-1, -2]), np.zeros((2, 3)), method=method)
    assert (solution.Z.shape, solution.residual) == ((2, 0), 0)


def test_one_state(method):
    rom = lrbt.reduce(lrbt.System([[-2]], [3], [5], E=[[4]]), order=1, method=method)
    assert rom.hsv == pytest.approx([15 / 4])
    assert rom.transfer(1j) == pytest.approx(15 / (4j + 2))


def test_equal_singular_values(method):
    twins = lrbt.System(np.diag([-1, -1, -2]), np.eye(3), np.eye(3))
    balancing = lrbt.balance(twins, method=method)
    assert balancing.hsv == pytest.approx([0.5, 0.5, 0.25])
    with pytest.warns(lrbt.LrbtWarning, match="equal Hankel singular values"):
        balancing.truncate(1)
    assert balancing.truncate(2).transfer(0) == pytest.approx(np.diag([1, 1, 0]), abs=1e-7)


def test_more_inputs_than_states(method):
    system = oracles.random_system(0, n=3, m=8, p=5)
    balancing = lrbt.balance(system, method=method)
    assert balancing.hsv == pytest.approx(oracles.hsv(system))
    assert balancing.truncate(3).transfer(1j) == pytest.approx(system.transfer(1j), abs=1e-7)


@pytest.mark.parametrize("storage", [np.asfortranarray, sp.csc_array])
def test_inputs_are_left_alone(method, storage):
    model = oracles.random_system(1, n=8, mass=True)
    A, E = storage(oracles.dense(model.A)), storage(oracles.dense(model.E))
    given = [A, np.array(model.B, order="F"), np.array(model.C), np.array(model.D), E]
    before = copy.deepcopy(given)
    lrbt.solve_lyapunov(A, given[1], E, method=method)
    lrbt.reduce(lrbt.System(*given), order=3, match_dc=True, method=method)
    for old, new in zip(before, given, strict=True):
        assert np.array_equal(oracles.dense(old), oracles.dense(new))
        assert (new.data if sp.issparse(new) else new).flags.writeable


def disguised(system, change, rng):
    """The same system in other units or another numbering, and the factor on its values."""
    n = system.order
    A, B, C, E = system.A, system.B, system.C, system.E
    if change == "time":
        rate = 10 ** rng.uniform(-12, 12)
        return lrbt.System(rate * A, rate * B, C, E=E), 1
    if change == "signals":
        b, c = 10 ** rng.uniform(-15, 15, 2)
        return lrbt.System(A, b * B, c * C, E=E), b * c
    if change == "numbering":
        right = sp.eye_array(n, format="csr")[rng.permutation(n)]
        left = right.T
    else:
        exponents = rng.uniform(-6, 6, n)
        d = 10 ** (exponents if change == "states" else exponents[:3][np.arange(n) * 3 // n])
        left, right = sp.diags_array(1 / d), sp.diags_array(d)
        if E is not None:
            left = sp.diags_array(10 ** rng.uniform(-6, 6, n))
    E = None if E is None else left @ E @ right
    return lrbt.System(left @ A @ right, left @ B, C @ right, E=E), 1


@pytest.mark.parametrize("change", ["time", "signals", "states", "blocks", "numbering"])
@pytest.mark.parametrize("seed", range(4))
def test_units_and_numbering_change_nothing(method, change, seed):
    system = [
        gallery.convection_diffusion(11),
        gallery.heat(11),
        gallery.penzl(60),
        oracles.random_system(seed, n=20, mass=True),
    ][seed]
    other, factor = disguised(system, change, np.random.default_rng(seed))
    balancing, true = lrbt.balance(other, method=method), oracles.hsv(system)
    assert oracles.hsv_error(balancing.hsv / factor, true) < 1e-8
    tail = true[4:].sum()
    mixing = np.sqrt(balancing.tol * true[0] * tail)  # the largest of the bound's estimated terms
    assert balancing.error_bound(4) / factor == pytest.approx(2 * tail, rel=1e-3, abs=mixing)
    assert oracles.hsv(balancing.truncate(4)) / factor == pytest.approx(true[:4], rel=1e-4)


def with_weak_block(block, weight):
    rest = sp.diags_array(-np.geomspace(1, 1e4, 400))
    b = np.concatenate([np.full(len(block), weight), np.ones(400)])
    return lrbt.System(sp.block_diag([np.array(block), rest]), b, b)


@pytest.mark.parametrize("decay", [5e-2, 5e-4])
def test_weak_sharp_resonance_is_found(method, decay):
    system = with_weak_block([[-decay, 50], [-50, -decay]], 3e-4)
    balancing = lrbt.balance(system, method=method)
    rom = balancing.truncate(balancing.rank)
    assert abs(system.transfer(50j) - rom.transfer(50j)) <= rom.error_bound


def test_sign_slip_far_from_the_ports_is_found(method):
    A = sp.lil_array(sp.diags_array([1.0, -2, 1], offsets=(-1, 0, 1), shape=(400, 400)))
    A[360, 360] = 2
    with pytest.raises(lrbt.UnstableSystemError) as failure:
        lrbt.balance(lrbt.System(A, np.eye(1, 400)[0], np.eye(1, 400)), method=method)
    assert failure.value.pole == pytest.approx(np.sqrt(20) - 2)


def test_extreme_gains_are_right_or_refused(method):
    system = gallery.penzl(30)
    faint = lrbt.balance(lrbt.System(system.A, 1e-90 * system.B, system.C), method=method)
    assert oracles.hsv_error(faint.hsv * 1e90, oracles.hsv(system)) < 1e-8
    for gain in (1e-170, 1e160):
        with pytest.raises(lrbt.InputError, match="range of double precision"):
            lrbt.balance(lrbt.System(system.A, gain * system.B, system.C), method=method)


@pytest.mark.parametrize("algebraic", [0, 15])
def test_units_change_nothing_when_e_has_no_diagonal(method, algebraic):
    """Extra states copy the first ones, and the outputs read the copies."""
    plain, rng = gallery.heat(9), np.random.default_rng(algebraic)
    copies, own = sp.eye_array(algebraic, 64), sp.eye_array(algebraic)
    A = sp.block_array([[plain.A, None], [copies, -own]])
    E, B = sp.block_diag([plain.E, 0 * own]), np.vstack([plain.B, np.zeros((algebraic, 2))])
    C = np.hstack([plain.C * (np.arange(64) >= algebraic), plain.C[:, :algebraic]])
    left, right = (sp.diags_array(10 ** rng.uniform(-10, 10, len(B))).tocsr() for _ in "lr")
    left = left[rng.permutation(len(B))]
    system = lrbt.System(left @ A @ right, left @ B, C @ right, E=left @ E @ right)
    assert oracles.hsv_error(lrbt.balance(system, method=method).hsv, oracles.hsv(plain)) < 1e-8


def test_match_dc_keeps_the_bound_at_the_rank(method):
    system, points = gallery.heat(8), np.append(0, 1j * np.geomspace(1, 1e6, 30))
    balancing = lrbt.balance(system, method=method)
    for order in (balancing.rank - 1, balancing.rank):
        rom = balancing.truncate(order, match_dc=True)
        error = oracles.peak(oracles.response(system, points) - rom.transfer(points))
        assert error <= rom.error_bound
