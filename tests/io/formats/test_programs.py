"""Whole models as Abaqus, ANSYS, Dymola and MATLAB export them."""

import json
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from model_files import (
    ABAQUS,
    HARWELL_BOEING,
    assert_holds,
    example,
    refusal,
    write_mat73,
    write_set,
)

import lrbt
from lrbt.cli import main
from lrbt.io import load
from lrbt.linalg.matrices import dense

K = np.array([[4, -1.5, 0], [-1.5, 5, -2], [0, -2, 6]])


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def test_abaqus_labels_are_numbered_alike_across_a_set(tmp_path):
    files = {
        "j_STIF1.mtx": ABAQUS,
        "j_MASS1.mtx": "70,1, 70,1,  2.0\n-1,3, -1,3,  9.0\n",  # node -1 has no stiffness
        "a_LOAD1.mtx": "** Assembled nodal loads\n*CLOAD, REAL\n70,1,  3.0\n",
        "b.inp": "*CLOAD, REAL\n5,2,  8.0\n5,1,  1.0\n",
        "other_LOAD1.mtx": "*CLOAD, REAL\n6,1,  8.0\n",
    }
    names = {"A": "-j_STIF1", "E": "j_MASS1.mtx", "B": ["a_LOAD1", "-b.inp"]}
    system = load(write(tmp_path, files), **names, C=["b.inp.T", "a_LOAD1.T"])
    expected = {"A": -np.pad(K, (1, 0)), "E": np.diag([9, 0, 0, 2])}
    expected |= {"B": [[0, 0], [0, -1], [0, -8], [3, 0]], "C": [[0, 1, 8, 0], [0, 0, 0, 3]]}
    assert_holds(system, expected)
    assert "node 6 with degree of freedom 1" in refusal(tmp_path, **names, C="other_LOAD1.T")
    assert "add or remove .T" in refusal(tmp_path, **names, C="a_LOAD1")
    with pytest.warns(lrbt.LrbtWarning, match='E="j_MASS1"'):
        load(tmp_path, A="-j_STIF1", B="a_LOAD1", C="B.T")


def test_a_set_of_mixed_formats(tmp_path):
    write(tmp_path, {"K.matrix": HARWELL_BOEING, "M.csv": "kg\n1.0\n2.0\n0.0\n", "log": "Done"})
    np.save(tmp_path / "C.npy", [1, 0, 0])
    sp.save_npz(tmp_path / "D.npz", sp.csr_array(K / 8))
    scipy.io.savemat(tmp_path / "force.mat", {"f": [[0], [0], [1]]})
    for path in (tmp_path, tmp_path / "K.matrix", tmp_path / "D.npz", tmp_path / "C.npy"):
        structure = load(path, B=["K.rhs", "force.mat"])
        expected = {"K": K, "M": np.diag([1, 2, 0]), "damping": K / 8, "C": [[1, 0, 0]]}
        for name, M in (expected | {"B": [[0, 0], [7, 0], [0, 1]]}).items():
            np.testing.assert_array_equal(dense(getattr(structure, name)), M)
    assert "no right-hand side" in refusal(tmp_path, B="M.rhs")


def test_triplets_get_the_models_size_and_an_answer_on_their_triangle(tmp_path):
    files = {
        "A.txt": "1 1 -4\n2 1 1.5\n2 2 -5\n3 2 2\n3 3 -6\n",
        "E.txt": "# triplets\n1 1 2\n2 1 3\n",
        "B.txt": "# triplets\n2 1 7\n",
        "C.txt": "# triplets\n1 2 8\n",
    }
    assert "only one triangle of A" in refusal(write(tmp_path, files))
    others = {"E": np.diag([2, 3, 0]), "B": [[0], [7], [0]], "C": [[0, 8, 0]]}
    assert_holds(load(tmp_path, symmetric=True), {"A": -K} | others)
    assert "wrong way round" in refusal(tmp_path, symmetric=True, C="B")
    for flag, A in (("--symmetric", -K), ("--no-symmetric", -np.tril(K))):
        assert main(["reduce", str(tmp_path), flag, "--error=1e-9", "-o", f"{tmp_path}/r.mat"]) == 0
        np.testing.assert_allclose(
            load(tmp_path / "r.mat").transfer(0), -56 * np.linalg.inv(A)[1, 1]
        )


def test_copies_in_other_formats_do_not_disturb_a_set(tmp_path):
    matrices = example()
    write(write_set(tmp_path, matrices), {"B.csv": "1.0\n", "plot_a.csv": "1.0\n"})
    assert_holds(load(tmp_path), matrices)


def test_dymolas_layout_and_names(tmp_path):
    matrices = {letter: dense(example()[letter]) for letter in "ABCD"}
    A, B, C, D = matrices.values()
    names = ["x1", "x2", "x3", "x4", "Q_flow", "u[2]", "wall.T", "y1", "y2"]
    held = {"nx": 4, "xuyName": names, "ABCD": np.block([[A, B], [C, D]])}
    scipy.io.savemat(tmp_path / "dslin.mat", held, format="4")
    system = load(tmp_path / "dslin.mat")
    assert_holds(system, matrices)
    assert system.input_names == ("Q_flow", "u[2]")
    assert system.output_names == ("wall.T", "y1", "y2")
    scipy.io.savemat(tmp_path / "dslin.mat", held | {"nx": 6}, format="4")
    assert "leaves no states, inputs or outputs" in refusal(tmp_path / "dslin.mat")


@pytest.mark.parametrize(("kind", "function"), [("ss", "dssdata"), ("sparss", "sparssdata")])
@pytest.mark.slow
def test_matlabs_objects_are_refused_with_the_line_that_helps(tmp_path, kind, function):
    def element(code, data):
        return struct.pack("<2I", code, len(data)) + data + bytes(-len(data) % 8)

    texts = b"".join(element(1, text.encode()) for text in ("plant", "MCOS", kind))
    variable = element(14, element(6, struct.pack("<2I", 17, 0)) + texts + element(14, b""))
    (tmp_path / "5.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + variable)
    line = f"[A,B,C,D,E] = {function}(plant); save matrices.mat A B C D E"
    assert refusal(tmp_path / "5.mat").endswith(line)
    assert refusal(tmp_path / "5.mat", A="plant").endswith(line)
    if kind == "ss":
        write_mat73(tmp_path / "7.mat", {}, lambda file: file.create_dataset(
            "plant", (1, 6), "u4").attrs.create("MATLAB_class", b"ss")
        )  # fmt: skip
        assert refusal(tmp_path / "7.mat").endswith(line)


def test_a_damping_ratio_at_two_frequencies(tmp_path, capsys):
    np.savez(tmp_path / "x.npz", K=np.diag([4, 49]), M=[1, 1], B=[1, 1], C=[1, 1])
    command = ["reduce", str(tmp_path / "x.npz"), "--order=4", "-o", str(tmp_path / "r.mat")]
    assert main([*command, "--damping-ratio", "0.03", "2", "7"]) == 0
    poles = np.linalg.eigvals(load(tmp_path / "r.mat").A)
    np.testing.assert_allclose(-poles.real / abs(poles), 0.03)
    assert main([*command, "--damping-ratio", "3", "2", "7"]) != 0
    assert "0.01 for 1%" in capsys.readouterr().err


def test_a_real_abaqus_export(data, capsys):
    names = "--A=-K_HcombTHERM1_STIF1 --E C_HcombTHERM1_DMPV1 --C B.T"
    names += " --B Lin_HinTHERM1_LOAD1 --B Lout_HoutTHERM1_LOAD1 --json --no-measure --order 8"
    assert main(["reduce", str(data / "exports/abaqus"), *names.split()]) == 0
    hsv = json.loads(capsys.readouterr().out)["hsv"]
    np.testing.assert_allclose(hsv[:3], [1.13975688e8, 2.85332819e7, 2.08041671e7], rtol=1e-8)


def test_a_real_ansys_export(data, tmp_path):
    flags = "--K KMatrix --M MMatrix --damping-ratio 0.01 5.239257 19.644293 --band 0 19.644293"
    flags += " --input-rows 3040 --output-rows 3040 --tol 1e-10 --order 30 --no-measure -o"
    assert main(["reduce", str(data / "exports/ansys"), *flags.split(), f"{tmp_path}/r.mat"]) == 0
    poles = np.linalg.eigvals(load(tmp_path / "r.mat").A)
    listed = np.array([5.239257, 5.670304, 6.661729, 19.644293])
    nearest = poles[abs(abs(poles) - listed[:, None]).argmin(axis=1)]
    np.testing.assert_allclose(abs(nearest), listed, rtol=1e-4)
    np.testing.assert_allclose((-nearest.real / abs(nearest))[[0, 3]], 0.01, rtol=1e-3)


def test_real_modelica_exports(data):
    small = load(data / "exports/modelica/abcd_mimo.mat")
    np.testing.assert_array_equal(small.A, np.diag([-1, -2, -3]))
    np.testing.assert_array_equal(small.B, [[0, 1], [1, 1], [-1, 0]])
    np.testing.assert_array_equal(small.D, np.eye(2))
    path = data / "exports/modelica/borehole.mat"
    A, B, C, D = (scipy.io.loadmat(path)[letter] for letter in "ABCD")
    rom = lrbt.reduce(load(path), order=12, unstable="keep")
    for s in 1j * np.geomspace(1e-9, 1e-1, 9):
        G = C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D
        assert abs(G - rom.transfer(s)) <= rom.error_bound < 0.01
