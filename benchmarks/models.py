"""The models. The parent builds them, so that a solver's peak memory is its own."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scipy.io.matlab import matfile_version

import lrbt
from benchmarks.runner import Matrices

DATA = "LRBT_BENCHMARK_DATA"
#: A system with a pole right of the imaginary axis is balanced with an offset.
_OFFSETS = {"bips98_606": 0.05}


@dataclass(frozen=True)
class Model:
    """``options`` go to lrbt. With a ``revision``, the matrices are kept until that changes."""

    name: str
    build: Callable[[], Matrices]
    options: dict[str, Any] = field(default_factory=dict)
    revision: str = ""


def plain(system: lrbt.System) -> Matrices:
    matrices = {"A": system.A, "B": system.B, "C": system.C}
    if system.D.any():
        matrices["D"] = system.D
    if system.E is not None:
        matrices["E"] = system.E
    return matrices


def storage(nx: int, ny: int | None = None) -> Model:
    cells = (nx, ny or nx)
    return Model(
        "storage {} × {}".format(*cells),
        lambda: plain(lrbt.geothermal.Storage().discretize(*cells).system()),
    )


def gallery(function: str, size: int, **options: Any) -> Model:
    arguments = ", ".join([str(size), *(f"{name}={value}" for name, value in options.items())])
    build = getattr(lrbt.gallery, function)
    return Model(f"{function}({arguments})", lambda: plain(build(size, **options)))


def chip(cells: int) -> Model:
    def build() -> Matrices:
        from benchmarks import fe_models

        return dict(zip("ABCE", fe_models.chip(cells), strict=True))

    source = Path(__file__).with_name("fe_models.py").read_bytes()
    return Model(f"chip({cells})", build, revision=hashlib.sha256(source).hexdigest()[:12])


def cantilever(cells: int, rayleigh: tuple[float, float]) -> Model:
    """In first-order form, which is all that the rivals take."""

    def build() -> Matrices:
        from benchmarks import fe_models

        structure = lrbt.SecondOrderSystem(*fe_models.cantilever(cells), rayleigh=rayleigh)
        return plain(structure.first_order())

    return Model("cantilever({}), damping {:g} M + {:g} K".format(cells, *rayleigh), build)


def public(file: Path | str) -> Model:
    """A system in the folder of public data."""
    path = Path(os.environ[DATA], file)
    options = {"offset": _OFFSETS[path.stem]} if path.stem in _OFFSETS else {}
    return Model(path.stem, lambda: plain(lrbt.load(path)), options)


def all_public() -> tuple[list[Model], list[str]]:
    """The systems that the baseline loads from the public data, and the other files."""
    folder = Path(os.environ[DATA]).resolve()
    paths = {*folder.rglob("*.mat"), *folder.rglob("*.A")}
    paths |= {file.parent for file in folder.rglob("*.mtx")}
    loadable, refused = [], []
    for path in sorted(paths):
        if _baseline_loads(path):
            loadable.append(public(path))
        else:
            refused.append(path.stem)
    return loadable, refused


def _baseline_loads(path: Path) -> bool:
    """It knows neither structures nor MATLAB 4 files."""
    if path.suffix == ".mat" and matfile_version(path)[0] == 0:
        return False
    try:
        return isinstance(lrbt.load(path), lrbt.System)
    except lrbt.InputError:
        return False
