"""Traces as people and programs write them."""

from datetime import datetime

import numpy as np
import pytest

import lrbt
from lrbt import InputError, LrbtWarning
from lrbt.io.tables import plain
from lrbt.io.tables.writing import write_series

CLEAN = "time,cpu,fan\n0,1.5,10\n30,1250.5,20\n90,0,20\n"
VALUES = [[1.5, 10], [1250.5, 20], [0, 20]]


@pytest.fixture
def read(tmp_path):
    def read(text, names=("cpu", "fan"), **options):
        (tmp_path / "trace.csv").write_text(text, encoding="utf-8")
        return lrbt.read_trace(tmp_path / "trace.csv", names, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.upper().replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
        "Export of cpu and fan\n\n" + CLEAN.replace(",", "\t") + "\nTotal\t1252\t50",
        CLEAN.replace("fan", "fan\ns,W,W/(m² K)"),
        CLEAN.replace("1.5", "１．５").replace("1250.5", "1.2505E+003"),
        "fan,Time [min],CPU (kW),note\n10,0,0.0015,a\n20,0.5,1.2505,\n20,1.5,0,b",
        "t_ms,cpu_mW,fan\n0,1500,10\n30000,1250500,20\n90000,0,20",
        "time,cpu,fan\n0:01:30,0 W,20\n0:00:30,1.2505 kW,20\n0:00:00,1500 mW,10",
        "Date;Time;cpu;fan\n5.1.2026;8:00;1,5;10\n5.1.2026;8:00:30;1250,5;20\n5.1.2026;8:01:30;0;20",
        "time,cpu,fan\n20260105080000,1.5,10\n20260105080030,1250.5,20\n20260105080130,0,20",
    ],
)
def test_spellings(read, text):
    trace = read(text)
    np.testing.assert_allclose(trace.t, [0, 30, 90])
    np.testing.assert_allclose(trace.values, VALUES)


@pytest.mark.parametrize(
    ("name", "title", "expected"),
    [
        ("cpu [mW]", "cpu [W]", 2000),
        ("cpu [mW]", "cpu", 2),
        ("cpu_mW", "cpu_mW [W]", 2000),
        ("cpu", "cpu [MW]", 2e6),
        ("air [K]", "Air [°C]", 275.15),
        ("air", "air [°C]", 2),
        ("load [%]", "load [%]", 2),
        ("u[1]", "u[1] [kN]", 2000),
        ("P(die 1)", "P(die 1)", 2),
        ("heat flux", "Heat_Flux [W/cm²]", 2e4),
    ],
)
def test_units(read, name, title, expected):
    assert read(f"time,{title}\n0,2", [name]).values.item() == pytest.approx(expected)


def test_the_reading_shows_what_was_converted_and_assumed(read):
    trace = read("time,P1 [mW],fan\n0,250,1\n1,500,2", columns={"P1 [mW]": "cpu"})
    assert trace.values[:, 0].tolist() == [0.25, 0.5]
    assert trace.reading.columns[1] == ("P1 [mW]", "cpu, in W", "mW", 250, 500)
    assert "taken to be in SI" in repr(trace)


def test_names_that_differ_only_in_case_or_by_an_ending(read):
    trace = read("time,p,P,P_A\n0,1,2,3", ["P", "p", "P_A"])
    assert trace.values.tolist() == [[2, 1, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("cpu", "cpu [%]"), "line 1: The unit '%' of 'cpu \\[%\\]' is unknown"),
        (CLEAN.replace("cpu", "cpu [mw]"), "milli or mega"),
        (CLEAN.replace("cpu,fan", "cpu [K],fan [°C]"), "Some columns are in °C and some in K"),
        (CLEAN.replace("time", "time [weeks]"), "The unit 'weeks'"),
        (CLEAN.replace("time", "time in weeks"), "The unit 'weeks'"),
        (CLEAN.replace("time", "step"), "no column 'time'"),
        (CLEAN.replace("fan", "gpu"), "no column for 'fan', only 'time', 'cpu', 'gpu'"),
        (CLEAN.replace("fan", "cpu [W]"), "Both 'cpu' and 'cpu \\[W\\]'"),
        (CLEAN.replace("90", "30"), "line 4: This time does not come after"),
        (CLEAN.replace("1250.5", ""), "line 3: The value of cpu is missing"),
        (CLEAN.replace("1250.5", "-999"), "line 3: -999 in 'cpu' looks like the code"),
        (CLEAN.replace("1250.5", "1e999"), "line 3: .* too large"),
        (CLEAN.replace("1.5", "1,5"), "line 2: '10' stands in a column without a name"),
        ("time;cpu;fan\n0;1.500;1", "line 2: cpu = 1.500 is ambiguous"),
        ("time,cpu,fan\n46023.5,1,1", "seconds or a spreadsheet's count of days"),
        ("0,1,2\n", "no header"),
    ],
)
def test_doubts_and_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_unused_column_draws_a_warning(read):
    with pytest.warns(LrbtWarning, match="'fan' is not used"):
        assert read(CLEAN, ["cpu"]).reading.columns[2][:2] == ("fan", "skipped")


@pytest.mark.parametrize("seed", range(6))
def test_the_short_cuts_change_nothing(read, monkeypatch, seed):
    monkeypatch.setattr(plain, "_BLOCK", 100)
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((50, 2)) * 10.0 ** rng.integers(-9, 9, (50, 2))
    stamps = np.datetime64("2026-01-05T08:00") + np.arange(50) * np.timedelta64(1500, "ms")
    rows = [f"{t};{a!r};{b!r}" for t, (a, b) in zip(stamps, values.tolist(), strict=True)]
    text = "\n".join(["time;cpu;fan", *rows]).replace(".", ".,"[seed % 2])
    quick = read(text)
    for name in ("cut", "numbers", "seconds"):
        monkeypatch.setattr(plain, name, lambda *_: None)
    for trace in (quick, read(text)):
        assert trace.start == datetime(2026, 1, 5, 8)
        np.testing.assert_array_equal(trace.t, 1.5 * np.arange(50))
        np.testing.assert_array_equal(trace.values, values)


@pytest.mark.parametrize("seed", range(3))
def test_short_decimals_are_read_as_python_reads_them(seed):
    rng = np.random.default_rng(seed)
    for _ in range(300):
        cells = ["".join(rng.choice([*"0123456789" * 2, *"...-+"], rng.integers(5))) for _ in "ab"]
        try:
            expected = [float(cell) for cell in cells]
        except ValueError:
            expected = None
        found = plain.numbers("\n".join(cells), ".")
        assert expected == (None if found is None else found.tolist()), cells
    cells = [
        f"{x:.{k}f}"
        for x, k in zip(rng.normal(0, 99, 999), rng.integers(11, size=999), strict=True)
    ]
    assert plain.numbers("\n".join(cells), ".").tolist() == list(map(float, cells))


def test_numbers_are_written_to_nine_digits(tmp_path):
    rng = np.random.default_rng(0)
    Y = rng.standard_normal((500, 3)) * 10.0 ** rng.integers(-280, 300, (500, 3))
    Y[:3] = [[0, -1, 9.9999999996], [1e22, 0.1, -1.7e308], [999.9999999999999, 1e-5, 1000]]
    t = 1.7e9 + np.arange(500) / 1000
    write_series(tmp_path / "run.csv", t, Y, "abc")
    lines = (tmp_path / "run.csv").read_text().splitlines()
    assert lines[1:] == [
        f"{x:.15g},{a:.8e},{b:.8e},{c:.8e}" for x, (a, b, c) in zip(t, Y, strict=True)
    ]
