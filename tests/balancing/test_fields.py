"""``fields=True`` against dense solves for all states."""

import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import dense, random_system

import lrbt
from lrbt import gallery
from lrbt.cli import main


def with_fixed_ends(diagonal, mass):
    """A rod whose ends stay in the matrices, with this diagonal entry in A and in E."""
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(60, 60)).tolil()
    E = np.ones(60)
    for end in (0, -1):
        A[end, :], A[end, end], E[end] = 0, -diagonal, mass
    return lrbt.System(A.tocsc(), np.eye(60)[10], np.eye(60)[40], E=sp.diags_array(E))


SYSTEMS = {
    "heat": lambda: gallery.heat(12),
    "convection": lambda: gallery.convection_diffusion(12),
    "storage": lambda: lrbt.geothermal.Storage().discretize(10, 12).system(),
    "resonant": lambda: gallery.mass_spring_chain(8),
    "random": lambda: random_system(3, mass=True),
    "identity rows": lambda: with_fixed_ends(1, 0),
    "penalties": lambda: with_fixed_ends(1e30, 1),
}


def errors(system, rom):
    """The largest errors of the field over its peak, and of the outputs; the outputs' peak."""
    A, E = dense(system.A), np.eye(system.order) if system.E is None else dense(system.E)
    poles = np.linalg.eigvals(rom.A) - rom.offset
    w = np.r_[0, np.geomspace(abs(poles).min() / 5, abs(poles).max() * 5, 25), poles.imag[::2]]
    inputs = 1 if rom.input_scale is None else rom.input_scale
    outputs = 1 if rom.output_scale is None else rom.output_scale[:, None]
    s = rom.offset + 1j * w[:, None, None]
    X = np.linalg.solve(s * E - A, (system.B * inputs)[None])
    small = np.linalg.solve(s * np.eye(rom.order) - rom.A, (rom.B * inputs)[None])
    field = np.linalg.norm(X - rom.V @ small, axis=2).max() / np.linalg.norm(X, axis=2).max()
    G, reduced = system.C @ X + system.D * inputs, rom.C @ small + rom.D * inputs
    return field, *(np.linalg.norm(M / outputs, 2, (1, 2)).max() for M in (G - reduced, G))


@pytest.mark.parametrize("name", SYSTEMS)
def test_field_and_outputs_are_as_accurate_as_asked_and_as_reported(name):
    system = SYSTEMS[name]()
    rom = lrbt.reduce(system, relative_error=1e-3, fields=True)
    field, output, gain = errors(system, rom)
    assert field <= 1.05 * rom.field_error + 1e-12
    assert rom.field_error <= min(1e-3, 1.2 * field + 1e-6)
    assert output <= rom.error_bound <= 1.05e-3 * gain
    assert np.linalg.eigvals(rom.A).real.max() < 0
    assert_allclose(rom.project(rom.V), np.eye(rom.order), atol=1e-6)


def test_a_part_that_no_output_sees_is_kept():
    rod = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(40, 40))
    system = lrbt.System(sp.block_diag([rod, rod / 50]), np.eye(80)[[5, 60]].sum(0), np.eye(80)[5])
    assert errors(system, lrbt.reduce(system, relative_error=1e-3))[0] > 0.5
    assert errors(system, lrbt.reduce(system, relative_error=1e-3, fields=True))[0] < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"order": 5},
        {"error": 1e-5},
        {"order": 7, "offset": 30.0, "solver": "superlu"},
        {"relative_error": 1e-4, "input_scale": [1e6, 1e-2], "output_scale": [1e-3, 1, 5]},
    ],
)
def test_other_sizes_an_offset_and_scales(options):
    heat = gallery.heat(10)
    B, C = np.eye(81)[:, [3, 50]] * [1e-6, 1e2], np.eye(81)[[3, 40, 77]]
    system = lrbt.System(heat.A, B, C, E=heat.E, input_names=["a", "b"])
    rom = pickle.loads(pickle.dumps(lrbt.reduce(system, fields=True, **options)))
    field, output, _ = errors(system, rom)
    assert field == pytest.approx(rom.field_error, rel=0.1, abs=1e-7)
    assert output <= rom.error_bound <= options.get("error", np.inf)
    assert (rom.order, rom.input_names) == (options.get("order", rom.order), ("a", "b"))
    assert "field error" in repr(rom)


def test_units_do_not_matter():
    heat = gallery.heat(10)
    other = lrbt.System(heat.A * 1e-7, heat.B * 1e9, heat.C * 1e-12, E=heat.E * 1e3)
    first, second = (lrbt.reduce(s, relative_error=1e-3, fields=True) for s in (heat, other))
    assert first.order == second.order
    assert first.field_error == pytest.approx(second.field_error, rel=0.05)


def test_units_of_the_equations_do_not_matter():
    system = random_system(36, n=50, mass=True)
    units = 10 ** np.random.default_rng(0).uniform(-5, 5, (50, 1))
    A, B, E = (units * dense(M) for M in (system.A, system.B, system.E))
    rom = lrbt.reduce(lrbt.System(A, B, system.C, system.D, E), relative_error=1e-3, fields=True)
    assert errors(system, rom)[0] < 1.05e-3


def test_states_give_the_full_models_field():
    system = gallery.heat(10)
    rom, t = lrbt.reduce(system, relative_error=1e-3, fields=True), np.linspace(0, 0.5, 40)
    u = np.random.default_rng(0).random((len(t), system.n_inputs))
    true = lrbt.System(system.A, system.B, np.eye(system.order), E=system.E).simulate(t, u)
    assert abs(rom.states(t, u) @ rom.V.T - true).max() < 5e-3 * true.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"energy": 0.9}, "combine with energy"),
        ({"order": 3, "match_dc": True}, "combine with match_dc"),
        ({"order": 3, "band": (0, 1)}, "combine with band"),
        ({"order": 3, "x0": np.ones(25)}, "combine with x0"),
        ({"order": 3, "unstable": "keep"}, "combine with unstable"),
        ({"relative_error": 1e-17}, "cannot be reached"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.reduce(gallery.heat(6), fields=True, **options)


@pytest.mark.parametrize(("diagonal", "mass"), [(1, 0), (1e30, 1)])
def test_a_node_that_an_input_sets_directly_is_refused(diagonal, mass):
    rod = with_fixed_ends(diagonal, mass)
    driven = lrbt.System(rod.A, diagonal * np.eye(60)[0], rod.C, E=rod.E)
    with pytest.raises(lrbt.InputError, match="prescribed temperature"):
        lrbt.reduce(driven, order=5, fields=True)


def test_the_command_reports_the_fields_error(tmp_path, capsys):
    system = with_fixed_ends(1, 0)
    lrbt.save(tmp_path / "rod.npz", system)
    assert main(["reduce", str(tmp_path / "rod.npz"), "--fields", "--json", "--no-measure"]) == 0
    found, rom = (
        json.loads(capsys.readouterr().out),
        lrbt.reduce(system, relative_error=1e-3, fields=True),
    )
    assert (found["order"], found["field_error"]) == (rom.order, pytest.approx(rom.field_error))
