"""modelDescription.xml, which tells a simulator of an FMU's variables and abilities."""

import xml.etree.ElementTree as ET
from collections.abc import Iterable
from importlib.metadata import version

import numpy as np

from lrbt.io.export import model
from lrbt.io.export.fmu.unit import Unit

_BOTH_CAN = ("canGetAndSetFMUstate", "providesDirectionalDerivative")
_ABILITIES = {
    "ModelExchange": ("completedIntegratorStepNotNeeded", *_BOTH_CAN),
    "CoSimulation": ("canHandleVariableCommunicationStepSize", "canInterpolateInputs", *_BOTH_CAN),
}
#: These need a model that is linear in all of its inputs, which parameters are not.
_ONLY_IF_LINEAR = ("providesDirectionalDerivative", "canInterpolateInputs")
_KINDS = {
    "input": {"causality": "input"},
    "parameter": {"causality": "input"},
    "output": {"causality": "output"},
    "initial": {"causality": "parameter", "variability": "fixed"},
    "state": {"initial": "calculated"},
    "derivative": {},
    "constant": {"variability": "constant"},
}


def description(unit: Unit) -> bytes:
    """The file's content."""
    root = ET.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=unit.name,
        guid=unit.guid,
        description=model.summary(unit.rom),
        generationTool=f"lrbt {version('lrbt')}",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    for kind, abilities in _ABILITIES.items():
        flags = dict.fromkeys((*abilities, "canNotUseMemoryManagementFunctions"), "true")
        for ability in _ONLY_IF_LINEAR if model.parameters_of(unit.rom) else ():
            flags.pop(ability, None)
        interface = ET.SubElement(root, kind, flags, modelIdentifier=unit.identifier)
        ET.SubElement(ET.SubElement(interface, "SourceFiles"), "File", name="model.c")
    ET.SubElement(ET.SubElement(root, "LogCategories"), "Category", name="logStatusError")
    indices = _add_variables(ET.SubElement(root, "ModelVariables"), unit)
    _add_structure(ET.SubElement(root, "ModelStructure"), unit, indices)
    ET.indent(root)
    return bytes(ET.tostring(root, "UTF-8", xml_declaration=True))


def _add_variables(parent: ET.Element, unit: Unit) -> dict[str, list[int]]:
    """Add the variables in the order that model.c expects, and return the indices of each kind."""
    rom = unit.rom
    indices: dict[str, list[int]] = {kind: [] for kind in _KINDS}

    def add(kind: str, name: str, text: str = "", **numbers: float) -> None:
        is_port = kind in ("input", "parameter", "output")
        while not is_port and name in unit.ports:  # the user's names come first
            name = f"_{name}"
        facts = {"name": name, "valueReference": str(len(parent))} | _KINDS[kind]
        facts |= {"description": text} if text else {}
        variable = ET.SubElement(parent, "ScalarVariable", facts)
        ET.SubElement(variable, "Real", {key: str(value) for key, value in numbers.items()})
        indices[kind].append(len(parent))

    names = iter(unit.ports)
    for _ in range(rom.n_inputs):
        add("input", next(names), start=0)
    for (low, high), start in zip(model.ranges(rom), model.middle(rom), strict=True):
        add("parameter", next(names), start=start, min=low, max=high)
    for name in names:
        add("output", name)
    for i, start in enumerate(unit.x0, 1):
        add("initial", f"initial_state_{i}", f"state {i} at the start", start=start)
    for i, nominal in enumerate(unit.nominals, 1):
        add("state", f"state_{i}", nominal=nominal)
    for i, state in enumerate(indices["state"], 1):
        add("derivative", f"der(state_{i})", derivative=state)
    for name, (value, text) in unit.constants.items():
        add("constant", name, text, start=value)
    return indices


def _add_structure(parent: ET.Element, unit: Unit, indices: dict[str, list[int]]) -> None:
    """Say which inputs reach each output directly, so that a feedback loop is no algebraic one."""
    outputs, derivatives, initial = (
        ET.SubElement(parent, tag) for tag in ("Outputs", "Derivatives", "InitialUnknowns")
    )

    def add(group: ET.Element, index: int, known: Iterable[int] | None = None) -> None:
        facts = {} if known is None else {"dependencies": " ".join(map(str, known))}
        ET.SubElement(group, "Unknown", {"index": str(index)} | facts)

    terms = model.terms_of(unit.rom).C[1:]
    reaches = np.column_stack([unit.rom.D, *(np.any(C, axis=1) for C in terms)])
    for index, row in zip(indices["output"], reaches, strict=True):
        direct = [(indices["input"] + indices["parameter"])[j] for j in np.flatnonzero(row)]
        add(outputs, index, direct + indices["state"])
        add(initial, index, direct + indices["initial"])
    for index, start in zip(indices["state"], indices["initial"], strict=True):
        add(initial, index, [start])
    for index in indices["derivative"]:
        add(derivatives, index)
        add(initial, index)
