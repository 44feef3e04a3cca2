"""Describes the public interface, and compares it with the record in data/interface.json.

An interface has an entry for each public name, command and output. An entry maps each of its
items (arguments, attributes, flags, columns) to a few words that say all that is promised of it.

Run this file to add what is new to the record. It never alters or drops what is there.
"""

import argparse
import dataclasses
import inspect
import itertools
import json
import sys

from launching import DATA
from output_columns import output_columns
from public_names import (
    instance_attributes,
    is_function,
    load,
    own_classes,
    public_modules,
    takes_arguments,
)

from s2dw_mpi.cli.parser import build
from s2dw_mpi.io import ReadOptions

RECORD = DATA / "interface.json"
# An argument of a command that had to be given once can still be, if it becomes one of these.
WIDENINGS = {
    "one value, required": ("one value, default None", "any number of values, default None"),
}
REQUIRED = "required"
OPERATORS = [
    f"__{name}__"
    for name in (
        *("add", "sub", "mul", "truediv", "neg", "radd", "rsub", "rmul"),
        *("iadd", "isub", "imul", "itruediv", "getitem", "setitem", "iter", "len"),
        *("contains", "call", "enter", "array"),
    )
]


def interface():
    return library() | commands(build()) | output_columns()


def library():
    entries = {}
    for module in map(load, public_modules()):
        for name in module.__all__:
            entries |= describe(f"{module.__name__}.{name}", getattr(module, name))
    return entries


def describe(path, value):
    """The entries of one public name."""
    if inspect.isclass(value):
        return _class_entries(path, value)
    if hasattr(value, "released"):
        # Calls in the released form go to this attribute, so that is what must match the release.
        return {path: _arguments(value.released), f"{path}, second form": _arguments(value)}
    return {path: _arguments(value) if is_function(value) else {}}


def _class_entries(path, cls):
    if issubclass(cls, Exception):
        return {path: {base.__name__: "catches it" for base in cls.__mro__[1:-1]}}
    # A field may become a property, or the reverse, so all such members are alike here.
    members = dict.fromkeys(instance_attributes(cls), "attribute")
    methods = {}
    for name in dir(cls):
        if name in OPERATORS and any(name in vars(base) for base in own_classes(cls)):
            members[name] = "operator"
        elif name.startswith("_"):
            continue
        elif is_function(getattr(cls, name)):
            needs_instance = inspect.isfunction(inspect.getattr_static(cls, name))
            members[name] = "method" if needs_instance else "class method"
            methods[f"{path}.{name}"] = _arguments(getattr(cls, name))
        else:
            members[name] = "attribute"
    constructor = _arguments(cls) if takes_arguments(cls) else {}
    return {path: constructor, f"{path}, members": dict(sorted(members.items()))} | methods


def _arguments(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    items = {}
    for place, parameter in enumerate(parameters):
        if parameter.kind is parameter.VAR_KEYWORD and parameter.name == "options":
            # They go to ReadOptions, so a function may just as well list them as its own keywords.
            for name, promise in _arguments(ReadOptions).items():
                items.setdefault(name, promise)
        elif parameter.kind is parameter.VAR_KEYWORD:
            items["**"] = "any keywords"
        elif parameter.kind is parameter.VAR_POSITIONAL:
            items["*"] = f"any arguments from place {place}"
        elif not parameter.name.startswith("_"):
            items[parameter.name] = f"{_passing(parameter, place)}, {_default(function, parameter)}"
    return items


def _passing(parameter, place):
    if parameter.kind is parameter.KEYWORD_ONLY:
        return "keyword"
    if parameter.kind is parameter.POSITIONAL_ONLY:
        return f"place {place}"
    return f"place {place} or keyword"


def _default(function, parameter):
    default = parameter.default
    if default is parameter.empty:
        return REQUIRED
    if repr(default) == "<factory>":
        fields = {field.name: field for field in dataclasses.fields(function)}
        default = fields[parameter.name].default_factory()
    # A class or a function goes by its name, since the file that holds it is private.
    return f"default {getattr(default, '__name__', None) or repr(default)}"


def commands(parser):
    """The entries of a parser and of all the commands below it."""
    items = {}
    entries = {parser.prog: items}
    places = itertools.count()
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                entries |= commands(command)
            continue
        spellings = sorted(action.option_strings) or [f"argument {next(places)}"]
        for spelling in spellings:
            items[spelling] = _usage(action)
            for choice in action.choices or ():
                items[f"{spelling} {choice}"] = "choice"
        for first, second in itertools.combinations(spellings, 2):
            items[f"{first} and {second}"] = "aliases"
    return entries


def _usage(action):
    counts = {None: "one value", 0: "no value", "?": "0 or 1 value", "*": "any number of values"}
    facts = [counts.get(action.nargs, f"{action.nargs} values")]
    if action.const is not None:
        facts.append(f"gives {action.const!r}")
    if isinstance(action, argparse._AppendAction):
        facts.append("repeatable")
    # Before Python 3.12, argparse calls even an argument with nargs="*" required.
    may_be_empty = not action.option_strings and action.nargs in ("?", "*")
    if action.required and not may_be_empty:
        facts.append(REQUIRED)
    elif action.default is not argparse.SUPPRESS:
        facts.append(f"default {action.default!r}")
    return ", ".join(facts)


def breaks(record, current):
    """Lists what would stop a script that was written for the recorded interface."""
    problems = []
    for name, recorded_items in record.items():
        if name not in current:
            problems.append(f"{name} has gone")
            continue
        for item, promise in recorded_items.items():
            fact = current[name].get(item, "gone")
            if fact != promise and fact not in WIDENINGS.get(promise, ()):
                problems.append(f"{name}: {item} was '{promise}', and is '{fact}'")
        for item, fact in current[name].items():
            if item not in recorded_items and fact.endswith(REQUIRED):
                problems.append(f"{name}: {item} is new, so it must not be required")
    return problems


def unrecorded(record, current):
    """Lists what is public and is not in the record."""
    additions = []
    for name, items in current.items():
        if name in record:
            additions += [f"{name}: {item}" for item in items if item not in record[name]]
        else:
            additions.append(name)
    return additions


def extended(record, current):
    """The record with what is new. A new item that `breaks` an old call is left out."""
    result = {name: dict(items) for name, items in record.items()}
    for name, items in current.items():
        result.setdefault(name, {})
        for item, fact in items.items():
            if name not in record or not fact.endswith(REQUIRED):
                result[name].setdefault(item, fact)
    return result


def read_record():
    return json.loads(RECORD.read_text())


def main():
    record = read_record()
    current = interface()
    updated = extended(record, current)
    RECORD.write_text(json.dumps(updated, indent=1) + "\n")
    for addition in unrecorded(record, updated):
        print("added", addition)
    problems = breaks(record, current)
    for problem in problems:
        print("BROKEN", problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
