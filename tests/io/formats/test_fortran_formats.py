"""Harwell–Boeing files under every kind of Fortran format."""

import numpy as np
import pytest

import lrbt


def harwell_boeing(values, fmt, title="Title", pointers="(16I5)", width=5):
    """The text of a 2 × 2 matrix with these four values."""

    def line(*numbers):
        return "".join(f"{number:{width}}" for number in numbers)

    lines = [title, "4 1 1 2", "RUA 2 2 4 0", f"{pointers:16}{pointers:16}{fmt}"]
    return "\n".join([*lines, line(1, 3, 5), line(1, 2, 1, 2), values, ""])


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "A.hb").write_text(text)
        return lrbt.read_matrix(tmp_path / "A.hb").toarray().ravel("F").tolist()

    return from_text


@pytest.mark.parametrize(
    ("fmt", "values"),
    [
        ("(3(1P,E24.16))", f"{1.5:24.16E}{-2:24.16E}{0.25:24.16E}\n{40:24.16E}"),
        ("(2(1X,2(1PD9.2)))", "  1.50D+00-2.00D+00  2.50D-01 4.00D+01"),
        ("(F4.1,1X,1(2P,F5.0))", " 1.5 -200.\n  25.\n4000."),  # later lines start at the group
        ("(1X,1(F4.2))", " 1.50\n-200\n 025\n4000"),
        ("(1P4ES10.2E3)", " 1.50E+000-2.00E+000 2.50E-001 4.00E+001"),
        ("(10F7.1)", "     15    -20    .25    400"),
        ("(4F4.2)", " 150-200  254000"),
        ("(4E8.1)", "      15   -20E0   25E-1    4.+1"),
        ("(4E15.8)", " 1.50000000E 00-2.00000000E 00 2.50000000E-01 4.00000000E 01"),
        ("(4D10.2)", "  0.15D 01 -0.20D+ 1  0.25D 00  0.40Q  2"),
        ("(1P,5G16.8)", "   1.5000000      -2.0000000      0.25000000      4.00000000E+01"),
        ("(2P,4F8.1)", "   150.0  -200.0    25.0  4000.0"),
        ("(-1P,4F6.3)", " 0.150-0.200 0.025 4.000"),
        ("(4E25.16)", "1.5 -2 .25 40"),  # apart and out of their columns, as C programs write
    ],
)
def test_values(read, fmt, values):
    assert read(harwell_boeing(values, fmt)) == [1.5, -2, 0.25, 40]


@pytest.mark.parametrize(
    ("pointers", "width"), [("(1X,8I9)", 9), ("(4(2X,I3))", 5), ("(4I1.1)", 1)]
)
def test_indices(read, pointers, width):
    text = harwell_boeing(" 1. 2. 3. 4.", "(4F3.0)", pointers=pointers, width=width)
    assert read(text) == [1, 2, 3, 4]


@pytest.mark.parametrize("title", ["MATLAB 5.0 MAT", "PKUSTK01", "BZh9", "<K>", "% MatrixMarket"])
def test_a_title_may_say_anything(read, tmp_path, title):
    assert read(harwell_boeing(" 1. 2. 3. 4.", "(4F3.0)", title)) == [1, 2, 3, 4]
    assert lrbt.load(tmp_path / "A.hb", B=[1, 0], C="B.T").A[1, 0] == 2


@pytest.mark.parametrize(
    ("fifth", "lines", "B"),
    [
        ("M 1 1", ["1 2", "2", "7."], [[0], [7]]),
        ("MNN 2 3", ["1 3 4", "1 2 1", "5. 6.", "7."], [[5, 7], [6, 0]]),
        ("MG 1 1", ["1 2", "1", "7.", "1. 1."], [[7], [0]]),
    ],
)
def test_sparse_right_hand_sides(tmp_path, fifth, lines, B):
    text = harwell_boeing(" 1. 2. 3. 4.", f"(4F3.0) (2F3.0)\n{fifth}").replace("1 1 2", "1 1 2 3")
    (tmp_path / "A.hb").write_text(text + "\n".join(lines))
    np.testing.assert_array_equal(lrbt.load(tmp_path / "A.hb", B="A.rhs", C="B.T").B, B)


@pytest.mark.parametrize(
    ("fmt", "values", "message"),
    [
        ("(4A3)", " 1. 2. 3. 4.", "Line 4 .* Fortran formats"),
        ("(4(F3.0)", " 1. 2. 3. 4.", "Line 4 .* Fortran formats"),
        ("(999(999(999F3.0)))", " 1. 2. 3. 4.", "Line 4 .* Fortran formats"),
        ("(4F3.0)", " 1. 2. 3. 4. 5.", "Line 7 .* 4 numbers"),
        ("(4F3.0)", " 1.    3. 4.", "Line 7 .* 4 numbers"),
    ],
)
def test_refusals(read, fmt, values, message):
    with pytest.raises(lrbt.InputError, match=message):
        read(harwell_boeing(values, fmt))
