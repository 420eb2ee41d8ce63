from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lrbt import InputError, LrbtWarning
from lrbt.cli import main
from lrbt.geothermal import Period, Schedule, Storage
from lrbt.geothermal.schedules.schedule import resolve

CLEAN = "start,end,mode,inlet,ground\n0,4.5,charge,42.5,\n4.5,8,wait,,12\n8,30,discharge,-2,\n"
PLAN = Schedule(
    [
        Period("charge", hours=4.5, inlet=42.5),
        Period("wait", hours=3.5, ground=12),
        Period("discharge", hours=22, inlet=-2),
    ]
)


def test_the_papers_plans():
    plan = Schedule.paper()
    assert (plan.times / 3600).tolist() == [0, 4, 8, 14, 20, 28, 36, 40, 44, 50, 56, 64, 72]
    assert [p.mode for p in plan.periods] == ["charge", "wait"] * 3 + ["discharge", "wait"] * 3
    assert Schedule.paper(waiting=False).times.tolist() == [0, 36 * 3600, 72 * 3600]


def test_a_plan_is_resolved_against_a_storage():
    storage = Storage(pipes=2, pipe_diameter=0.05, depth=3, fluid_density=1200)  # 0.3 m² of pipe
    plan = Schedule(
        [
            Period("charge", hours=1, flow=540, ground=9),
            Period("wait", hours=1, flow=0),
            Period("discharge", hours=1, mass_flow=36, power=900),
            Period("charge", hours=1, velocity=0.2, power=50, inlet=60),
            Period("discharge", hours=1),
        ]
    )
    operation = resolve(plan, storage)
    np.testing.assert_allclose(operation.velocity, [0.5, 0, 0.1, 0.2, 0.01])
    np.testing.assert_array_equal(operation.power, [np.nan, np.nan, -900, 50, np.nan])
    np.testing.assert_array_equal(operation.inlet, [40, np.nan, 5, 60, 5])
    np.testing.assert_array_equal(operation.ground, [9, 15, 15, 15, 15])


def test_an_excerpt_cuts_periods_and_moves_the_start():
    plan = Schedule(PLAN.periods, start=datetime(2026, 3, 29, tzinfo=ZoneInfo("Europe/Berlin")))
    part = plan.excerpt(after=4, hours=5)
    assert [p.hours for p in part.periods] == [0.5, 3.5, 1]
    assert [p.inlet for p in part.periods] == [42.5, None, -2]
    assert str(part.start) == "2026-03-29 05:00:00+02:00"
    assert plan.excerpt(after=4.5, hours=3.5).periods == PLAN.periods[1:2]
    assert plan.excerpt(after=9, hours=1).times.tolist() == [0, 3600]
    assert plan.excerpt(hours=100) == plan
    assert (plan + PLAN).start == (plan * 2).start == plan.start


def test_plans_join_and_repeat_without_drift():
    plan = Schedule([Period("charge", hours=0.1)]) * 1000 + PLAN
    assert plan.times[1000] == 360_000
    assert len(repr(plan).splitlines()) < 20


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Period("fill", hours=1), "mode must be one of"),
        (lambda: Period("charge", hours=0), "hours must be positive"),
        (lambda: Period("charge", hours=1e-12), "millisecond"),
        (lambda: Period("charge", hours=1, inlet=np.nan), "inlet must be a finite"),
        (lambda: Period("wait", hours=1, inlet=20), "pump is off"),
        (lambda: Period("wait", hours=1, flow=2), "has no flow"),
        (lambda: Period("discharge", hours=1, power=-900), "power must be positive"),
        (lambda: Period("charge", hours=1, velocity=0), "velocity must be positive"),
        (lambda: Period("charge", hours=1, velocity=0.1, flow=2), "only one of"),
        (lambda: PLAN.excerpt(hours=1, after=30), "lasts from 0 to 30 h"),
        (lambda: PLAN.excerpt(hours=2, after=-1), "lasts from 0 to 30 h"),
        (lambda: Schedule(PLAN.periods, start="today"), "start must be a datetime"),
        (lambda: Schedule([]), "one or more periods"),
        (lambda: Schedule("plan.csv"), "Schedule.read"),
        (lambda: Schedule.read("no such file.csv"), "Cannot read no such file.csv"),
    ],
)
def test_bad_periods_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read_plan, encoding):
    assert read_plan("Plan für März\n" + CLEAN.replace("inlet", "inlet (°C)"), encoding) == PLAN


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace("wait,", "wait,20"),
        CLEAN.replace("ground", "ground\n-,-,,-,-") + "-----\n",
        CLEAN.replace("ground", "ground\n[h],[h],,°C,°C"),
        "duration;mode;inlet;ground\ns;;\n16 200;charge;42,5\n"
        "12.600,0;wait;;12\n79,200.0;discharge;-2",
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,,\n\n# a remark\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("4.5", "4:30"),
        CLEAN.replace("4.5", "4.500"),
        CLEAN.replace("4.5", '"4,5"'),
        CLEAN.replace("4.5", "270 min").replace("42.5", "42.5 °C"),
        "sep=;\nMode of operation, week 1;;\n\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Mode,Duration [min],Inlet temperature,Ground,Remark\nCharging,270,42.5,-,sunny\n"
        'Waiting,210,n/a,12,"a, b\nc"\nDischarging,1320,-2',
        ",start_h,end_h,mode,inlet,ground\n2,8,30,discharge,-2\n0,0,4.5,charge,42.5\n1,4.5,8,wait,,12",
    ],
)
def test_spreadsheet_spellings(read_plan, text):
    assert read_plan(text) == PLAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("8,30", "9,30"), "line 4: There is a gap.*at 9 h.*line 3 ends at 8 h"),
        ("title\n\n" + CLEAN.replace("8,30", "7,30"), "line 6: There is an overlap"),
        (CLEAN.replace("0,4.5", "1,4.5"), "line 2: There is a gap.*plan starts at 0"),
        (CLEAN.replace("8,30", "8,6"), "line 4: The period must end after"),
        (CLEAN.replace("wait", "wiat"), "line 3: The mode 'wiat'.*Did you mean 'wait'"),
        (CLEAN.replace("42.5", "hot"), "line 2: inlet must be a temperature"),
        (CLEAN.replace("42.5", "108 °F"), "line 2: inlet must be a temperature in °C"),
        (CLEAN.replace("inlet", "inlett"), "line 1: The column 'inlett'.*Did you mean 'inlet'"),
        (CLEAN.replace("inlet", "inlet [°F]"), "line 1: The unit"),
        (CLEAN.replace("ground", "inlet"), "line 1: There are two columns"),
        (CLEAN.replace("wait,,12", 'wait,,"12'), "line 3: Check the quotation marks"),
        ("duration;mode\n1.500;charge", "line 2: duration = 1.500 is ambiguous"),
        ('duration,mode\n"1,500",charge', "line 2: duration = 1,500 is ambiguous"),
        ("duration;mode\n2,5;wait\n1.500;charge", "line 3: duration = 1.500 is ambiguous"),
        ("mode,duration\ncharge,4,5", "line 2: '5' stands in a column without a name"),
        ("start,end,duration,mode\n0,4,5,wait", "line 2: The duration is not"),
        ("duration,mode\n1,wait\n#REF!,charge", "line 3: duration must be a time"),
        ("mode\ncharge", "line 1: The header needs"),
        ("duration,mode\n", "no periods"),
        ("0,4,charge\n", "no header"),
        ("", "no header"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_faults_are_named_with_their_line(read_plan, text, message):
    with pytest.raises(InputError, match=message):
        read_plan(text)


@pytest.mark.filterwarnings("ignore::lrbt.LrbtWarning")
@pytest.mark.slow
def test_damaged_files_give_a_plan_or_an_input_error(read_plan):
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(300):
        text = list(CLEAN)
        for index in rng.integers(len(text), size=2):
            text[index] = rng.choice([*',;"\n\0.:e9#-é', ""])
        try:
            outcomes.append(type(read_plan("".join(text))))
        except InputError:
            outcomes.append(InputError)
    assert set(outcomes) == {Schedule, InputError}


@pytest.mark.parametrize("cells", [["1.5 m3/h", "2 m³/h"], ["off", "0.4 kg / s"], ["50%", "9 %"]])
def test_unused_numbers_are_refused_by_name(read_plan, cells):
    text = "duration,mode,{}\n4,charge,{}\n4,wait,{}\n"
    with pytest.raises(InputError, match="The column 'pump' holds numbers"):
        read_plan(text.format("pump", *cells))
    assert read_plan(text.format("note", *cells)) == read_plan(
        text.format("pump", *cells), columns={"pump": None}
    )


@pytest.mark.parametrize("title", ["pump", "heating", "time"])
def test_unused_text_draws_a_warning(read_plan, title):
    with pytest.warns(LrbtWarning, match=f"The column '{title}' is not used"):
        plan = read_plan(f"duration,mode,{title}\n4,charge,2nd cycle\n4,wait,till 8:00")
    assert plan == Schedule([Period("charge", hours=4), Period("wait", hours=4)])


def test_kelvin_draws_a_warning(read_plan):
    with pytest.warns(LrbtWarning, match="inlet of 333.15 .* write 60 "):
        read_plan("duration,mode,inlet\n1,charge,333.15")
    with pytest.warns(LrbtWarning, match="ground of 283.15 .* write 10 "):
        Schedule([Period("wait", hours=1, ground=283.15)])
    with pytest.warns(LrbtWarning, match="charge_temperature of 313.15"):
        Storage(charge_temperature=313.15)


@pytest.mark.parametrize(
    ("name", "modes"),
    [("inlet", "charge charge"), ("inlet", "charge discharge"), ("ground", "wait charge")],
)
def test_blank_amid_measured_temperatures_draws_a_warning(read_plan, name, modes):
    outer, inner = modes.split()
    with pytest.warns(LrbtWarning, match=f"{name} is blank on line 3,"):
        read_plan(f"duration,mode,{name}\n1,{outer},21\n1,{inner},\n1,{outer},22")


def test_a_whole_mode_may_keep_its_default(read_plan):
    plan = read_plan("duration,mode,inlet\n" + "1,charge,50\n1,discharge,\n" * 2)
    assert [period.inlet for period in plan.periods] == [50, None] * 2


def test_overlong_plans_meet_a_stated_limit(tmp_path, capsys):
    with pytest.raises(InputError, match="20,000,000 periods"):
        Schedule.paper() * 10**9
    (tmp_path / "plan.csv").write_text("duration,mode\n" + "1,charge\n1,wait\n" * 500_000)
    assert main(["geothermal", "--check-all", "--schedule", str(tmp_path / "plan.csv")]) == 1
    assert "1,000,000 periods, above this command's limit of 100,000" in capsys.readouterr().err
