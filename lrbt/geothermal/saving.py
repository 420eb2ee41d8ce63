"""The file of a reduced storage model: plain arrays in an .npz archive."""

import dataclasses
import json
import os

import numpy as np

from lrbt.errors import InputError
from lrbt.geothermal.physics.dynamics import OUTPUTS, Dynamics, FieldMap, Flows
from lrbt.geothermal.physics.parameters import Parameters
from lrbt.geothermal.physics.schemes import SCHEMES
from lrbt.io.atomic import replacing
from lrbt.io.formats import npz
from lrbt.linalg import matrices
from lrbt.linalg.matrices import Array
from lrbt.models.system import System

_FORMAT = "lrbt.geothermal"
#: A model for one velocity is still written as version 1, so that earlier releases read it.
_VERSION = 2

_Parts = tuple[Parameters, str, Dynamics]


def write(
    path: str | os.PathLike[str], storage: Parameters, scheme: str, dynamics: Dynamics
) -> None:
    """See `ReducedModel.save`."""
    on, off, field, flows = dynamics.on, dynamics.off, dynamics.field, dynamics.flows
    arrays = {
        "format": np.array(_FORMAT),
        "version": np.array(_VERSION if flows else 1),
        "storage": np.array(json.dumps(dataclasses.asdict(storage))),
        "scheme": np.array(scheme),
        "A_off": off.A,
        "B_off": off.B,
        "C": on.C,
        "D": on.D,
        "x": field.x,
        "y": field.y,
    }
    if flows:
        arrays |= {
            "velocities": np.array([flows.low, flows.high]),
            "A_flow": flows.A,
            "B_flow": flows.B,
        }
    else:
        arrays |= {"A_on": on.A, "B_on": on.B}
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
            return _parts(arrays, version, kind)
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing." if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged, so save the model again: {cause}") from error
    raise InputError(
        f"{path} has format version {version}, and this lrbt reads up to version {_VERSION}. "
        "Upgrade lrbt."
    )


def _parts(arrays: dict[str, Array], version: int, kind: type[Parameters]) -> _Parts:
    def checked(name: str, *shape: int) -> Array:
        if arrays[name].shape != shape:
            raise InputError(f"{name} has shape {arrays[name].shape} instead of {shape}.")
        return matrices.real_array(name, arrays[name])

    parameters = json.loads(str(arrays["storage"]))
    storage = kind(**{f.name: parameters[f.name] for f in dataclasses.fields(kind)})
    scheme = matrices.choice("scheme", str(arrays["scheme"]), SCHEMES)
    order = len(arrays["A_off"])
    C, D = checked("C", len(OUTPUTS), order), checked("D", len(OUTPUTS), 2)
    off = System(checked("A_off", order, order), checked("B_off", order, 2), C, D)
    if version == 1:
        flows, on = None, System(checked("A_on", order, order), checked("B_on", order, 2), C, D)
    else:
        low, high = checked("velocities", 2).tolist()
        if not 0 <= low <= storage.velocity <= high:
            raise InputError(f"velocities, {low:g} to {high:g} m/s, must hold the storage's own.")
        flows = Flows(low, high, checked("A_flow", order, order), checked("B_flow", order, 2))
        on = flows.at(storage.velocity, off)
    x, y = (checked(name, arrays[name].size) for name in "xy")
    field = FieldMap(x, y, None, np.empty(0))
    if "field_state" in arrays:
        nodes = len(x) * len(y)
        from_ground = checked("field_ground", nodes).reshape(len(x), len(y))
        field = FieldMap(x, y, checked("field_state", nodes, order), from_ground)
    return storage, scheme, Dynamics(on, off, field, flows=flows)
