"""`load`: from a path to a checked system."""

import os
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from lrbt.errors import InputError, warn
from lrbt.io import saved
from lrbt.io.formats import single
from lrbt.io.formats.contents import Entry, Rows, as_path, reading
from lrbt.io.formats.matlab import matlab4
from lrbt.io.matching import first_order, sets, structures
from lrbt.io.matching.doubts import lone_triangles
from lrbt.io.matching.naming import Pick
from lrbt.linalg.matrices import MatrixLike, positive_number, real_array
from lrbt.models.parametric import ParametricSystem
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System
from lrbt.support.names import renamed

_OPTIONAL = ("D", "E", "damping", "C_velocity")


def load(
    path: str | os.PathLike[str],
    *,
    A: str = "auto",
    B: str | Sequence[str] | MatrixLike = "auto",
    C: str | Sequence[str] | MatrixLike = "auto",
    D: str | None = "auto",
    E: str | None = "auto",
    M: str = "auto",
    K: str = "auto",
    damping: str | None = "auto",
    C_velocity: str | None = "auto",
    rayleigh: ArrayLike | None = None,
    symmetric: bool | None = None,
    time_increment: float | None = None,
) -> System | SecondOrderSystem | ParametricSystem:
    """Read a system from a MATLAB file, an .npz file or a set of files with one matrix each.

    The matrices are found by their letters, and keep the units of their export. Nothing is
    guessed: a missing or ambiguous matrix is an error that lists the contents, and an unused
    matrix that could be E draws a warning. docs/files.md has the formats and the rules for names.

    Parameters
    ----------
    path : str or path
        A file, or a set of files by its folder, its archive, the common stem of its names or any
        one member. A set may mix all formats of `read_matrix`; a file's name stands for its matrix.
    A, D, E : str, optional
        The names of these matrices of ``E x' = A x + B u, y = C x + D u``, where they are not the
        plain letters. Any name may be negated (``"-K"``) or transposed (``"outputs.T"``). None
        leaves D or E out. A lumped mass E may be stored as a vector.
    B, C : str, list of str or array, optional
        The same for the inputs and outputs. Several names are joined, as columns of B or rows of
        C. ``C="B.T"`` asks for C = Bᵀ, and an array stands in for a matrix that the file lacks.
    M, K, damping, C_velocity : str, optional
        The names of a structure's mass, stiffness, damping and velocity outputs. Unnamed, the
        damping is the square matrix D, E or C beside M and K, and the outputs are C or Cp, and Cv.
    rayleigh : (float, float), optional
        α in 1/s and β in s, to damp a structure by αM + βK.
    symmetric : bool, optional
        Whether to mirror a square matrix of which a file holds one triangle without saying so.
    time_increment : float, optional
        For CalculiX's export of heat transfer: Δt in s, with which its .con file holds K + E/Δt.

    Returns
    -------
    System, SecondOrderSystem or ParametricSystem
        The second if the file has M and K but no A. What `save` wrote comes back as the kind of
        model that it was, reduced or parametric, unless matrices are named.

    Raises
    ------
    InputError
        If a file is missing, damaged or too large, or if its matrices make no system.

    Examples
    --------
    >>> import numpy as np, lrbt
    >>> np.savez("wall.npz", K=[[2, -1], [-1, 2]], M=np.eye(2), load=[[3], [0]])
    >>> wall = lrbt.load("wall.npz", A="-K", E="M", B="load", C="B.T")
    >>> wall.transfer(0).real.round(6)
    array([[6.]])
    """
    file = as_path(path)
    given = {"A": A, "B": B, "C": C, "D": D, "E": E}
    given |= {"M": M, "K": K, "damping": damping, "C_velocity": C_velocity}
    wishes = wishes_of(given)
    wishes |= {} if rayleigh is None else {"rayleigh": rayleigh}
    if time_increment is not None:
        wishes["time_increment"] = positive_number("time_increment", time_increment)
    single.check_answer(symmetric)
    with reading(file), sets.opened(file) as source:
        if "A" not in wishes and {"format", "storage", "A_off"} <= source.contents.keys():
            raise InputError(f"{file} is a saved storage model. Use lrbt.geothermal.load.")
        is_saved = saved.is_saved(source)
        kind: Any = structures if structures.is_meant(source, wishes) else first_order
        model: System | SecondOrderSystem
        model, picks = kind.read(source, wishes, symmetric)
        if is_saved and not wishes and not symmetric:
            restored: System | SecondOrderSystem | ParametricSystem = saved.restore(model, source)
            return restored
        doubts: list[str] = []
        if not is_saved:
            if isinstance(model, System) and not wishes.keys() & {"A", "B", "C"}:
                model = renamed(model, **matlab4.port_names(source.contents, model))
            doubts += lone_triangles(source, picks, model) if symmetric is None else ()
            doubts += kind.doubts(source, wishes, picks, model)
        elif "parameter_names" in source.contents:
            doubts += [
                f"{file} is a parametric model. With named matrices or options it is read without "
                "its parameters, as if they were all zero. To keep them, pass the path alone."
            ]
    for doubt in doubts:  # out here, so that a warning turned error is not taken for damage
        warn(doubt)
    return model


def wishes_of(names: dict[str, Any]) -> dict[str, Any]:
    """What these keywords of `load` ask for, where they are not ``"auto"``."""
    return {r: _wish(r, n) for r, n in names.items() if not (isinstance(n, str) and n == "auto")}


def _wish(role: str, given: Any) -> Any:
    """A name, a list of names or None as it is, and a `Pick` for ports that are given as values."""
    if isinstance(given, str) or (given is None and role in _OPTIONAL):
        return given
    if given is None or role not in ("B", "C"):
        kind = "None" if given is None else f"a {type(given).__name__}"
        raise InputError(f"{role} must be the name of a matrix in the file, not {kind}.")
    if isinstance(given, list | tuple) and given and all(isinstance(n, str) for n in given):
        return given if len(given) > 1 else given[0]
    if isinstance(given, Rows):
        return Pick(f"the given {role}", Entry(lambda: given), transposed=role == "C")
    return Pick(f"the given {role}", Entry.of(real_array(role, given)))
