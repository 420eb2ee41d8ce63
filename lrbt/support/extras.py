"""Importing optional packages when they are first needed."""

import importlib
from collections.abc import Sequence
from types import ModuleType

import numpy as np

from lrbt.errors import MissingExtraError

#: As in pyproject.toml. Messages name these, since "lrbt[plot]" installs only from a checkout.
PACKAGES = {
    "plot": ["matplotlib>=3.8"],
    "hdf5": ["h5py>=3.11"],
    "fmu": ["fmpy>=0.3.32"],
    "fields": ["meshio>=5.3.5"],
    "pymor": ["pymor>=2026.1"],
    "control": ["control>=0.10"],
    "cholmod": ["scikit-sparse>=0.4.16,<0.5"],
    "mpi": ["mpi4py>=4", "PyMUMPS>=0.4"],
}
#: PETSc is best installed ready built, with MPI and hypre.
PETSC_COMMAND = (
    'micromamba create -n lrbt -c conda-forge "petsc=*=real*" petsc4py mpi4py openmpi pip'
)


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


def require_petsc(options: Sequence[str] = ()) -> None:
    """Load PETSc and MPI, or raise an error that gives the command to install them.

    If that starts PETSc, it gets these ``options`` as its command line.
    """
    try:
        importlib.import_module("mpi4py.MPI")
        importlib.import_module("petsc4py").init(["lrbt", *options])
        scalar = importlib.import_module("petsc4py.PETSc").ScalarType
        cause = "" if scalar is np.float64 else f"this one has {scalar.__name__}"
    except ImportError as error:
        cause = str(error)
    if cause:
        raise MissingExtraError(
            f"lrbt.petsc needs mpi4py, and petsc4py with real double precision ({cause}). "
            f"For an environment with both, run: {PETSC_COMMAND}"
        )
