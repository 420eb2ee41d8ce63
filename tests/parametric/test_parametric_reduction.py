"""Reduced families against dense solves of the full ones, at corners and at new values."""

import gc
import itertools
import json
import pickle
import weakref

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from oracles import dense, needs

import lrbt
from benchmarks import families
from lrbt import InputError, Parameter, ParametricSystem, UnstableSystemError
from lrbt.cli import main
from lrbt.parametric.compression.polishing import Choice, Polisher
from lrbt.solvers.backends import iterative

slow = pytest.mark.slow


def rod(n=40, film=(1, 1e3), **parameters):
    """A heated rod that is cooled at one end, and its parameters beside that film."""
    step = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    end = sp.diags_array(np.eye(n)[-1])
    parameters = {"film": Parameter(film, A=-end), **parameters}
    B, E = np.eye(n)[:, [0, n // 2]], sp.diags_array(np.linspace(1, 3, n) / n)
    return ParametricSystem(-n * step.T @ step, B, B.T, E=E, parameters=parameters)


def states(family, values, w):
    system = family.at(**values)
    E = np.eye(system.order) if system.E is None else dense(system.E)
    return np.linalg.solve(1j * w[:, None, None] * E - dense(system.A), system.B[None]), system


def some_values(family, count=3):
    ends = np.array([parameter.range for parameter in family.parameters.values()])
    inside = (
        ends[:, 0] + np.ptp(ends, axis=1) * np.random.default_rng(7).random((count, len(ends))) ** 4
    )
    corners = list(itertools.product(*ends))
    points = [*corners[:: max(len(corners) // 4, 1)], corners[-1], *inside]
    return [dict(zip(family.parameters, point, strict=True)) for point in points]


def checked(family, rom, w=None, scale=1.0):
    """The largest error, and its share of the peak gain. No bound is below it, or far above."""
    w = np.append(0, np.geomspace(1e-3, 1e5, 25)) if w is None else w
    found = []
    for values in some_values(family):
        (X, system), small = states(family, values, w), rom.at(**values)
        G = system.C @ X + system.D
        error, gain = (
            np.linalg.norm(M * scale, 2, axis=(1, 2)).max() for M in (G - small.transfer(1j * w), G)
        )
        found.append((error, error / gain, small.error_bound / error))
    errors, shares, ratios = np.transpose(found)
    assert ratios.min() >= 1
    assert np.median(ratios) <= 30
    return errors.max(), shares.max()


@pytest.fixture(scope="module")
def reduced():
    return rod(), lrbt.reduce(rod(), relative_error=1e-2)


def test_the_error_is_met_by_a_stable_passive_model(reduced):
    family, rom = reduced
    assert checked(family, rom)[1] <= 1e-2
    assert rom.relative_error <= 1e-2
    assert rom.order <= 8
    assert rom.is_provably_stable
    assert rom.E is None
    assert rom.C == pytest.approx(rom.B.T, rel=1e-9)


def test_states_and_projection(reduced):
    family, rom = reduced
    t, film = np.linspace(0, 3, 7), lambda time: 1000.0 if time < 1 else 1.0
    X, y = (run(t, [1, 1], parameters={"film": film}) for run in (rom.states, rom.simulate))
    true = family.simulate(t, [1, 1], parameters={"film": film})
    assert abs(y - true).max() < 1e-2 * true.max()
    # Without fields=True, the states' error is of the order of the root of the outputs'.
    assert abs(X @ rom.V.T @ family.C.T - true).max() < 5e-2 * true.max()
    assert rom.at(film=3).project(rom.V @ X[-1]) == pytest.approx(X[-1])


def test_it_survives_pickling_and_a_file(reduced, tmp_path):
    _, rom = reduced
    lrbt.save(tmp_path / "rom.npz", rom)
    for copy in (pickle.loads(pickle.dumps(rom)), lrbt.load(tmp_path / "rom.npz")):
        assert copy.at(film=7).error_bound == pytest.approx(rom.at(film=7).error_bound)
        assert not copy.parameters["film"].A.flags.writeable


def test_a_model_at_one_value_is_an_ordinary_one(reduced, tmp_path):
    family, small = reduced[0], reduced[1].at(film=30)
    assert lrbt.peak_error(family.at(film=30), small).error <= small.error_bound
    lrbt.save(tmp_path / "small.mat", small)
    assert lrbt.load(tmp_path / "small.mat").error_bound == small.error_bound


def test_the_plot_draws_the_bound(reduced):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    rom, (ax,) = reduced[1], lrbt.plot.error_over_range(reduced[1], figure=figure).axes
    (film, *_), (share, *_) = ax.lines[0].get_data()
    gain = np.linalg.norm(reduced[0].at(film=1).transfer(0), 2)
    assert (film, share) == pytest.approx((1, rom.at(film=1).error_bound / gain), rel=1e-3)


@pytest.mark.parametrize(
    "option",
    [{"match_dc": True}, {"method": "adi"}, {"tol": 1e-6}, {"band": (0, 1)}, {"x0": np.ones(40)}],
)
def test_options_of_balancing_are_refused(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))} does not apply"):
        lrbt.reduce(rod(), order=3, **option)


@pytest.mark.parametrize(
    ("film", "message"),
    [((0, 10), "film=0, it has a pole at zero"), ((-1, 10), "film=-.*, it has an unstable pole")],
)
def test_an_unstable_range_is_refused(film, message):
    with pytest.raises(UnstableSystemError, match=message):
        lrbt.reduce(rod(film=film), relative_error=1e-2)


def test_an_unstable_structure_is_refused():
    chain = lrbt.gallery.mass_spring_chain(10, damping=0.05)
    damper = Parameter((-2, 1), A=-sp.diags_array(np.eye(20)[-1]))
    family = ParametricSystem(chain.A, chain.B, chain.C, parameters={"damper": damper})
    with pytest.raises(UnstableSystemError, match="damper=-") as failure:
        lrbt.reduce(family, relative_error=1e-2)
    assert failure.value.pole.real > 0


def test_an_input_without_mass_is_refused():
    family = ParametricSystem(
        -np.eye(2),
        [1, 1],
        [1, 1],
        E=np.diag([1, 0]),
        parameters={"c": Parameter((0, 1), E=np.eye(2))},
    )
    with pytest.raises(InputError, match="acts on state 1"):
        lrbt.reduce(family, order=1)


def test_the_gradient_of_polishing():
    random = np.random.default_rng(0)
    mass = Parameter((0, 1), E=np.eye(8), B=random.random((8, 2)), C=random.random((2, 8)))
    small = ParametricSystem._dense(rod(8, mass=mass))
    polisher = Polisher(small, np.array([10, 0.5]), collocated=False)
    for values, s in (([1, 0], 0), ([50, 0.3], 2j), ([700, 1], 30j)):
        A, B, C, E = small.at(np.array(values))
        polisher.add(np.array(values), s, C @ np.linalg.solve(s * E - A, B), 1.0 + abs(s))
    polisher.polish(Choice(random.random((8, 3)), np.zeros((3, 4))), 1, 1)
    x, step = random.random((12, 3)), 1e-7 * random.standard_normal((12, 3))
    groups = [polisher._selected(each) for each in polisher._grouped(np.arange(3))]
    above, at, below = (polisher._objective(x + k * step, 3, groups) for k in (1, 0, -1))
    assert above[0] - below[0] == pytest.approx(2 * np.sum(at[1] * step), rel=1e-4)


@slow
def test_every_matrix_has_a_parameter():
    n, last = 40, np.eye(40)[-1]
    plain = rod()
    parameters = {
        "film": Parameter((1, 1e3), A=-np.diag(last), B=np.outer(last, [0, 0, 1])),
        "capacity": Parameter((0, 2), E=np.diag(np.arange(n) < 9) / n),
        "gauge": Parameter((-1, 1), C=np.eye(n)[7]),
    }
    B = np.c_[plain.B, np.zeros(n)]
    family = ParametricSystem(
        plain.A, B, np.eye(n)[30], [0, 0.1, 0], plain.E, parameters=parameters
    )
    rom = lrbt.reduce(family, relative_error=1e-2, input_scale=[1, 1, 5])
    assert checked(family, rom, scale=np.array([1, 1, 5]))[1] <= 1e-2
    assert rom.is_provably_stable


@slow
def test_order_and_absolute_error():
    assert checked(rod(), lrbt.reduce(rod(), error=1e-3))[0] <= 1e-3
    rom = lrbt.reduce(rod(), order=5)
    assert rom.order == 5
    assert checked(rod(), rom)[1] <= 1.02 * rom.relative_error < 0.05
    with pytest.warns(lrbt.LrbtWarning, match="order 6, not 9"):
        lrbt.reduce(rod(6), order=9)


@slow
def test_units_do_not_matter(reduced):
    family, rom = reduced
    L, S = (sp.diags_array(d) for d in 10 ** np.random.default_rng(0).uniform(-5, 5, (2, 40)))
    film = Parameter((1e-9, 1e-6), A=1e9 * L @ family.parameters["film"].A @ S)
    A, E = L @ family.A @ S, 1e-6 * L @ family.E @ S
    other = lrbt.reduce(
        ParametricSystem(A, 1e7 * L @ family.B, family.C @ S, E=E, parameters={"film": film}),
        relative_error=1e-2,
    )
    assert abs(other.order - rom.order) <= 1
    assert other.is_provably_stable
    small, s = other.at(film=5e-9), 1j * np.array([0, 1, 30])
    assert (
        abs(small.transfer(1e6 * s) - 1e7 * family.at(film=5).transfer(s)).max()
        <= small.error_bound
    )


@slow
def test_a_flow():
    family = families.cold_plate(8)
    rom = lrbt.reduce(family, relative_error=1e-3)
    assert checked(family, rom)[1] <= 1e-3
    assert rom.is_provably_stable


@slow
def test_a_structure_in_first_order_form():
    chain = lrbt.gallery.mass_spring_chain(12, damping=0.1)
    spring = Parameter((0, 2), A=-np.outer(np.eye(24)[-1], np.eye(24)[11]))
    family = ParametricSystem(chain.A, chain.B, chain.C, parameters={"spring": spring})
    rom = lrbt.reduce(family, relative_error=0.05)
    w = np.linspace(0, 3, 200)
    for values in some_values(family):
        G, small = family.at(**values).transfer(1j * w), rom.at(**values)
        assert abs(G - small.transfer(1j * w)).max() <= small.error_bound <= 0.051 * abs(G).max()
    assert not rom.is_provably_stable


@slow
def test_many_parameters_and_sources():
    n = 60
    sides = {
        f"side {k}": Parameter((0, 100), A=np.diag(np.arange(n) // 8 == k) / -n) for k in range(7)
    }
    plain, B = rod(n, **sides), np.kron(np.eye(15), np.ones((4, 1)))
    family = ParametricSystem(plain.A, B, B.T, E=plain.E, parameters=plain.parameters)
    assert checked(family, lrbt.reduce(family, relative_error=1e-3))[1] <= 1e-3


@slow
def test_fields():
    family, w = rod(), np.append(0, np.geomspace(1e-2, 1e5, 22))
    rom = lrbt.reduce(family, relative_error=1e-3, fields=True)
    for values in some_values(family):
        X, small = states(family, values, w)[0], states(rom, values, w)[0]
        error, gain = (np.linalg.norm(M, axis=2).max() for M in (X - rom.V @ small, X))
        assert error / gain <= rom.field_error <= 1e-3


@slow
@needs(iterative.available(), "PyAMG")
def test_a_solid_takes_multigrid_and_holds_one_solver_at_a_time(monkeypatch):
    """Each value has its own copy of the large matrices, which must not wait for the collector."""
    from lrbt.solvers.multigrid.cycle import Cycle

    alive, counts, build = weakref.WeakSet(), [], Cycle.__init__

    def counted(cycle, *arguments):
        counts.append(len(alive))
        alive.add(cycle)
        build(cycle, *arguments)

    monkeypatch.setattr(Cycle, "__init__", counted)
    gc.disable()
    try:
        lrbt.reduce(families.board(24), relative_error=0.1)
    finally:
        gc.enable()
    assert len(counts) > 10
    assert max(counts) == 0


@slow
@needs(iterative.available(), "PyAMG")
def test_multigrid(caplog):
    board = lrbt.gallery.board(16)
    family = ParametricSystem(
        board.at(top=1, bottom=5, edge=5).A,
        board.B,
        board.C,
        E=board.E,
        parameters={"top": board.parameters["top"]},
    )
    with caplog.at_level("INFO", "lrbt"):
        small = lrbt.reduce(family, relative_error=1e-2, solver="multigrid").at(top=33)
    assert "stalled" not in caplog.text
    s = 1j * np.array([0, 0.01, 1, 100])
    G = family.at(top=33).transfer(s)
    assert np.linalg.norm(G - small.transfer(s), 2, axis=(1, 2)).max() <= small.error_bound
    assert small.error_bound <= 1e-2 * np.linalg.norm(G[0], 2)


def test_the_gallerys_board_keeps_its_heat():
    board, (x, y, z) = lrbt.gallery.board(8), lrbt.gallery.board_axes(8)
    areas = [-parameter.A.sum() for parameter in board.parameters.values()]
    assert areas == pytest.approx([0.08 * 0.06, 0.08 * 0.06, 2 * 0.14 * 0.008])
    assert abs(board.A.sum(axis=0)).max() < 1e-12
    top = board.parameters["top"].A.diagonal().reshape(len(x), len(y), len(z))
    assert top[:, :, -1].all()
    assert not top[:, :, :-1].any()


@pytest.fixture
def rod_file(tmp_path):
    family = rod()
    terms = {"K": -family.A, "E": family.E, "B": family.B, "end": -family.parameters["film"].A}
    scipy.io.savemat(tmp_path / "rod.mat", terms)
    return ["reduce", str(tmp_path / "rod.mat"), "--A=-K", "--C", "B.T"]


@slow
def test_the_command(rod_file, tmp_path, capsys):
    out = ["--relative-error", "0.01", "-o", str(tmp_path / "rom.npz"), "--json"]
    assert main([*rod_file, "--parameter", "film = 1:1e3", "A=-end", *out]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"] == {"film": [1, 1000]}
    assert checked(rod(), lrbt.load(tmp_path / "rom.npz"))[1] <= 1e-2
    lrbt.save(tmp_path / "family.npz", rod())
    assert main(["reduce", str(tmp_path / "family.npz"), "--plot", str(tmp_path / "rom.png")]) == 0
    assert "stability" in capsys.readouterr().out
    assert (tmp_path / "rom.png").stat().st_size


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["film", "A=-end"], "starts with NAME=LOW:HIGH"),
        (["film=1:9"], "goes on with A="),
        (["film=9:1", "A=-end"], "lowest < highest"),
        (["film=1:9", "A=-side"], "has no 'side'"),
        (["film=1:9", "A=B"], "A of parameter 'film' must be a non-empty square"),
        (["film=1:9", "A=-end", "--energy", "0.9"], "energy does not apply"),
        (["film=1:9", "A=end"], "a film coefficient takes A=-face"),
    ],
)
def test_the_command_refuses(rod_file, words, message, capsys):
    assert main([*rod_file, "--parameter", *words]) != 0
    assert message in capsys.readouterr().err
