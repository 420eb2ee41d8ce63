"""``lrbt simulate MODEL --inputs FILE``: run any saved model through a trace."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from lrbt import fields
from lrbt.analysis.driving import Drive, input_names, output_names, parameter_names
from lrbt.cli import reading
from lrbt.cli.storage.files import prepare_folder
from lrbt.errors import InputError
from lrbt.fields.series import basis_of
from lrbt.geothermal.plots import figures
from lrbt.io import load, read_matrix
from lrbt.io.tables.dates import later
from lrbt.io.tables.trace import read_trace, split_name
from lrbt.io.tables.writing import write_series
from lrbt.linalg.matrices import Array, dense, positive_number, real_number, whole_number
from lrbt.plot.courses import courses
from lrbt.support import tables
from lrbt.support.tables import shown
from lrbt.support.text import suggestion

#: The flags that only a trace takes, and those of them that need a mesh.
MESH_FLAGS = ("fixed", "base", "every")
FLAGS = ("between", "set", "unit", "mesh", *MESH_FLAGS)
#: About the number of fields that are written, unless --every says otherwise.
_FIELDS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "a trace, for any model",
        "A CSV file with a column 'time', in seconds or as dates, and a column for each input and "
        "parameter under its name (u1, u2, … if the model has none). A unit may follow a title, as "
        "in 'time [min],cpu [mW]'. It is converted to the model's, or to SI if that is not known.",
    ).add_argument
    add("--inputs", metavar="FILE", help="the trace")
    add(
        "--between",
        choices=("hold", "interpolate"),
        help="hold each value until the next row (the default), or join them by straight lines",
    )
    pairs: dict[str, Any] = {"action": "append", "nargs": 2}
    add("--set", metavar=("NAME", "VALUE"), help="a constant, in place of a column", **pairs)
    add("--unit", metavar=("NAME", "UNIT"), help="the unit that the model takes", **pairs)
    add = parser.add_argument_group("fields, for a model from 'lrbt reduce --fields'").add_argument
    add("--mesh", metavar="FILE", help="the full model's mesh; with --out, run.pvd is written")
    add(
        "--fixed",
        nargs="+",
        metavar="NODE",
        help="the nodes that were fixed and removed from the matrices: their numbers counted from "
        "zero, a file of those, or the name of one of the mesh's sets of nodes",
    )
    add("--base", type=float, metavar="VALUE", help="is added to the field, such as 20 for °C")
    add(
        "--every",
        type=int,
        metavar="N",
        help=f"write the field at every Nth time (default: at about {_FIELDS} times)",
    )


def run(arguments: argparse.Namespace) -> int:
    model = load(arguments.model)
    V, nodes = _basis_and_nodes(arguments, model)
    files = ["run.csv", "run.png"] + ["run.pvd"] * (nodes is not None)
    if arguments.out:
        prepare_folder(arguments.out, files)
        if (arguments.out / files[0]).resolve() == Path(arguments.inputs).resolve():
            raise InputError(f"--out would overwrite {arguments.inputs}. Choose another folder.")
    drive, when = _read(arguments, model)

    t, Y, names = drive.t, drive.outputs(), output_names(model)
    between = "held" if drive.held else "interpolated"
    print(f"\nRun of {model.order:,} states from zero, with {between} values, at {len(t):,} times")
    peaks = zip(names, Y.T, abs(Y).argmax(axis=0), strict=True)
    rows = ((shown(name), f"{y[k]:.6g}", when(t[k]), f"{y[-1]:.6g}") for name, y, k in peaks)
    print(tables.columns(("output", "peak", "at", "at the end"), rows), flush=True)
    if V is not None:
        _show_field(arguments, drive, V, nodes, when)
    if arguments.out:
        write_series(arguments.out / "run.csv", t, Y, names)
        panels = {"outputs": dict(zip(names, Y.T, strict=True))}
        for label, given in (
            ("inputs", input_names(model)),
            ("parameters", parameter_names(model)),
        ):
            panels |= {label: {name: drive.columns[name] for name in given}} if given else {}
        figures.save(courses(t, panels, held=drive.held), arguments.out / "run.png")
        print(f"\nWrote to {arguments.out}: {', '.join(files)}")
    return 0


def _read(arguments: argparse.Namespace, model: Any) -> tuple[Drive, Callable[[float], str]]:
    """The drive that the command line describes, and how to print one of its times."""
    names = input_names(model) + parameter_names(model)
    if twice := [name for name in parameter_names(model) if names.count(name) > 1]:
        raise InputError(f"An input and a parameter are both named {twice[0]!r}. Rename one.")
    units = _by_name("--unit", arguments.unit, names)
    constants = {
        name: _number(name, text) for name, text in _by_name("--set", arguments.set, names).items()
    }
    wanted = {
        name: f"{split_name(name)[0]} [{units[name]}]" if name in units else name
        for name in names
        if name not in constants
    }
    trace = read_trace(arguments.inputs, [*wanted.values()], **reading.options(arguments, "step"))
    t, values, held = trace.t, trace.values, arguments.between != "interpolate"
    if arguments.step and held:  # the last row lasts a step too
        t, values = np.append(t, len(t) * arguments.step), np.vstack([values, values[-1]])
    if len(t) < 2:
        raise InputError(
            f"{arguments.inputs} has one row. Add one for the time at which the run ends."
        )
    notes = (f"  {shown(name)} is set to {value:g}." for name, value in constants.items())
    print(trace.reading, *notes, sep="\n", flush=True)

    columns = dict(zip(wanted, values.T, strict=True))
    columns |= {name: np.full(len(t), value) for name, value in constants.items()}
    drive = Drive(model, t, columns, held)
    if arguments.interval is not None:
        drive = drive.resample(positive_number("--interval", arguments.interval))

    def when(time: float) -> str:
        return f"{time:.13g} s" + (f" ({later(trace.start, time)})" if trace.start else "")

    return drive, when


def _by_name(flag: str, pairs: list[list[str]] | None, names: list[str]) -> dict[str, str]:
    """A flag's values under the model's names, whose units the user may leave out."""
    known = {split_name(name)[0]: name for name in names} | {name: name for name in names}
    for name, _ in pairs or ():
        if name not in known:
            raise InputError(
                f"{flag}: The model has no input or parameter {name!r}. {suggestion(name, names)}"
            )
    return {known[name]: value for name, value in pairs or ()}


def _number(name: str, text: str) -> float:
    try:
        return real_number(name, float(text))
    except ValueError:
        raise InputError(f"--set takes a number in the model's unit, not {text!r}.") from None


def _basis_and_nodes(arguments: argparse.Namespace, model: Any) -> tuple[Any, fields.Nodes | None]:
    """V if there is a field to show, and the mesh's nodes if that is given."""
    if not arguments.mesh:
        if given := [flag for flag in MESH_FLAGS if getattr(arguments, flag) is not None]:
            raise InputError(f"--{given[0]} needs a mesh. Add --mesh FILE.")
        return (model.V if getattr(model, "field_error", None) is not None else None), None
    V, fixed = basis_of(model), arguments.fixed
    real_number("--base", arguments.base or 0)
    if arguments.every is not None:
        whole_number("--every", arguments.every)
    if fixed and all(word.isdecimal() for word in " ".join(fixed).replace(",", " ").split()):
        fixed = [int(word) for word in " ".join(fixed).replace(",", " ").split()]
    elif fixed:
        name = " ".join(fixed)
        fixed = dense(read_matrix(name)) if os.path.isfile(name) else name
    return V, fields.Nodes.of(arguments.mesh, V, fixed)


def _show_field(
    arguments: argparse.Namespace,
    drive: Drive,
    V: Array,
    nodes: fields.Nodes | None,
    when: Callable[[float], str],
) -> None:
    """Print the hottest node, and write the fields if there is a mesh and a folder."""
    t, states, base = drive.t, drive.states(), arguments.base or 0.0
    spot = fields.hot_spot(V, t, states)
    rows = {"state": f"{spot.node}, counted from zero"}
    if nodes:
        node = nodes.of_state[spot.node]
        place = ", ".join(f"{x:.6g}" for x in nodes.mesh.points[node])
        rows = {"node": f"{node}, counted from zero", "place": f"({place})"}
    rows |= {"peak": f"{base + spot.value:.6g}", "at": when(spot.time)}
    print(f"\n{tables.fields('Hottest node', rows)}", flush=True)
    if nodes and arguments.out:
        every = arguments.every or max(len(t) // _FIELDS, 1)
        steps = np.union1d(np.arange(0, len(t), every), [t.searchsorted(spot.time), len(t) - 1])
        fields.write_series(arguments.out / "run.pvd", nodes, V, t[steps], states[steps], base=base)
