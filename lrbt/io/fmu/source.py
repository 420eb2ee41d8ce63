"""An FMU's C source, and its binary for this platform."""

import math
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
from lrbt.extras import require
from lrbt.io.fmu.unit import Unit
from lrbt.linalg.matrices import Array

_COMPILERS = ("cc", "gcc", "clang")
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-DFMI2_OVERRIDE_FUNCTION_PREFIX")
#: ‖A‖₁ times the short step is at most 2 to this power, which suits TERMS in model.c.
_SHORT = -4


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
    macros = {
        "PREFIX": f"{unit.identifier}_",
        "GUID": f'"{unit.guid}"',
        "STATES": rom.order,
        "INPUTS": rom.n_inputs,
        "OUTPUTS": rom.n_outputs,
        "CONSTANTS": len(unit.constants),
        "SHORT_STEP": math.ldexp(1, _SHORT - math.frexp(np.linalg.norm(rom.A, 1))[1]).hex(),
    }
    arrays = {
        "AB[STATES][STATES + INPUTS]": np.hstack([rom.A, rom.B]),
        "CD[OUTPUTS][STATES + INPUTS]": np.hstack([rom.C, rom.D]),
        "INITIAL_STATE[STATES]": unit.x0,
        "NOMINALS[STATES]": unit.nominals,
        "CONSTANT_VALUES[CONSTANTS]": np.array([value for value, _ in unit.constants.values()]),
    }
    lines = ["/* The numbers for model.c, written by lrbt. */"]
    lines += [f"#define {name} {value}" for name, value in macros.items()]
    lines += [f"static const double {name} = {_literal(M)};" for name, M in arrays.items()]
    return {
        "model.c": resources.files("lrbt.io.fmu").joinpath("model.c").read_bytes(),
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
    if M.ndim == 1:
        return "{" + ", ".join(map(repr, M.tolist())) + "}"
    return "{\n" + "".join(f"    {_literal(row)},\n" for row in M) + "}"
