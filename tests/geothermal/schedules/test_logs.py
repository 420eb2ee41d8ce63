"""Schedules as loggers and spreadsheets write them."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lrbt import InputError, LrbtWarning
from lrbt.geothermal import Period, Schedule

BERLIN = ZoneInfo("Europe/Berlin")
LOG = "time;flow;inlet\n{};1,8;42,5\n{};0;21\n{};3,6;4\n"
STAMPS = ("2026-01-13 23:30", "2026-01-14 00:00", "2026-01-14 00:30")
CLEAN = LOG.format(*STAMPS)
PLAN = Schedule(
    [
        Period("charge", hours=0.5, flow=1.8, inlet=42.5),
        Period("wait", hours=0.5),
        Period("discharge", hours=0.5, flow=3.6, inlet=4),
    ]
)


def hours(plan):
    return [period.hours for period in plan.periods]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        LOG.format("2026-01-13T23:30:00.000", "2026-01-14", "2026/1/14 0:30"),
        LOG.format("13.01.2026 23:30", "13.1.26 24:00", "14.01.2026, 00:30 Uhr"),
        LOG.format("1/13/2026 11:30 PM", "1/14/2026 12:00:00 AM", "1/14/26 12:30 a.m."),
        LOG.format("13-Jan-26 23:30", "Jan 14, 2026 12 AM", "14. Januar 2026 00:30"),
        LOG.format("46035,9792", "46036", "46036,0208"),
        LOG.format(*(s.replace(" ", ";") for s in STAMPS)).replace("time", "Datum;Uhrzeit"),
        *(
            LOG.format(f"{one};23:30", f"{two};0:00", f"{two};0:30").replace("time", "Date;Time")
            for one, two in [
                ("46035", "46036"),
                ("46035,00", "46036,00"),
                ("20260113", "20260114"),
                ("2026-01-13 00:00:00", "2026-01-14 00:00:00"),
            ]
        ),
        "% Flow, inlet, time and outlet\n%\n" + CLEAN,
        CLEAN.replace("time", ""),
        CLEAN.replace("inlet", "inlet\n;m3/h;°C"),
        CLEAN.replace("flow", "Volume flow [l/min]").replace("1,8", "30").replace("3,6", "60"),
        CLEAN.replace("1,8", "0,5 l/s").replace("3,6", "3,6 m³/h").replace(";4\n", ";277,15 K\n"),
        CLEAN.replace("3,6", "-3,6"),
        "\n".join([CLEAN.split("\n")[0], *CLEAN.split("\n")[:0:-1]]),
        "Flow log, north field\n\n" + CLEAN,
    ],
)
def test_spellings_of_a_log(read_plan, text):
    plan = read_plan(text)
    assert plan == PLAN
    assert plan.start == datetime(2026, 1, 13, 23, 30)


@pytest.mark.parametrize(
    "text",
    [
        LOG.format("2026-01-13T23:30Z", "2026-01-14T01:00+01:00", "2026-01-13 19:30 EST"),
        LOG.format("1768347000", "1768348800", "1768350600"),
        CLEAN.replace("time", "Time (UTC)"),
        LOG.format(*(f"2026-01-14 {t}" for t in ("0:30", "1:00", "1:30"))).replace(
            "time", "Time GMT+1"
        ),
    ],
)
def test_zones(read_plan, text):
    plan = read_plan(text)
    assert plan == PLAN
    assert plan.start == datetime(2026, 1, 13, 23, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("day", "clocks", "fault"),
    [
        ("29.3.2026", "0:00 1:00 3:00 4:00", "line 4: There is a gap"),
        ("25.10.2026", "1:00 2:00 2:00 3:00", "line 4: The time .* does not come after"),
    ],
)
def test_clock_changes(read_plan, day, clocks, fault):
    text = "time,power\n" + "".join(f"{day} {c},{k}\n" for k, c in enumerate(clocks.split(), 1))
    plan = read_plan(text, timezone="Europe/Berlin")
    assert [(p.hours, p.power) for p in plan.periods] == [(1, 1), (1, 2), (1, 3), (1, 4)]
    with pytest.raises(InputError, match=f"{fault}.*timezone="):
        read_plan(text)


def test_the_caller_settles_what_the_file_leaves_open(read_plan):
    text = "time;Q;T2\n{0} 0:00;1.500;7\n{0} 1:00;0;7\n{0} 2:00;0;7\n{0} 5:00;0;7"
    text = text.format("01/02/2026")
    options = {"columns": {"Q": "power [kW]", "T2": None}, "decimal": ".", "max_gap": 3}
    plan = read_plan(text, day_first=False, **options)
    assert (plan.start, plan.periods[0].power) == (datetime(2026, 1, 2), 1500)
    assert hours(plan) == [1, 1, 3, 1]
    assert read_plan(text, day_first=True, **options).start == datetime(2026, 2, 1)


def test_switching_times(read_plan):
    text = "start,mode\n0,charge\n1,wait\n12,discharge\n"
    assert hours(read_plan(text + "14,end")) == [1, 11, 2]
    with pytest.warns(LrbtWarning, match="the last is taken to last 1 h"):
        assert hours(read_plan(text, max_gap=11)) == [1, 11, 1]


def test_demands_are_netted_and_scaled(read_plan):
    text = "Heating demand;Cooling [kW]\n500;0\n0;0\n0;0,25\n300;0,1\n"
    assert [(p.mode, p.hours, p.power) for p in read_plan(text, step=2, scale=3).periods] == [
        ("discharge", 2, 1500),
        ("wait", 2, None),
        ("charge", 2, 750),
        ("discharge", 2, 600),
    ]
    assert read_plan("heating,cooling\n5,\n,7", step=1) == read_plan("power\n-5\n7", step=1)
    assert read_plan("power\n1,500", step=1, decimal=".").periods[0].power == 1500
    with pytest.warns(LrbtWarning, match="Line 3 holds no values"):
        read_plan(text.replace("0;0\n0;0,", ";\n0;0,"), step=1)


def test_a_flow_keeps_its_kind(read_plan):
    for title, cell, field in [
        ("flow [kg/s]", "2", "mass_flow"),
        ("Mass flow", "7200 kg/h", "mass_flow"),
        ("flow", "2 m/s", "velocity"),
        ("velocity", "2", "velocity"),
    ]:
        plan = read_plan(f"duration,mode,{title}\n1,charge,{cell}\n1,charge,0")
        assert plan.periods == (Period("charge", hours=1, **{field: 2}), Period("wait", hours=1))


@pytest.mark.parametrize(
    ("title", "cells", "start"),
    [
        ("time", "2026-01-05 20:00|2026-01-06T00:00", datetime(2026, 1, 5, 20)),
        ("done", "2026-01-06 00:00|2026-01-06 02:00", datetime(2026, 1, 5, 20)),
        ("when", "01/05/2026 20:00|01/06/2026 00:00", datetime(2026, 1, 5, 20)),
        ("when", "01/05/2026 10:00|01/05/2026 14:00", None),
        ("date", "5.1.2026|6.1.2026", None),
        ("date", "5.1.2026|5.1.2026", None),
        ("clock", "10:00 PM|2:00 AM", None),
        ("clock", "|2:00", None),
        ("date to", "5.1.2026|6.1.2026", None),
    ],
)
def test_dates_beside_a_duration(read_plan, title, cells, start):
    plan = read_plan("{},duration,mode\n{},4,charge\n{},2,wait".format(title, *cells.split("|")))
    assert (hours(plan), plan.start) == ([4, 2], start)


def test_a_late_end_is_no_spreadsheet_date(read_plan):
    assert hours(read_plan("start,end,mode\n0,43800,wait")) == [43800]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN + "2026-01-14 01:30;0;9", {}, "line 5: There is a gap.*1 h after line 4.*max_gap="),
        ("Date;Time;power\n46035;0,5;1", {}, "'Date' and 'Time'.* joined if they are like"),
        (LOG.format(*(1768347000000 + k for k in range(3))), {}, r"line 2: .*\[ms\]"),
        (CLEAN, {"step": 0.25}, "line 3: There is a gap"),
        (CLEAN.replace("2026-01-13", "01/02/2026"), {}, "line 2: .* ambiguous.*day_first="),
        (LOG.format("13/1/2026", "1/14/2026", "15/1/2026"), {}, "line 3: There is no date"),
        (CLEAN.replace("00:30", "25:30"), {}, "line 4: '25:30' is no time of day"),
        (CLEAN.replace("00:30", "00:30Z"), {}, "line 2: This time has no zone"),
        (CLEAN.replace("00:30", "00:30 IST"), {}, "line 4: The zone 'IST'"),
        (CLEAN, {"timezone": "Berlin"}, "The timezone 'Berlin' is unknown"),
        (CLEAN, {"scale": 2}, "line 1: scale= multiplies powers"),
        (CLEAN, {"columns": {"inlt": None}}, "no column 'inlt'. Did you mean 'inlet'"),
        (CLEAN.replace(";0;", ";;"), {}, "line 3: The flow is missing"),
        (CLEAN.replace("42,5", ""), {}, "line 2: A flow alone does not say"),
        (CLEAN.replace("3,6", "1 kg/s").replace("1,8", "1 l/s"), {}, "line 4: flow must be"),
        (CLEAN.replace("inlet", "Flow temperature"), {}, "'Flow temperature' holds numbers"),
        (LOG.format("23:30", "0:00", "0:30"), {}, "line 3: .*past midnight"),
        (LOG.format(20260113, 20260114, 20260115), {}, "line 2: 20260113 is no date"),
        ("time,power\n29.3.2026 2:30,1", {"timezone": BERLIN}, "line 2: .* skip this time"),
        ("time,power\n25.10.2026 2:30,1", {"timezone": BERLIN}, "line 2: .* this time twice"),
        ("date,duration,mode\n5.1.2026,4,wait\n7.1.2026,4,wait", {}, "line 3: There is a gap"),
        ("at,duration,mode\n8:00,4,wait\n11:00,4,wait", {}, "line 3: There is an overlap"),
        ("start,end,mode\n5.1.2026,6.1.2026,wait\n7.1.2026,8.1.2026,wait", {}, "24 h after"),
        ("start,end,mode\n5.1.2026,8,wait", {}, "line 2: The start is a date"),
        ("duration,mode\n1,wait", {"step": 1}, "Leave step="),
        ("heating\n1", {}, "line 1: .*step=1"),
        ("heating\n1\n-1", {"step": 1}, "line 3: .*cannot be negative"),
        ("heating,cooling\n1,0\nNaN,0", {"step": 1}, "line 3: The heating demand is missing"),
        ("heating,cooling\n0,1\n,0", {"step": 1}, "line 3: The heating demand is missing"),
        ("heating [BTU/h]\n1", {"step": 1}, "line 1: The unit"),
        ("power\n1\nn/a", {"step": 1}, "line 3: The power is missing"),
        ("power,flow\n,1", {"step": 1}, "line 2: The power is missing"),
        ("power,flow\n1,0", {"step": 1}, "line 2: A power needs a flow"),
        ("power,mode\n-1,charge", {"step": 1}, "line 2: This row charges"),
        ("cooling,mode\n1,discharge", {"step": 1}, "line 2: This row discharges"),
        ("flow,mode\n1,wait", {"step": 1}, "line 2: A waiting period has no flow"),
    ],
)
def test_faults_name_their_line_and_remedy(read_plan, text, options, message):
    with pytest.raises(InputError, match=message):
        read_plan(text, **options)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_plan_survives_a_random_spelling(read_plan, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    zone = pick(BERLIN, ZoneInfo("America/New_York"), ZoneInfo("Australia/Adelaide"))
    change = pick((3, 29), (10, 25), (3, 8), (11, 1), (4, 5))
    step = timedelta(minutes=pick(15, 30, 60))
    first = datetime(2026, *change, tzinfo=UTC) - timedelta(hours=20)
    instants = [(first + k * step).astimezone(zone) for k in range(161)]
    power = rng.integers(-3, 4, 160) * rng.uniform(10, 2000, 160)
    flow, inlet = rng.uniform(0.1, 5, 160) * (power != 0), rng.uniform(-5, 70, 160)

    form = pick("%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d.%m.%Y\t%H:%M")
    flow_unit, per_flow = pick(("m³/h", 1), ("l/min", 1000 / 60), ("l/s", 1 / 3.6))
    power_unit, per_watt = pick(("W", 1), ("kW", 1e-3))
    inlet_unit, zero = pick(("°C", 0), ("K", 273.15))
    columns = {f"Flow [{flow_unit}]": flow * per_flow, f"inlet in {inlet_unit}": inlet + zero}
    columns |= pick(
        {f"Power ({power_unit})": power * per_watt},
        {
            f"heating_{power_unit}": (np.maximum(-power, 0) + 5) * per_watt,
            f"cooling_{power_unit}": (np.maximum(power, 0) + 5) * per_watt,
        },
    )
    mark = pick(".", ",")
    cells = {title: [f"{v:.9f}".replace(".", mark) for v in x] for title, x in columns.items()}
    for name, times in pick({"": instants}, {"start": instants, "end": instants[1:]}).items():
        title = f"{name} date\t{name} time" if "\t" in form else f"{name} time"
        cells[title] = [time.strftime(form) for time in times[:160]]
    order = rng.permutation(list(cells))
    rows = list(zip(*(cells[title] for title in order), strict=True))[:: pick(1, -1)]
    text = "\n".join(map("\t".join, [order, *rows])).replace("\t", pick("\t", ";"))

    plan = read_plan(text, pick("utf-8", "cp1252", "utf-16"), timezone=zone, day_first=False)
    assert plan.start == first
    assert plan.times.tolist() == [k * step.total_seconds() for k in range(161)]
    assert [p.mode for p in plan.periods] == [
        ("wait", "charge", "discharge")[int(s)] for s in np.sign(power)
    ]
    found = [(p.power, p.flow, p.inlet) for p in plan.periods if p.mode != "wait"]
    np.testing.assert_allclose(found, np.c_[abs(power), flow, inlet][power != 0], atol=1e-5)


@pytest.mark.skipif("LRBT_BENCHMARK_DATA" not in os.environ, reason="needs the public data")
def test_a_buildings_year():
    path = Path(os.environ["LRBT_BENCHMARK_DATA"], "loads", "hourly_profile.csv")
    heating, cooling = np.loadtxt(path, delimiter=";", skiprows=1, encoding="utf-8-sig").T
    plan = Schedule.read(path, step=1, scale=2)
    power = [(p.power or 0) * (1 if p.mode == "charge" else -1) for p in plan.periods]
    np.testing.assert_allclose(power, 2 * (cooling - heating))
    assert plan.times[-1] == 8760 * 3600
