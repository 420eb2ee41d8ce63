import csv
import json
import re
from datetime import datetime

import numpy as np
import pytest

import lrbt
from lrbt import geothermal
from lrbt.cli import main
from lrbt.geothermal.plots import figures

COARSE = ["geothermal", "--grid", "10x20"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_default_run_needs_no_matplotlib(default_job):
    for expected in ("n = 10,201", "0.672582 0.398117", "99%", "order 30", "13.71 °C", "Time"):
        assert expected in default_job.out
    assert not default_job.err


@pytest.mark.filterwarnings("always::lrbt.LrbtWarning")
def test_poor_order_draws_a_warning(capsys):
    assert main([*COARSE, "--order", "4"]) == 0
    assert "K off. Try a higher --order" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:On this grid the heat")
@pytest.mark.slow
def test_files_describe_the_run_that_was_asked_for(tmp_path):
    (tmp_path / "plan.csv").write_text("duration;mode;inlet\n2,5;charge;50\n1;wait;\n")
    (tmp_path / "storage.toml").write_text("width = 5\npipes = 3\n")
    flags = "--schedule plan.csv --config storage.toml --pipes 0.3,0.6 --scheme paper --order 20"
    assert main([*COARSE, *flags.split(), "--outputs", "fluid,medium", "--out", "a/b"]) == 0

    out = tmp_path / "a/b"
    small = geothermal.load(out / "model.npz")
    assert (small.order, small.scheme) == (20, "paper")
    assert small.storage == geothermal.Storage(width=5, pipes=(0.3, 0.6))
    assert lrbt.load(out / "balanced.npz").C.shape == (2, 20)

    with open(out / "series.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (float(rows[0]["inlet_C"]), rows[-1]["inlet_C"]) == (50, "")
    assert float(rows[-1]["time_h"]) == 3.5
    errors = [float(row["outlet_C"]) - float(row["reduced_outlet_C"]) for row in rows]
    summary = json.loads((out / "summary.json").read_text())
    assert summary["largest_error_K"]["outlet"] == pytest.approx(np.abs(errors).max(), abs=2e-6)
    run = small.simulate(geothermal.Schedule.read("plan.csv"))
    assert summary["reduced"]["final_energy_J"]["pipe"] == pytest.approx(run.energy["pipe"][-1])
    assert [path.read_bytes()[:4] for path in out.glob("*.png")] == [b"\x89PNG"] * 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--grid 100x3", "too coarse"),
        ("--grid fine", "--grid takes"),
        ("--pipes many", "--pipes takes"),
        ("--pipes 0.5 0.51", "overlap"),
        ("--outputs soil", "not 'soil'"),
        ("--order 0", "--order must be at least 1"),
        ("--schedule none.csv", "Cannot read none.csv"),
        ("--config taken", "'widht' is unknown"),
        ("--out taken", "Cannot make the folder taken"),
    ],
)
def test_mistakes_get_one_line_before_any_work(tmp_path, capsys, flags, message):
    (tmp_path / "taken").write_text("widht = 3")
    assert main([*COARSE, *flags.split()]) == 1
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.usefixtures("no_matplotlib")
@pytest.mark.parametrize("command", ["geothermal", "paper"])
def test_missing_matplotlib_is_found_first(capsys, tmp_path, command):
    assert main([command, "--out", "plots"]) == 1
    printed = capsys.readouterr()
    assert 'pip install "matplotlib' in printed.err
    assert not printed.out
    assert not (tmp_path / "plots").exists()


@pytest.mark.slow
def test_paper_prints_both_tables_and_draws_each_figure(
    capsys, tmp_path, monkeypatch, paper_experiments
):
    monkeypatch.setattr(
        "lrbt.cli.storage.paper.experiments", lambda model: paper_experiments(model.storage.pipes)
    )
    save = figures.save

    def render_one_of_each_kind(figure, path):
        if path.name.startswith("medium_fluid."):
            save(figure, path)
        path.touch()

    monkeypatch.setattr(figures, "save", render_one_of_each_kind)
    assert main(["paper", "--out", "."]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[6].split()[-6:] == ["9/8", "11/10", "16/15", "9/9", "11/11", "17/16"]
    assert len(list(tmp_path.glob("*.png"))) == 15
    assert [p.read_bytes()[:4] for p in tmp_path.glob("medium_fluid.*")] == [b"\x89PNG"] * 3


@pytest.mark.filterwarnings("ignore::lrbt.LrbtWarning")
@pytest.mark.slow
def test_a_long_log_is_checked_on_its_busiest_part_and_runs_again(tmp_path, capsys):
    watts = [(-1) ** k * (900 if 150 <= k < 174 else 100) for k in range(240)]
    rows = "".join(f"{w / 1000},{1 + k % 2},7\n" for k, w in enumerate(watts))
    (tmp_path / "log.csv").write_text("Q,flow,T9\n" + rows)
    flags = "--schedule log.csv --step 0.25 --scale 1000 --rename Q power --skip T9"
    plan = flags.split()
    assert main(["geothermal", "--grid", "6x8", "--order", "5", *plan, "--out", "a"]) == 0
    assert "busiest 6 h only, from hour 37.5" in capsys.readouterr().out
    summary = json.loads((tmp_path / "a/summary.json").read_text())
    assert summary["velocities"] == pytest.approx([0.01, 2 / 72])
    assert summary["plan"]["charged_kWh"] == pytest.approx((12 * 0.9 + 108 * 0.1) / 4)
    assert summary["full"]["charged_kWh"] == pytest.approx(12 * 0.9 / 4)

    assert main(["simulate", "a/model.npz", *plan, "--interval", "450", "--out", "b"]) == 0
    with open(tmp_path / "b/run.csv", newline="") as file:
        power = [float(row["power_kW"]) for row in csv.DictReader(file)]
    assert power[1:] == pytest.approx(np.repeat(watts, 2) / 1000)

    (tmp_path / "fast.csv").write_text("velocity,inlet\n0.3,30\n")
    for flags, remedy in (([], "--step 1"), (["--step", "1"], "--velocities 0.01 0.3")):
        assert main(["simulate", "a/model.npz", "--schedule", "fast.csv", *flags]) == 1
        assert remedy in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("always::lrbt.LrbtWarning")
def test_the_advice_for_a_fast_flow_helps(tmp_path, capsys):
    (tmp_path / "fast.toml").write_text("velocity = 0.5")
    assert main(["geothermal", "--config", "fast.toml"]) == 0
    advice = re.search(r"K off. Try (--.*), which", capsys.readouterr().err)[1]
    assert main(["geothermal", "--config", "fast.toml", *advice.split()]) == 0
    assert "K off" not in capsys.readouterr().err


def test_a_long_run_is_drawn_as_daily_means_over_dates():
    day = [geothermal.Period("charge", hours=6, power=400), geothermal.Period("wait", hours=18)]
    plan = geothermal.Schedule(day * 40, start=datetime(2026, 3, 1))
    run = geothermal.Storage().discretize(4, 6).simulate(plan, interval=3600)
    dates, kilowatts = geothermal.plot_run(run).axes[1].lines[0].get_data()
    assert dates[0] == np.datetime64("2026-03-01T12:00")
    assert kilowatts == pytest.approx([0.1] * 40)
