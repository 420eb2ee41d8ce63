"""A reduced model as a functional mock-up unit (FMU), by the FMI 2.0 standard.

`unit` gathers what goes in, `description` writes the XML, and `source` the numbers for model.c,
which it also compiles. No name reaches the C source but an identifier of letters and digits.
"""

import zipfile
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lrbt.io.atomic import replacing
from lrbt.io.export.fmu.description import description
from lrbt.io.export.fmu.source import binaries, fmpy, sources
from lrbt.io.export.fmu.unit import Unit, port_names

__all__ = ["fmpy", "port_names", "write"]


def write(path: Path, rom: Any, x0: ArrayLike | None) -> None:
    """Write the unit, which starts from the reduced state ``x0`` unless the simulator sets one."""
    unit = Unit.of(rom, path.stem, x0)
    code = sources(unit)
    members = {"modelDescription.xml": description(unit)}
    members |= {f"sources/{name}": text for name, text in code.items()}
    members |= binaries(code, unit.identifier)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # with a fixed date, so that the file can be reproduced
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
