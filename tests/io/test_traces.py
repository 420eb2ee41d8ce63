"""Traces as people and programs write them."""

import tracemalloc
from datetime import datetime

import numpy as np
import pytest

import lrbt
from lrbt import InputError, LrbtWarning
from lrbt.io.tables import plain, units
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
        "Date,Time,cpu,fan\n46040,11:00,1.5,10\n46040,11:00:30,1250.5,20\n46040,11:01:30,0,20",
        CLEAN.replace(",", " "),
        "# " + CLEAN.replace(",", "   ").replace("\n30", "\n# 2 more\n30"),
        "time [ms] cpu (mW) fan\n0 1500 10\n3e4 1250500 20\n9e4 0 20",
        "time cpu fan\nms mW -\n0 1500 10\n3e4 1250500 20\n9e4 0 20",
        " time  cpu  time  fan \n 0e0  1.5  0e0  10 \n 3e1  1250.5  3e1  20 \n 9e1  0  9e1  20 ",
        "time of cpu and fan\n" + CLEAN,
        CLEAN.replace("fan", "fan\nSecond,Volt,Ampere"),
        "% time, cpu, fan, as logged\n%\n" + CLEAN,
        CLEAN.replace("30,1250.5,20\n", "30,1250.5,20\n" * 3),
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
        ("delay", "delay [min]", 120),
        ("delay", "delay_ms", 0.002),
        ("delay [s]", "delay_min", 120),
        ("V(d)", "V(d) [mV]", 0.002),
        ("heat flux", "Heat_Flux [W/cm²]", 2e4),
    ],
)
def test_units(read, name, title, expected):
    assert read(f"time,{title}\n0,2", [name]).values.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("title", "name", "expected"),
    [
        *((f"V({node})", "u", 2) for node in ("d", "h", "cm", "ls", "out", "a,b")),
        *((title, "u", 2) for title in ("P_min", "P_day", "P (min)", "P(h)", "I(R1)")),
        ("P_min", "u [W]", 2),
        ("V(d)", "u [V]", 2),
        ("V(d)", "h", 2),
        ("P (min) [mW]", "u", 0.002),
        ("P_mW", "u", 0.002),
        ("V(mV)", "u", 0.002),
        ("I(A)", "u [mA]", 2000),
        ("V(lpm)", "u [l/h]", 120),
        ("lag [min]", "u", 120),
        ("lag_min", "u [s]", 120),
    ],
)
def test_a_renamed_title_keeps_its_unit_and_a_name_is_none(read, title, name, expected):
    trace = read(f"time;{title}\n0;2", [name], columns={title: name.split()[0]})
    assert trace.values.item() == pytest.approx(expected)


def test_a_circuits_nodes_are_told_apart(read):
    text = "t(min),V(d),V(s)\n0,1,2\n1,3,4"
    assert read(text, ["V(s)", "V(d)"]).values.tolist() == [[2, 1], [4, 3]]
    trace = read(text, ["u", "V(s)"], columns={"t(min)": "time", "V(d)": "u"})
    assert trace.t.tolist() == [0, 60]
    trace = read("x-axis,V(d)\nSecond,mV\n0,250", ["u"], columns={"x-axis": "time", "V(d)": "u"})
    assert trace.values.item() == 0.25


def test_a_least_value_is_not_the_column_in_minutes(read):
    with pytest.raises(InputError, match="no column for 'P', only 'time', 'P_min'"):
        read("time,P_min\n0,1", ["P"])
    with pytest.warns(LrbtWarning, match="'P_min' is not used"):
        assert read("time,P_min,P\n0,1,2", ["P"]).values.item() == 2


@pytest.mark.parametrize("cell", ["500m", "5k", "10n", "2M"])
def test_a_letter_that_may_be_a_prefix_is_refused(read, cell):
    with pytest.raises(InputError, match=f"line 3: The letter in '{cell}' may be a unit or a pre"):
        read(f"time,u\n0,0\n1,{cell}", ["u"])


@pytest.mark.parametrize(("name", "cell"), [("u", "500 m"), ("u [m]", "500m"), ("u", "500K")])
def test_a_letter_that_is_a_unit_is_read(read, name, cell):
    assert read(f"time,u\n0,{cell}", [name]).values.item() == 500


@pytest.mark.parametrize(("unit", "zeros"), [("ms", ""), ("us", "000"), ("ns", "000000")])
def test_unix_times_in_a_small_unit_must_name_it(read, unit, zeros):
    text = f"timestamp,u\n1769877000000{zeros},1\n1769877000200{zeros},2"
    with pytest.raises(InputError, match=rf"line 2: .* Unix time .*\[{unit}\]"):
        read(text, ["u"])
    trace = read(text, ["u"], columns={"timestamp": f"time [{unit}]"})
    assert np.ptp(trace.t) == pytest.approx(0.2, abs=1e-6)


def test_unix_seconds_are_seconds(read):
    assert np.ptp(read("timestamp,u\n1769877000,1\n1769877200,2", ["u"]).t) == 200


@pytest.mark.parametrize("order", [1, -1])
def test_a_time_that_is_given_twice_is_a_jump(read, order):
    rows = ["0,7", "0,0", "1,0", "1,0", "1,10", "1,10", "2,10", "2,3"]
    trace = read("\n".join(["time,u", *rows[::order]]), ["u"])
    assert trace.t.tolist() == [0, np.nextafter(1, 0), 1, np.nextafter(2, 0), 2]
    assert trace.values.ravel().tolist() == [0, 0, 10, 10, 3]
    assert "read as jumps: 3" in repr(trace)


def test_an_hour_that_comes_twice_is_no_jump(read):
    text = "time,u\n25.10.2026 1:00,1\n25.10.2026 2:00,2\n25.10.2026 2:00,3\n25.10.2026 3:00,4"
    with pytest.raises(InputError, match=r"line 4: .*timezone="):
        read(text, ["u"])
    assert read(text, ["u"], timezone="Europe/Berlin").t.tolist() == [0, 3600, 7200, 10800]
    assert read(text.replace("2026 ", "2026 1"), ["u"]).t[-1] == 7200


@pytest.mark.parametrize(
    "text",
    [
        '% Model,a.mph\n% Date,"Jan 5 2026, 10:00"\n% Time (s),"Heat (mW), Port 1"\n0,5\n2,7',
        "% Model:  a.mph\n% Date:  Jan 5 2026, 10:00\n% Time (s)    Heat (mW), Port 1\n0   5\n2  7",
    ],
)
def test_remarks_above_a_title_with_a_comma(read, text):
    trace = read(text, ["u"], columns={"Heat (mW), Port 1": "u"})
    assert (trace.t.tolist(), trace.values.ravel().tolist()) == ([0, 2], [0.005, 0.007])
    with pytest.raises(InputError, match=r"line 3: There is no column for 'u', only '.*Time"):
        read(text, ["u"])


def test_a_step_stands_for_the_times(read):
    text = "cpu fan\n1.5 10\n1250.5 20\n0 20\n"
    trace = read(text, step=0.5)
    assert (trace.t.tolist(), trace.values.tolist()) == ([0, 0.5, 1], VALUES)
    with pytest.warns(LrbtWarning, match="Line 3 holds no values"):
        read(text.replace("10\n", "10\n\n"), step=0.5)
    with pytest.raises(InputError, match=r"'time' has the times\. Leave step= out"):
        read(CLEAN, step=0.5)


def test_the_work_grows_in_proportion_to_the_columns(read, monkeypatch):
    lengths, spelled = [], units.spelled
    monkeypatch.setattr(units, "spelled", lambda text: lengths.append(len(text)) or spelled(text))
    titles = [f"probe_{k}" for k in range(500)]
    text = ",".join(["time", *titles]) + "".join(f"\n{k}" + f",{k}" * 500 for k in range(3))
    with pytest.warns(LrbtWarning, match="is not used"):
        assert read(text, titles[:100]).values.sum() == 300
    assert sum(lengths) < 50 * len(text)


@pytest.mark.parametrize(("old", "line"), [("1250.5", 3), ("20\n90", 3), ("fan", 1)])
def test_an_overlong_cell_is_refused(read, old, line):
    with pytest.raises(InputError, match=f"line {line}: A cell is too long"):
        read(CLEAN.replace(old, "1 " * 100_000 + old))


def test_zero_bytes_take_no_memory(tmp_path):
    for name, text in (("zeros.csv", ""), ("padded.csv", CLEAN)):
        with open(tmp_path / name, "wb") as file:
            file.write(text.encode())
            file.truncate(10**8)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="not a text file"):
            lrbt.read_trace(tmp_path / "zeros.csv", ["cpu", "fan"])
        assert lrbt.read_trace(tmp_path / "padded.csv", ["cpu", "fan"]).values.tolist() == VALUES
        assert tracemalloc.get_traced_memory()[1] < 3e7
    finally:
        tracemalloc.stop()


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
        (CLEAN.replace("fan", "cpu [W]"), "two columns for 'cpu': 'cpu' and 'cpu \\[W\\]'"),
        (CLEAN.replace("90", "20"), "line 4: This time does not come after"),
        (CLEAN.replace("90", "30") + "30,7,20", "line 5: This is a third value for one time"),
        ("time cpu fan x\n0 1 2 3\n1 2 3", "line 3: A cell is missing"),
        ("time cpu time fan\n0 1 0 1\n1 2 2 3", "two columns for 'time'"),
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
