"""What a release offered is still there: its names, members, arguments, defaults and flags.

Each file in released/ is what this script printed with that release installed:

    python tests/test_released.py > tests/released/COMMIT.json
"""

import argparse
import dataclasses
import functools
import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

import lrbt
from lrbt import cli, geothermal

RELEASES = sorted(Path(__file__).with_name("released").glob("*.json"))
#: Flags whose default the command fills in, since it has to know whether they were given.
FILLED_IN = {"B": "auto", "C": "auto", "tol": 1e-8}
OPERATORS = {"__add__", "__mul__", "__rmul__", "__len__", "__iter__", "__call__"}


@functools.cache
def results():
    """Instances, which show the members that a class gets only when it is made."""
    system = lrbt.gallery.heat(4)
    balancing, model = lrbt.balance(system), geothermal.Storage().discretize(2, 6)
    run = model.simulate(geothermal.Schedule.paper(), interval=3600)
    found = [system, balancing, balancing.truncate(2), model, run]
    found += [lrbt.UnstableSystemError("", 1.0), lrbt.ConvergenceError("", None)]
    if hasattr(lrbt, "SecondOrderSystem"):
        found += [lrbt.SecondOrderSystem([[1]], [[1]], [1], [1], rayleigh=(1, 0)), run.totals]
    return {type(each): each for each in found}


def parameters(function):
    """The parameters as in a definition, such as ``["A", "D=None", "*", "tol=1e-08"]``."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # an exception that has no constructor of its own
        return []
    if function.__name__ in ("reduce", "validate") and "options" in [each.name for each in found]:
        # These hand their options on.
        options = [*inspect.signature(lrbt.balance).parameters.values()][1:]
        found = [*found][:-1] + [each.replace(default=...) for each in options] + [*found][-1:]
    words = []
    for each in found:
        if each.name[0] == "_" and each.default is not each.empty:
            continue
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        is_set = each.default is not each.empty
        words.append(
            {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
            + each.name
            + (f"={each.default!r}" if is_set else "")
        )
    return words


def described(name, thing):
    """The parameters of a function, or those of a class and each of its members."""
    if inspect.isfunction(thing):
        return {name: parameters(thing)}
    if not inspect.isclass(thing):
        return {name: None}
    # Such a class comes from a function, and its constructor takes parts that were never offered.
    is_made_by_lrbt = thing.__name__ in ("Balancing", "Model", "ReducedModel")
    found = {name: None if is_made_by_lrbt else parameters(thing)}
    members = dir(results().get(thing, thing))
    if dataclasses.is_dataclass(thing):
        members += [field.name for field in dataclasses.fields(thing)]
    for member in members:
        if (member[0] != "_" or member in OPERATORS) and not hasattr(Exception, member):
            value = getattr(thing, member, None)
            is_method = inspect.isroutine(value) and callable(value) and member[0] != "_"
            found[f"{name}.{member}"] = parameters(value) if is_method else None
    for base in thing.__mro__[1:-1]:
        if base.__module__ == "builtins" or base.__name__ in [*lrbt.__all__, "Model"]:
            found[f"{name} is a {base.__name__}"] = None
    return found


def names():
    """All that the packages export, and the types of the results that they do not."""
    packages = [m.name for m in pkgutil.walk_packages(lrbt.__path__, "lrbt.") if m.ispkg]
    found = {}
    for path in {"lrbt", "lrbt.gallery", "lrbt.plot", *packages}:
        found |= {f"{path}.{n}": None for n in getattr(import_module(path), "__all__", ())}
    for path in ("errors", "interop", "system", "validation"):
        module = import_module(f"lrbt.{path}")
        own = [n for n in lrbt.__all__ if inspect.getmodule(getattr(lrbt, n)) is module]
        found |= {f"lrbt.{path}.{n}": None for n in own}
    return [*found, "lrbt.validation.Validation", "lrbt.cli.main"]


def flags():
    """For each command, its flags: how many values each takes, its default, and its choices."""
    found = {}
    commands = next(a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            default = FILLED_IN.get(action.dest) if action.default is None else action.default
            for flag in action.option_strings or [action.dest]:
                found[f"lrbt {command} {flag}"] = {
                    "values": action.nargs,
                    "default": repr(default),
                    "choices": action.choices and sorted(action.choices),
                    "required": action.required,
                }
    return found


def interface(paths):
    found = {}
    for path in paths:
        found |= described(path, pkgutil.resolve_name(path))
    return found | flags()


def call_breaks(old, new):
    """Why a call that fitted the ``old`` parameters means something else with the ``new`` ones."""
    old = [new[k] if word[0] == "_" else word for k, word in enumerate(old)]  # its name is private
    defaults = dict(word.partition("=")[::2] for word in new)
    if takes_any := any(word.startswith("**") for word in new):
        defaults = dict(word.partition("=")[::2] for word in old) | defaults
    positional = [[], []]
    for found, words in zip(positional, (old, new), strict=True):
        for word in words:
            if word[0] == "*":
                break
            found.append(word.partition("=")[0])
    if positional[1][: len(positional[0])] != positional[0]:
        yield f"the order was {positional[0]}, and is {positional[1]}"
    before = dict(word.partition("=")[::2] for word in old if word[0] != "*")
    for name, default in before.items():
        if name not in defaults and not takes_any:
            yield f"{name} is gone"
        elif default not in ("", "Ellipsis", defaults[name]):
            yield f"{name} defaulted to {default}, and now to {defaults[name] or 'nothing'}"
    for name, default in defaults.items():
        if name[0] != "*" and name not in before and not default:
            yield f"{name} is new and has no default"


def flag_breaks(old, new):
    if new["values"] != old["values"] and (old["values"], new["values"]) != (None, "+"):
        yield f"it took {old['values']} values, and takes {new['values']}"
    if new["default"] != old["default"]:
        yield f"it defaulted to {old['default']}, and now to {new['default']}"
    if new["choices"] and (lost := set(old["choices"] or ["any value"]) - set(new["choices"])):
        yield f"it no longer takes {lost}"
    if new["required"] and not old["required"]:
        yield "it is now required"


def breaks(release):
    then = json.loads(release.read_text(encoding="utf-8"))
    paths = []
    for path in then.pop("names"):
        try:
            pkgutil.resolve_name(path)
            paths.append(path)
        except (ImportError, AttributeError):
            continue  # reported as gone below
    now = interface(paths)
    for name, old in then.items():
        if name not in now:
            yield f"{name} is gone"
        elif old is not None:
            compare = flag_breaks if isinstance(old, dict) else call_breaks
            yield from (f"{name}: {why}" for why in compare(old, now[name] or []))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_of_a_release_is_broken(release):
    assert list(breaks(release)) == []


@pytest.mark.parametrize(
    "new",
    [["b=1", "a"], ["a", "*", "b=1"], ["a", "b=2"], ["a"], ["a", "b"], ["a", "b=1", "*", "c"]],
)
def test_a_changed_signature_is_noticed(new):
    assert list(call_breaks(["a", "b=1"], new))
    assert not list(call_breaks(["a", "b=1"], ["a=0", "b=1", "c=2"]))


if __name__ == "__main__":
    entries = {"names": sorted(names())} | dict(sorted(interface(names()).items()))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    print("{", ",\n".join(lines), "}", sep="\n")
