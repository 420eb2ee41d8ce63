import gzip
import shutil
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from model_files import (
    assert_holds,
    example,
    refusal,
    write_big_endian_mat,
    write_mat73,
    write_set,
)

from lrbt.io import load
from lrbt.linalg.matrices import dense

MATRICES = example()
A, B, C, D, E = MATRICES.values()


@pytest.fixture
def mat(tmp_path):
    def write(**variables):
        scipy.io.savemat(tmp_path / "model.mat", variables)
        return tmp_path / "model.mat"

    return write


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_file_among_other_variables(tmp_path, compress):
    others = {"title": "beam", "cell": np.array([[1], "two"], dtype=object), "options": {"d": 3}}
    scipy.io.savemat(tmp_path / "x.mat", others | MATRICES, do_compression=compress)
    system = load(str(tmp_path / "x.mat"))
    assert_holds(system, MATRICES)
    assert sp.issparse(system.A)


def test_lower_case_names_and_sparse_ports(mat):
    assert_holds(load(mat(A=A, b=sp.csc_array(B), c=sp.csc_array(C), d=D, e=E)), MATRICES)


def test_big_endian_integers(tmp_path):
    matrices = {"A": np.array([[-300, 1], [2, -4]]), "B": np.array([[1], [258]])}
    matrices["C"] = np.array([[5, -6]])
    write_big_endian_mat(tmp_path / "x.mat", matrices)
    assert_holds(load(tmp_path / "x.mat"), matrices)
    np.savez(tmp_path / "x.npz", **{name: M.astype(">i4") for name, M in matrices.items()})
    assert_holds(load(tmp_path / "x.npz"), matrices)


def test_suitesparse_struct(mat):
    aux = {"B": B, "C": C, "D": D, "E": E, "notes": np.array(["x", [1]], dtype=object)}
    assert_holds(load(mat(Problem={"name": "x", "A": A, "aux": aux})), MATRICES)


def test_matlab_shorthands_for_no_D_and_no_E(mat):
    assert_holds(load(mat(A=A, B=B, C=C, D=0, E=np.zeros((0, 0)))), {"A": A, "B": B, "C": C})


@pytest.mark.slow
def test_version_73(tmp_path):
    aux = {"B": B, "C": sp.csc_array(C), "D": sp.csc_array(D.shape), "E": E}
    write_mat73(tmp_path / "x.mat", {"Problem": {"A": A, "aux": aux}, "file": "beam.msh"})
    assert_holds(load(tmp_path / "x.mat"), MATRICES | {"D": 0})


def test_version_73_as_matlab_writes_it(data):
    names = {"A": "sparse_eye", "B": "sparse_zeros", "C": "-sparse_eye"}
    system = load(data / "other/v73_sparse.mat", **names)
    assert_holds(system, {"A": np.eye(20), "B": np.zeros((20, 20)), "C": -np.eye(20)})


def test_published_files_agree_with_scipy(data):
    for name in ["slicot/pde.mat", "slicot/heat-cont.mat", "power/bips98_606.mat"]:
        system, stored = load(data / name), scipy.io.loadmat(data / name)
        for letter in "ABC":
            expected = sp.csc_array(stored.get(letter, stored.get(letter.lower())))
            assert (sp.csc_array(getattr(system, letter)) != expected).nnz == 0
    rail = load(data / "rail/rail_1357_c60")
    assert (scipy.io.mmread(data / "rail/rail_1357_c60.E") != rail.E).nnz == 0


def test_names_negation_and_transposition(mat):
    K = np.array([[2, 1], [4, 3]], dtype=np.uint8)
    path = mat(K=K, M=np.eye(2), load=[[1, 2]])
    expected = {"A": [[-2, -1], [-4, -3]], "B": [[1], [2]], "C": [[1, 2]], "E": np.eye(2)}
    assert_holds(load(path, A="-K", B="load.T", C="B.T", E="M"), expected)
    assert_holds(load(path, A="-K", B="C.T", C="load", E="M"), expected)


def test_missing_matrices_list_the_contents_and_the_remedy(mat):
    message = refusal(mat(A=A, B=B, title="x"))
    assert "has no C. It holds A (4×4), B (4×2), title (char)." in message
    assert 'C="B.T" (--C B.T)' in message
    assert "has no matrix named A. It holds Amat (4×4)" in refusal(mat(Amat=A, B=B, C=C))
    assert "has no 'Z'" in refusal(mat(**MATRICES), E="Z")
    assert "second-order" in refusal(mat(M=E, K=A, B=B, C=C), E="M")
    assert "not a matrix" in refusal(mat(A="text", B=B, C=C))
    assert "name of a matrix" in refusal(mat(**MATRICES), A=A)


def test_two_systems_in_a_file_are_never_mixed(mat):
    small = {"A": 2 * A, "B": 2 * B, "C": 2 * C}
    path = mat(first=MATRICES, second=small)
    assert "more than one A (first.A, second.A)" in refusal(path)
    assert_holds(load(path, A="first.A"), MATRICES)
    assert_holds(load(path, A="second.A"), small)
    path = mat(**MATRICES, Ar=small["A"], Br=small["B"], Cr=small["C"])
    assert_holds(load(path), MATRICES)
    assert_holds(load(path, A="Ar"), small)
    assert "more than one B (B, b)" in refusal(mat(**MATRICES, b=2 * B))


def test_a_possible_mass_matrix_is_neither_taken_nor_dropped_unasked(mat):
    for name, variable in [("M", {"M": E}), ("fem.E", {"fem": {"E": E}})]:
        path = mat(A=A, B=B, C=C, D=D, **variable)
        assert f'E="{name}"' in refusal(path)
        assert_holds(load(path, E=name), MATRICES)
        assert load(path, E=None).E is None


def test_wrong_shapes_name_the_option_that_helps(mat):
    assert "D=None (--D none)" in refusal(mat(**MATRICES | {"D": E}))
    assert "E=None (--E none)" in refusal(mat(**MATRICES | {"E": 2e11}))
    assert 'C="C.T"' in refusal(mat(**MATRICES | {"C": C.T}))


@pytest.mark.parametrize(
    ("pattern", "stem"),
    [
        ("x.{}", "x"),
        ("x{}.mtx", "x"),
        ("{}.mtx", None),
        ("{}25.mtx", None),
        ("{}_beam.mtx", None),
        ("data_c60_{}.mtx", "data_c60"),
        ("a.{}.MTX", "a"),
    ],
)
def test_a_set_by_folder_stem_or_any_member(tmp_path, pattern, stem):
    write_set(tmp_path, MATRICES, pattern)
    (tmp_path / "README.txt").write_text("About this model")
    paths = [tmp_path, *(tmp_path / pattern.format(letter) for letter in MATRICES)]
    for path in paths + ([tmp_path / stem] if stem else []):
        assert_holds(load(path), MATRICES)


@pytest.mark.parametrize(
    ("first", "second"),
    [("a.{}", "b.{}"), ("{}.mtx", "{}25.mtx"), ("x.{}", "x2.{}"), ("x{}.mtx", "{}.mtx")],
)
def test_two_sets_in_a_folder_are_never_mixed(tmp_path, first, second):
    other = {"A": 2 * A, "B": 2 * B, "C": 2 * C}
    write_set(write_set(tmp_path, MATRICES, first), other, second)
    assert "more than one A" in refusal(tmp_path)
    assert_holds(load(tmp_path / first.format("B")), MATRICES)
    assert_holds(load(tmp_path / second.format("B")), other)


def test_a_set_with_other_names(tmp_path):
    write_set(tmp_path, {"rail": A, "rail_B": B, "rail_C": C, "rail_D": D, "rail_E": E})
    assert "It holds rail, rail_B, rail_C, rail_D, rail_E." in refusal(tmp_path)
    assert_holds(load(tmp_path, A="rail.mtx"), MATRICES)


def test_packed_sets(tmp_path):
    folder = write_set(tmp_path / "model", MATRICES)
    (folder / "._E.mtx").write_bytes(b"\0\5\x16\7")
    for kind in ("zip", "gztar"):
        assert_holds(load(shutil.make_archive(tmp_path / "x", kind, tmp_path, "model")), MATRICES)
    (folder / "A.mtx.gz").write_bytes(gzip.compress((folder / "A.mtx").read_bytes()))
    assert "name the same matrix" in refusal(folder)
    with zipfile.ZipFile(folder / "E.mtx.zip", "w") as archive:
        archive.write(folder / "E.mtx", "E.mtx")
    (folder / "A.mtx").unlink()
    (folder / "E.mtx").unlink()
    for path in (folder, folder / "A.mtx.gz", folder / "E.mtx.zip"):
        assert_holds(load(path), MATRICES)


@pytest.mark.filterwarnings("ignore:.*only one triangle")  # some are triangular by chance
def test_renamed_variables_and_formats_give_the_same_system(tmp_path):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        matrices = example(seed, order=int(rng.integers(1, 9)))
        names = dict(zip("ABCDE", rng.permutation(["p", "q", "r", "s", "t"]), strict=True))
        stored = {names[letter]: dense(M) for letter, M in matrices.items()}
        scipy.io.savemat(tmp_path / "x.mat", stored)
        np.savez_compressed(tmp_path / "x.npz", **stored)
        for path in (tmp_path / "x.mat", tmp_path / "x.npz", write_set(tmp_path / "set", stored)):
            assert_holds(load(path, **names), matrices)
