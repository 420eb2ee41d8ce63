"""Mesh files: which node a state is, where it lies, and what sets it is in."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lrbt
from lrbt.cli import main
from lrbt.fields.nodes import read_mesh

#: A rod whose node k lies at x = k − 1, with the nodes listed as 1, 4, 2, 3.
NODES = "*Node\n1, 0., 0.\n4, 3., 0.\n2, 1., 0.\n3, 2., 0.\n"
ROD = NODES + "*Element, type=DC1D2\n1, 1, 2\n2, 2, 3\n3, 3, 4\n"
GRIDS = "GRID,1,{},0.,0.,0.\nGRID,4,{},3.,0.,0.\nGRID,2,{},1.,0.,0.\nGRID,3,{},2.,0.,0.\n"
BULK = f"BEGIN BULK\n{GRIDS}CROD,1,1,1,2\nCROD,2,,2,3\nCROD,3,1,3,4\nENDDATA\n"
GMSH = "$MeshFormat\n{} 0 8\n$EndMeshFormat\n$Nodes\n{}$EndNodes\n$Elements\n{}$EndElements\n"
LINES = "1 0 0 0\n4 3 0 0\n2 1 0 0\n3 2 0 0\n"
FILES = {
    "rod.inp": ROD,
    "rod.bdf": BULK.format("", "", "", ""),
    "rod2.msh": GMSH.format(2.2, f"4\n{LINES}", "3\n1 1 2 1 1 1 2\n2 1 2 1 1 2 3\n3 1 2 1 1 3 4\n"),
    "rod4.msh": GMSH.format(
        4.1,
        "2 4 1 4\n0 1 0 2\n1\n4\n0 0 0\n3 0 0\n1 1 0 2\n2\n3\n1 0 0\n2 0 0\n",
        "1 3 1 3\n1 1 1 3\n1 1 2\n2 2 3\n3 3 4\n",
    ),
}
PART = f"*Part, name=P\n{ROD}*End Part\n"
INSTANCE = "*Instance, name=P-1, part=P\n{}*End Instance\n"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def conductance(nodes):
    return 2 * np.eye(nodes) - np.eye(nodes, k=1) - np.eye(nodes, k=-1)


def model(K, heated):
    B = np.eye(len(K))[heated]
    return lrbt.reduce(lrbt.System(-K, B, B), relative_error=1e-6, fields=True)


@pytest.fixture(scope="module")
def rom():
    """Its steady field is 0.6, 1.2, 0.8, 0.4."""
    return model(conductance(4), 1)


def steady(rom, text, name="rod.inp", **options):
    """The hottest place and the written field from left to right."""
    if text:
        Path(name).write_text(text)
    spot = lrbt.save_fields("run.pvd", name, rom, [0, 1e5], [1], **options)
    last = meshio.read("run_steps/000001.vtu")
    return last.points[spot.node], last.point_data["temperature"][last.points[:, 0].argsort()]


def deck(text):
    Path("deck.inp").write_text(text)
    return read_mesh("deck.inp")


@pytest.mark.parametrize("name", FILES)
def test_states_are_matched_to_nodes_by_label(rom, name):
    place, field = steady(rom, FILES[name], name)
    assert_array_equal(place, [1, 0, 0])
    assert_allclose(field, [0.6, 1.2, 0.8, 0.4], rtol=1e-5)
    assert_array_equal(read_mesh(name)[1], [1, 4, 2, 3])


def test_the_command_finds_the_hot_spot_of_abaqus_matrices(capsys):
    K = conductance(4)
    entries = (f"{i + 1},11, {j + 1},11, {K[i, j]}\n" for i, j in np.argwhere(K))
    Path("export").mkdir()
    Path("export/rod_STIF1.mtx").write_text("".join(entries))
    Path("export/rod_LOAD1.mtx").write_text("*CLOAD, REAL\n2, 11, 1.0\n")
    Path("rod.inp").write_text(ROD)
    Path("step.csv").write_text("time,u1\n0,1\n99,1\n")
    command = "reduce export --A=-rod_STIF1 --B rod_LOAD1 --C B.T --fields -o rom.npz"
    assert main(command.split()) == 0
    assert main(["simulate", "rom.npz", "--inputs", "step.csv", "--mesh", "rod.inp"]) == 0
    assert "(1, 0, 0)" in capsys.readouterr().out


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_labels_in_each_version_of_gmsh(version, binary):
    mesh = meshio.Mesh(np.eye(3), {"triangle": np.array([[0, 1, 2]], np.int32)})
    meshio.gmsh.write("a.msh", mesh, version, binary=binary)
    assert_array_equal(read_mesh("a.msh")[1], [1, 2, 3])


def test_fluents_mesh_is_not_taken_for_gmshs():
    meshio.ansys.write("a.msh", meshio.Mesh(np.eye(3), {"triangle": [[0, 1, 2]]}), binary=False)
    mesh, labels = read_mesh("a.msh")
    assert (len(mesh.points), labels) == (3, None)


@pytest.mark.parametrize("fixed", [[0, 1], "Ends", "ENDS"])
def test_fixed_nodes_count_as_listed(fixed):
    text = ROD + "*Nset, nset=Ends\n1, 4\n"
    assert_allclose(steady(model(conductance(2), 1), text, fixed=fixed)[1], [0, 1 / 3, 2 / 3, 0])


def test_matrices_in_the_order_of_the_lines_keep_their_nodes():
    x = np.random.default_rng(0).permutation(30)
    text = "*NODE\n" + "".join(f"{k + 1}, {k}\n" for k in x)
    text += "*ELEMENT, TYPE=T3D2\n" + "".join(f"{k}, {k}, {k + 1}\n" for k in range(1, 30))
    K = conductance(30)
    true = np.linalg.inv(K)[7]
    assert_allclose(steady(model(K, 7), text)[1], true, atol=1e-4)
    listed = model(K[np.ix_(x, x)], list(x).index(7))
    with pytest.warns(lrbt.LrbtWarning, match="order of the mesh file's lines"):
        assert_allclose(steady(listed, text)[1], true, atol=1e-4)


@pytest.mark.parametrize(
    ("placing", "place"),
    [
        ("", [1, 0, 0]),
        ("10., 0., 0.\n", [11, 0, 0]),
        ("10., 0., 0.\n8., 0., 0., 8., 0., 2., 90.\n", [8, 3, 0]),
    ],
)
def test_an_instance_is_moved_and_then_turned(rom, placing, place):
    assert_allclose(steady(rom, PART + INSTANCE.format(placing))[0], place, atol=1e-12)
    inside = INSTANCE.format(placing + ROD)
    assert_allclose(steady(rom, f"*Part, name=P\n*End Part\n{inside}")[0], place, atol=1e-12)


@pytest.mark.parametrize(
    ("names", "shape", "count"),
    [
        ("DC3D4 C3D4T C3D4H", "tetra", 4),
        ("DC3D6 SC6R", "wedge", 6),
        ("DC3D8 C3D8T C3D8RT DCC3D8D", "hexahedron", 8),
        ("DC3D10 C3D10MT", "tetra10", 10),
        ("DC3D15", "wedge15", 15),
        ("DC3D20 C3D20RT", "hexahedron20", 20),
        ("DC2D3 DS3 DCAX3 STRI3 R3D3", "triangle", 3),
        ("DC2D4 DS4 DCAX4 CPE4T S4R5 CAX4P", "quad", 4),
        ("DC2D6 STRI65", "triangle6", 6),
        ("DC2D8 DS8 S8R5", "quad8", 8),
        ("DC1D2 T2D2T B31 B33", "line", 2),
    ],
)
def test_elements_are_known_by_their_number_of_nodes(names, shape, count):
    nodes = "".join(f"{10 * k}, {k}\n" for k in range(count, 0, -1))
    labels = [str(10 * k) for k in range(1, count + 1)]
    element = f"7, {', '.join(labels[:15])},\n{', '.join(labels[15:])}\n"
    for name in names.split():
        mesh, _ = deck(f"*NODE\n{nodes}*ELEMENT, TYPE={name}\n{element}")
        assert mesh.cells[0].type == shape
        assert_array_equal(mesh.points[mesh.cells[0].data, 0], [np.arange(1, count + 1)])
    lrbt.save_fields("run.pvd", "deck.inp", model(conductance(count), 0), [0, 1], [1])
    assert meshio.read("run_steps/000001.vtu").cells[0].type == shape


def test_the_middle_of_a_quadratic_line_comes_last():
    mesh, _ = deck(NODES + "*Element, type=DC1D3\n1, 1, 2, 3\n")
    assert_array_equal(mesh.points[mesh.cells[0].data, 0], [[0, 2, 1]])


def test_nodes_in_several_blocks_and_files(rom):
    Path("job").mkdir()
    Path("job/Inner.txt").write_text("** a remark\n3, 2.D0\n")
    Path("job/cells.inp").write_text(ROD.removeprefix(NODES).replace(", type", ",\n type"))
    text = "*Node\n4, 3.\n** a remark\n\n1\n*NODE, INPUT=Inner.txt\n*node\n2, 1., , 0.\n"
    text += "*Include, input=cells.inp\n*Step\n*Node Print, nset=none\nNT\n"
    assert_allclose(steady(rom, text, "job/rod.inp")[1], [0.6, 1.2, 0.8, 0.4], rtol=1e-5)


def test_sets_of_sets():
    mesh, labels = deck(
        ROD.replace("*Node", "*Node, nset=All") + "*Element, type=DC1D2, elset=Bridge\n9, 1, 4\n"
        "*Nset, nset=Left\n1,\n*Nset, nset=Even, generate\n2, 4, 2\n*Nset, nset=left\n2\n"
        '*Nset, nset="Both, of them"\nLEFT, even\n*Nset, nset=Mixed\n3, Even\n'
        "*Elset, elset=Last,\n generate\n2, 3\n*Elset, elset=Hot\nbridge, Last\n"
        "*Nset, nset=Touched, elset=Last\n"
    )
    assert {name: sorted(labels[nodes]) for name, nodes in mesh.point_sets.items()} == {
        "ALL": [1, 2, 3, 4],
        "LEFT": [1, 2],
        "EVEN": [2, 4],
        "BOTH, OF THEM": [1, 2, 4],
        "MIXED": [2, 3, 4],
        "TOUCHED": [2, 3, 4],
    }
    assert [cells.tolist() for cells in mesh.cell_sets["HOT"]] == [[1, 2], [0]]


def test_the_assemblys_set_is_not_its_parts_of_the_same_name():
    text = PART.replace("*End", "*Nset, nset=A\n1\n*End") + INSTANCE.format("")
    mesh, labels = deck(text + "*Nset, nset=A, instance=P-1\n4\n*Nset, nset=B\nP-1.A, P-1.3\n")
    found = {name: sorted(labels[nodes]) for name, nodes in mesh.point_sets.items()}
    assert found == {"A": [4], "P-1.A": [1], "B": [1, 3]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PART + PART.replace("=P", "=Q"), "several parts"),
        (PART + INSTANCE.format("") * 2, "several parts or instances"),
        (PART + INSTANCE.format("") + "*Node\n1, 9.\n", "nodes outside its instance"),
        ("*System\n10., 0., 0.\n" + ROD, r"\*SYSTEM is not applied"),
        (ROD.replace("*Node", "*Node, system=C"), "SYSTEM=C is not applied"),
        (ROD + "*Ngen\n1, 4\n", r"\*NGEN is not applied"),
        (ROD + "4, 4, 5\n", "the node 5, which no"),
        (ROD + "4, 4\n", "DC1D2 has 2 nodes"),
        (ROD.replace("DC1D2", "U1"), "type 'U1'"),
        (ROD + "*Nset, nset=A\nWall\n", "the set WALL"),
        ("*Include, input=gone.inp\n", "gone.inp"),
    ],
)
def test_a_deck_that_cannot_be_read_names_the_cause(text, cause):
    with pytest.raises(lrbt.InputError, match=cause):
        deck(text)


def test_nastrans_basic_system_may_be_blank_or_zero(rom):
    assert_array_equal(steady(rom, BULK.format(0, "", 0, ""), "rod.bdf")[0], [1, 0, 0])


@pytest.mark.parametrize("systems", [("", 5, "", ""), (0, 5, 0, 0)])
def test_nodes_in_several_coordinate_systems_are_refused(rom, systems):
    with pytest.raises(lrbt.InputError, match="several coordinate systems"):
        steady(rom, BULK.format(*systems), "rod.bdf")


def test_nodes_in_one_local_system_draw_a_warning(rom):
    with pytest.warns(lrbt.LrbtWarning, match="coordinate system 5"):
        steady(rom, BULK.format(5, 5, 5, 5), "rod.bdf")
