"""The models. The parent builds them, so that a solver's peak memory is its own.

Under ``--tiny`` they shrink to some hundred states, and their names say so.
"""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import lrbt
from benchmarks.runner import Matrices
from benchmarks.tiny import sized

DATA = "LRBT_BENCHMARK_DATA"
#: A system with a pole right of the imaginary axis is balanced with an offset.
_OFFSETS = {"bips98_606": 0.05}
#: The sizes under ``--tiny``, by function and dimensions.
_TINY_GALLERY = {
    ("heat", None): 20,
    ("heat", 3): 8,
    ("convection_diffusion", None): 20,
    ("convection_diffusion", 3): 8,
    ("penzl", None): 406,
    ("mass_spring_chain", None): 20,
}


@dataclass(frozen=True)
class Model:
    """``options`` go to lrbt. With a ``revision``, the matrices are kept until that changes.

    The peers have settings of their own for a model that ``is_solid``, a mesh in three dimensions.
    """

    name: str
    build: Callable[[], Matrices]
    options: dict[str, Any] = field(default_factory=dict)
    revision: str = ""
    is_solid: bool = False


def plain(system: lrbt.System) -> Matrices:
    matrices = {"A": system.A, "B": system.B, "C": system.C}
    if system.D.any():
        matrices["D"] = system.D
    if system.E is not None:
        matrices["E"] = system.E
    return matrices


def storage(nx: int, ny: int | None = None) -> Model:
    cells = sized((nx, ny or nx), (18, 18))
    return Model(
        "storage {} × {}".format(*cells),
        lambda: plain(lrbt.geothermal.Storage().discretize(*cells).system()),
    )


def gallery(function: str, size: int, **options: Any) -> Model:
    size = sized(size, _TINY_GALLERY[function, options.get("dimensions")])
    arguments = ", ".join([str(size), *(f"{name}={value}" for name, value in options.items())])
    build = getattr(lrbt.gallery, function)
    return Model(f"{function}({arguments})", lambda: plain(build(size, **options)))


def _assembled(name: str, build: Callable[[], Matrices], options: dict[str, Any]) -> Model:
    source = Path(__file__).with_name("fe_models.py").read_bytes()
    return Model(name, build, options, hashlib.sha256(source).hexdigest()[:12], is_solid=True)


def board(cells: int, rows: int = 2, **options: Any) -> Model:
    """With 100, 10 and 10 W/(m² K) on its top, bottom and edge, and the dies' temperatures."""
    cells, rows = sized((cells, rows), (10, 2))

    def build() -> Matrices:
        from benchmarks import fe_models

        K, E, B, faces = fe_models.board(cells, rows)
        K = K + 100 * faces["top"] + 10 * faces["bottom"] + 10 * faces["edge"]
        return {"A": -K, "B": B, "C": B.T, "E": E}

    return _assembled(f"board({cells})" if rows == 2 else f"board({cells}, {rows})", build, options)


def chip(cells: int, **options: Any) -> Model:
    cells = sized(cells, 10)

    def build() -> Matrices:
        from benchmarks import fe_models

        return dict(zip("ABCE", fe_models.chip(cells), strict=True))

    return _assembled(f"chip({cells})", build, options)


def cantilever(cells: int, rayleigh: tuple[float, float]) -> Model:
    """In first-order form, as the runner stores every model."""
    cells = sized(cells, 4)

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


def rail() -> Model:
    """The steel profile, from the public data."""
    return public(sized("rail/rail_20209.mat", "rail/rail_1357_c60.A"))


def all_public() -> list[Model]:
    """The first-order systems in the public data."""
    folder = Path(os.environ[DATA]).resolve()
    paths = {*folder.rglob("*.mat"), *folder.rglob("*.A")}
    paths |= {file.parent for file in folder.rglob("*.mtx")}
    return [public(path) for path in sorted(paths) if _is_first_order(path)]


def _is_first_order(path: Path) -> bool:
    try:
        return isinstance(lrbt.load(path), lrbt.System)
    except lrbt.LrbtError:
        return False
