"""The compressed layers against the whole matrices."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lrbt
from lrbt import geothermal
from lrbt.geothermal import Period, Schedule, Storage
from lrbt.geothermal.checks.comparison import imbalance, largest_errors
from lrbt.geothermal.layers import layer
from lrbt.geothermal.layers.balancing import fewest_rows
from lrbt.geothermal.layers.compression import compress
from lrbt.geothermal.physics.grid import layered_grid
from lrbt.geothermal.physics.schemes import SCHEMES
from lrbt.geothermal.simulation.run import last_state

PLAN = Schedule([Period("charge", hours=2), Period("wait", hours=1, ground=4)])
S = 1j * np.append(0, np.geomspace(1e-7, 10, 17))


def gap(first, second, s=S):
    return np.linalg.norm(first.transfer(s) - second.transfer(s), 2, axis=(1, 2)).max()


def on_whole_matrices(model, **options):
    """No profiles hold a rough state, however small."""
    rough = 1e-12 * np.random.default_rng(0).standard_normal(model.order)
    return model.simulate(PLAN, start=rough, **options)


@pytest.mark.parametrize("cells", [3, 4, 50, 20_001])
def test_profiles_give_a_layers_flux_in_closed_form(cells):
    profiles = layer.between_edges(cells, layer.Need(1e-8))
    assert len(profiles.rates) < 90
    assert_allclose(profiles.shapes.T @ profiles.shapes, np.eye(len(profiles.rates)), atol=1e-12)
    assert_allclose(profiles.shapes[[0, -1]], profiles.edges, atol=1e-11)
    for s in 1j * np.geomspace(1e-2 / cells**2, 1e2, 37):
        k = 2 * np.arcsinh(np.sqrt(s) / 2)  # the rows are sinh(k (cells − i)) / sinh(k cells)
        i = np.array([1, cells - 1])
        exact = np.exp(-k * i) * np.expm1(-2 * k * (cells - i)) / np.expm1(-2 * k * cells)
        found = profiles.edges @ (profiles.edges[0] / (profiles.rates + s))
        assert abs(found - exact).max() < 1e-8 * abs(1 - exact[0])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(4))
def test_one_compression_is_accurate_and_dissipative_at_every_velocity(scheme, seed):
    rng = np.random.default_rng(seed)
    names = ["width", "height", "heat_transfer", "medium_conductivity", "pipe_diameter"]
    scaled = {name: getattr(Storage(), name) * 10 ** rng.uniform(-0.3, 0.3) for name in names}
    storage = Storage(pipes=[1, 3, 10, [0.05, 0.3]][seed], **scaled)
    grid = SCHEMES[scheme].discretize(storage, layered_grid(storage, 3, 400, fewest=2))
    compression = compress(grid.operators, grid.layers, 1e-6)
    small = compression.small
    assert small.order < 0.75 * grid.operators.order
    assert_allclose(compression.right @ small.uniform(), 1, rtol=1e-11)
    for velocity in (None, 1e-4, 1.0):
        system = small.system(velocity)
        assert gap(system, grid.operators.system(velocity), S[::2]) < compression.error / 2 < 5e-7
        assert_allclose(-system.A @ small.uniform(), system.B.sum(axis=1), atol=1e-11)
        flow = small.capacities()[:, None] * system.A.toarray()
        np.linalg.cholesky(-flow - flow.T)


@pytest.mark.parametrize("velocity", [1e-4, 1.0])
def test_compression_for_one_flow_is_smaller_and_within_its_error(velocity):
    storage = Storage(heat_transfer=100)
    grid = SCHEMES["conservative"].discretize(storage, layered_grid(storage, 14, 1500, fewest=1))
    lean = fewest_rows(grid, velocity, 1e-6)
    assert lean.small.order < compress(grid.operators, grid.layers, 1e-6).small.order
    assert (
        gap(lean.small.system(velocity), grid.operators.system(velocity), S[::3]) < lean.error / 2
    )


@pytest.mark.parametrize(
    ("scheme", "pipes", "options"),
    [
        ("conservative", 1, {}),
        ("paper", 3, {"outputs": "fluid", "pump": False}),  # σ₁ is small, so it compresses twice
        *(
            pytest.param(scheme, pipes, {}, marks=pytest.mark.slow)
            for scheme, pipes in itertools.product(SCHEMES, (3, 10))
        ),
    ],
)
def test_balancing_is_that_of_the_whole_matrices(scheme, pipes, options):
    model = Storage(pipes=pipes).discretize(6, 3100, scheme=scheme)
    system, balancing = model.system(**options), model.balance(**options, tol=1e-6)
    true = lrbt.balance(system, tol=1e-8)
    pairs = itertools.zip_longest(balancing.hsv, true.hsv, fillvalue=0)
    assert max(abs(a - b) for a, b in pairs) < 1e-6 * true.hankel_norm
    assert (balancing.tol, balancing.stability) == (1e-6, "proved")
    assert f"{model.order:,}" in repr(balancing)
    best = balancing.truncate(balancing.rank)
    assert gap(best, system, S[::2]) < best.error_bound < 1e-4

    rom = pickle.loads(pickle.dumps(balancing.truncate(3)))
    assert_allclose(rom.project(rom.V), np.eye(3), atol=1e-9)
    assert_allclose(rom.W.T @ (system.A @ rom.V), rom.A, atol=1e-6 * abs(rom.A).max())
    Zc, Zo = balancing.controllability.Z, balancing.observability.Z
    assert_allclose(np.linalg.svd(Zo.T @ Zc)[1][:3], true.hsv[:3], atol=1e-6)


@pytest.fixture(scope="module", params=SCHEMES)
def model(request):
    return Storage(pipes=2).discretize(12, 500, scheme=request.param)


@pytest.mark.parametrize("waiting", ["rest", "analogous"])
def test_runs_and_fields_are_those_of_the_whole_matrices(model, waiting):
    options = {"waiting": waiting, "fields_at": [60, 7200, 10800]}
    run, true = model.simulate(PLAN, **options), on_whole_matrices(model, **options)
    assert not isinstance(last_state(run), np.ndarray)
    assert isinstance(last_state(true), np.ndarray)
    assert max(largest_errors(true, run).values()) < 0.002
    assert_allclose(run.state, true.state, atol=0.05)
    for time, field in true.fields.items():
        assert_allclose(run.fields[time], field, atol=0.05)
    assert model.scheme == "paper" or imbalance(run) < 1e-10


def test_compressed_run_is_continued_in_every_way(model):
    first = pickle.loads(pickle.dumps(model.simulate(PLAN)))
    twice = model.simulate(PLAN * 2)
    other_zero = Storage(pipes=2, initial_temperature=25).discretize(12, 500, scheme=model.scheme)
    for continuing, start in ((model, first), (model, first.state), (other_zero, first)):
        later = continuing.simulate(PLAN, start=start)
        assert not isinstance(last_state(later), np.ndarray)
        for name, y in twice.outputs.items():
            assert later.outputs[name][-1] == pytest.approx(y[-1], abs=2e-3)


def test_small_model_of_compressed_layers_saves_its_fields(model, tmp_path):
    model.reduce(30).save(tmp_path / "small.npz")
    small = geothermal.load(tmp_path / "small.npz")
    full, reduced = (each.simulate(PLAN, fields_at=7200) for each in (model, small))
    assert max(largest_errors(full, reduced).values()) < 0.5
    assert abs(full.fields[7200] - reduced.fields[7200]).mean() < 0.3


@pytest.mark.slow
def test_nothing_of_the_grids_size_is_formed_unasked():
    tracemalloc.start()
    model = Storage().discretize(200, 20_000)
    rom = model.balance("medium", tol=1e-3).truncate(4)
    run = model.simulate(PLAN, fields_at=3600)
    model.simulate(PLAN, start=run)
    kept = tracemalloc.take_snapshot().statistics("traceback")[0]
    tracemalloc.stop()
    assert kept.size < 8 * model.order
    assert rom.order == 4
    assert run.fields[3600].shape == (20_001, 201)


def test_matrices_that_cannot_fit_are_refused():
    with pytest.raises(lrbt.OutOfMemoryError, match="coarser grid"):
        Storage().discretize(10**6, 10**5).system()
