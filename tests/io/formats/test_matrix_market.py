import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lrbt import InputError
from lrbt.io.formats.text import matrix_market
from lrbt.linalg.matrices import dense

TEXT = "%%MatrixMarket matrix coordinate real general\n% Größe\n2 2 2\n1 2 -1.5e+03\n2 1 4\n"


def read(data):
    return matrix_market.read(io.BytesIO(data.encode() if isinstance(data, str) else data), "x")


@pytest.mark.parametrize("storage", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_reads_what_scipy_writes(storage, symmetry):
    for seed in range(5):
        X, Y = np.random.default_rng(seed).integers(-3, 4, (2, seed + 2, seed + 2))
        M = {
            "general": X[:, 1:] / 7,
            "symmetric": X + X.T,
            "skew-symmetric": (X - X.T) / 7,
            "hermitian": X + X.T + 1j * (Y - Y.T),
        }[symmetry]
        file = io.BytesIO()
        scipy.io.mmwrite(file, storage(M), symmetry=symmetry)
        np.testing.assert_array_equal(dense(read(file.getvalue())), M)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " \n\n").replace(" ", "\t"),
        TEXT.rstrip() + " ",
        TEXT.upper(),
        TEXT.replace("general", "general (Größe)"),
        TEXT.replace("e+03", "D+03"),
        TEXT.replace("2 2 2", "2 2 3").replace("2 1 4", "2 1 1\n% again\n2 1 +3"),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
    ],
)
def test_spellings(data):
    np.testing.assert_array_equal(dense(read(data)), [[0, -1500], [4, 0]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-1.5", "-1,5", "Line 4 of x .* decimal point"),
        ("2 1 4", "2 1 4\0", "Line 5 of x"),
        ("2 1 4", "2 1 4 7", "Line 5 of x should hold row, column, value"),
        ("2 1 4", "2 0 4", r"\(2, 0\), outside"),
        ("2 2 2", "2 2", "Line 3 of x should hold the numbers of rows, columns and entries"),
        ("general", "symmetric", "holds both triangles"),
        ("%%MatrixMarket", "", "not a Matrix Market file"),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(InputError, match=message):
        read(TEXT.replace(old, new))


def test_lines_are_whole_and_counted_across_chunks(monkeypatch):
    monkeypatch.setattr("lrbt.io.formats.text.lines._CHUNK_CHARACTERS", 7)
    text = "%%MatrixMarket matrix array real general\n50 1\n"
    text += "".join(f"{k}.25\n" for k in range(50))
    np.testing.assert_array_equal(read(text).ravel(), np.arange(50) + 0.25)
    with pytest.raises(InputError, match=r"Line 43 of x .* 'forty\.25'"):
        read(text.replace("40.", "forty."))
