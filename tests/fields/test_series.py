"""The hot spot, and the files for ParaView."""

import errno
import os
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lrbt
from lrbt.fields import hot_spot

T = np.array([0, 0.5, 1, 3, 4, 50])
U = np.array([[0], [9], [9], [1], [1], [1]])
ENDS = [0, 9]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def system():
    """The eight inner nodes of a rod, heated at the third. All are outputs."""
    return lrbt.System(np.eye(8, k=1) + np.eye(8, k=-1) - 2 * np.eye(8), np.eye(8)[2], np.eye(8))


@pytest.fixture(scope="module")
def rom(system):
    return lrbt.reduce(system, relative_error=1e-4, fields=True)


def rod(nodes=10, **data):
    cells = {"line": [[k, k + 1] for k in range(nodes - 1)]}
    return meshio.Mesh(np.outer(np.arange(nodes), [1.0, 0]), cells, **data)


def series(path):
    listed = ElementTree.parse(path).findall("Collection/DataSet")
    return {float(each.get("timestep")): meshio.read(each.get("file")) for each in listed}


@pytest.mark.parametrize(("nodes", "steps"), [(1, 1), (3, 2000), (1500, 3), (700, 5000)])
def test_hot_spot_is_the_largest_entry_of_the_whole_field(nodes, steps):
    rng = np.random.default_rng(nodes)
    V, t = rng.normal(size=(nodes, 5)) * [1, 0.3, 0.1, 0.01, 0], np.arange(steps) / 4
    for states in (rng.normal(size=(steps, 5)), np.cumsum(rng.normal(size=(steps, 5)), axis=0)):
        field, spot = V @ states.T, hot_spot(V, t, states)
        node, step = np.unravel_index(field.argmax(), field.shape)
        assert (spot.node, spot.time, spot.value) == (node, t[step], pytest.approx(field.max()))


@pytest.mark.parametrize("fixed", [ENDS, np.isin(np.arange(10), ENDS), "ends", [9.0, 0.0, 0.0]])
def test_files_hold_the_full_models_field(system, rom, fixed):
    mesh = rod(point_sets={"ends": np.array(ENDS)}, cell_data={"material": [np.arange(9)]})
    spot = lrbt.save_fields("run.pvd", mesh, rom, T, U, fixed=fixed, base=20)
    true, found = 20 + np.pad(system.simulate(T, U), [(0, 0), (1, 1)]), series("run.pvd")
    assert_array_equal(list(found), T)
    assert_allclose([each.point_data["temperature"] for each in found.values()], true, atol=2e-3)
    assert_array_equal(found[0].cell_data["material"][0], np.arange(9))
    assert (spot.node, spot.time) == (3, T[true.max(axis=1).argmax()])
    assert spot.value == pytest.approx(true.max(), abs=2e-3)
    assert not mesh.point_data


def test_a_thinned_series_of_a_saved_model_keeps_the_peak_and_the_end(rom):
    rod(8).write("rod.vtk")
    lrbt.save("rom.npz", rom)
    loaded = lrbt.load("rom.npz")
    spot = lrbt.save_fields("run.pvd", "rod.vtk", loaded, T, U, every=4)
    assert list(series("run.pvd")) == sorted({0, spot.time, 4, 50})
    assert loaded.field_error == rom.field_error


def test_a_tensor_has_nine_components(rom):
    on_cells, on_nodes = np.multiply.outer(range(5, 12), np.eye(3)), np.arange(72).reshape(8, 3, 3)
    mesh = rod(8, cell_data={"k": [on_cells]}, point_data={"stress": on_nodes})
    lrbt.save_fields("run.pvd", mesh, rom, T[:1], U[:1])
    arrays = ElementTree.parse("run_steps/000000.vtu").findall(".//DataArray")
    assert [a.get("Name") for a in arrays if a.get("NumberOfComponents") == "9"] == ["stress", "k"]
    assert_array_equal(series("run.pvd")[0].cell_data["k"][0][2], [7, 0, 0, 0, 7, 0, 0, 0, 7])
    assert_array_equal(series("run.pvd")[0].point_data["stress"][1], range(9, 18))


@pytest.mark.parametrize("kind", [bool, np.float16, np.longdouble])
def test_data_of_a_type_that_vtk_lacks(rom, kind):
    flags = (np.arange(8) % 2).astype(kind)
    mesh = rod(8, point_data={"odd": flags}, cell_data={"odd": [flags[:7]]})
    lrbt.save_fields("run.pvd", mesh, rom, T[:1], U[:1])
    assert_array_equal(series("run.pvd")[0].point_data["odd"], [0, 1] * 4)
    assert_array_equal(series("run.pvd")[0].cell_data["odd"][0], [0, 1, 0, 1, 0, 1, 0])


def test_an_empty_block_of_cells(rom):
    cells = [("quad", np.zeros((0, 4), int)), ("line", [[0, 7]])]
    mesh = meshio.Mesh(np.eye(8, 3), cells, cell_data={"material": [[], [3]]})
    lrbt.save_fields("run.pvd", mesh, rom, T[:1], U[:1])
    assert_array_equal(series("run.pvd")[0].cell_data["material"], [[3]])


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space"), lrbt.InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
@pytest.mark.parametrize(
    ("module", "function", "call"),
    [(meshio.vtu, "write", 3), (os, "replace", 2), (os, "replace", 8), (os, "fsync", 1)],
)
def test_a_failed_run_leaves_the_earlier_one(
    rom, monkeypatch, module, function, call, error, raised
):
    lrbt.save_fields("run.pvd", rod(8), rom, T[:4], U[:4])
    before, original, calls = contents(), getattr(module, function), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            raise error
        return original(*arguments)

    monkeypatch.setattr(module, function, failing)
    with pytest.raises(raised):
        lrbt.save_fields("run.pvd", rod(8), rom, T, U, base=20)
    assert contents() == before


def test_a_shorter_run_replaces_all_steps_and_nothing_else(rom):
    lrbt.save_fields("run.pvd", rod(8), rom, T, U)
    Path("run_steps/cut.vtu").write_text("mine")
    lrbt.save_fields("run.pvd", rod(8), rom, T[:1], U[:1], base=20)
    assert sorted(os.listdir("run_steps")) == ["000000.vtu", "cut.vtu"]
    assert_array_equal(series("run.pvd")[0].point_data["temperature"], [20] * 8)


def test_names_stay_text(rom):
    name = 'T [°C] "a" <b/> & \n c'
    mesh = rod(8, point_data={"<id>": np.arange(8)})
    lrbt.save_fields("a & 'b'.pvd", mesh, rom, T[:2], U[:2], name=name)
    assert list(series("a & 'b'.pvd")[0].point_data) == ["<id>", name]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesh": rod()}, "10 nodes, but the full model has 8 states. If 2 nodes were fixed"),
        ({"mesh": rod(), "fixed": [0]}, "of which 9 are not fixed"),
        ({"mesh": rod(4)}, "2 for each node"),
        ({"fixed": [0]}, "do not name any"),
        ({"fixed": [8]}, "from 0 to 7"),
        ({"fixed": [-1]}, "from 0 to 7"),
        ({"fixed": "wall"}, "no set of nodes 'wall'"),
        ({"mesh": "missing.vtu"}, "cannot read the mesh missing.vtu"),
        ({"mesh": "damaged.vtu"}, "cannot read the mesh damaged.vtu"),
        ({"mesh": np.zeros((8, 3))}, "meshio.Mesh or a file"),
        ({"mesh": rod(8, point_data={"temperature": np.ones(8)})}, "another name"),
        ({"mesh": rod(8, point_data={"phase": np.ones(8) * 1j})}, "'phase' are not real numbers"),
        ({"mesh": rod(8, cell_data={"alloy": [["Cu"] * 7]})}, "'alloy' are not real numbers"),
        ({"mesh": meshio.Mesh(np.eye(8, 3), {"triangle10": [[0] * 10]})}, "type triangle10"),
        ({"path": "run.vtu"}, r"must end in \.pvd"),
        ({"name": "a\0"}, "control codes"),
        ({"parameters": {"top": 1}}, "no parameters"),
        ({"rom": lrbt.gallery.heat(4)}, "from a reduced model"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(rom, tmp_path, capsys, options, message):
    (tmp_path / "damaged.vtu").write_text("<VTKFile>")
    with pytest.raises(lrbt.InputError, match=message):
        lrbt.save_fields(**{"path": "run.pvd", "mesh": rod(8), "rom": rom} | options, t=T, u=U)
    assert [path.name for path in tmp_path.iterdir()] == ["damaged.vtu"]
    assert capsys.readouterr() == ("", "")


def test_a_model_for_the_outputs_alone_draws_a_warning(system):
    with pytest.warns(lrbt.LrbtWarning, match="fields=True"):
        lrbt.save_fields("run.pvd", rod(8), lrbt.reduce(system, 3), T[:1], U[:1])


def test_a_parametric_models_field_follows_its_parameter(system):
    film = lrbt.Parameter((0, 5), A=-np.diag(np.eye(8)[7]))
    family = lrbt.ParametricSystem(system.A, system.B, system.C, parameters={"film": film})
    rom, fan = lrbt.reduce(family, relative_error=1e-4, fields=True), [0, 0, 1, 5, 5, 2]
    lrbt.save_fields("run.pvd", rod(8), rom, T, U, parameters={"film": fan})
    found = [each.point_data["temperature"] for each in series("run.pvd").values()]
    assert_allclose(found, family.simulate(T, U, parameters={"film": fan}), atol=2e-3)
