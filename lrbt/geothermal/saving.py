"""The file of a reduced storage model: plain arrays in an .npz archive."""

import dataclasses
import json
import os

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal.dynamics import OUTPUTS, Dynamics, FieldMap
from lrbt.geothermal.parameters import Parameters
from lrbt.geothermal.schemes import SCHEMES
from lrbt.io import npz
from lrbt.io.atomic import replacing
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.system import System

_FORMAT = "lrbt.geothermal"
_VERSION = 1

_Parts = tuple[Parameters, str, Dynamics]


def write(
    path: str | os.PathLike[str], storage: Parameters, scheme: str, dynamics: Dynamics
) -> None:
    """See `ReducedModel.save`."""
    on, off, field = dynamics.on, dynamics.off, dynamics.field
    arrays = {
        "format": np.array(_FORMAT),
        "version": np.array(_VERSION),
        "storage": np.array(json.dumps(dataclasses.asdict(storage))),
        "scheme": np.array(scheme),
        "A_on": on.A,
        "B_on": on.B,
        "A_off": off.A,
        "B_off": off.B,
        "C": on.C,
        "D": on.D,
        "x": field.x,
        "y": field.y,
    }
    if field.from_state is not None:
        arrays["field_state"] = np.asarray(field.from_state)
        arrays["field_ground"] = np.broadcast_to(
            field.from_ground, (len(field.x), len(field.y))
        ).ravel()
    with replacing(path) as file:
        npz.write(file, arrays)


def read(path: str | os.PathLike[str], kind: type[Parameters]) -> _Parts:
    """What `write` was given, with a storage of this ``kind``."""
    arrays = npz.read_arrays(path)
    if str(arrays.get("format")) != _FORMAT:
        raise InputError(
            f"{path} is not a saved storage model. If it holds a plain system, use lrbt.load."
        )
    try:
        version = matrices.whole_number("version", arrays["version"].item())
        if version <= _VERSION:
            return _parts(arrays, kind)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing." if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged, so save the model again: {cause}") from error
    raise InputError(
        f"{path} has format version {version}, and this lrbt reads up to version {_VERSION}. "
        "Upgrade lrbt."
    )


def _parts(arrays: dict[str, Array], kind: type[Parameters]) -> _Parts:
    def checked(name: str, *shape: int) -> Array:
        if arrays[name].shape != shape:
            raise InputError(f"{name} has shape {arrays[name].shape} instead of {shape}.")
        return matrices.real_array(name, arrays[name])

    parameters = json.loads(str(arrays["storage"]))
    storage = kind(**{f.name: parameters[f.name] for f in dataclasses.fields(kind)})
    scheme = matrices.choice("scheme", str(arrays["scheme"]), SCHEMES)
    order = len(arrays["A_on"])
    C, D = checked("C", len(OUTPUTS), order), checked("D", len(OUTPUTS), 2)
    on = System(checked("A_on", order, order), checked("B_on", order, 2), C, D)
    off = System(checked("A_off", order, order), checked("B_off", order, 2), C, D)
    x, y = (checked(name, arrays[name].size) for name in "xy")
    if "field_state" not in arrays:
        return storage, scheme, Dynamics(on, off, FieldMap(x, y, None, np.empty(0)))
    nodes = len(x) * len(y)
    from_ground = checked("field_ground", nodes).reshape(len(x), len(y))
    field = FieldMap(x, y, checked("field_state", nodes, order), from_ground)
    return storage, scheme, Dynamics(on, off, field)
