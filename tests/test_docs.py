"""The manual agrees with the package on its public names, its commands and their flags."""

import re

import pytest
from launching import PAGES, ROOT
from public_names import load, public_modules

from s2dw_mpi.cli.keywords import STACKS
from s2dw_mpi.cli.parser import build

LIBRARY = ROOT / "docs/reference/library.md"
COMMANDS = ROOT / "docs/reference/commands.md"
PAGES_WITH_MEASUREMENTS = {"README.md", "docs/performance.md", "docs/validation.md"}
FLAGS_OF_OTHER_PROGRAMS = {
    "pip": "--force-reinstall --no-binary --no-build-isolation --no-deps",
    "SLURM": "--array --cpus-per-task --mpi --ntasks",
    "lfs": "--stripe-count --stripe-size",
    "benchmarks/": "--earth --launcher --pyilc",
}


@pytest.fixture(scope="module")
def program():
    return build()


@pytest.fixture(scope="module")
def flags_by_command(program):
    """`STACKS` stands among the flags of a command that takes stacks."""
    flags = {}
    for command in program.commands():
        name = command.get_default("command")
        flags[name] = set(command.flags())
        if command.takes_stacks:
            flags[name].add(STACKS)
    return flags


def table_under(page, heading):
    """The cells of each row of the first table under the only heading that matches a pattern."""
    (section,) = re.findall(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", page.read_text(), re.M | re.S)
    table = re.search(r"(^\|.*\n)+", section, re.M)[0]
    _titles, _rule, *rows = table.splitlines()
    return [row.strip("| ").split(" | ") for row in rows]


def names_in(cell):
    return re.findall(r"`([^`]+)`", cell)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("module", public_modules())
def test_the_library_page_lists_exactly_the_public_names(module):
    # Two modules may share a heading, as in "s2dw_mpi.jax and s2dw_mpi.torch".
    heading = rf"(?:\S+ and )?{re.escape(module)}(?: and \S+)?"
    listed = []
    for names, _purpose in table_under(LIBRARY, heading):
        listed += names_in(names)
    assert sorted(listed) == sorted(load(module).__all__)


def test_every_command_is_listed(flags_by_command):
    listed = [command.strip("`") for command, _, _ in table_under(COMMANDS, "All commands")]
    assert sorted(listed) == sorted(flags_by_command)


def test_each_group_of_flags_is_listed_with_the_commands_that_take_it(flags_by_command):
    listed = {}
    actual = {}
    for group, flags, commands in table_under(COMMANDS, "Shared flags"):
        wanted = set(names_in(flags))
        listed[group] = set(names_in(commands))
        actual[group] = {name for name, taken in flags_by_command.items() if wanted <= taken}
    assert listed == actual


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_flag_that_a_page_names_exists(page, program, flags_by_command):
    known = set(program.flags()).union(*flags_by_command.values())
    for flags in FLAGS_OF_OTHER_PROGRAMS.values():
        known.update(flags.split())
    named = set(re.findall(r"(?<![\w-])--[a-z][\w-]*", page.read_text()))
    assert named - known == set()


def test_tables_of_measurements_are_only_on_their_own_pages():
    with_tables = {name_of(page) for page in PAGES if "<!-- table:" in page.read_text()}
    assert with_tables <= PAGES_WITH_MEASUREMENTS
