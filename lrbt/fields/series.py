"""A run's fields for ParaView: a .pvd file that lists a .vtu file for each time step."""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt import stepping
from lrbt.errors import InputError, warn
from lrbt.fields.hottest import HotSpot, hot_spot
from lrbt.fields.nodes import Nodes, meshio
from lrbt.io.atomic import check_writable, replacing_series
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.models.reduced import ReducedSystem
from lrbt.models.reduced_parametric import ReducedParametricSystem

_NASTRAN = "nastran:ref"


def save_fields(
    path: str | os.PathLike[str],
    mesh: Any,
    rom: ReducedSystem | ReducedParametricSystem,
    t: ArrayLike,
    u: stepping.Input,
    *,
    parameters: Mapping[str, Any] | None = None,
    fixed: ArrayLike | str | None = None,
    every: int = 1,
    name: str = "temperature",
    base: float = 0.0,
) -> HotSpot:
    """Run a small model from rest, and write its field as a time series that ParaView opens.

    Only one step's field is in memory at a time. This needs the extra ``fields``.

    Parameters
    ----------
    path : str or path
        The .pvd file. The steps of run.pvd go into the folder run_steps beside it.
    mesh : meshio.Mesh, str or path
        The mesh, or a file that meshio reads. The full model's states are its nodes: by rising
        label in a file of Abaqus, CalculiX, Gmsh or Nastran, and otherwise in their own order. Its
        own data on nodes and cells are written too.
    rom : ReducedSystem or ReducedParametricSystem
        A model from ``reduce(..., fields=True)``.
    t, u, parameters
        The times in s, the inputs, and a parametric model's parameters, as for ``rom.simulate``.
    fixed : array_like or str, optional
        The nodes that were fixed and removed from the matrices: their numbers counted from zero, a
        truth value for each node, or the name of one of the mesh's sets of nodes.
    every : int, default 1
        Write only every nth time. The last, and that of the peak, are always written.
    name : str, default "temperature"
        What ParaView calls the field.
    base : float, default 0
        Is added to the field, and is the value at the fixed nodes. With the ambient temperature in
        °C, a rise in K becomes a temperature in °C.

    Returns
    -------
    HotSpot
        The mesh's node with the highest value over all of ``t``, the time, and that value.

    Examples
    --------
    >>> import lrbt, meshio
    >>> A = [[-2, 1], [1, -2]]  # the two inner nodes of a rod whose ends are held
    >>> rom = lrbt.reduce(lrbt.System(A, [3, 0], [1, 0]), order=2, fields=True)
    >>> rod = meshio.Mesh([[0], [1], [2], [3]], {"line": [[0, 1], [1, 2], [2, 3]]})
    >>> spot = lrbt.save_fields("rod.pvd", rod, rom, [0, 1, 10], [1], fixed=[0, 3], base=20)
    >>> spot.node, spot.time, round(spot.value, 3)
    (1, 10.0, 22.0)
    """
    V = basis_of(rom)
    every, base = matrices.whole_number("every", every), matrices.real_number("base", base)
    check_destination(path)
    nodes = Nodes.of(mesh, V, fixed)
    if isinstance(rom, ReducedParametricSystem):
        states = rom.states(t, u, parameters=parameters or {})
    elif parameters:
        raise InputError(f"This model has no parameters, but got {', '.join(parameters)}.")
    else:
        states = rom.states(t, u)
    t = np.asarray(t, float).ravel()
    spot = hot_spot(V, t, states)
    steps = np.union1d(np.arange(0, len(t), every), [t.searchsorted(spot.time), len(t) - 1])
    write_series(path, nodes, V, t[steps], states[steps], name=name, base=base)
    return dataclasses.replace(spot, node=int(nodes.of_state[spot.node]), value=spot.value + base)


def basis_of(rom: object) -> Array:
    """The V that leads from the states of ``rom`` to the field, with a warning if it is poor."""
    if not isinstance(rom, ReducedSystem | ReducedParametricSystem):
        raise InputError(
            f"Fields come from a reduced model, not from a {type(rom).__name__}. Make one with "
            "lrbt.reduce(system, relative_error=1e-3, fields=True), or lrbt reduce --fields."
        )
    if rom.V is None:
        raise InputError(
            "This model was saved without its basis V, so it cannot give fields. Reduce it with "
            "fields=True (--fields), and save it again."
        )
    if rom.field_error is None:
        warn(
            "This model was made to be accurate only in its outputs, and its field may be far off. "
            "Reduce it with fields=True (--fields)."
        )
    return rom.V


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise an `InputError` unless a series can be written to ``path``."""
    if Path(path).suffix.lower() != ".pvd":
        raise InputError(f"{os.fspath(path)} must end in .pvd, which is ParaView's time series.")
    check_writable(path)


def write_series(
    path: str | os.PathLike[str],
    nodes: Nodes,
    V: Array,
    t: Array,
    states: Array,
    *,
    name: str = "temperature",
    base: float = 0.0,
) -> None:
    """Write the field ``base + V @ state`` for each time and row of ``states``."""
    check_destination(path)
    path, mesh, title = Path(path), _for_vtk(nodes.mesh), _text(name)
    folder = path.with_name(f"{path.stem}_steps")
    if title in mesh.point_data:
        raise InputError(f"The mesh has data called {name!r} already. Give the field another name.")
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
    for step, time in enumerate(t.tolist()):
        lines.append(f'<DataSet timestep="{time!r}" file="{_text(folder.name)}/{step:06}.vtu"/>')
    listing = "\n".join([*lines, "</Collection>", "</VTKFile>", ""]).encode()
    try:
        with replacing_series(path, listing, folder, "[0-9]" * 6 + ".vtu") as draft:
            for step, state in enumerate(states):
                mesh.point_data[title] = base + nodes.spread(V @ state)
                meshio().vtu.write(draft / f"{step:06}.vtu", mesh)
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {str(error.strerror).lower()}.") from error
    except (LookupError, ValueError) as error:
        raise InputError(f"meshio cannot write this mesh for ParaView: {error}") from error


def _for_vtk(mesh: Any) -> Any:
    """A copy in three dimensions, with the cells, data and names that meshio writes rightly."""
    points, cells = np.asarray(mesh.points, float), [block for block in mesh.cells if len(block)]
    known = meshio()._vtk_common.meshio_to_vtk_type
    if odd := [c.type for c in cells if c.type not in known and "polyhedron" not in c.type]:
        raise InputError(
            f"Elements of the type {odd[0]} cannot be written for ParaView. Give a mesh of linear "
            "or quadratic elements on the same nodes."
        )
    on_nodes, on_cells = dict(mesh.point_data), dict(mesh.cell_data)
    # Of Nastran's coordinate systems and properties, meshio lists only those that are not blank.
    if len(on_nodes.get(_NASTRAN, points)) != len(points):
        del on_nodes[_NASTRAN]
    if sum(map(len, on_cells.get(_NASTRAN, cells))) != sum(map(len, cells)):
        del on_cells[_NASTRAN]
    return meshio().Mesh(
        np.pad(points, [(0, 0), (0, 3 - points.shape[1])]),
        cells,
        {_text(name): _columns(name, data) for name, data in on_nodes.items()},
        {_text(name): [_columns(name, x) for x in on_cells[name] if len(x)] for name in on_cells},
    )


def _columns(name: str, data: ArrayLike) -> Array:
    """Numbers of a type that VTK has, with a tensor's components in one row."""
    data = np.asarray(data)
    if data.dtype.kind not in "biuf":
        raise InputError(f"The mesh's data {name!r} are not real numbers. Convert or remove them.")
    data = data.astype({"?": np.uint8, "e": float, "g": float}.get(data.dtype.char, data.dtype))
    return data.reshape(len(data), -1) if data.ndim > 2 else data


def _text(name: str) -> str:
    """``name`` in ASCII for an XML attribute: each special character stands as its number."""
    if not isinstance(name, str) or not name or re.search("[\0-\b\v\f\x0e-\x1f]", name):
        raise InputError(f"A name in a VTK file must be text without control codes, not {name!r}.")
    return re.sub(r"[^\w ./:-]", lambda found: f"&#{ord(found[0])};", name, flags=re.ASCII)
