"""A file is read as it was meant, or the doubt is named, and the user is shown how."""

import re
import shutil
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from examples import least_cost
from lrbt import InputError, LrbtWarning, geothermal
from lrbt.cli import main
from lrbt.geothermal import Period, Schedule, Storage

EXAMPLES = Path(least_cost.__file__).parent


def column(title, *cells):
    return "\n".join([title, *map(str, cells)])


def watts(plan):
    return [(p.power or 0) * (-1 if p.mode == "discharge" else 1) for p in plan.periods]


@pytest.mark.parametrize(
    ("old", "new", "cell", "expected"),
    [
        ("Q [kW]", "power", 2, {"power": 2000}),
        ("V [l/min]", "flow", 20, {"flow": 1.2}),
        ("T1 (K)", "inlet", 313.15, {"inlet": 40}),
        ("m [kg/h]", "flow", 1800, {"mass_flow": 0.5}),
        ("Q_kW", "power", 2, {"power": 2000}),
        ("V in l/min", "flow", 20, {"flow": 1.2}),
        ("Q [kW]", "power kW", 2, {"power": 2000}),
        ("Q_h", "power", 2, {"power": 2}),
        ("T (sensor 3)", "inlet [°C]", 40, {"inlet": 40}),
    ],
)
def test_a_renamed_column_keeps_its_unit(read_plan, old, new, cell, expected):
    plan = read_plan(f"duration,mode,{old}\n1,charge,{cell}", columns={old: new})
    assert plan.periods == (Period("charge", hours=1, **expected),)


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("Total Power [W]", 2),
        ("Heat demand [kW]", -2000),
        ("Floor heating, north (kW)", -2000),
        ("Total cooling load in MW", 2e6),
        ("power [mW]", 0.002),
        ("POWER [KW]", 2000),
        ("power / kW", 2000),
        ("heating [kWh]", -4000),
        ("Cooling energy (Wh)", 4),
        ("power [MJ]", 2e6 / 1800),
    ],
)
def test_titles_of_powers_and_heats(read_plan, title, expected):
    assert watts(read_plan(f"{title};note\n2;a", step=0.5)) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("flow [%]", "%"),
        ("inlet [0.1 °C]", "0.1 °C"),
        ("flow (-)", "-"),
        ("power [100 W]", "100 W"),
        ("power [кВт]", "кВт"),
        ("power [kW/h]", "kW/h"),
        ("flow %", "%"),
        ("inlet 0.1 °C", "0.1C"),
        ("flow\n,,%", "%"),
    ],
)
def test_an_unknown_unit_is_refused_by_name(read_plan, title, unit):
    with pytest.raises(InputError, match=f"line 1: The unit '{re.escape(unit)}'"):
        read_plan(f"duration,mode,{title}\n1,charge,20")


def test_renaming_does_not_hide_a_unit(read_plan):
    with pytest.raises(InputError, match=r"The unit '%' of 'V \[%\]'"):
        read_plan("V [%],inlet\n50,40", step=1, columns={"V [%]": "flow"})
    with pytest.warns(LrbtWarning, match="is read in W"):
        assert watts(read_plan("Q [kW]\n2", step=1, columns={"Q [kW]": "power [W]"})) == [2]


@pytest.mark.parametrize(
    ("text", "scale"), [("power [kW]\n2", 1000), ("cooling (MW)\n2", 1e6), ("power\n2 kW", 1000)]
)
def test_a_scale_on_top_of_a_unit_draws_a_warning(read_plan, text, scale):
    with pytest.warns(LrbtWarning, match="is converted from .W, and then scaled by"):
        assert watts(read_plan(text, step=1, scale=scale)) == [2 * scale**2]


def test_brackets_above_dates(read_plan):
    text = "time [{}],power\n01/02/2026 0:00,1\n01/02/2026 1:00,1"
    assert read_plan(text.format("mm/dd/yyyy hh:mm")).start == datetime(2026, 1, 2)
    for zone in ("CET", "Europe/Berlin"):
        start = read_plan(text.format(zone), day_first=True).start
        assert start == datetime(2026, 1, 31, 23, tzinfo=UTC)
    with pytest.raises(InputError, match="The zone or format 'IST'"):
        read_plan(text.format("IST"), day_first=True)


@pytest.mark.parametrize("ending", ["", "00", "0000"])
def test_dates_in_digits_only(read_plan, ending):
    times = (f"{time}{ending},1" for time in (2026010122, 2026010123, 2026010200))
    plan = read_plan(column("time,power", *times))
    assert (plan.start, plan.times[-1]) == (datetime(2026, 1, 1, 22), 3 * 3600)


@pytest.mark.parametrize(("first", "step"), [(35100, 1), (20000.25, 0.25), (60000, 2)])
def test_a_counter_of_hours_is_not_taken_for_days(read_plan, first, step):
    rows = [f"{first + k * step},1" for k in range(3)]
    with pytest.raises(InputError, match=r"line 2: .* counter of hours or a spreadsheet's.*\[h\]"):
        read_plan(column("time,power", *rows))
    assert read_plan(column("time [h],power", *rows)).times[-1] == 3 * step * 3600
    assert read_plan(column("date,power", *rows)).times[-1] == 3 * step * 86400


def test_other_doubtful_times(read_plan):
    with pytest.warns(LrbtWarning, match="counter of hours .* They are read as days"):
        assert read_plan("time,power\n46023,1\n46024,1").start == datetime(2026, 1, 1)
    with pytest.raises(InputError, match="2601010000 is no date that is beyond doubt"):
        read_plan("time,power\n2601010000,1\n2601010100,1")


@pytest.mark.parametrize(
    ("title", "code"),
    [
        ("inlet", -127),
        ("flow", -999),
        ("flow [l/h]", 65535),
        ("inlet", 888.8),
        ("inlet", 85),
        ("inlet", 327.67),
        ("flow [l/min]", -99),
        ("ground", -999.9),
        ("outlet", -127),
        ("power [kW]", -9999),
    ],
)
def test_a_failed_sensor_is_named_with_its_line(read_plan, title, code):
    cells = [*range(20, 26), code, *range(26, 32)]
    with pytest.raises(InputError, match=f"line 8: {code} in .* failed sensor"):
        read_plan(column(f"mode,{title}", *(f"charge,{cell}" for cell in cells)), step=1)


def test_true_values_that_look_like_codes(read_plan):
    assert watts(read_plan(column("power", 800, 999, -999), step=1)) == [800, 999, -999]
    plan = read_plan("flow,inlet\n1,85\n0,-127\n1,20", step=1)
    assert [period.inlet for period in plan.periods] == [85, None, 20]


@pytest.mark.parametrize(
    ("day", "spans", "hours"),
    [
        ("29.03.2026", "0:00-1:00 1:00-2:00 3:00-4:00", 1),
        ("29.03.2026", "0:00-1:00 1:00-3:00 3:00-4:00", 1),
        ("29.03.2026", "1:00-1:30 1:30-2:00", 0.5),
        ("25.10.2026", "1:00-2:00 2:00-3:00 2:00-3:00 3:00-4:00", 1),
        ("25.10.2026", "1:00-2:00 2:00-2:00 2:00-3:00 3:00-4:00", 1),
        ("25.10.2026", "2:00-2:30 2:30-3:00 2:00-2:30 2:30-3:00 3:00-3:30", 0.5),
        ("25.10.2026", "1:30-2:00 2:00-2:30 2:30-2:00 2:00-2:30", 0.5),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_starts_and_ends_across_a_change_of_the_clocks(read_plan, day, spans, hours, order):
    spans = spans.split()
    rows = [f"{day} {s.replace('-', f';{day} ')};{k}" for k, s in enumerate(spans, 1)]
    plan = read_plan(column("start;end;power", *rows[::order]), timezone="Europe/Berlin")
    assert [(p.hours, p.power) for p in plan.periods] == [(hours, k + 1) for k in range(len(spans))]


def test_letters_in_the_first_row_are_no_units(read_plan):
    assert len(read_plan("mode,note,id\ncharge,A,N\nwait,A,N", step=1).periods) == 2


def test_an_inlet_alone_keeps_the_pump_on(read_plan):
    plan = read_plan("time;inlet\n0;40\n1;5")
    assert plan.periods == (
        Period("charge", hours=1, inlet=40),
        Period("discharge", hours=1, inlet=5),
    )
    assert "the pump runs throughout" in str(plan.reading)


@pytest.mark.parametrize(
    ("header", "named"),
    [("time;Last [kW]", "'Last \\[kW\\]'"), ("a;Q", "'a;Q'"), ("time;ground", "'time', 'ground'")],
)
def test_titles_that_are_not_understood_are_named(read_plan, header, named):
    with pytest.raises(InputError, match=named):
        read_plan(f"Export\n{header}\n0;4\n1;5")


def test_heats_are_spread_over_each_rows_own_length(read_plan):
    assert watts(read_plan("start,end,heating [kWh]\n2,6,2\n0,2,3")) == [-1500, -500]
    with pytest.warns(LrbtWarning, match="like a meter's total"):
        read_plan(column("heating [kWh]", *range(100, 120)), step=1)


@pytest.mark.parametrize(
    "header",
    ["Heating 1 [kW];Heating 2 [W]", "heating_kW;heating", "Space heating [kW];Heating DHW [Wh]"],
)
def test_demands_of_one_kind_are_summed(read_plan, header):
    plan = read_plan(f"{header};cooling\n1;200;50\n0;0;70", step=1)
    assert watts(plan) == [-1150, 70]
    assert "The 2 columns of heating are summed" in str(plan.reading)


def test_a_total_is_not_added_to_its_parts(read_plan):
    with pytest.raises(InputError, match="two columns for 'heating'"):
        read_plan("heating 1;heating 2;total heating\n1;2;3", step=1)


@pytest.mark.parametrize(
    "text",
    [
        "flow [l/min],mode\n20,charge\n0.1,wait\n20,discharge",
        "flow [l/min],inlet\n20,40\n0.1,\n20,5",
        "flow [l/min],power\n20,3000\n0.2,\n20,-3000",
        "flow [l/min],power\n20,3000\n0,4\n20,-3000",
        "power,mode\n3000,charge\n4,wait\n3000,discharge",
    ],
)
def test_a_stopped_pump_may_read_a_trickle(read_plan, text):
    plan = read_plan(text, step=1)
    assert [period.mode for period in plan.periods] == ["charge", "wait", "discharge"]
    assert "Rows at rest" in str(plan.reading)
    assert "1, from line 3" in str(plan.reading)


@pytest.mark.parametrize(
    ("text", "slow"),
    [
        ("velocity,inlet\n1,40\n0.01,40", Period("charge", hours=1, velocity=0.01, inlet=40)),
        ("velocity,inlet\n1,40\n-0.01,22", Period("discharge", hours=1, velocity=0.01, inlet=22)),
        ("velocity\n1\n-0.01", Period("discharge", hours=1, velocity=0.01)),
        ("flow,power\n20,3000\n0.2,4", Period("charge", hours=1, flow=0.2, power=4)),
        ("power\n3000\n-4", Period("discharge", hours=1, power=4)),
    ],
)
def test_a_row_that_says_how_it_pumps_is_no_trickle(read_plan, text, slow):
    plan = read_plan(text + "\n" + "\n".join([text.split("\n")[1]] * 50), step=1)
    assert plan.periods[1] == slow
    assert "Rows at rest" not in str(plan.reading)


def test_a_slow_flow_that_is_meant_stays(read_plan):
    assert read_plan("flow,mode\n2,charge\n0.01,charge", step=1).periods[1].flow == 0.01
    plan = read_plan(column("flow,inlet", "5000,40", *["2,40"] * 47), step=1)
    assert {period.mode for period in plan.periods} == {"charge"}


@pytest.mark.parametrize("line", [0, 1, 500])
def test_one_row_of_commas_pads_no_other(read_plan, line):
    rows = ["time,power", *(f"{k},5" for k in range(1000))]
    rows[line] += "," * 16382
    tracemalloc.start()
    plan = read_plan("\n".join(rows))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert watts(plan) == [5] * 1000
    assert peak < 30e6  # padded rows would take 130 MB


def test_the_reading_shows_each_column_in_its_own_unit(read_plan):
    text = "Logger 7\nDate;Time;V [l/min];Inlet [K];P\n{0};8:00;20;300;1\n# stop\n{0};8:30;30;310;2"
    plan = read_plan(text.format("5.1.2026"), columns={"V [l/min]": "flow", "P": None})
    first, last = datetime(2026, 1, 5, 8), datetime(2026, 1, 5, 8, 30)
    assert plan.reading.columns == (
        ("Date + Time", "time", "date", first, last),
        ("V [l/min]", "flow", "l/min", pytest.approx(20), pytest.approx(30)),
        ("Inlet [K]", "inlet", "K", 300, 310),
        ("P", "skipped", "", None, None),
    )
    assert "2 rows, from 2026-01-05 08:00:00 to 2026-01-05 09:00:00" in str(plan.reading)
    assert "remark: line 1, 4." in str(plan.reading)


def test_a_measured_outlet_is_compared_and_drawn(read_plan):
    model = Storage().discretize(4, 8)
    rows = ["0,1,40", "1,1,45", "2,0,20", "3,1,5"]
    outlet = model.simulate(read_plan(column("time,flow,inlet", *rows)), interval=3600).outputs
    measured = outlet["outlet"][:4] + 273.15 + [0.0, -2.0, 9.0, 1.0]  # the third is at rest
    log = read_plan(column("time,flow,inlet,Outlet [K]", *map("{},{}".format, rows, measured)))
    run = model.simulate(log)
    assert [*vars(run.mismatch).values()] == pytest.approx([1, 1 / 3, 2, 3600], abs=1e-3)
    assert "2.00 K, after 1 h" in repr(run)
    (dots,) = (x for x in geothermal.plot_run(run).axes[0].lines if "measured" in x.get_label())
    np.testing.assert_allclose(dots.get_ydata(), measured[[0, 1, 3]] - 273.15)
    assert (log + log).excerpt(after=3, hours=3).measured.t.tolist() == [0, 3600, 7200]
    assert read_plan("duration,mode,outlet\n2,charge,20").measured.t.tolist() == [3600]


@pytest.mark.filterwarnings("ignore::lrbt.LrbtWarning")
def test_the_commands_show_the_reading_first(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("time;inlet;outlet\n0;40;10\n1;45;30\n")
    flags = ["--schedule", str(tmp_path / "log.csv")]
    Storage().discretize(4, 8).reduce(10).save(tmp_path / "model.npz")
    for command in (["geothermal", "--grid", "4x8"], ["simulate", str(tmp_path / "model.npz")]):
        assert main([*command, *flags]) == 0
        out = capsys.readouterr().out
        assert out.startswith(str(Schedule.read(tmp_path / "log.csv").reading))
        assert re.search(r"mean difference +\d.*\n  largest difference +\d", out)


@pytest.mark.parametrize(
    "text",
    [
        "hour,demand,price\n0,2,7.5\n1,3,6",
        "Price;Demand [W];Hour\n7,5;2000;0\n6;3000;1",
        "demand\ttime\tprice [ct/kWh]\n2\t2026-01-05 00:00\t7.5\n3\t2026-01-05 01:00\t6",
    ],
)
def test_the_week_is_read_by_title(tmp_path, text):
    (tmp_path / "week.csv").write_text(text)
    assert least_cost.read_week(tmp_path / "week.csv").tolist() == [[7.5, 6], [2, 3]]


@pytest.mark.parametrize(
    ("hour", "kilowatts", "message"),
    [
        (0, 90, "is hour 0,"),
        (7, 90, "is hour 7,"),
        (11, 90, "is hour 11,"),
        (slice(12), 8, "hour 11, the last"),
    ],
)
def test_a_week_that_cannot_be_served_names_the_hour(hour, kilowatts, message):
    small = Storage.read(EXAMPLES / "storage.toml").discretize(4, 12).reduce(12)
    demand = np.full(12, 2.0)
    demand[hour] = kilowatts
    with pytest.raises(RuntimeError, match=message):
        least_cost.cheapest(small, np.ones(12), demand)


def test_numbers_in_quotation_marks_and_a_fence(tmp_path):
    (tmp_path / "a.toml").write_text('```toml\nwidth = "8.5"\npipes = "2"\n```')
    assert Storage.read(tmp_path / "a.toml") == Storage(width=8.5, pipes=2)


@pytest.mark.slow
def test_the_tutorial_says_what_it_prints(tmp_path, monkeypatch, capsys):
    page = (EXAMPLES.parent / "docs/tutorial.md").read_text(encoding="utf-8")
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {})
    assert capsys.readouterr().out.splitlines()[-1].removesuffix(".") in page


def test_the_example_storage_says_what_soil_it_has():
    assert "dry soil" in (EXAMPLES / "storage.toml").read_text(encoding="utf-8")
    assert Storage.read(EXAMPLES / "storage.toml").medium_conductivity == 1.59
