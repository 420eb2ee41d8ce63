"""Importing optional packages when they are first needed."""

import importlib
from types import ModuleType

from lrbt.errors import MissingExtraError

#: As in pyproject.toml. Messages name these, since "lrbt[plot]" installs only from a checkout.
PACKAGES = {
    "plot": ["matplotlib>=3.8"],
    "hdf5": ["h5py>=3.11"],
    "fmu": ["fmpy>=0.3.32"],
    "pymor": ["pymor>=2026.1"],
    "control": ["control>=0.10"],
    "cholmod": ["scikit-sparse>=0.4.16,<0.5"],
    "mpi": ["mpi4py>=4", "PyMUMPS>=0.4"],
}


def install_command(extra: str) -> str:
    """The command that installs an extra's packages, from any folder."""
    return " ".join(["pip install", *(f'"{package}"' for package in PACKAGES[extra])])


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or raise an error that gives the command to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f"Run: {install_command(extra)}"
        ) from error
