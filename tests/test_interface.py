"""What was public stays as it was. `python tests/interface_record.py` records what is new."""

import argparse
import ast
import copy
import dataclasses
import inspect
import re
from importlib.util import resolve_name

import pytest
from interface_record import (
    breaks,
    commands,
    describe,
    extended,
    interface,
    read_record,
    unrecorded,
)
from output_columns import RUNS
from public_names import PACKAGE, public_modules, public_objects, takes_arguments

from s2dw_mpi.cli.parser import build


def parsers_below(parser):
    """Yields a parser and those of all its commands."""
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from parsers_below(command)


@pytest.fixture(scope="module")
def current():
    return interface()


def test_nothing_recorded_has_changed(current):
    problems = breaks(read_record(), current)
    assert not problems, "\n".join(problems)


def test_everything_public_is_recorded(current):
    additions = unrecorded(read_record(), current)
    remedy = "Make these private, or run `python tests/interface_record.py`:"
    assert not additions, "\n".join([remedy, *additions])


def test_every_command_is_run_for_its_columns():
    for parser in parsers_below(build()):
        if parser.get_default("command"):
            assert any(f"s2dw-mpi {line} ".startswith(f"{parser.prog} ") for line in RUNS)


def released_function(sky, band_limit=None, *, spin=0):
    pass


@pytest.mark.parametrize(
    "changed",
    [
        lambda signal, band_limit=None, *, spin=0: None,
        lambda sky, /, band_limit=None, *, spin=0: None,
        lambda sky, *, band_limit=None, spin=0: None,
        lambda sky, grid=None, band_limit=None, *, spin=0: None,
        lambda sky, band_limit, *, spin=0: None,
        lambda sky, band_limit=None, *, spin=2: None,
        lambda sky, band_limit=None: None,
        lambda sky, band_limit=None, *, spin=0, mask: None,
    ],
    ids=lambda function: str(inspect.signature(function)),
)
def test_a_changed_signature_is_a_break_that_recording_cannot_hide(changed):
    record = describe("f", released_function)
    current = describe("f", changed)
    assert breaks(record, current)
    assert breaks(extended(record, current), current) == breaks(record, current)


def test_a_new_optional_argument_only_has_to_be_recorded():
    record = describe("f", released_function)
    current = describe("f", lambda sky, band_limit=None, *, spin=0, mask=None: None)
    assert not breaks(record, current)
    assert unrecorded(record, current) == ["f: mask"]
    assert extended(record, current) == current


def test_read_options_may_become_explicit_keywords():
    record = describe("f", lambda path, **options: None)
    assert record == describe("f", lambda path, *, ordering=None, **options: None)
    assert breaks(record, describe("f", lambda path, *, ordering="ring", **options: None))
    assert "f: field was" in breaks(record, describe("f", lambda path, *, ordering=None: None))[0]


def test_a_function_with_two_forms_is_held_to_both():
    def redesigned(field, wavelets=None):
        pass

    record = describe("f", released_function)
    redesigned.released = released_function
    assert not breaks(record, describe("f", redesigned))
    assert unrecorded(record, describe("f", redesigned)) == ["f, second form"]
    redesigned.released = lambda sky: None
    assert breaks(record, describe("f", redesigned))


@pytest.mark.parametrize(
    "fields",
    [
        [("alm", list)],
        [("values", list), ("steps", int, 0)],
        [("alm", list), ("steps", int, 1)],
        [("alm", list), ("steps", int, dataclasses.field(default_factory=list))],
    ],
)
def test_a_changed_dataclass_is_a_break(fields):
    released = dataclasses.make_dataclass("Fit", [("alm", list), ("steps", int, 0)])
    changed = dataclasses.make_dataclass("Fit", fields)
    assert breaks(describe("Fit", released), describe("Fit", changed))


@pytest.mark.parametrize(
    ("flag", "setting", "value"),
    [
        ("--band-limit", "option_strings", ["--band-limit"]),
        ("--band-limit", "required", True),
        ("--alpha", "default", 3.0),
        ("--grid", "choices", ["equiangular"]),
        ("--overwrite", "nargs", None),
        ("input", "nargs", "?"),
    ],
)
def test_a_changed_flag_is_a_break(flag, setting, value):
    parser = next(p for p in parsers_below(build()) if p.prog == "s2dw-mpi analysis")
    record = commands(parser)
    action = next(a for a in parser._actions if flag in (*a.option_strings, a.dest))
    setattr(action, setting, value)
    assert breaks(record, commands(parser))


@pytest.mark.parametrize(
    ("name", "item"),
    [
        ("s2dw_mpi.jax.analysis", "parts"),
        ("s2dw_mpi.torch.synthesis_map", "nside"),
        ("s2dw_mpi.sphere.SkyMap, members", "rows"),
        ("s2dw_mpi.sphere.DistributedAlm, members", "__add__"),
        ("stats sky.h5 stats.csv --bins 2 > stats.csv", "depth"),
        ("info sky.h5 --json > printed", "depths[].first_l"),
        ("convert sky.fits alm.txt > alm.txt", "imag"),
        ("simulate alm.fits -B 16 --output-kind alm > alm.fits", "HDU 1: index"),
    ],
)
def test_a_renamed_item_of_the_record_is_noticed(name, item):
    record = read_record()
    current = copy.deepcopy(record)
    current[name]["renamed"] = current[name].pop(item)
    assert len(breaks(record, current)) == 1
    assert unrecorded(record, current) == [f"{name}: renamed"]


def test_every_argument_is_explained():
    unexplained = []
    for path, value in public_objects():
        text = inspect.getdoc(value) or ""
        if not text and (takes_arguments(value) or isinstance(value, property)):
            unexplained.append(path)
        if not takes_arguments(value) or value in (tuple.count, tuple.index):
            continue
        for name in inspect.signature(value).parameters:
            if name != "self" and not re.search(rf"`{name}\b|^ +\**{name}: ", text, re.M):
                unexplained.append(f"{path}({name})")
    assert not unexplained, "\n".join(unexplained)


def imported_names(source):
    """The full names of all that a file imports from the package, however it spells them."""
    package = ".".join(source.relative_to(PACKAGE.parent).parent.parts)
    names = set()
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names |= {f"{module}.{alias.name}" for alias in node.names}
    return {name for name in names if name.startswith("s2dw_mpi.")}


@pytest.mark.parametrize(("folder", "package"), [("apps", "apps"), ("cli/commands", "cli")])
def test_applications_and_commands_import_only_public_names(folder, package):
    public = {path for path, _ in public_objects()} | set(public_modules())
    imported = set().union(*map(imported_names, (PACKAGE / folder).rglob("*.py")))
    # These hold only the defaults and choices of public keywords, which their docstrings show.
    constants = ("s2dw_mpi._defaults", "s2dw_mpi._choices")
    imported = {name for name in imported if not name.startswith(constants)}
    assert len(imported) > 20
    assert not {name for name in imported - public if not name.startswith(f"s2dw_mpi.{package}.")}


def test_every_option_has_a_long_name():
    for parser in parsers_below(build()):
        for action in parser._actions:
            assert not action.option_strings or action.option_strings[-1].startswith("--")
