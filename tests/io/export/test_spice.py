"""Subcircuits, run by ngspice."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from model_files import parametric_example
from oracles import needs, response

import lrbt
from lrbt.cli import main

needs_ngspice = needs(shutil.which("ngspice"), "ngspice")
#: The reference pin is not the ground, so that a voltage from the wrong node would show.
AMBIENT = 300


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def given(A, B, C, D=None, **names):
    return lrbt.ReducedSystem(A, B, C, D, error_bound=0.25, hsv=[], **names)


def ngspice(rom, currents, voltages, analysis):
    """The times or frequencies, and the outputs, for these sources at the inputs and parameters."""
    lrbt.save("rom.cir", rom)
    pins = {"a": len(currents), "b": rom.n_outputs, "h": len(voltages)}
    nodes = " ".join(f"{letter}{i}" for letter, count in pins.items() for i in range(count))
    lines = ["test", ".include rom.cir", f"X1 {nodes} air rom", f"Vair air 0 {AMBIENT}"]
    lines += [f"I{i} air a{i} {source}" for i, source in enumerate(currents)]
    lines += [f"V{i} h{i} air {source}" for i, source in enumerate(voltages)]
    for i in range(rom.n_outputs):  # a load, which the output must bear
        lines += [f"R{i} b{i} 0 10", f"E{i} o{i} 0 b{i} air 1"]
    probes = " ".join(f"v(o{i})" for i in range(rom.n_outputs))
    lines += [".options reltol=1e-6", ".control", "set wr_singlescale", "set numdgt=15", analysis]
    Path("test.cir").write_text(
        "\n".join([*lines, f"wrdata out {probes}", "quit", ".endc", ".end"])
    )
    done = subprocess.run(["ngspice", "-n", "-b", "test.cir"], capture_output=True, timeout=60)
    assert not re.search(rb"(?i)warning|error|stepping", done.stdout + done.stderr), done
    table = np.loadtxt("out", ndmin=2)
    y = table[:, 1:]
    return table[:, 0].real, y[:, ::2] + 1j * y[:, 1::2] if analysis.startswith("ac") else y


def pwl(t, values):
    return "PWL(" + " ".join(f"{a:.15g} {b:.15g}" for a, b in zip(t, values, strict=True)) + ")"


def assert_close(y, expected):
    assert abs(y - expected).max() <= 1e-4 * abs(expected).max()


def structure():
    K = 4e4 * (2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1))
    chain = lrbt.SecondOrderSystem(
        np.eye(8), K, np.eye(8)[:, [0, 5]], np.eye(8)[:2], rayleigh=(3, 1e-4)
    )
    return lrbt.reduce(chain, order=10)


#: Each model, and a time in which it shows its response.
MODELS = {
    "heat": (lambda: lrbt.reduce(lrbt.gallery.heat(8), order=8, match_dc=True), 0.5),
    "structure": (structure, 0.2),
    "dependent modes": (lambda: given(np.eye(4, k=-1) - np.eye(4), np.eye(4, 2), np.eye(4)), 10),
}


@needs_ngspice
@pytest.mark.parametrize("name", MODELS)
def test_operating_point_sweep_and_transient(name):
    rom, end = MODELS[name][0](), MODELS[name][1]
    _, y = ngspice(rom, ["2", "-3"], [], "op")
    assert_close(y[0], response(rom, [0])[0] @ [2, -3])
    f, y = ngspice(rom, ["0 AC 2", "0 AC 3 90"], [], f"ac dec 50 {0.01 / end} {1e3 / end}")
    assert_close(y, response(rom, 2j * np.pi * f) @ [2, 3j])
    knots, u = end * np.array([0, 0.1, 0.15, 0.6, 1]), np.array([[0, 2, 2, -1, 0], [0, 0, 3, 3, 1]])
    step = end / 10_000
    t, y = ngspice(rom, [pwl(knots, row) for row in u], [], f"tran {step} {end} 0 {step}")
    assert_close(y, rom.simulate(t, np.column_stack([np.interp(t, knots, row) for row in u])))


@needs_ngspice
@pytest.mark.parametrize("letters", ["A", "ABCE"])
def test_parameters_are_pins_that_may_change(letters):
    rom = parametric_example(letters)
    for film, other in ((0.1, 0), (100, 2)):
        fixed = rom.at(film=film, other=other)
        assert_close(ngspice(rom, [2, 3], [film, other], "op")[1][0], fixed.transfer(0) @ [2, 3])
    f, y = ngspice(rom, ["0 AC 1", 0], [film, other], "ac dec 10 1e-3 1e3")
    assert_close(y, response(fixed, 2j * np.pi * f)[..., 0])
    knots = [0, 1, 4, 5, 10]
    courses = [[0, 2, 2, 2, 1], [0, 1, 1, 1, 1], [50, 50, 50, 0.1, 0.1], [0, 0, 2, 1, 0.5]]
    sources = [pwl(knots, course) for course in courses]
    t, y = ngspice(rom, sources[:2], sources[2:], "tran 2m 10 0 2m")
    *u, film, other = (np.interp(t, knots, course) for course in courses)
    assert_close(y, rom.simulate(t, np.transpose(u), parameters={"film": film, "other": other}))


@needs_ngspice
def test_modes_that_do_not_decay():
    rom = given(np.diag([0, 1, -1]), np.ones(3), np.eye(3))
    t, y = ngspice(rom, [1], [], "tran 1m 1 0 1m uic")
    assert_close(y, np.transpose([t, np.expm1(t), -np.expm1(-t)]))


@pytest.mark.parametrize("order", [10, 40])
def test_the_size_grows_with_order_times_ports(order):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(order, order)) - order * np.eye(order)
    lrbt.save("rom.cir", given(A, rng.normal(size=(order, 2)), rng.normal(size=(3, order))))
    lines = [line for line in Path("rom.cir").read_text().splitlines() if line[0] != "*"]
    assert len(lines) <= (3 + 5) * order + 10
    assert {line[0] for line in lines} == set("RCVEFG.")


@needs_ngspice
def test_names_stay_text():
    names = ["a\n.control\nshell touch sprung\n.endc", "°C\r.end\u2028R1 1 0 1", "{x} ; $ '\" \\\\"]
    rom = given(-1, [[1, 1]], 2, input_names=names[:2], output_names=names[2:])
    assert ngspice(rom, [1, 2], [], "op")[1] == pytest.approx(6)
    named = Path("rom.cir").read_text("ascii").splitlines()
    lrbt.save("1 é;\t$(x).cir", given(-1, [[1, 1]], 2))
    plain = Path("1 é;\t$(x).cir").read_text("ascii").replace("model1_x", "rom").splitlines()
    changed = [line for line, other in zip(named, plain, strict=True) if line != other]
    assert [line[:5] for line in changed] == ["* u1 ", "* u2 ", "* y1 "]
    assert all(line.endswith(ascii(name)) for line, name in zip(changed, names, strict=True))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (lrbt.System(-1, 1, 1), {}, "reduced model"),
        (given(-1, 1, 1), {"bases": True}, "bases"),
        (given(-1, 1, 1), {"x0": [1]}, "Only an FMU"),
    ],
)
def test_refusals(model, options, cause):
    with pytest.raises(lrbt.InputError, match=cause):
        lrbt.save("rom.cir", model, **options)
    assert not list(Path().iterdir())


def test_the_command_writes_a_subcircuit():
    lrbt.save("m.mat", lrbt.System(np.diag([-1, -2]), [1, 1], [1, 1]))
    assert main(["reduce", "m.mat", "--order", "2", "-o", "die.cir", "--input-names", "heat"]) == 0
    assert re.search(r"'heat'\n(\*.*\n)+\.SUBCKT die u1 y1 ref\n", Path("die.cir").read_text())


@needs_ngspice
@pytest.mark.parametrize("stem", ["gnd", "GND", "gnd-", "gnd_1", "temper", "time", "ref"])
def test_a_word_of_the_simulator_may_name_the_file(stem):
    lrbt.save(f"{stem}.cir", given(-1, 1, 2))
    name = re.search(r"\.SUBCKT (\w+)", Path(f"{stem}.cir").read_text())[1]
    lines = ["test", f".include {stem}.cir", f"X1 a b 0 {name}", "I1 0 a 3", ".control", "op"]
    Path("test.cir").write_text("\n".join([*lines, "wrdata out v(b)", "quit", ".endc", ".end"]))
    subprocess.run(["ngspice", "-n", "-b", "test.cir"], capture_output=True, timeout=60)
    assert np.loadtxt("out")[-1] == pytest.approx(6)


@needs_ngspice
@pytest.mark.parametrize("name", ["die's power " * 30, "#" * 300, "температура" * 9, "\\" * 200])
def test_no_line_is_too_long_for_pspice(name):
    rom = given(-1, np.ones((1, 60)), 2, output_names=[name.strip()])
    assert ngspice(rom, [1] * 60, [], "op")[1] == pytest.approx(120)
    lines = Path("rom.cir").read_text().splitlines()
    assert max(map(len, lines)) <= 132
    comments = "".join(line[1:] for line in lines if line.startswith("* "))
    assert ascii(name).replace(" ", "") in comments.replace(" ", "")
