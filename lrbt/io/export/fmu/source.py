"""An FMU's C source, and its binary for this platform."""

import os
import shlex
import shutil
import subprocess
import tempfile
from importlib import resources
from pathlib import Path
from types import ModuleType

import numpy as np

from lrbt.errors import warn
from lrbt.io.export import model
from lrbt.io.export.fmu.unit import Unit
from lrbt.linalg.matrices import Array
from lrbt.support.extras import require

_COMPILERS = ("cc", "gcc", "clang")
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-DFMI2_OVERRIDE_FUNCTION_PREFIX")


def fmpy() -> ModuleType:
    """FMPy, which has the standard's headers and its names for platforms."""
    return require("fmpy", extra="fmu", purpose="Writing an FMU")


def compiler() -> list[str] | None:
    """The command in the variable CC, or else the first of the usual compilers, if it exists."""
    named = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    commands = [named] if named else [[name] for name in _COMPILERS]
    return next((command for command in commands if shutil.which(command[0])), None)


def sources(unit: Unit) -> dict[str, bytes]:
    """model.c, which is always the same, and model.h with the numbers."""
    rom = unit.rom
    A, B, C, E = map(np.array, vars(model.terms_of(rom)).values())
    D = np.array([rom.D, *(0 * rom.D for _ in A[1:])])
    has_mass = bool(E[1:].any() or (E[0] != np.eye(rom.order)).any())
    # The constant part counts as a parameter that is always 1.
    values = np.vstack([[1, 1, 1], np.column_stack([model.ranges(rom), model.middle(rom)])])
    macros = {
        "PREFIX": f"{unit.identifier}_",
        "GUID": f'"{unit.guid}"',
        "STATES": rom.order,
        "INPUTS": rom.n_inputs,
        "OUTPUTS": rom.n_outputs,
        "CONSTANTS": len(unit.constants),
        "PARAMETERS": len(A) - 1,
        "HAS_MASS": int(has_mass),
    }
    arrays = {"E_TERMS[1 + PARAMETERS][STATES][STATES]": E} if has_mass else {}
    arrays |= {
        "AB_TERMS[1 + PARAMETERS][STATES][STATES + INPUTS]": np.dstack([A, B]),
        "CD_TERMS[1 + PARAMETERS][OUTPUTS][STATES + INPUTS]": np.dstack([C, D]),
        "LOW_HIGH_START[1 + PARAMETERS][3]": values,
        "INITIAL_STATE[STATES]": unit.x0,
        "NOMINALS[STATES]": unit.nominals,
        "CONSTANT_VALUES[CONSTANTS]": np.array([value for value, _ in unit.constants.values()]),
    }
    lines = ["/* The numbers for model.c, written by lrbt. */"]
    lines += [f"#define {name} {value}" for name, value in macros.items()]
    lines += [f"static const double {name} = {_literal(M)};" for name, M in arrays.items()]
    return {
        "model.c": resources.files("lrbt.io.export.fmu").joinpath("model.c").read_bytes(),
        "model.h": "\n".join([*lines, ""]).encode("ascii"),
    }


def binaries(code: dict[str, bytes], identifier: str) -> dict[str, bytes]:
    """The shared library under its path in the FMU; or nothing, with a warning."""
    package = fmpy()
    headers = Path(package.__path__[0], "c-code")
    if not (command := compiler()):
        return _no_binary(f"no C compiler was found ({os.environ.get('CC') or 'cc, gcc or clang'})")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in code.items():
            Path(folder, name).write_bytes(text)
        library = Path(folder, f"model{package.sharedLibraryExtension}")
        command += [*_FLAGS, f"-I{headers}", f"{folder}/model.c", "-o", str(library), "-lm"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode or not library.exists():
            return _no_binary(f"{command[0]} failed ({done.stderr.strip()[:300] or 'no message'})")
        return {f"binaries/{package.platform}/{identifier}{library.suffix}": library.read_bytes()}


def _no_binary(cause: str) -> dict[str, bytes]:
    warn(
        f"The FMU holds its C source but no binary, since {cause}. Most simulators need one. "
        "Install gcc or clang and save again, or run 'fmpy compile' on the file where there is a "
        "compiler."
    )
    return {}


def _literal(M: Array) -> str:
    return str(M.tolist()).replace("], ", "],\n    ").replace("[", "{").replace("]", "}")
