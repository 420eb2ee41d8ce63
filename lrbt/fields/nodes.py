"""A mesh, and which of its nodes each state of the model stands for."""

import contextlib
import io
import os
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.linalg.matrices import Array
from lrbt.support.extras import require


def meshio() -> ModuleType:
    """The package that reads and writes meshes."""
    return require("meshio", extra="fields", purpose="Writing fields")


@dataclass(frozen=True, eq=False)
class Nodes:
    """State k of the full model is node ``of_state[k]`` of the ``mesh``. The others are fixed."""

    mesh: Any
    of_state: Array

    @classmethod
    def of(cls, mesh: Any, states: int, fixed: ArrayLike | str | None = None) -> "Nodes":
        """For a model with so many ``states``. See `lrbt.save_fields` for the other two."""
        mesh = _read(mesh)
        count = len(mesh.points)
        is_free = np.ones(count, dtype=bool)
        if fixed is not None:
            is_free[_indices(mesh, fixed)] = False
        if (free := int(is_free.sum())) != states:
            less = f", of which {free:,} are not fixed" * (fixed is not None)
            raise InputError(
                f"The mesh has {count:,} nodes{less}, but the full model has {states:,} states. "
                + _remedy(count, free, states)
            )
        return cls(mesh, np.flatnonzero(is_free))

    def spread(self, values: Array) -> Array:
        """The ``values`` of the states at all nodes, with zero at the fixed ones."""
        field = np.zeros(len(self.mesh.points))
        field[self.of_state] = values
        return field


def _read(mesh: Any) -> Any:
    if isinstance(mesh, meshio().Mesh):
        return mesh
    if not isinstance(mesh, str | os.PathLike):
        raise InputError(f"mesh must be a meshio.Mesh or a file, not a {type(mesh).__name__}.")
    said = io.StringIO()
    try:
        # meshio prints what is wrong with a file, and exits. Its readers fail in many other ways.
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            return meshio().read(mesh)
    except (Exception, SystemExit) as error:
        cause = " ".join((said.getvalue() if isinstance(error, SystemExit) else str(error)).split())
        raise InputError(
            f"meshio cannot read the mesh {os.fspath(mesh)}: {cause or type(error).__name__}"
        ) from error


def _indices(mesh: Any, fixed: ArrayLike | str) -> Array:
    count = len(mesh.points)
    if isinstance(fixed, str):
        if fixed not in mesh.point_sets:
            known = ", ".join(map(repr, mesh.point_sets)) or "none"
            raise InputError(f"The mesh has no set of nodes {fixed!r}. Its sets are: {known}.")
        return np.asarray(mesh.point_sets[fixed], int)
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
