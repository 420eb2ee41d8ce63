"""What Abaqus, CalculiX, PETSc, hypre and Nastran write. The files are typed in their layouts."""

import gzip
import shutil

import numpy as np
import pytest
import scipy.sparse as sp
from model_files import assert_holds, refusal

import lrbt
from lrbt.linalg.matrices import dense

K = np.array([[4, -1.5, 0], [-1.5, 5, -2], [0, -2, 6]])
TALL = np.array([[4, -1.5, 0], [-1, 5, 0], [0, -2, 0], [0, 0, 0]])


@pytest.fixture
def read(tmp_path):
    def from_file(data, name="x"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return dense(lrbt.read_matrix(tmp_path / name)).tolist()

    return from_file


def triplets(M, first=1):
    return "".join(
        f"{i + first} {j + first} {v:.14e}\n" for i, j, v in zip(*sp.find(M), strict=True)
    )


TRIANGLE = "1, 1, 1, 1, 2.0\n2, 1, 1, 1, -1.0\n2, 1, 2, 1, 3.0\n"


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("*MATRIX INPUT, NAME=K, SCALE FACTOR=1000.", [[2000, -1000], [-1000, 3000]]),
        ("*Matrix Input, name=K,\n scalefactor = -0.5d0", [[-1, 0.5], [0.5, -1.5]]),
        ("** K\n*MATRIX INPUT,NAME=K,TYPE=UNSYMMETRIC,SCALE FACTOR=2", [[4, 0], [-2, 6]]),
    ],
)
def test_abaqus_options(tmp_path, heading, expected):
    (tmp_path / "A.mtx").write_text(f"{heading}\n{TRIANGLE}")
    system = lrbt.load(tmp_path / "A.mtx", B=[1, 0], C="B.T", symmetric=False)
    assert dense(system.A).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*MATRIX INPUT, NAME=K, SHIFT=2.\n" + TRIANGLE, "'SHIFT=2.'"),
        ("*MATRIX INPUT, NAME=K, INPUT=other.mtx\n" + TRIANGLE, "'INPUT=OTHER.MTX'"),
        ("*MATRIX INPUT, NAME=K, SCALE FACTOR=<s>\n" + TRIANGLE, "'SCALE FACTOR=<S>'"),
        ("*MATRIX INPUT, NAME=K, TYPE=SKEW\n" + TRIANGLE, "'TYPE=SKEW'"),
        ("*CLOAD, AMPLITUDE=RAMP\n5, 1, 2.0\n", "'AMPLITUDE=RAMP'"),
        ("*MATRIX INPUT, NAME=K\n" + TRIANGLE + "1, 1, 2, 1, 7.\n", "triangles differ"),
        ("1, 1, 1, 1, 2.0\n", "five columns, or a diagonal"),
        ("1 1 1 1 2\n2 1 2 1 3\n", "five columns, or a diagonal"),
    ],
)
def test_abaqus_refusals(read, text, message):
    with pytest.raises(lrbt.InputError, match=message):
        read(text)


@pytest.mark.parametrize("space", [", ", ",", "\t"])
def test_a_diagonal_of_abaqus_without_a_heading(read, space):
    text = "1, 1, 1, 1, 2.0\n1, 2, 1, 2, 3.\n7, 1, 7, 1, 4e0\n".replace(", ", space)
    assert read(text) == np.diag([2, 3, 4]).tolist()
    assert np.shape(read("# dense\n" + text)) == (3, 5)
    assert read(space.join("11111")) == [[1] * 5]


def test_calculix(tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    files = {
        "sti": triplets(np.triu(K)),
        "mas": triplets(np.triu(abs(K))),
        "dof": "5.1\n5.2\n5.3\n",
    }
    for ending, text in (files | {"dat": "", "inp": "*NODE\n1, 0, 0, 0\n"}).items():
        (folder / f"job.{ending}").write_text(text)
    (folder / "B.txt").write_text("0.\n0.\n1.\n")
    archive = shutil.make_archive(tmp_path / "run", "zip", folder)
    for path in (folder, folder / "job.mas", archive):
        structure = lrbt.load(path, C="B.T", rayleigh=(1, 0))
        np.testing.assert_array_equal([dense(structure.K), dense(structure.M)], [K, abs(K)])
        assert structure.B.ravel().tolist() == [0, 0, 1]
    heat = lrbt.load(folder / "job", A="-job.sti", E="job.mas", B=[0, 0, 1], C="B.T")
    np.testing.assert_array_equal(dense(heat.A), -K)
    (folder / "two.sti").write_text("1 1 2.0\n1 2 -1.0\n2 2 2.0\n")
    assert dense(lrbt.read_matrix(folder / "two.sti")).tolist() == [[2, -1], [-1, 2]]


def petsc(M, integer=">i4", is_dense=False):
    """The bytes of a vector or matrix, as on the manual pages of VecLoad and MatLoad."""
    M = np.asarray(M, float)
    if M.ndim == 1 or is_dense:
        head, values = [1211214, len(M)] if M.ndim == 1 else [1211216, *M.shape, -1], M
    else:
        S = sp.csr_array(M)
        head, values = [1211216, *M.shape, S.nnz, *np.diff(S.indptr), *S.indices], S.data
    return np.array(head, integer).tobytes() + values.astype(">f8").tobytes()


@pytest.mark.parametrize("integer", [">i4", ">i8"])
def test_petscs_binary_files(read, integer):
    assert read(petsc(TALL, integer)) == read(petsc(TALL, integer, True)) == TALL.tolist()
    assert read(gzip.compress(petsc([1, 2.5], integer))) == [1, 2.5]
    assert read(b"".join(petsc(column, integer) for column in TALL.T)) == TALL.tolist()


@pytest.mark.parametrize("ending", ["", ".bin", ".dat", ".petsc"])
def test_a_folder_from_petsc(tmp_path, ending):
    matrices = {"A": -K, "B": [[1], [2], [3]], "C": [[0, 0, 1]], "E": np.diag([1, 2, 3])}
    files = {"A": petsc(-K) + petsc([7, 8, 9]), "B": petsc([1, 2, 3]), "E": petsc([1, 2, 3])}
    for name, data in (files | {"C": petsc(matrices["C"], is_dense=True)}).items():
        (tmp_path / f"{name}{ending}").write_bytes(data)
        (tmp_path / f"{name}{ending}.info").write_text("-matload_block_size 1\n")
    (tmp_path / "make_A.m").write_text("disp(1)\n")
    for path in (tmp_path, tmp_path / f"B{ending}"):
        assert_holds(lrbt.load(path), matrices)
    assert lrbt.load(tmp_path, B="A.rhs").B.ravel().tolist() == [7, 8, 9]


def script(body, closing="];\n Mat_0 = spconvert(zzz);\n"):
    return f"%Mat Object: 1 MPI process\n% Size = 4 3 \nzzz = zeros(5,3);\nzzz = [\n{body}{closing}"


def test_petscs_text_for_matlab(read, tmp_path, monkeypatch):
    text = script(triplets(TALL))
    assert read(text) == read(text.replace("\n", "\r\n  ")) == TALL.tolist()
    assert read(f"zzz = [\n{triplets(K)}];\n", "A.m") == K.tolist()
    assert read("B = zeros(3,2);\nB = [\n1 2\n3 4\n5 6\n];\n", "B.m") == [[1, 2], [3, 4], [5, 6]]
    assert read("%Vec Object: 1 MPI process\nVec_1 = [\n1.5\n2\n0\n];\n", "C.m") == [1.5, 2, 0]
    monkeypatch.setattr("lrbt.io.formats.text.lines._CHUNK_CHARACTERS", 7)
    assert_holds(lrbt.load(tmp_path), {"A": K, "B": [[1, 2], [3, 4], [5, 6]], "C": [[1.5, 2, 0]]})


def test_hypres_text(read, tmp_path):
    assert read("0 2 0 2\n" + triplets(K, 0)) == read("1 3 1 3\n" + triplets(K)) == K.tolist()
    assert read("0 3 0 2\n" + triplets(TALL, 0)) == TALL.tolist()
    assert read("0 1\n0 2.50000000000000e+00\n1 1.00000000000000e+00\n") == [2.5, 1]
    assert read("0 1\n0 2.5\n1 1.0\n") == [[0, 1], [0, 2.5], [1, 1]]
    top = K * [[1], [1], [0]]
    files = {"A.00000": "0 1 0 1\n" + triplets(top, 0), "A.00001": "2 1 2 1\n"}  # it has no rows
    files |= {"A.00002": "2 2 2 2\n" + triplets(K - top, 0), "b.00000": "0 2\n0 0\n1 0\n2 7\n"}
    for name, text in files.items():
        (tmp_path / f"IJ.{name}").write_text(text)
    assert_holds(lrbt.load(tmp_path, C="B.T"), {"A": K, "B": [[0], [0], [7]], "C": [[0, 0, 7]]})
    assert "only a part" in refusal(tmp_path / "IJ.A.00002")
    (tmp_path / "IJ.A.00002").unlink()
    assert "only a part" in refusal(tmp_path, C="B.T")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (petsc(K)[:-1], "cut short"),
        (petsc(K) + petsc(K), "several objects"),
        (petsc([1, 2]) + np.ones(2, ">f8").tobytes(), "real numbers"),  # as long as a complex one
        (np.array([1211216, 10**9, 10**9, 0], ">i4").tobytes(), "above the limit"),
        (script(triplets(TALL), ""), "closing bracket"),
        (script(triplets(TALL)) * 2, "goes on after its matrix"),
        (script("1 1 2.0 3.0\n"), "a real value"),
        ("Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 4.)\n", "binary viewer"),
    ],
)
def test_petsc_refusals(read, data, message):
    with pytest.raises(lrbt.InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    "text",
    [
        "DMIG    KAAX           0       6       2       0\n",
        "$ stiffness\nDMIG*   KAAX                           1               1\n",
        "BEGIN BULK\ndmig,K,0,6,2\n",
    ],
)
def test_nastran_is_named_with_a_way_to_convert(tmp_path, text):
    (tmp_path / "job.pch").write_text(text)
    for path in (tmp_path, tmp_path / "job.pch"):
        assert "Nastran's DMIG cards" in refusal(path)
        assert "pyNastran does, in another environment" in refusal(path)


def rod(order):
    return np.eye(order, k=1) + np.eye(order, k=-1) - 2 * np.eye(order)


def sbaij(M, size):
    """The bytes of a symmetric matrix in PETSc's blocks: the upper ones, each with its zeros."""
    blocks = np.triu(M.reshape(len(M) // size, size, -1, size).any(axis=(1, 3)))
    i, j = np.kron(blocks, np.ones((size, size))).nonzero()
    head = [1211216, *M.shape, len(i), *np.bincount(i, minlength=len(M)), *j]
    return np.array(head, ">i4").tobytes() + M[i, j].astype(">f8").tobytes()


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("name", ["A", "A.T"])
def test_petscs_symmetric_blocks_are_asked_about_and_mirrored(tmp_path, size, name):
    (tmp_path / "A.dat").write_bytes(sbaij(rod(6), size))
    given = {"A": name, "B": np.ones(6), "C": np.eye(6)[0]}
    with pytest.warns(lrbt.LrbtWarning, match="only one triangle of A.*--symmetric"):
        lrbt.load(tmp_path, **given)
    assert lrbt.load(tmp_path, symmetric=True, **given).transfer(0) == pytest.approx(3)
    assert lrbt.load(tmp_path, symmetric=False, **given).A.count_nonzero() < 16
    with pytest.raises((lrbt.InputError, lrbt.LrbtWarning), match="only one triangle"):
        lrbt.read_matrix(tmp_path / "A.dat")
    assert dense(lrbt.read_matrix(tmp_path / "A.dat", symmetric=True)).tolist() == rod(6).tolist()


@pytest.mark.parametrize("size", [1, 2])
def test_petscs_symmetric_blocks_beside_a_flow_or_not_definite(tmp_path, size):
    flow, indefinite = rod(6) + np.eye(6, k=-1) - np.eye(6), rod(6) + np.diag([0, 0, 0, 0, 0, 2])
    (tmp_path / "A.dat").write_bytes(petsc(flow))
    (tmp_path / "E.dat").write_bytes(sbaij(abs(rod(6)), size))
    (tmp_path / "saddle.dat").write_bytes(sbaij(indefinite, size))
    ports = {"B": np.ones((6, 1)), "C": np.ones((1, 6))}
    for names, A, E in (({}, flow, abs(rod(6))), ({"A": "saddle", "E": None}, indefinite, None)):
        with pytest.warns(lrbt.LrbtWarning, match=f"one triangle of {names.get('A', 'E')},"):
            lrbt.load(tmp_path, **names, **ports)
        whole = lrbt.load(tmp_path, symmetric=True, **names, **ports)
        assert_holds(whole, {"A": A} | ports | ({} if E is None else {"E": E}))


@pytest.mark.parametrize(
    "A",
    [
        rod(6),
        np.kron(np.eye(3), rod(2)),
        np.kron(np.eye(3), [[-3, 1], [2, -3]]) + np.eye(6, k=2),
    ],
)
def test_other_matrices_of_petsc_are_not_mirrored(tmp_path, A):
    (tmp_path / "A.dat").write_bytes(petsc(A))
    for answer in (None, True):
        system = lrbt.load(tmp_path, B=np.ones(6), C="B.T", symmetric=answer)
        assert dense(system.A).tolist() == A.tolist()


@pytest.mark.parametrize("name", ["heat matrix", "K [W/K]", "Wärme-2.0", "k=1", "100%"])
def test_petscs_text_with_any_name(read, name):
    assert read(script(triplets(TALL), f"];\n {name} = spconvert(zzz);\n")) == TALL.tolist()
    assert read(f"%Vec Object: {name} 1 MPI process\n{name} = [\n1.5\n2\n];\n") == [1.5, 2]
    assert read(f"{name} = zeros(2,2);\n{name} = [\n1 2\n3 4\n];\n") == [[1, 2], [3, 4]]
    with pytest.raises(lrbt.InputError, match="goes on after"):
        read(script(triplets(TALL), f"];\nzzz = 2 * zzz; {name} = spconvert(zzz);\n"))


@pytest.mark.parametrize("name", ["b.00000", "b"])
def test_hypres_rows_may_start_anywhere(read, name):
    assert read("5 6\n5 2.50000000000000e+00\n6 1.00000000000000e+00\n", name) == [2.5, 1]
    assert read("5 7 5 7\n" + triplets(K, 5), name) == K.tolist()
    with pytest.raises(lrbt.InputError, match="only a part"):
        read("6 7 6 7\n" + triplets(K * [[0], [1], [1]], 5), name)


def test_a_later_rank_of_hypre_is_no_whole_even_if_packed(read, tmp_path):
    text = "5 6\n5 2.50000000000000e+00\n6 1.00000000000000e+00\n"
    for name, data in (("b.00001", text), ("b.00001.gz", gzip.compress(text.encode()))):
        with pytest.raises(lrbt.InputError, match="only a part"):
            read(data, name)
    (tmp_path / "A.dat").write_bytes(petsc(rod(2)))
    archive = shutil.make_archive(tmp_path.with_name("ranks"), "zip", tmp_path)
    assert "only a part" in refusal(archive, B="b.00001", C="B.T")


@pytest.mark.parametrize(("order", "width"), [(11, 8), (16, 8), (17, 8), (14, 4)])
def test_a_vector_over_several_lines_gets_advice_that_works(tmp_path, order, width):
    def write(width):
        lines = (" ".join(words[k : k + width]) for k in range(0, order, width))
        (tmp_path / "B.txt").write_text("\n".join(lines) + "\n")

    words = [str(k / 4) for k in range(order)]
    (tmp_path / "A.txt").write_text(triplets(rod(order)))
    write(width)
    assert "one number a line; in MFEM" in refusal(tmp_path, C="B.T")
    write(1)
    assert lrbt.load(tmp_path, C="B.T").B.ravel().tolist() == [k / 4 for k in range(order)]
