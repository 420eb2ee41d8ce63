"""unstable="keep", on systems whose stable and unstable parts are known apart."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import lrbt

FREQUENCIES = 1j * np.geomspace(0.03, 3e3, 23)


def jordan(pole, size):
    return pole * np.eye(size) + np.eye(size, k=1)


def pair(real, imag):
    return np.array([[real, imag], [-imag, real]])


def assert_within_bound(system, rom, points):
    errors = np.linalg.norm(system.transfer(points) - rom.transfer(points), 2, axis=(1, 2))
    assert errors.max() <= rom.error_bound
    EV = rom.V if system.E is None else system.E @ rom.V
    np.testing.assert_allclose(rom.W.T @ EV, np.eye(rom.order), atol=1e-8)


def assert_same_poles(found, expected):
    """By their polynomial, which rounding does not scatter as it does a multiple root."""
    assert len(found) == len(expected)
    scale = np.abs(expected).max(initial=1)
    np.testing.assert_allclose(
        np.poly(found / scale), np.poly(np.divide(expected, scale)), atol=1e-8
    )


def beside(stable, L, B, C):
    """The sum of a system and (L, B, C)."""
    E = None if stable.E is None else sp.block_diag([stable.E, sp.eye_array(len(L))])
    A = sp.block_diag([stable.A, L])
    return lrbt.System(A, np.vstack([stable.B, B]), np.hstack([stable.C, C]), E=E)


def rod(cells):
    """Insulated, of unit length. G(s) = 1 / (√s sinh √s) in the limit, and its residue is 1."""
    differences = sp.eye_array(cells - 1, cells, k=1) - sp.eye_array(cells - 1, cells)
    A, E = -cells * (differences.T @ differences), sp.eye_array(cells) / cells
    return lrbt.System(A, np.eye(cells, 1), np.eye(1, cells, cells - 1), E=E)


def random_case(seed, states):
    """A system in mixed coordinates and wild units, its stable part, and the poles that show."""
    random = np.random.default_rng(seed)
    inputs, outputs = random.integers(1, 3, 2)
    rates = np.geomspace(1, 1e3, states)
    A = sp.diags_array([-rates, 0.3 * rates[:-1] * random.uniform(-1, 1)], offsets=[0, 1])
    stable = lrbt.System(
        A, random.standard_normal((states, inputs)), random.standard_normal((outputs, states))
    )
    kinds = [jordan(0, random.integers(1, 3)), jordan(2.5, 2), pair(0, 7.7), pair(4, 90), [[400]]]
    system, poles = stable, []
    for index in random.permutation(5)[: random.integers(1, 5)]:
        L = np.array(kinds[index], float)
        for driven, seen in [(1, 1), (1, 0), (0, 1)]:
            if random.random() < (0.8 if driven and seen else 0.3):
                B, C = (
                    random.uniform(1, 2, (len(L), inputs)),
                    random.uniform(1, 2, (outputs, len(L))),
                )
                system = beside(system, L, driven * B, seen * C)
                poles += list(la.eigvals(L)) * (driven * seen)

    A, B, C, E = system.A, system.B, system.C, sp.eye_array(system.order)
    if seed % 2:  # an algebraic state that copies the first input, and takes its place
        A = sp.block_array([[A, sp.csc_array(B[:, :1])], [None, -sp.eye_array(1)]])
        B = np.vstack([B * (np.arange(inputs) > 0), np.eye(1, inputs)])
        C, E = np.pad(C, [(0, 0), (0, 1)]), sp.block_diag([E, [[0.0]]])
    n = len(B)

    def mixing(count):
        links = sp.coo_array(
            (np.full(count, 0.4), (range(count), random.permutation(count))), (n, n)
        )
        return sp.eye_array(n) + links

    left, right = (sp.diags_array(10 ** random.uniform(-3, 3, n)) for _ in range(2))
    left, right = left @ mixing(system.order), mixing(n) @ right
    return lrbt.System(left @ A @ right, left @ B, C @ right, E=left @ E @ right), stable, poles


def check_random_case(seed, states):
    system, stable, poles = random_case(seed, states)
    balancing, expected = lrbt.balance(system, unstable="keep"), lrbt.balance(stable).hsv
    assert_same_poles(balancing.kept_poles, poles)
    np.testing.assert_allclose(balancing.hsv[:8], expected[:8], rtol=0, atol=2e-8 * expected[0])
    rom = balancing.truncate(len(poles) + 6, match_dc=seed % 3 == 0)
    assert_within_bound(system, rom, FREQUENCIES)


@pytest.mark.parametrize(
    ("seed", "states"), [(seed, 20 if seed < 8 else 320) for seed in range(12)]
)
def test_random_systems(seed, states):
    check_random_case(seed, states)


@pytest.mark.slow
@pytest.mark.parametrize("states", [20, 320])
def test_many_random_systems(states):
    for seed in range(12, 50):
        check_random_case(seed, states)


@pytest.mark.parametrize(
    ("cells", "method"), [(40, "auto"), (400, "adi"), (400, "sign"), (1500, "krylov")]
)
def test_an_insulated_rod(cells, method):
    system = rod(cells)
    balancing = lrbt.balance(system, unstable="keep", method=method)
    assert method in (balancing.method, "auto")
    assert balancing.h2_norm == np.inf
    rom = pickle.loads(pickle.dumps(balancing)).truncate(5, match_dc=True)
    assert list(rom.kept_poles) == [0]
    assert rom.C[0, 0] * rom.B[0, 0] == pytest.approx(1, rel=1e-8)
    steady = rom.D - rom.C[:, 1:] @ np.linalg.solve(rom.A[1:, 1:], rom.B[1:])
    assert steady.item() == pytest.approx(-(1 - cells**-2) / 6, rel=1e-8)
    assert_within_bound(system, rom, FREQUENCIES[6:])
    assert rom.error_bound / 10 < lrbt.peak_error(system, rom, points=12).error <= rom.error_bound
    assert balancing.controllability.residual < 1e-6


@pytest.mark.parametrize("cells", [6, 20])
def test_a_double_integrator_behind_a_heat_model(cells):
    heat = lrbt.gallery.heat(cells)
    feed = sp.csr_array(np.outer([0, 1], heat.C[0]))
    system = lrbt.System(
        sp.block_array([[heat.A, None], [feed, sp.csr_array(jordan(0, 2))]]),
        np.pad(heat.B, [(0, 2), (0, 0)]),
        np.eye(1, heat.order + 2, heat.order),
        E=sp.block_diag([heat.E, sp.eye_array(2)]),
    )
    rom = lrbt.reduce(system, 4, unstable="keep")
    assert list(rom.kept_poles) == [0, 0]
    s = FREQUENCIES[:, None, None]
    errors = heat.transfer(FREQUENCIES)[:, :1] / s**2 - rom.transfer(FREQUENCIES)
    assert np.linalg.norm(errors, axis=2).max() <= rom.error_bound


@pytest.mark.parametrize("elements", [10, 80])
def test_a_free_beam(elements):
    h = 1 / elements
    stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    n, lengths = 2 * elements + 2, np.outer([1, h, 1, h], [1, h, 1, h])
    K, M = np.zeros((2, n, n))
    for i in range(0, n - 2, 2):
        K[i : i + 4, i : i + 4] += lengths * stiffness / h**3
        M[i : i + 4, i : i + 4] += lengths * mass * h / 420
    A = sp.csc_array(np.block([[0 * K, np.eye(n)], [-K, -1e-3 * K]]))
    E = sp.block_diag([sp.eye_array(n), sp.csc_array(M)])
    system = lrbt.System(A, np.eye(2 * n, 1, -n), np.eye(1, 2 * n), E=E)
    rom = lrbt.reduce(system, 8, unstable="keep")
    assert list(rom.kept_poles) == [0, 0]
    # A unit force at the end of a rigid bar of unit mass accelerates that end by 1 + 3.
    assert (rom.C[:, :2] @ rom.A[:2, :2] @ rom.B[:2]).item() == pytest.approx(4, rel=1e-8)
    assert_within_bound(system, rom, FREQUENCIES[8:])
    assert lrbt.peak_error(system, rom, points=20).error <= rom.error_bound

    force, position = np.eye(n, 1, 2 - n), np.eye(1, n)
    K, M = sp.csc_array(K), sp.csc_array(M)
    structure = lrbt.SecondOrderSystem(M, K, force, position, rayleigh=(0, 1e-3))
    rom = lrbt.reduce(structure, 8, unstable="keep")
    assert list(rom.kept_poles) == [0, 0]
    assert_within_bound(structure.first_order(), rom, FREQUENCIES[8:])


@pytest.mark.parametrize("cells", [6, 20])
@pytest.mark.parametrize(("pole", "size"), [(0, 3), (0, 4), (50, 3)])
def test_a_jordan_block_beside_much_faster_poles_stays_whole(cells, pole, size):
    stable = lrbt.gallery.convection_diffusion(cells)
    B, C = np.ones((size, stable.n_inputs)), np.full((stable.n_outputs, size), 0.01)
    system = beside(stable, jordan(pole, size), B, C)
    rom = lrbt.reduce(system, size + 4, unstable="keep")
    np.testing.assert_allclose(rom.kept_poles, [pole] * size, rtol=1e-8)
    assert_within_bound(system, rom, FREQUENCIES)


def test_many_unstable_poles_in_close_pairs():
    flow = lrbt.gallery.convection_diffusion(25, velocity=5)
    system = lrbt.System(flow.A + 300 * sp.eye_array(flow.order), flow.B, flow.C)
    rom = lrbt.reduce(system, 25, unstable="keep", method="adi")
    poles = la.eigvals(system.A.toarray())
    expected = np.sort(poles.real[poles.real > 0])[::-1]
    np.testing.assert_allclose(rom.kept_poles, expected, rtol=1e-8)
    assert_within_bound(system, rom, FREQUENCIES)


def test_many_hidden_poles_at_zero_cost_no_states():
    heat = lrbt.gallery.heat(20)
    B, C = np.ones((12, heat.n_inputs)), np.zeros((heat.n_outputs, 12))
    balancing = lrbt.balance(beside(heat, np.zeros((12, 12)), B, C), unstable="keep")
    plain = lrbt.balance(heat)
    assert len(balancing.kept_poles) == 0
    assert balancing.h2_norm == pytest.approx(plain.h2_norm, rel=1e-6)


def test_no_stable_part():
    system = lrbt.System(la.block_diag(jordan(0, 2), pair(1, 2)), np.ones(4), np.ones(4), 3)
    balancing = lrbt.balance(system, unstable="keep")
    assert (balancing.rank, len(balancing.hsv)) == (4, 0)
    rom = balancing.truncate(error=1e-6, match_dc=True)
    np.testing.assert_allclose(rom.transfer(FREQUENCIES), system.transfer(FREQUENCIES), rtol=1e-12)
    with pytest.raises(lrbt.InputError, match="see 4 poles"):
        balancing.truncate(3)


@pytest.mark.parametrize("cells", [40, 400])
def test_even_heating_excites_no_stable_mode(cells):
    system = rod(cells)
    even = lrbt.System(system.A, np.ones(cells), system.C, E=system.E)
    assert lrbt.balance(even, unstable="keep").rank == 1


@pytest.mark.parametrize("cells", [6, 20])
def test_no_unstable_part(cells):
    system = lrbt.gallery.convection_diffusion(cells)
    rom = lrbt.reduce(system, 4, unstable="keep")
    np.testing.assert_array_equal(rom.A, lrbt.reduce(system, 4).A)
    assert rom.kept_poles.shape == (0,)
    assert rom.kept_poles.dtype == complex


def test_an_offset_moves_the_line():
    system = lrbt.System(np.diag([3.0, 1, 0.5, -1, -2]), np.ones(5), np.ones(5))
    rom = lrbt.reduce(system, 3, unstable="keep", offset=1)
    np.testing.assert_allclose(rom.kept_poles, [3, 1])
    assert_within_bound(system, rom, 1 + FREQUENCIES)
    assert lrbt.peak_error(system, rom).error <= rom.error_bound


def test_the_refusal_names_the_option():
    with pytest.raises(lrbt.UnstableSystemError, match='unstable="keep"'):
        lrbt.balance(rod(10))
    with pytest.raises(lrbt.InputError, match="unstable must be one of"):
        lrbt.balance(rod(10), unstable=True)


def public(name):
    if "LRBT_BENCHMARK_DATA" not in os.environ:
        pytest.skip("LRBT_BENCHMARK_DATA is not set")
    return scipy.io.loadmat(Path(os.environ["LRBT_BENCHMARK_DATA"], name))


def test_the_borehole():
    data = public("exports/modelica/borehole.mat")
    system = lrbt.System(*(data[name] for name in "ABCD"))
    balancing = lrbt.balance(system, unstable="keep")
    np.testing.assert_allclose(balancing.hsv[:3], [0.2986333, 0.0765767, 0.0603182], atol=1e-7)
    rom = balancing.truncate(10, match_dc=True)
    assert len(rom.kept_poles) == 0
    assert rom.transfer(0).item() == pytest.approx(0.712958, abs=1e-6)
    assert lrbt.peak_error(system, rom, points=12).error <= rom.error_bound


@pytest.mark.slow
def test_the_power_grid():
    data = public("power/bips98_606.mat")
    system = lrbt.System(*(data[name] for name in "AbcdE"))
    rom = lrbt.reduce(system, 100, unstable="keep")
    (pole,) = rom.kept_poles
    assert pole == pytest.approx(0.00294, abs=1e-5)
    near, nearer = (np.linalg.norm(system.transfer(pole * (1 + step))) for step in (1e-4, 1e-7))
    assert nearer / near == pytest.approx(1e3, rel=0.1)  # so the pole is right to 1e-8
    assert lrbt.peak_error(system, rom).error <= rom.error_bound


def test_kept_states_are_as_large_as_balanced_ones_in_any_unit():
    system = lrbt.System(np.diag([1, -2]), [1e-9, 1], [4e9, 1])
    rom = lrbt.reduce(system, 1, unstable="keep")
    assert abs(np.append(rom.B, rom.C)) == pytest.approx(2)
