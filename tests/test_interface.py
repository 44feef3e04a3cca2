"""What was public stays public. Run this file to add new names to the record."""

import argparse
import ast
import importlib
import inspect
import json
import re

import pytest
from launching import DATA, ROOT

from s2dw_mpi.cli.parser import build

RECORD = DATA / "interface.json"
MODULES = [
    "",
    ".errors",
    ".parallel",
    ".wavelets",
    ".wavelets.design",
    ".sphere",
    ".io",
    ".transform",
    ".apps",
    ".apps.strings",
    ".plot",
    ".cli",
]


def arguments(function):
    """Positional ones carry their place, which must not change either."""
    parameters = inspect.signature(function).parameters.values()
    return [
        p.name if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else f"{i}:{p.name}"
        for i, p in enumerate(parameters)
    ]


# Their constructors are private: users get them from functions.
RESULTS = ("Coefficients", "CoefficientStream", "SignalFile", "StringModel")


def public_objects():
    """Every public name with its value, and those of the classes' members."""
    for module in (importlib.import_module(f"s2dw_mpi{name}") for name in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path, value
            if inspect.isclass(value) and not issubclass(value, Exception):
                members = (m for m in dir(value) if not m.startswith("_"))
                yield from ((f"{path}.{member}", getattr(value, member)) for member in members)


def takes_arguments(value):
    if inspect.isclass(value):
        return value.__name__ not in RESULTS and not issubclass(value, Exception)
    return inspect.isroutine(value) and callable(value)


def library():
    for path, value in public_objects():
        yield path, arguments(value) if takes_arguments(value) else []


def commands(parser):
    flags = []
    for action in parser._actions:
        flags += action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for subparser in action.choices.values():
                yield from commands(subparser)
        else:
            flags += [f"{action.dest}={choice}" for choice in action.choices or ()]
    yield parser.prog, flags


def interface():
    return dict(library()) | dict(commands(build()))


def test_nothing_public_has_gone():
    now = interface()
    for name, recorded in json.loads(RECORD.read_text()).items():
        assert set(recorded) <= set(now[name]), name


def test_nothing_is_public_by_accident():
    assert set(interface()) == set(json.loads(RECORD.read_text()))


def test_every_argument_is_explained():
    unexplained = []
    for path, value in public_objects():
        text = inspect.getdoc(value) or ""
        if not text and (takes_arguments(value) or isinstance(value, property)):
            unexplained.append(path)
        for name in inspect.signature(value).parameters if takes_arguments(value) else ():
            if name != "self" and not re.search(rf"`{name}\b|^ +\**{name}: ", text, re.M):
                unexplained.append(f"{path}({name})")
    assert not unexplained


@pytest.mark.parametrize(("folder", "own"), [("apps", "apps"), ("cli/commands", "cli")])
def test_applications_and_commands_import_only_public_names(folder, own):
    public = {path for path, _ in public_objects()} | {f"s2dw_mpi{name}" for name in MODULES}
    imported = {
        f"{node.module}.{alias.name}"
        for path in (ROOT / "s2dw_mpi" / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("s2dw_mpi")
        for alias in node.names
    }
    assert len(imported) > 20
    assert not {name for name in imported - public if not name.startswith(f"s2dw_mpi.{own}.")}


def test_every_option_has_a_long_name():
    parsers = [build()]
    for parser in parsers:
        for action in parser._actions:
            assert not action.option_strings or action.option_strings[-1].startswith("--")
            parsers += action.choices.values() if isinstance(action.choices, dict) else ()


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name, found in interface().items():
        record[name] = list(dict.fromkeys(record.get(name, []) + found))
    lines = (f" {json.dumps(name)}: {json.dumps(items)}" for name, items in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
