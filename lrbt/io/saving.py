"""`save`: which files a path stands for, and writing them whole or not at all."""

import contextlib
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.interop import as_model
from lrbt.io import saved
from lrbt.io.atomic import check_writable, replacing
from lrbt.io.export import fmu, spice
from lrbt.io.formats import npz
from lrbt.io.formats.contents import as_path, check_bytes
from lrbt.io.formats.matlab import matlab5
from lrbt.io.formats.single import File
from lrbt.io.formats.text import matrix_market
from lrbt.io.matching.sets import SAVED_PARTS
from lrbt.linalg.matrices import Matrix
from lrbt.models.parametric import ParametricSystem
from lrbt.parallel import mpi
from lrbt.support.names import GivenNames, renamed

_WRITERS = {".mat": matlab5.write, ".npz": npz.write}
_EXPORTS = {".fmu": "An FMU", ".cir": "A SPICE subcircuit"}
#: What has a file of its own in a set, besides the terms of a parametric model.
_SET_MEMBERS = ("A", "B", "C", "D", "E", "hsv", "V", "W", "projector", "K", "M", "Cv")


def save(
    path: str | os.PathLike[str],
    system: Any,
    *,
    bases: bool = False,
    input_names: GivenNames = None,
    output_names: GivenNames = None,
    x0: ArrayLike | None = None,
) -> None:
    """Write a model, in the format that the path's ending names.

    A reduced model keeps its singular values, its error bound and the options that it was reduced
    with, and a parametric model its parameters. A structure is written as M, K, B, C, Cv and either
    D or rayleigh. A write that fails leaves the old file whole.

    Parameters
    ----------
    path : str or path
        ``rom.mat`` and ``rom.npz`` are single files. ``rom.mtx`` writes the Matrix Market files
        rom.A.mtx, rom.B.mtx and so on, ``rom.A`` writes rom.A, rom.B and so on, and a folder (an
        existing one, or a path that ends in a slash) gets A.mtx, B.mtx and so on. `load` reads
        all these. ``rom.fmu`` is an FMI 2.0 unit for system simulators (docs/fmu.md), and
        ``rom.cir`` a SPICE subcircuit that is named after the file (docs/spice.md).
    system : model
        A model of lrbt, pyMOR, python-control or SciPy. A simulator takes only a reduced one.
    bases : bool, optional
        Whether to keep a reduced model's V, W and projector, which are as long as the full state.
        A model that was reduced with ``fields=True`` keeps V in any case.
    input_names, output_names : list of str, optional
        Names in place of the model's own.
    x0 : array, optional
        The reduced state from which an FMU starts. The default is zero.

    Examples
    --------
    >>> import lrbt
    >>> rom = lrbt.reduce(lrbt.gallery.heat(6), order=3)
    >>> lrbt.save("rom.mat", rom)
    >>> lrbt.load("rom.mat").error_bound == rom.error_bound
    True
    """
    target, member = as_path(path), _set_member(path)
    model = system if isinstance(system, ParametricSystem) else as_model(system)
    model = renamed(model, input_names, output_names)
    if x0 is not None and not is_fmu(path):
        raise InputError("Only an FMU holds an initial state. Leave out x0, or save as .fmu.")

    def write() -> None:
        if member:
            _write_set(member, arrays)
        elif is_fmu(path):
            fmu.write(target, model, x0)
        elif _export(path):
            spice.write(target, model)
        else:
            with replacing(target) as file:
                version = {"lrbt_format": np.array(saved.version_of(arrays))}
                _WRITERS[target.suffix.lower()](file, version | arrays)

    if _export(path):
        check_destination(path, bases=bases)
    else:
        arrays = saved.arrays_of(model, bases)
        sizes = (16 * M.nnz if sp.issparse(M) else M.nbytes for M in arrays.values())
        check_bytes("This model", sum(sizes))
    mpi.write_once(os.fspath(path), write)


def is_fmu(path: str | os.PathLike[str]) -> bool:
    """Whether `save` writes an FMU to ``path``."""
    return _export(path) == _EXPORTS[".fmu"]


def is_for_simulator(path: str | os.PathLike[str]) -> bool:
    """Whether `save` writes an FMU or a circuit to ``path``."""
    return _export(path) is not None


def check_destination(path: str | os.PathLike[str], *, bases: bool = False) -> None:
    """Raise an error if `save` could not write to ``path``."""
    if bases and _export(path):
        raise InputError(
            f"{_export(path)} cannot hold the bases. Save them in a .mat or .npz file."
        )
    if is_fmu(path):
        fmu.fmpy()
    files = files_of(path)
    for file in files if files[0].parent.exists() else [as_path(path)]:
        check_writable(file)


def files_of(path: str | os.PathLike[str]) -> list[Path]:
    """The files that `save` may write or remove for ``path``, apart from parameters' terms."""
    member = _set_member(path)
    return [member(name) for name in _SET_MEMBERS] if member else [as_path(path)]


def _export(path: str | os.PathLike[str]) -> str | None:
    """What ``path`` is for a simulator, if anything."""
    return None if _set_member(path) else _EXPORTS.get(as_path(path).suffix.lower())


def _set_member(path: str | os.PathLike[str]) -> Callable[[str], Path] | None:
    """The file for each name in the Matrix Market set at ``path``; None for a single file."""
    target = as_path(path)
    ending = target.suffix.lower()
    names_folder = os.fspath(path).endswith(("/", os.sep))
    if ending in (*_WRITERS, *_EXPORTS) and not names_folder:
        return None
    if names_folder or target.is_dir():
        if target.exists() and not target.is_dir():
            raise InputError(f"Cannot write into {target}: it is a file. Choose another path.")
        return lambda name: target / f"{name}.mtx"
    if ending == ".mtx":
        return lambda name: target.with_suffix(f".{name}.mtx")
    if target.suffix == ".A":
        return lambda name: target.with_suffix(f".{name}")
    raise InputError(
        f"The ending of {target} names no format. Use .mat or .npz for a single file, .fmu or .cir "
        "for a simulator, and .mtx, .A or a folder with a closing slash for a Matrix Market set."
    )


def _write_set(member: Callable[[str], Path], arrays: Mapping[str, Matrix]) -> None:
    """Write every file in full, then rename them, then remove what the old set had besides.

    A (or K) is renamed first and holds the checksum of all, so a save that is cut off between two
    renames leaves a set that `load` refuses.
    """
    old = _notes(member("A")).get("files", "").split(",")
    parts = [name for name in (*arrays, *old) if re.fullmatch(SAVED_PARTS, name)]
    members = {name: member(name) for name in (*_SET_MEMBERS, *parts)}
    notes: dict[str, object] = {
        "lrbt_format": saved.version_of(arrays),
        "files": ",".join(name for name in members if name in arrays),
        "checksum": saved.checksum(arrays),
    }
    short = {name: M.ravel().tolist() for name, M in arrays.items() if name not in members}
    notes |= {name: ",".join(map(str, values)) for name, values in short.items()}
    folder = members["A"].parent
    if members["A"].name == "A.mtx" and not folder.exists():
        check_writable(folder)
        folder.mkdir()
    with contextlib.ExitStack() as drafts:
        for name, M in arrays.items():
            if name in members:
                file = drafts.enter_context(replacing(members[name]))
                matrix_market.write(file, M, notes)
                file.flush()
                os.fsync(file.fileno())
    for name, path in members.items():
        if name not in arrays and (name in ("A", "D", "E") or "lrbt_format" in _notes(path)):
            path.unlink(missing_ok=True)


def _notes(path: Path) -> dict[str, str]:
    with contextlib.suppress(InputError):
        return File.at(path).notes() if path.is_file() else {}
    return {}
