"""The format of saved models: a model as named arrays, and back. docs/own-models.md lists them."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrbt.errors import InputError
from lrbt.io.matching.naming import Source, option
from lrbt.linalg.matrices import Matrix, real_array
from lrbt.models.parameter import Parameter, ranges_of
from lrbt.models.parametric import ParametricSystem
from lrbt.models.reduced import ReducedSystem
from lrbt.models.reduced_parametric import ReducedParametricSystem
from lrbt.models.second_order import SecondOrderSystem
from lrbt.models.system import System
from lrbt.support.names import names_of, renamed

FORMAT_VERSION = 4
#: A model is marked with the lowest format that holds it, so that older releases can read it.
_FORMAT_1 = {"A", "B", "C", "D", "E", "V", "W", "hsv", "error_bound", "offset"}
_NEW_IN_FORMAT_3 = {"field_error", "parameter_names"}

_BASES = ("V", "W", "projector")
#: The short vectors and the numbers of a reduced model, each saved if the model has it.
_VECTORS = ("band", "input_scale", "output_scale", "x0_bounds", "kept_poles")
_NUMBERS = ("error_bound", "offset", "relative_error", "reference_error", "field_error")
_REFERENCE, _PROOF = "reference_", "residual_factor"


def arrays_of(model: Any, bases: bool) -> dict[str, Matrix]:
    """What is saved. A or K comes last, so that a file cut between two variables is no model."""
    arrays = {side: _encoded(names) for side, names in names_of(model).items() if names}
    if bases and any(getattr(model, name, None) is None for name in "VW"):
        raise InputError("This model has no bases V and W. Save it without bases=True.")
    if isinstance(model, SecondOrderSystem):
        damping = {"rayleigh": np.array(model.rayleigh)} if model.rayleigh else {"D": model.damping}
        arrays |= damping | {"Cv": model.C_velocity}
        return arrays | {name: getattr(model, name) for name in "CBMK"}
    has_fields = getattr(model, "field_error", None) is not None
    arrays |= _present(model, _BASES if bases else ("V",) * has_fields)
    for name, value in _present(model, _VECTORS).items():
        if len(value):  # a complex number is saved as its two parts
            arrays[name] = np.array(value, complex if name == "kept_poles" else float).view(float)
    arrays |= {name: np.array(value) for name, value in _present(model, ("hsv", *_NUMBERS)).items()}
    if isinstance(model, ParametricSystem):
        arrays["parameter_names"] = _encoded(tuple(model.parameters))
        arrays["parameter_ranges"] = ranges_of(model.parameters).ravel()
        arrays |= _terms(model, "")
    if isinstance(model, ReducedParametricSystem):
        arrays |= _terms(model.reference, _REFERENCE) | _present(model, [_PROOF])
        constant = _present(model.reference, "EDCBA")
        arrays |= {f"{_REFERENCE}{letter}_const": M for letter, M in constant.items()}
    return arrays | _present(model, "EDCBA")


def version_of(arrays: Mapping[str, Matrix]) -> int:
    """The lowest format that holds these arrays."""
    if _PROOF in arrays:
        return FORMAT_VERSION
    if arrays.keys() & _NEW_IN_FORMAT_3:
        return 3
    return 1 if arrays.keys() <= _FORMAT_1 else 2


def checksum(arrays: Mapping[str, Matrix]) -> int:
    """CRC-32 of the names, shapes and numbers, which survives a change of line endings."""
    total = 0
    for name, M in arrays.items():
        total = zlib.crc32(name.encode(), total)
        for part in (M.shape, M.indptr, M.indices, M.data) if sp.issparse(M) else (M.shape, M):
            total = zlib.crc32(np.asarray(part, dtype="<f8").tobytes(), total)
    return total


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


def restore(system: System | SecondOrderSystem, source: Source) -> Any:
    """The model that was saved, given the ``system`` made of its matrices."""
    held, model = source.contents, system
    if held.keys() & {"error_bound", "parameter_names"}:
        try:
            model = _rebuild(system, source)
        except (KeyError, TypeError, AttributeError) as error:  # a part is missing, or one too many
            raise _altered(source) from error
    names = {side: _decoded(held[side].read()) for side in names_of(model) if side in held}
    model = renamed(model, **names)
    if "checksum" in held:
        arrays = arrays_of(model, bases=getattr(model, "W", None) is not None)
        if checksum(arrays) != _number(source, "checksum"):
            raise _altered(source)
    return model


def _rebuild(system: Any, source: Source) -> Any:
    """A reduced or a parametric model, or one that is both."""
    held = source.contents
    matrices = [getattr(system, letter) for letter in "ABCDE"]
    if "error_bound" not in held:
        return ParametricSystem(*matrices, parameters=_parameters(source, ""))
    facts: dict[str, Any] = {name: _number(source, name) for name in _NUMBERS if name in held}
    arrays = (*_BASES, *_VECTORS, _PROOF)
    facts |= {name: real_array(name, held[name].read()) for name in arrays if name in held}
    if "parameter_names" in held:
        names = {letter: f"{_REFERENCE}{letter}_const" for letter in "ABCDE"}
        constant = {letter: held[name].read() for letter, name in names.items() if name in held}
        facts["reference"] = ParametricSystem(
            **constant, parameters=_parameters(source, _REFERENCE)
        )
        return ReducedParametricSystem(*matrices, parameters=_parameters(source, ""), **facts)
    if system.E is not None or "offset" not in held:
        raise _altered(source)
    if "kept_poles" in facts:
        facts["kept_poles"] = facts["kept_poles"].ravel().view(complex)
    return ReducedSystem(*matrices, hsv=held["hsv"].read(), **facts)


def _term_name(prefix: str, letter: str, number: int) -> str:
    """dA_dp1 is what the first parameter adds to A. No such name passes for a second system's A."""
    return f"{prefix}d{letter}_dp{number}"


def _terms(family: ParametricSystem, prefix: str) -> dict[str, Matrix]:
    return {
        _term_name(prefix, letter, number): M
        for number, parameter in enumerate(family.parameters.values(), 1)
        for letter, M in parameter.terms.items()
    }


def _parameters(source: Source, prefix: str) -> dict[str, Parameter]:
    held, found = source.contents, {}
    ranges = held["parameter_ranges"].read().reshape(-1, 2)
    for number, name in enumerate(_decoded(held["parameter_names"].read()), 1):
        names = {letter: _term_name(prefix, letter, number) for letter in "ABCE"}
        terms = {letter: held[term].read() for letter, term in names.items() if term in held}
        found[name] = Parameter(ranges[number - 1], **terms)
    return found


def _present(model: Any, names: Any) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(model, name, None)) is not None}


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
