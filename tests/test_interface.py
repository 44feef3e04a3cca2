"""What was public stays public. Run this file to add new names to the record."""

import argparse
import importlib
import inspect
import json

from launching import DATA

from s2dw_mpi.cli.parser import build

RECORD = DATA / "interface.json"
MODULES = [
    "",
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
        p.name if p.kind is p.KEYWORD_ONLY else f"{i}:{p.name}" for i, p in enumerate(parameters)
    ]


def library():
    for module in (importlib.import_module(f"s2dw_mpi{name}") for name in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            made_by_users = not (
                inspect.isclass(value) and name in ("Coefficients", "StringModel", "S2dwError")
            )
            yield path, arguments(value) if callable(value) and made_by_users else []
            if inspect.isclass(value) and name != "S2dwError":
                for member in (m for m in dir(value) if not m.startswith("_")):
                    attribute = getattr(value, member)
                    yield (
                        f"{path}.{member}",
                        arguments(attribute)
                        if inspect.isroutine(attribute) and callable(attribute)
                        else [],
                    )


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
