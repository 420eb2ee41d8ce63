"""`save`, and the format of saved models."""

import contextlib
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lrbt.errors import InputError
from lrbt.interop import as_model
from lrbt.io import fmu, matlab, matrix_market, npz
from lrbt.io.atomic import check_writable, replacing
from lrbt.io.contents import as_path, check_bytes
from lrbt.io.naming import Source, option
from lrbt.linalg.matrices import Matrix, real_array
from lrbt.names import GivenNames, names_of, renamed
from lrbt.second_order import SecondOrderSystem
from lrbt.solvers import mpi
from lrbt.system import ReducedSystem, System

FORMAT_VERSION = 2
#: A model that needs no more than this is marked as format 1, so that older releases read it.
_FORMAT_1 = {"A", "B", "C", "D", "E", "V", "W", "hsv", "error_bound", "offset"}
#: The short vectors of a reduced model, each saved if it is not None.
_OPTIONS = ("band", "input_scale", "output_scale", "x0_bounds", "kept_poles")

_WRITERS = {".mat": matlab.write, ".npz": npz.write}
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
    """Write a system, in the format that the path's ending names.

    ``rom.mat`` and ``rom.npz`` are single files. The others are Matrix Market sets: ``rom.mtx``
    writes rom.A.mtx, rom.B.mtx and so on, ``rom.A`` writes rom.A, rom.B and so on, and a folder
    (an existing one, or a path that ends in a slash) gets A.mtx, B.mtx and so on.

    A reduced model keeps its singular values, its error bound and the options that it was reduced
    with. With ``bases=True`` it keeps V, W and its projector too, which are as long as the full
    state. A structure is written as M, K, B, C, Cv and either D or rayleigh. ``input_names`` and
    ``output_names`` replace the model's own. A write that fails leaves the old model whole.

    ``rom.fmu`` is an FMI 2.0 unit for simulators, which `load` does not read. It starts from the
    reduced state ``x0``, or from zero. Without a C compiler it has no binary, and warns of that.
    """
    target = as_path(path)
    model = renamed(as_model(system), input_names, output_names)
    if is_fmu(path):
        check_destination(path, bases=bases)
        mpi.write_once(os.fspath(path), lambda: fmu.write(target, model, x0))
        return
    if x0 is not None:
        raise InputError("Only an FMU holds an initial state. Leave out x0, or save as .fmu.")
    fields = _fields(model, bases)
    check_bytes("This model", sum(_size(M) for M in fields.values()))

    def write() -> None:
        if members := _set_members(path):
            _write_set(members, fields)
        else:
            with replacing(target) as file:
                writer = _WRITERS[target.suffix.lower()]
                writer(file, {"lrbt_format": np.array(_version(fields)), **fields})

    mpi.write_once(os.fspath(path), write)


def is_fmu(path: str | os.PathLike[str]) -> bool:
    """Whether `save` writes an FMU to ``path``."""
    return as_path(path).suffix.lower() == ".fmu" and not _set_members(path)


def check_destination(path: str | os.PathLike[str], *, bases: bool = False) -> None:
    """Raise an error if `save` could not write to ``path``."""
    if is_fmu(path):
        if bases:
            raise InputError("An FMU cannot hold the bases. Save them in a .mat or .npz file.")
        fmu.fmpy()
    members = _set_members(path)
    if members and members["A"].parent.exists():
        for member in members.values():
            check_writable(member)
    else:
        check_writable(as_path(path))


def files_of(path: str | os.PathLike[str]) -> list[Path]:
    """The files that `save` may write or remove for ``path``."""
    return list(_set_members(path).values()) or [as_path(path)]


def is_saved(source: Source) -> bool:
    """Whether `save` wrote this. A later format than ours is refused."""
    if "lrbt_format" not in source.contents:
        return False
    version = _number(source, "lrbt_format")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source.label} is saved in format {version:g}, and this version of lrbt reads "
            f"formats up to {FORMAT_VERSION}. Upgrade lrbt."
        )
    return True


def restore(system: System | SecondOrderSystem, source: Source) -> System | SecondOrderSystem:
    """The model that was saved, given the ``system`` made of its matrices."""
    held = source.contents
    if "error_bound" in held:
        if not isinstance(system, System) or system.E is not None or {"hsv", "offset"} - set(held):
            raise _altered(source)
        present = [name for name in ("V", "W", "projector", *_OPTIONS) if name in held]
        extras: dict[str, Any] = {name: real_array(name, held[name].read()) for name in present}
        if "kept_poles" in extras:
            extras["kept_poles"] = extras["kept_poles"].ravel().view(complex)
        system = ReducedSystem(
            *(system.A, system.B, system.C, system.D),
            error_bound=_number(source, "error_bound"),
            hsv=held["hsv"].read(),
            offset=_number(source, "offset"),
            **extras,
        )
    names = {side: _decoded(held[side].read()) for side in names_of(system) if side in held}
    system = renamed(system, **names)
    if "checksum" in held:
        fields = _fields(system, bases=getattr(system, "V", None) is not None)
        if _checksum(fields) != _number(source, "checksum"):
            raise _altered(source)
    return system


def _altered(source: Source) -> InputError:
    named = option("A" if source.candidates else "K", (source.candidates or source.stiffnesses)[0])
    return InputError(
        f"{source.label} is not as lrbt saved it: parts were changed, cut short or left from "
        f"another save. Save it again, or read the matrices as they are by naming one, as in "
        f"{named}."
    )


def _number(source: Source, name: str) -> float:
    return float(real_array(name, source.contents[name].read()).item())


def _encoded(names: tuple[str, ...]) -> Matrix:
    """The character codes of a JSON list, since not every format holds text."""
    return np.frombuffer(json.dumps(names).encode("ascii"), np.uint8)


def _decoded(codes: Matrix) -> Any:
    return json.loads(bytes(int(code) for code in codes.ravel()))


def _version(fields: Mapping[str, Matrix]) -> int:
    return 1 if fields.keys() <= _FORMAT_1 else FORMAT_VERSION


def _fields(system: System | SecondOrderSystem, bases: bool) -> dict[str, Matrix]:
    """What is saved. A or K comes last, so that a file cut between two variables is no model."""
    fields = {side: _encoded(names) for side, names in names_of(system).items() if names}
    if bases:
        fields |= {name: getattr(system, name, None) for name in "VW"}
        if any(M is None for M in fields.values()):
            raise InputError("This model has no bases V and W. Save it without bases=True.")
    if isinstance(system, SecondOrderSystem):
        damping = (
            {"rayleigh": np.array(system.rayleigh)} if system.rayleigh else {"D": system.damping}
        )
        fields |= damping | {"Cv": system.C_velocity}
        return fields | {name: getattr(system, name) for name in "CBMK"}
    if isinstance(system, ReducedSystem):
        if bases and system.projector is not None:
            fields["projector"] = system.projector
        for name in _OPTIONS:
            if (value := getattr(system, name)) is not None and len(value):
                # A complex number is saved as its two parts.
                kind = complex if name == "kept_poles" else float
                fields[name] = np.array(value, kind).view(float)
        fields["hsv"] = system.hsv
        fields["error_bound"] = np.array(system.error_bound)
        fields["offset"] = np.array(system.offset)
    return fields | {name: M for name in "EDCBA" if (M := getattr(system, name)) is not None}


def _size(M: Matrix) -> int:
    return int(16 * M.nnz if sp.issparse(M) else M.nbytes)


def _checksum(fields: Mapping[str, Matrix]) -> int:
    """CRC-32 of the names, shapes and numbers, which survives a change of line endings."""
    checksum = 0
    for name, M in fields.items():
        checksum = zlib.crc32(name.encode(), checksum)
        for part in (M.shape, M.indptr, M.indices, M.data) if sp.issparse(M) else (M.shape, M):
            checksum = zlib.crc32(np.asarray(part, dtype="<f8").tobytes(), checksum)
    return checksum


def _set_members(path: str | os.PathLike[str]) -> dict[str, Path]:
    """The files of the Matrix Market set that ``path`` names; none if it names a single file."""
    target = as_path(path)
    ending = target.suffix.lower()
    names_folder = os.fspath(path).endswith(("/", os.sep))
    if ending in (*_WRITERS, ".fmu") and not names_folder:
        return {}
    if names_folder or target.is_dir():
        if target.exists() and not target.is_dir():
            raise InputError(f"Cannot write into {target}: it is a file. Choose another path.")
        return {name: target / f"{name}.mtx" for name in _SET_MEMBERS}
    if ending == ".mtx":
        return {name: target.with_suffix(f".{name}.mtx") for name in _SET_MEMBERS}
    if target.suffix == ".A":
        return {name: target.with_suffix(f".{name}") for name in _SET_MEMBERS}
    raise InputError(
        f"The ending of {target} names no format. Use .mat or .npz for a single file, .fmu for a "
        "simulator, and .mtx, .A or a folder with a closing slash for a Matrix Market set."
    )


def _write_set(members: Mapping[str, Path], fields: Mapping[str, Matrix]) -> None:
    """Write every file in full, then rename them, then remove what the old set had besides.

    A (or K) is renamed first and holds the checksum of all, so a save that is cut off between two
    renames leaves a set that `load` refuses.
    """
    notes: dict[str, object] = {
        "lrbt_format": _version(fields),
        "files": ",".join(name for name in members if name in fields),
        "checksum": _checksum(fields),
    }
    short = {name: M.ravel().tolist() for name, M in fields.items() if name not in members}
    notes |= {name: ",".join(map(str, values)) for name, values in short.items()}
    folder = members["A"].parent
    if members["A"].name == "A.mtx" and not folder.exists():
        check_writable(folder)
        folder.mkdir()
    with contextlib.ExitStack() as drafts:
        for name, M in fields.items():
            if name in members:
                file = drafts.enter_context(replacing(members[name]))
                matrix_market.write(file, M, notes)
                file.flush()
                os.fsync(file.fileno())
    for name, member in members.items():
        if name not in fields and (name in ("A", "D", "E") or _is_ours(member)):
            member.unlink(missing_ok=True)


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return "lrbt_format" in matrix_market.read_notes(file, str(path))
    except (OSError, ValueError):
        return False
