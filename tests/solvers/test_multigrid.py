"""Multigrid gives what a factorization gives, needs none, and gives way where it stalls."""

import itertools
import json
import logging
import pickle

import numpy as np
import oracles
import pytest
import scipy.sparse as sp
from badly_presented import case, judge
from scipy.sparse.linalg import splu

import lrbt
from benchmarks.families import cold_plate
from benchmarks.fe_models import board
from lrbt import gallery, solvers
from lrbt.cli import main
from lrbt.solvers import automatic
from lrbt.solvers.backends import iterative
from lrbt.solvers.protocol import StalledError

pytestmark = oracles.needs(iterative.available(), "PyAMG")
slow = pytest.mark.slow


def cooled_board(cells=10, rows=2, film=100):
    K, E, B, faces = board(cells, rows)
    return lrbt.System(-K - film * faces["top"] - film / 10 * faces["edge"], B, B.T, E=E)


def changed(system, **matrices):
    return lrbt.System(**{name: getattr(system, name) for name in "ABCE"} | matrices)


BOARD, HEAT = cooled_board(), gallery.heat(10, dimensions=3)
FLOW = gallery.convection_diffusion(10, dimensions=3, velocity=10)
SYSTEMS = {
    "board": BOARD,
    "probes": changed(BOARD, C=np.eye(BOARD.order)[[3, 400, 700]]),
    "scaled outputs": changed(BOARD, C=np.array([[1e3, 0, 0, 0], [0, 1, -1, 0]]) @ BOARD.C),
    "tiny units": changed(BOARD, A=1e-45 * BOARD.A, E=1e-40 * BOARD.E),
    "flow": FLOW,
    "flow with a mass": changed(HEAT, A=HEAT.A + 0.5e-3 * (FLOW.A - FLOW.A.T) / 2),
}


@pytest.fixture(autouse=True)
def several_levels(monkeypatch):
    """Small systems get several levels too."""
    monkeypatch.setattr("lrbt.solvers.multigrid.hierarchy.COARSEST", 40)


@pytest.fixture
def no_factorization(monkeypatch):
    """Makes "auto" take multigrid for the systems here, and fails if one is factorized."""
    monkeypatch.setattr(automatic, "_MULTIGRID_FROM", 700)
    monkeypatch.setattr(automatic, "_FLAT", 1)
    for name in ("for_blocks", "for_columns"):
        monkeypatch.setattr(automatic, name, lambda *_, **__: pytest.fail("it factorizes"))


def exact_response(system, points):
    E = sp.eye_array(system.order) if system.E is None else system.E
    solved = (
        splu(sp.csc_array(s * E - system.A, dtype=complex)).solve(system.B + 0j) for s in points
    )
    return np.array([system.C @ X + system.D for X in solved])


def assert_right(system, balancing, reference):
    assert oracles.hsv_error(balancing.hsv, reference.hsv) <= balancing.tol
    rates = abs(np.linalg.eigvals(reference.truncate(reference.rank).A))
    points = 1j * np.append(0, np.geomspace(rates.min() / 3, 3 * rates.max(), 9))
    G = exact_response(system, points)
    for order in (1, balancing.rank):
        rom = balancing.truncate(order)
        assert oracles.peak(G - rom.transfer(points)) <= rom.error_bound


@pytest.mark.parametrize("system", [BOARD, FLOW], ids=["symmetric", "flow"])
@pytest.mark.parametrize("shift", [0.0, -30.0, -2 + 50j])
def test_solves_match_a_factorization(system, shift):
    E = sp.eye_array(system.order) if system.E is None else system.E
    R = np.random.default_rng(0).standard_normal((system.order, 11)) * (1 + 0 * shift)
    R[:, 2] = 0
    solver = solvers.create("multigrid", system.A, system.E)
    factors, lu = solver.factorize(shift), splu(sp.csc_array(system.A + shift * E))
    for found, exact in (
        (factors.solve(R), lu.solve(R)),
        (factors.solve_transposed(R), lu.solve(R, "T")),
    ):
        np.testing.assert_allclose(found, exact, atol=1e-9 * abs(exact).max())
    assert solver.iteration().cycles > 0


@slow
@pytest.mark.parametrize("flow", [0.05, 5])
def test_a_coolant_in_upwind_differences_does_not_stall(flow):
    system = cold_plate(48).at(flow=flow, wall=500)
    solver = solvers.create("multigrid", system.A, system.E)
    exact = splu(system.A).solve(system.B)
    found = solver.factorize(0.0).solve(system.B)
    np.testing.assert_allclose(found, exact, atol=1e-8 * abs(exact).max())
    assert solver.iteration() is not None


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name not in ("board", "flow"))) for name in SYSTEMS]
)
def test_hankel_values_and_bounds(name, request):
    system = SYSTEMS[name]
    reference = lrbt.balance(system, method="adi", solver="superlu", tol=1e-11)
    request.getfixturevalue("no_factorization")
    balancing = lrbt.balance(system)
    assert (balancing.method, balancing.stability) == ("krylov", "proved")
    assert_right(system, balancing, reference)
    rom = pickle.loads(pickle.dumps(balancing)).truncate(3, match_dc=True)
    np.testing.assert_allclose(
        rom.transfer(0), exact_response(system, [0])[0], atol=1e-10 * balancing.hsv[0]
    )


@slow
@pytest.mark.parametrize("seed", range(20))
def test_random_networks_meet_any_tol(seed):
    """Conductances and capacities vary by decades, and ports touch single nodes."""
    rng = np.random.default_rng(seed)
    n, tol = FLOW.order, 10.0 ** -rng.integers(2, 10)
    links = sp.triu(FLOW.A != 0, 1).astype(float)
    links.data = 10 ** rng.uniform(-1, 1, links.nnz)
    links = links + links.T
    A = links - sp.diags_array(links.sum(axis=1) + 10 ** rng.uniform(-6, -2, n))
    B, C = (
        np.eye(n)[rng.choice(n, k)] * 10 ** rng.uniform(-2, 2, (k, 1))
        for k in rng.integers(1, 7, 2)
    )
    system = lrbt.System(A, B.T, C, E=sp.diags_array(10 ** rng.uniform(-2, 2, n)))
    balancing = lrbt.balance(system, solver="multigrid", tol=tol)
    assert balancing.method == "krylov"
    assert_right(system, balancing, lrbt.balance(system, method="adi", tol=1e-11))


@slow
@pytest.mark.parametrize("solver", ["multigrid", "superlu"])
def test_many_ports_cost_only_the_directions_that_matter(solver, caplog):
    """Forty inputs that differ little need about as many columns as the four that they mix."""
    rng = np.random.default_rng(0)
    B = BOARD.B @ rng.standard_normal((4, 40)) + 1e-7 * rng.standard_normal((BOARD.order, 40))
    system = changed(BOARD, B=B, C=B.T)
    with caplog.at_level(logging.DEBUG, "lrbt.projection"):
        balancing = lrbt.balance(system, method="krylov", solver=solver, tol=1e-5)
    assert_right(system, balancing, lrbt.balance(system, method="sign"))
    assert max(r.args[0] for r in caplog.records if "columns" in r.msg) < 100


@slow
@pytest.mark.parametrize("name", ["board", "probes", "flow"])
@pytest.mark.parametrize("share", [1e-2, 1e-5])
def test_an_error_is_met_with_little_work(name, share):
    system = SYSTEMS[name]
    exact = lrbt.balance(system)
    points = 1j * np.append(0, np.geomspace(1e-3, 1e4, 15))
    G = exact_response(system, points)
    allowed = share * oracles.peak(G)
    for target in ({"relative_error": share}, {"error": allowed}):
        rom = lrbt.reduce(system, solver="multigrid", **target)
        assert oracles.peak(G - rom.transfer(points)) <= rom.error_bound <= 1.01 * allowed
        assert rom.order <= exact.order_for(**target) + 1


@slow
def test_many_heat_sources():
    system = cooled_board(14, 7)
    balancing = lrbt.balance(system, solver="multigrid", tol=1e-4)
    assert_right(system, balancing, lrbt.balance(system, method="adi", tol=1e-6))


@slow
@pytest.mark.parametrize("system", [BOARD, FLOW], ids=["symmetric", "flow"])
def test_nothing_else_factorizes(system, request):
    x0 = np.random.default_rng(0).uniform(1, 2, system.order)
    rate = abs(lrbt.reduce(system, order=1).A[0, 0])
    t, s = np.linspace(0, 3 / rate, 20), rate * np.array([0, 1j, 1 + 100j])
    u = np.sin(np.outer(rate * t, 1 + np.arange(system.n_inputs)))
    rom = lrbt.reduce(system, order=4)
    expected = system.simulate(t, u, x0, tol=1e-9), lrbt.peak_error(system, rom).error
    released = lrbt.reduce(system, order=5, x0=x0)

    request.getfixturevalue("no_factorization")
    G = exact_response(system, s)
    np.testing.assert_allclose(system.transfer(s), G, atol=1e-10 * abs(G).max())
    np.testing.assert_allclose(
        system.simulate(t, u, x0), expected[0], atol=1e-6 * expected[0].max()
    )
    assert lrbt.peak_error(system, rom).error == pytest.approx(expected[1], rel=0.01)
    assert lrbt.reduce(system, order=5, x0=x0).x0_bounds == pytest.approx(released.x0_bounds, 0.1)
    Z = lrbt.solve_lyapunov(system.A, system.B, system.E).Z
    assert oracles.residual(system.A, system.B, system.E, Z) <= 1e-10


def with_penalty(system, size):
    """The first nodes are held at the value of a further input."""
    fixed = size * abs(system.A.diagonal()) * (np.arange(system.order) < 60)
    return changed(system, A=system.A - sp.diags_array(fixed), B=np.c_[system.B, 1e-3 * fixed])


def in_wild_units(system, decades, *, symmetric):
    left, right = 10 ** np.random.default_rng(0).uniform(-decades, decades, (2, system.order))
    L, R = sp.diags_array(right if symmetric else left), sp.diags_array(right)
    E = sp.eye_array(system.order) if system.E is None else system.E
    return lrbt.System(L @ system.A @ R, L @ system.B, system.C @ R, E=L @ E @ R)


def with_contrast(decades):
    links = sp.triu(FLOW.A != 0, 1).astype(float)
    links.data = 10 ** np.random.default_rng(0).uniform(0, decades, links.nnz)
    links = links + links.T
    return changed(FLOW, A=links - sp.diags_array(links.sum(axis=1) + 1))


def as_thin_shell():
    """Bricks that are a thousand times as wide as they are thick."""
    K = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(9, 9))
    M = (6 * sp.eye_array(9) - K) / 6
    across = K - sp.diags_array(np.r_[1.0, np.zeros(7), 1])
    A = -sp.kron(sp.kron(K, M) + sp.kron(M, K), M) - 1e6 * sp.kron(sp.kron(M, M), across)
    return changed(FLOW, A=A, E=sp.kron(sp.kron(M, M), M))


def with_identity_rows(system):
    fixed = 1.0 * (np.arange(system.order) < 60)
    keep = sp.diags_array(1 - fixed)
    return changed(system, A=keep @ system.A - sp.diags_array(fixed), E=keep @ system.E)


HOSTILE = {
    **{f"penalty {size:g}": lambda size=size: with_penalty(HEAT, size) for size in (1e6, 1e12)},
    **{
        f"units {decades} {symmetric} {name}": lambda a=(system, decades), s=symmetric: (
            in_wild_units(*a, symmetric=s)
        )
        for decades, symmetric, (name, system) in itertools.product(
            (0.3, 12), (True, False), {"heat": HEAT, "flow": FLOW}.items()
        )
    },
    "penalty on zero": lambda: changed(with_penalty(HEAT, 1e30), B=HEAT.B),
    "contrast": lambda: with_contrast(7),
    "thin shell": as_thin_shell,
    "nearly insulated": lambda: cooled_board(film=0.01),
    "fast flow": lambda: gallery.convection_diffusion(10, dimensions=3, velocity=500),
    "massless nodes": lambda: changed(FLOW, E=sp.diags_array(1.0 * (np.arange(729) % 3 > 0))),
    "identity rows": lambda: with_identity_rows(HEAT),
    "structure": lambda: gallery.mass_spring_chain(30, damping=0.5),
}


@slow
@pytest.mark.parametrize("name", HOSTILE)
def test_hostile_systems_come_out_right(name):
    system = HOSTILE[name]()
    balancing = lrbt.balance(system, solver="multigrid", tol=1e-6)
    reference = lrbt.balance(system, method="adi", solver="superlu", tol=1e-7)
    assert oracles.hsv_error(balancing.hsv, reference.hsv) <= 1.1e-6
    factors = [
        solvers.create(s, system.A, system.E).factorize(-1j) for s in ("multigrid", "superlu")
    ]
    found, exact = (system.C @ each.solve(system.B + 0j) for each in factors)
    np.testing.assert_allclose(found, exact, atol=1e-7 * abs(exact).max())


@slow
@pytest.mark.parametrize("seed", range(100))
def test_badly_presented_systems_are_right_or_told(seed):
    assert judge(case(seed), "auto", solver="multigrid") != "wrong"


def with_hidden_growth(system):
    """One node, far from the ports, heats itself just enough to run away."""
    node = np.arange(system.order) == system.order - 1
    resistance = -splu(system.A).solve(1.0 * node)[-1]
    return changed(system, A=system.A + sp.diags_array(1.001 / resistance * node))


@pytest.mark.parametrize(
    "make",
    [
        lambda: cooled_board(film=0),
        lambda: changed(BOARD, A=-BOARD.A),
        pytest.param(lambda: with_hidden_growth(HEAT), marks=slow),
        pytest.param(lambda: with_hidden_growth(FLOW), marks=slow),
    ],
)
def test_unstable_systems_are_refused(make):
    with pytest.raises(lrbt.UnstableSystemError):
        lrbt.balance(make(), solver="multigrid")


@slow
def test_an_insulated_body_keeps_its_pole():
    system = cooled_board(film=0)
    found, exact = (lrbt.balance(system, unstable="keep", solver=s) for s in ("multigrid", "auto"))
    assert len(found.kept_poles) == 1
    assert oracles.hsv_error(found.hsv, exact.hsv) < 2e-8


@slow
@pytest.mark.parametrize("system", [BOARD, FLOW], ids=["symmetric", "flow"])
@pytest.mark.parametrize("cycles", [15, 40, 90])
def test_a_factorization_takes_over_at_any_moment(system, cycles, monkeypatch, caplog):
    def note(text, **_):
        if text.endswith("cycles") and int(text.split()[0]) > cycles:
            raise StalledError("it was told to")

    monkeypatch.setattr("lrbt.support.progress.note", note)
    with caplog.at_level(logging.INFO, "lrbt"):
        balancing = lrbt.balance(system, solver="multigrid")
    assert "a factorization takes over" in caplog.text
    assert_right(system, balancing, lrbt.balance(system, method="adi", tol=1e-11))


@slow
def test_a_structure_comes_out_right():
    structure = lrbt.SecondOrderSystem(HEAT.E, -HEAT.A, HEAT.B, HEAT.C, rayleigh=(1, 0.1))
    found, exact = (lrbt.balance(structure, solver=s).hsv for s in ("multigrid", "superlu"))
    assert oracles.hsv_error(found, exact) < 2e-8


@slow
def test_the_command_plots_and_measures_without_a_factorization(tmp_path, capsys, request):
    lrbt.save(tmp_path / "board.npz", BOARD)
    request.getfixturevalue("no_factorization")
    flags = ["--solver", "multigrid", "--relative-error", "1e-3", "--match-dc", "--json"]
    assert not main(["reduce", str(tmp_path / "board.npz"), *flags, "--plot", f"{tmp_path}/a.png"])
    report = json.loads(capsys.readouterr().out)
    assert 0 < report["peak_error"] <= report["error_bound"]
    assert (tmp_path / "a.png").stat().st_size


def test_a_stall_is_explained_if_no_factorization_fits(monkeypatch):
    def refuse(*_, **__):
        raise lrbt.OutOfMemoryError("that needs 100 GB")

    monkeypatch.setattr(automatic, "for_blocks", refuse)
    assert lrbt.balance(HEAT, solver="auto", tol=1e-3).method == "krylov"
    with pytest.raises(lrbt.OutOfMemoryError, match=r"Multigrid has stalled: .* 100 GB"):
        lrbt.balance(with_hidden_growth(HEAT))


@slow
def test_threads_do_not_change_the_result():
    system = gallery.heat(28, dimensions=3)
    alone, both = (
        lrbt.balance(system, solver="multigrid", tol=1e-3, threads=k).hsv for k in (1, 2)
    )
    np.testing.assert_array_equal(alone, both)


def test_auto_takes_multigrid_for_large_solids_only():
    solid, flow = (gallery.convection_diffusion(33, dimensions=3, velocity=v).A for v in (0, 40))
    assert automatic.takes_multigrid(solid, rough=True)
    assert not automatic.takes_multigrid(solid)
    assert not automatic.takes_multigrid(flow, rough=True)
    assert automatic.takes_multigrid(gallery.convection_diffusion(48, dimensions=3).A)
    assert not automatic.takes_multigrid(gallery.convection_diffusion(320).A)
