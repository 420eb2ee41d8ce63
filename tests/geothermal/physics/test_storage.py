import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrbt import InputError
from lrbt.geothermal import Storage


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"medium_density": 0}, "medium_density must be positive"),
        ({"velocity": -0.01}, "velocity must be positive"),
        ({"width": float("nan")}, "width must be a finite"),
        ({"height": "1"}, "height must be a finite"),
        ({"ground_temperature": -300}, "below absolute zero"),
        ({"pipes": 0}, "at least 1"),
        ({"pipes": True}, "whole number"),
        ({"pipes": 0.5}, "list of their heights"),
        ({"pipes": []}, "list of their heights"),
        ({"pipes": 50}, "overlap"),
        ({"pipes": 10**12}, "overlap"),
        ({"pipes": (0.5, 0.51)}, "0.5 m and 0.51 m overlap"),
        ({"pipes": (0.5, 0.52)}, "overlap or touch"),
        ({"pipes": (0.995,)}, "outside the storage"),
        ({"pipes": (-1, 0.5)}, "outside the storage"),
    ],
)
def test_impossible_storage_is_named(parameters, message):
    with pytest.raises(InputError, match=message):
        Storage(**parameters)


def test_pipes_are_spaced_evenly_or_sorted():
    assert Storage(pipes=3).pipe_heights == (0.25, 0.5, 0.75)
    assert Storage(pipes=np.array([0.6, 0.4])) == Storage(pipes=(0.4, 0.6))


@pytest.mark.parametrize("pipes", [1, 3])
def test_default_grid_is_the_papers(pipes):
    model = Storage(pipes=pipes).discretize()
    assert model.order == 10_201
    assert_allclose(np.diff(model.x), 0.1)
    assert_allclose(np.diff(model.y), 0.01)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("scheme", ["conservative", "paper"])
def test_any_geometry_is_exact_and_obeys_the_maximum_principle(seed, scheme):
    rng = np.random.default_rng(seed)
    heights = rng.choice(np.arange(0.03, 1, 0.047), rng.integers(1, 5), replace=False)
    nx, ny = rng.integers(2, 9), rng.integers(18, 40)
    model = Storage(pipes=heights, pipe_diameter=0.04).discretize(nx, ny, scheme=scheme)
    assert len(model.y) == ny + 1
    assert abs(np.add.outer(heights, [-0.02, 0.02])[..., None] - model.y).min(axis=2).max() < 1e-14
    inner = (nx - 1) * (ny - 2 * len(heights) - 1)
    assert model.order == (inner if scheme == "paper" else (nx + 1) * (ny + 1))
    for pump in (True, False):
        system = model.system(pump=pump)
        A = system.A.toarray()
        assert (A - np.diag(np.diag(A))).min() >= 0
        assert_allclose(system.transfer(0).sum(axis=1), 1, rtol=1e-9)
        assert system.B[:, 0].any() == pump


def test_outputs_come_in_the_order_asked_for():
    model = Storage().discretize(4, 10, scheme="paper")
    whole = model.system().transfer(1e-4j)
    assert_allclose(model.system(["bottom", "medium"]).transfer(1e-4j), whole[[3, 0]])
    assert_allclose(pickle.loads(pickle.dumps(model)).system("outlet").transfer(1e-4j), whole[[2]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Storage().discretize(1, 100), "too coarse.*Raise nx"),
        (lambda: Storage(pipes=3).discretize(10, 9), "too coarse.*Raise ny"),
        (lambda: Storage().discretize(10, 5, scheme="paper"), "too coarse"),
        (lambda: Storage().discretize(10.5, 10), "whole number"),
        (lambda: Storage().discretize(scheme="fem"), "'conservative', 'paper'"),
        (lambda: Storage().discretize(4, 8).system(["soil"]), "'medium'.*not 'soil'"),
        (lambda: Storage().discretize(4, 8).system([]), "empty"),
        (lambda: Storage().discretize(4, 8).system(pump="off"), "True or False"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("table", ["", "[storage]\r\n"])
def test_config_file(tmp_path, encoding, table):
    text = f"{table}pipes = [0.3, 0.7]\r\nground_temperature = 8  # °C\r\n"
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert Storage.read(tmp_path / "a.toml") == Storage(pipes=(0.3, 0.7), ground_temperature=8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("widht = 3", "'widht' is unknown. Did you mean 'width'"),
        ("[storage]\nvelocty = 3", "'velocty' is unknown. Did you mean 'velocity'"),
        ("", "sets no parameter"),
        ("nx = 3", "'nx' is unknown. Choose from width"),
        ("width = 3,5", "not valid TOML.*line 1"),
        ("width = -3", "a.toml: width must be positive"),
    ],
)
def test_bad_config_file_is_named(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        Storage.read(tmp_path / "a.toml")
