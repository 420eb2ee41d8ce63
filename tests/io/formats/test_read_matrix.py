"""One matrix in each format. The files are typed here, or written by NumPy and SciPy."""

import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from model_files import ABAQUS, HARWELL_BOEING

from lrbt import InputError, read_matrix
from lrbt.linalg.matrices import dense

WHOLE = np.array([[4, -1.5, 0], [-1.5, 5, -2], [0, -2, 6]])
TRIPLETS = "1 1 4\n2 1 -1.5\n2 2 5\n3 2 -2\n3 3 6\n"
PACKED = """\
Numbers that touch                                                      KEY
             4             1             1             2
RUA                        2             2             4             0
(3I1)           (4I1)           (1P,3D10.3)
135
1212
-1.000D+00-2.500D+01-3.000-100
 4.000D+00
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "x").write_bytes(text.encode() if isinstance(text, str) else text)
        return dense(read_matrix(tmp_path / "x", **options)).tolist()

    return from_text


@pytest.mark.parametrize("layout", ["csc", "csr", "coo", "bsr", "dia"])
def test_scipys_sparse_files(tmp_path, layout):
    M = np.arange(12).reshape(3, 4) % 5
    sp.save_npz(tmp_path / "x.npz", sp.coo_array(M).asformat(layout))
    found = read_matrix(tmp_path / "x.npz")
    assert isinstance(found, sp.csc_array)
    np.testing.assert_array_equal(found.toarray(), M)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("x.npy", np.save),
        ("x.npz", np.savez),
        ("x.txt", np.savetxt),
        ("x.txt.gz", np.savetxt),
        ("x.csv", lambda path, M: np.savetxt(path, M, delimiter=",", header="a,b,c")),
        ("x.mtx", scipy.io.mmwrite),
        ("x.rua", lambda path, M: scipy.io.hb_write(path, sp.csc_array(M))),
        ("x.mat", lambda path, M: scipy.io.savemat(path, {"K": M})),
        ("x.mat", lambda path, M: scipy.io.savemat(path, {"K": sp.csc_array(M)}, format="4")),
    ],
)
def test_what_numpy_and_scipy_write(tmp_path, name, write):
    M = np.random.default_rng(0).normal(size=(7, 3))
    write(tmp_path / name, M)
    np.testing.assert_allclose(dense(read_matrix(tmp_path / name)), M, rtol=1e-15)


@pytest.mark.parametrize("text", [HARWELL_BOEING, ABAQUS])
def test_a_declared_symmetry_is_mirrored(read, text):
    windows = text.replace("\n", "\r\n").encode("utf-16")
    for data in (text, windows, gzip.compress(text.encode())):
        assert read(data) == read(data, symmetric=True) == WHOLE.tolist()


def test_fortran_fields_that_touch(read):
    assert read(PACKED) == [[-1, -3e-100], [-25, 4]]


@pytest.mark.parametrize(
    "text",
    [
        TRIPLETS,
        "row;column;value\n" + TRIPLETS.replace(" ", ";"),
        "# triplets from 0\n0 0 4\n1 0 -1.5\n1 1 5\n2 1 -2\n2 2 2\n2 2 4\n",
        "value,column,row\n4,1,1\n-1.5,1,2\n5,2,2\n-2,2,3\n6,3,3\n",
        ABAQUS.partition("\n")[2],
        HARWELL_BOEING.replace("RSA", "RUA"),
        "%%MatrixMarket matrix coordinate real general\n3 3 5\n" + TRIPLETS,
        "4 0 0\n-1.5 5 0\n0 -2 6\n",
    ],
)
def test_an_undeclared_triangle_is_asked_about(read, text):
    with pytest.raises(InputError, match=r"one triangle.*symmetric=True \(--symmetric\)"):
        read(text)
    assert read(text, symmetric=True) == WHOLE.tolist()
    assert read(text, symmetric=False) == np.tril(WHOLE).tolist()


def test_three_columns_are_read_as_the_comment_says(read):
    text = "1 2 3\n2 1 3\n1 1 7\n"
    with pytest.raises(InputError, match="three columns, or triplets"):
        read(text)
    assert read("# dense\n" + text) == [[1, 2, 3], [2, 1, 3], [1, 1, 7]]
    assert read("% triplets\n" + text) == [[7, 3], [3, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,5\n", "decimal commas"),
        ("1,5;2,5\n", "Line 1 of .* decimal point"),
        ("1.5 2\n3\n", "Line 2 of .* should hold 2 numbers"),
        ("x1.5 2.5\n3 4\n", "Line 1 of"),
        ("#DIV/0!,1.5\n2.5,1.5\n", "Line 1 of"),
        ("1.5\n#N/A\n2.5\n", "Line 2 of"),
        ("mass\nn/a\n2.5\n", "Line 2 of"),
        ("a,b,c\n1.5,2.5,\n", "names more columns"),
        ("nan 1\n1 1\n", "NaN"),
        ("0,1,2,3\n.5,.5,.5,.5\n", "only number its columns"),
        ("3 3 5\n" + TRIPLETS, "may begin with its sizes"),
        ("0 0 4\n1 0 1\n1 1 5\n2 2 6\n", "triplets from 0"),
        (TRIPLETS + "9999999999 1 1\n", "above the limit"),
        ("About this model\n", "no line of numbers"),
        (ABAQUS.rpartition("70,1, 70")[0], "declares 5 entries and holds 4"),
        (ABAQUS.replace("3 by 3", "4 by 4"), "only some of its model's rows"),
        ("*CLOAD, REAL\n5,1, 2.0\n", "only some of its model's rows"),
        ("*CLOAD, REAL\n5,1, 2.0\n*CLOAD, REAL\n5,1, 3.0\n", "Line 3 of"),
        (HARWELL_BOEING.replace("RSA", "CSA"), "real, assembled"),
        (HARWELL_BOEING.replace("-0.15", "-0,15"), "Line 16 of .* should hold 1 number"),
        (HARWELL_BOEING + "1.0\n", "more numbers than it declares"),
        (HARWELL_BOEING[:-26], "cut short"),
        (HARWELL_BOEING.replace("3     3     5", "3     3     99999999999"), "above the limit"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_wrong_answers_and_paths(read, tmp_path):
    with pytest.raises(InputError, match="neither symmetric nor one triangle"):
        read("1 2\n3 4\n", symmetric=True)
    with pytest.raises(InputError, match="True, False or None"):
        read(TRIPLETS, symmetric="no")
    with pytest.raises(InputError, match="There is no file"):
        read_matrix(tmp_path)
