import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import oracles
import pytest
import scipy.sparse as sp

import lrbt

A = np.array([[-2, 1], [0, -3]])


def transfer(s):
    """Of A with B = [1, 2] and C = [1, 0], in closed form."""
    return (s + 5) / ((s + 2) * (s + 3))


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda M: M.astype(np.int8),
        lambda M: M.astype(">f8"),
        lambda M: M.astype(np.float32),
        lambda M: M.astype(complex),
        lambda M: sp.csr_matrix(M).todense(),
        *(sp.csr_matrix, sp.csc_array, sp.coo_array, sp.lil_array),
        *(sp.dok_matrix, sp.dia_array, sp.bsr_array),
    ],
)
def test_ordinary_input_forms(convert):
    B, C, E = np.array([[1], [2]]), np.array([[1, 0]]), np.eye(2, dtype=int)
    system = lrbt.System(convert(A), convert(B), convert(C), E=convert(E))
    assert system.transfer(2j) == pytest.approx(np.array([[transfer(2j)]]))
    assert system.A.dtype == system.B.dtype == np.float64


def test_vectors_and_shapes_of_transfer():
    system = lrbt.System(A, [1, 2], [1, 0], 0.5)
    s = np.array([0, 1j, 3 - 2j])
    assert (system.order, system.n_inputs, system.n_outputs) == (2, 1, 1)
    assert system.transfer(s).shape == (3, 1, 1)
    assert system.transfer(s).ravel() == pytest.approx(transfer(s) + 0.5)


@pytest.mark.parametrize(("m", "p"), [(1, 3), (3, 1)])
@pytest.mark.parametrize("storage", [oracles.dense, sp.csr_array])
def test_transfer_matches_dense_solves(m, p, storage):
    model = oracles.random_system(0, m=m, p=p, mass=True)
    system = lrbt.System(storage(model.A), model.B, model.C, model.D, model.E)
    s = [0, 2j, 1 - 1j]
    assert system.transfer(s) == pytest.approx(oracles.response(model, s))


def test_small_integers_do_not_wrap_round():
    duplicates = sp.coo_array((np.int8([-100, -100]), ([0, 0], [0, 0])))
    assert lrbt.System(duplicates, np.uint8([200]), [1]).transfer(0) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be .* square"),
        ({"A": [[1, 2], [3]]}, "A is not a rectangular"),
        ({"A": [[np.nan, 0], [0, 1]]}, "A contains NaN"),
        ({"A": sp.csr_array([[np.inf, 0], [0, 1]])}, "A contains NaN or infinity"),
        ({"A": sp.csr_array(A * 1j)}, "A has complex"),
        ({"B": [1, 2, 3]}, "B must have 2 rows"),
        ({"B": np.ones((3, 2))}, "transposed"),
        ({"B": ["a", "b"]}, "B must hold numbers"),
        ({"B": np.ones((2, 0))}, "B is empty"),
        ({"C": None}, "C is missing"),
        ({"C": np.ones((2, 1))}, "C must have 2 columns"),
        ({"D": np.ones((2, 2))}, r"D must have shape \(1, 1\)"),
        ({"E": np.eye(3)}, "E must have A's shape"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.System(**{"A": A, "B": [1, 2], "C": [1, 0]} | change)


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
def test_transfer_at_a_pole(storage):
    with pytest.raises(lrbt.InputError, match="s = -2, which is a pole"):
        lrbt.System(storage(A), [1, 2], [1, 0]).transfer(-2)


def test_system_is_an_immutable_copy():
    given = sp.csc_array(A * 1.0)
    original = lrbt.System(given, [1, 2], [1, 0])
    given.data[:] = 7
    for system in (original, pickle.loads(pickle.dumps(original))):
        assert system.transfer(1) == pytest.approx(transfer(1))
        with pytest.raises(dataclasses.FrozenInstanceError):
            system.A = given
        with pytest.raises(ValueError, match="read-only"):
            system.B[0] = 0


def test_errors_survive_pickling():
    assert pickle.loads(pickle.dumps(lrbt.UnstableSystemError("x", 2j))).pole == 2j
    assert pickle.loads(pickle.dumps(lrbt.ConvergenceError("x", [1]))).partial == [1]


def loaded_by(statement):
    code = f"import sys; {statement}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_import_loads_no_extra():
    loaded = loaded_by("from lrbt import *")
    assert "lrbt.balancing" in loaded
    assert not {"matplotlib", "pymor", "h5py", "mpi4py", "sksparse", "control"} & loaded


def test_import_loads_only_what_is_used():
    assert not {"scipy", "lrbt.balancing"} & loaded_by("import lrbt")
    loaded = loaded_by("import lrbt; lrbt.reduce(lrbt.gallery.heat(20), 3); lrbt.support.names")
    assert not {"lrbt.io", "lrbt.geothermal", "lrbt.parametric", "numba", "llvmlite"} & loaded
    assert not hasattr(lrbt, "reduced")
