"""The mesh in an input deck of Abaqus or CalculiX. meshio's reader loses the nodes' labels."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from lrbt.linalg.matrices import Array

#: The name of an element's type holds its number of nodes, which gives its shape.
_SHAPES = {
    r"(?:C3D|^SC)(\d+)": {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
    | {10: "tetra10", 15: "wedge15", 20: "hexahedron20"},
    r"(?:C2D|CP[SE]G?|CG?AX|[MR]3D|^D?S|^STRI)(\d)": {3: "triangle", 4: "quad"}
    | {6: "triangle6", 8: "quad8", 9: "quad9"},
    r"(?:C1D|T[23]D)(\d)": {2: "line", 3: "line3"},
}
_GENERATORS = ("SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


def read_deck(path: Path) -> tuple[Array, dict[str, Any]]:
    """The nodes' labels, and the arguments of a `meshio.Mesh`. Names of sets are in capitals."""
    nodes: dict[int, list[float]] = {}
    blocks: list[tuple[str, Array]] = []
    # The assembly may use a name again that its part has used.
    sets: dict[tuple[str, str], list[int]] = {}
    of_part: dict[tuple[str, str], list[int]] = {}
    instance, placing, seen = "", [], set[str]()
    # A keyword's line goes on in the next if it ends in a comma.
    pieces = re.split(r"(?m)^\*(.*(?:(?<=,)\n[^*\n]*(?:=|GENERATE).*)*)", _text(path).upper())
    for head, body in zip(pieces[1::2], pieces[2::2], strict=True):
        key, lines = head.split(",")[0].replace(" ", ""), [*filter(None, body.split("\n"))]
        pairs = re.findall(r',\s*(\w+) *=? *("[^"]*"|[^,]*)', head)
        options, members = {name: value.strip('" ') for name, value in pairs}, []
        if key in seen & {"PART", "INSTANCE"} or (key == "NODE" and "ENDINSTANCE" in seen):
            raise ValueError(
                "it has several parts or instances, or nodes outside its instance, and each of "
                "those has its own labels. Merge them into one part, and export the matrices again."
            )
        if (key in _GENERATORS and lines) or (key == "NODE" and options.get("SYSTEM", "R") != "R"):
            raise ValueError(f"*{head} is not applied. List all elements, and nodes in x, y and z.")
        seen.add(key)
        if key == "NODE":
            members = [int(line.split(",")[0]) for line in lines]
            nodes.update(zip(members, (_numbers(line, 4)[1:] for line in lines), strict=True))
        elif key == "ELEMENT" and lines:
            blocks.append(_elements(options.get("TYPE", ""), lines))
            members = blocks[-1][1][:, 0].tolist()
        elif key in ("NSET", "ELSET") and "GENERATE" in options:
            spans = (map(int, _numbers(line, 3)) for line in lines)
            members = [k for low, high, step in spans for k in range(low, high + 1, step or 1)]
        elif key == "NSET" and "ELSET" in options:
            chosen = _members("ELSET", options["ELSET"], of_part | sets)
            members = [k for _, rows in blocks for k in rows[np.isin(rows[:, 0], chosen), 1:].flat]
        elif key in ("NSET", "ELSET"):
            members = _members(key, body, of_part | sets)
        elif key == "INSTANCE":
            instance, placing = options.get("NAME", ""), lines
        elif key == "ENDINSTANCE":
            of_part, sets = sets | {(k, f"{instance}.{n}"): s for (k, n), s in sets.items()}, {}
        kind = "NSET" if key in ("NODE", "NSET") else "ELSET"
        if key in ("NODE", "NSET", "ELEMENT", "ELSET") and kind in options:
            sets.setdefault((kind, options[kind]), []).extend(members)

    labels, sets = np.array([*nodes], int), of_part | sets
    if missing := [k for _, rows in blocks for k in np.setdiff1d(rows[:, 1:], labels)]:
        raise ValueError(f"an element has the node {missing[0]}, which no *NODE defines.")
    order, points = labels.argsort(), np.reshape([*nodes.values()], (-1, 3))
    points += _numbers("".join(placing[:1]), 3)
    if placing[1:] and (turn := np.array(_numbers(placing[1], 7)))[6]:  # two points and an angle
        axis = (turn[3:6] - turn[:3]) / np.linalg.norm(turn[3:6] - turn[:3])
        points = turn[:3] + Rotation.from_rotvec(axis * np.radians(turn[6])).apply(
            points - turn[:3]
        )
    cells = [(shape, order[labels[order].searchsorted(rows[:, 1:])]) for shape, rows in blocks]
    mesh: dict[str, Any] = {"points": points, "cells": cells, "point_sets": {}, "cell_sets": {}}
    for (kind, name), members in sets.items():
        if kind == "NSET":
            mesh["point_sets"][name] = np.flatnonzero(np.isin(labels, members))
        else:
            mesh["cell_sets"][name] = [np.flatnonzero(np.isin(b[:, 0], members)) for _, b in blocks]
    return labels, mesh


def _text(path: Path) -> str:
    """The lines without comments, and with the files that they name put in."""
    lines = []
    for line in map(str.strip, path.read_text("utf-8-sig", "replace").split("\n")):
        if found := re.match(r'(?i)\*(INCLUDE|NODE|ELEMENT) *,.*\bINPUT *= *"?([^",]+)', line):
            beside = path.parent / found[2].strip()
            lines += [line] * (found[1].upper() != "INCLUDE")
            lines.append(_text(beside if beside.exists() else Path(found[2].strip())))
        elif not line.startswith("**"):
            lines.append(line)
    return "\n".join(lines)


def _numbers(line: str, count: int) -> list[float]:
    """The first ``count`` numbers of a line. One that is left out is zero."""
    words = (line.replace("D", "E") + "," * count).split(",")[:count]
    return [float(word.strip() or 0) for word in words]


def _elements(name: str, lines: list[str]) -> tuple[str, Array]:
    """The shape, and a row for each element: its label, and its nodes' labels in VTK's order."""
    family = re.sub("^B[23][13]", "T3D2", re.sub("^B[23]2", "T3D3", name))  # beams
    for pattern, shapes in _SHAPES.items():
        if (found := re.search(pattern, family)) and (count := int(found[1])) in shapes:
            # An element may take several lines, and a beam may have a node for its orientation.
            width = max(1 + count, len(lines[0].replace(",", " ").split()))
            numbers = np.array(" ".join(lines).replace(",", " ").split(), int)
            if len(numbers) % width:
                raise ValueError(f"not every element of the type {name} has {count} nodes.")
            columns = [0, 1, 3, 2] if shapes[count] == "line3" else range(1 + count)
            return shapes[count], numbers.reshape(-1, width)[:, columns]
    raise ValueError(f"the element type {name!r} has no known shape. Give a copy without it.")


def _members(kind: str, text: str, sets: dict[tuple[str, str], list[int]]) -> list[int]:
    """The labels in a list of labels and earlier sets. Either may have its instance before it."""
    members = []
    for word in (word.strip('" ') for word in re.findall(r'"[^"]*"|[^,\s][^,\n]*', text)):
        if (kind, word) not in sets and not word.split(".")[-1].isdecimal():
            raise ValueError(f"an *{kind} names the set {word}, which is not defined above it.")
        members += sets[kind, word] if (kind, word) in sets else [int(word.split(".")[-1])]
    return members
