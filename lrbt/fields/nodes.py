"""A mesh, and which of its nodes each state of the model stands for."""

import contextlib
import io
import os
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError, warn
from lrbt.fields.deck import read_deck
from lrbt.linalg.matrices import Array
from lrbt.support.extras import require


def meshio() -> ModuleType:
    """The package that reads and writes meshes."""
    package = require("meshio", extra="fields", purpose="Writing fields")
    # meshio 5.3.5 cannot make a mesh with these two shapes, which its table lacks. Its readers and
    # writers all look there, so the table itself must get them. No other entry changes.
    package._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    return package


@dataclass(frozen=True, eq=False)
class Nodes:
    """State k of the full model is node ``of_state[k]`` of the ``mesh``. The others are fixed."""

    mesh: Any
    of_state: Array
    #: What the mesh's file calls each node, if it has labels.
    labels: Array | None = None

    @classmethod
    def of(cls, mesh: Any, V: Array, fixed: ArrayLike | str | None = None) -> "Nodes":
        """For a model with the basis ``V``. See `lrbt.save_fields` for the other two."""
        mesh, labels = read_mesh(mesh)
        count, states = len(mesh.points), len(V)
        systems = mesh.point_data.get("nastran:ref", [])
        if np.any(systems) and (len(systems) < count or np.ptp(systems)):
            raise InputError(
                "The mesh's nodes are in several coordinate systems (CP), which are not applied. "
                "Export them all in the basic system."
            )
        if np.any(systems):
            warn(f"Places are given in the mesh's coordinate system {systems[0]}, as if Cartesian.")
        is_free = np.ones(count, dtype=bool)
        if fixed is not None:
            is_free[_indices(mesh, fixed)] = False
        if (free := int(is_free.sum())) != states:
            less = f", of which {free:,} are not fixed" * (fixed is not None)
            raise InputError(
                f"The mesh has {count:,} nodes{less}, but the full model has {states:,} states. "
                + _remedy(count, free, states)
            )
        listed = cls(mesh, np.flatnonzero(is_free), labels)
        if labels is None:
            return listed
        labelled = cls(mesh, listed.of_state[labels[is_free].argsort()], labels)
        # Matrices assembled on meshio's points go by the lines, and are speckled by the labels.
        if labelled._roughness(V) <= 4 * listed._roughness(V):
            return labelled
        warn(
            "The states are taken in the order of the mesh file's lines, since the field is "
            "speckled in that of its labels. To choose the order, give a meshio.Mesh or a .vtu."
        )
        return listed

    def _roughness(self, V: Array) -> float:
        """The squared differences within the cells, of the first pattern in ``V``."""
        field = self.spread(V[:, :1].sum(axis=1))
        return sum((np.ptp(field[block.data], axis=1) ** 2).sum() for block in self.mesh.cells)

    def spread(self, values: Array) -> Array:
        """The ``values`` of the states at all nodes, with zero at the fixed ones."""
        field = np.zeros(len(self.mesh.points))
        field[self.of_state] = values
        return field


def read_mesh(mesh: Any) -> tuple[Any, Array | None]:
    """The `meshio.Mesh`, with a file's nodes as it lists them, and their labels if it has any."""
    if isinstance(mesh, meshio().Mesh):
        return mesh, None
    if not isinstance(mesh, str | os.PathLike):
        raise InputError(f"mesh must be a meshio.Mesh or a file, not a {type(mesh).__name__}.")
    said, path = io.StringIO(), Path(mesh)
    try:
        if path.suffix.lower() == ".inp":
            labels, contents = read_deck(path)
            return meshio().Mesh(**contents), labels
        # meshio prints what is wrong with a file, and exits. Its readers fail in many other ways.
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            found = meshio().read(path)
            is_gmsh = path.suffix.lower() == ".msh"
            return found, _gmsh_labels(path) if is_gmsh else getattr(found, "points_id", None)
    except (Exception, SystemExit) as error:
        cause = " ".join((said.getvalue() if isinstance(error, SystemExit) else str(error)).split())
        raise InputError(
            f"lrbt cannot read the mesh {os.fspath(mesh)}: {cause or type(error).__name__}"
        ) from error


def _gmsh_labels(path: Path) -> Array | None:
    """The nodes' tags, which meshio parses but does not hand on."""
    gmsh = meshio().gmsh.main
    with path.open("rb") as file:
        if b"$MeshFormat" not in map(bytes.strip, file):  # Fluent's files have the same ending
            return None
        version, size, is_text = gmsh._read_header(file)
        next(line for line in file if line.strip() == b"$Nodes")
        reader = gmsh._readers.get(version) or gmsh._readers[version[0]]
        if reader is gmsh._readers["4.1"]:
            return reader._read_nodes(file, is_text, size)[1] + 1
        return reader._read_nodes(file, is_text)[1].astype(int)


def _indices(mesh: Any, fixed: ArrayLike | str) -> Array:
    count = len(mesh.points)
    if isinstance(fixed, str):
        if (name := fixed if fixed in mesh.point_sets else fixed.upper()) not in mesh.point_sets:
            known = ", ".join(map(repr, mesh.point_sets)) or "none"
            raise InputError(f"The mesh has no set of nodes {fixed!r}. Its sets are: {known}.")
        return np.asarray(mesh.point_sets[name], int)
    given = np.ravel(fixed)
    if given.dtype == bool and len(given) == count:
        return np.flatnonzero(given)
    if given.dtype.kind in "iuf" and np.isin(given, np.arange(count)).all():
        return given.astype(int)
    raise InputError(
        f"fixed must hold numbers of nodes from 0 to {count - 1:,}, or a truth value for each "
        "node, or be the name of one of the mesh's sets of nodes."
    )


def _remedy(count: int, free: int, states: int) -> str:
    if count == states:
        return "Its fixed nodes are among them, so do not name any."
    if count > states:
        return (
            f"If {count - states:,} nodes were fixed and removed from the matrices, name those as "
            "fixed. Otherwise this is another mesh."
        )
    if free and states % free == 0:
        return f"That is {states // free} for each node, and only fields of one value are written."
    return "Give the mesh that the matrices come from. Quadratic elements need their midside nodes."
