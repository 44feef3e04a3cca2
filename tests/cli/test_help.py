import dataclasses
import re
import subprocess
import sys

import pytest
from launching import assert_succeeds, python

from s2dw_mpi.cli import inputs, main, parser
from s2dw_mpi.io import ReadOptions

PROGRAM = parser.build()
COMMANDS = {command.prog: command for command in PROGRAM.commands()}
MOST_FLAGS = 25  # in a short help
LIGHT_MODULES = {"_choices", "_defaults", "_version", "cli", "errors"}


def rows_of_flags(text):
    """The spellings of each flag that a help lists."""
    names = re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)", text, re.MULTILINE)
    return [row.split(", ") for row in names]


def flags_in(text):
    return [flag for row in rows_of_flags(text) for flag in row]


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.setattr(parser, "build", lambda: PROGRAM)

    def run(line):
        with pytest.raises(SystemExit) as ending:
            main(line.split())
        assert ending.value.code == 0
        return capsys.readouterr().out

    return run


def test_no_help_loads_the_library_or_its_dependencies():
    script = """
import contextlib, sys
at_start = set(sys.modules)
from s2dw_mpi.cli import main
for line in ("--version", "--help", "--help-all", "significance -h", "strings train --help"):
    with contextlib.suppress(SystemExit):
        main(line.split())
print(*set(sys.modules) - at_start, file=sys.stderr)
"""
    modules = assert_succeeds(python(0, "-c", script)).stderr.split()
    packages = {name.split(".")[0] for name in modules}
    assert packages - sys.stdlib_module_names == {"s2dw_mpi"}
    own_modules = {name.split(".")[1] for name in modules if name.startswith("s2dw_mpi.")}
    assert own_modules == LIGHT_MODULES


def test_every_command_has_its_function():
    for command in COMMANDS.values():
        assert callable(parser.load_command(command.get_default("command")))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_short_help_is_short_and_says_what_the_whole_one_adds(printed, name):
    words = name.removeprefix("s2dw-mpi ")
    short = printed(f"{words} --help")
    whole = printed(f"{words} --help-all")
    assert len(rows_of_flags(short)) <= MOST_FLAGS
    assert sorted(flags_in(whole)) == sorted(COMMANDS[name].flags())

    body, _, topics = short.rpartition("--help-all adds: ")
    assert whole.startswith(body)
    added_titles = re.findall(r"^(\w.*):$", whole.removeprefix(body), re.MULTILINE)
    assert topics == ", ".join(added_titles) + "\n"


def test_every_argument_has_a_help_that_says_more_than_its_default():
    for name, command in COMMANDS.items():
        for action in command._actions:
            assert action.help and not action.help.startswith("("), (name, action.dest)


def test_significance_shows_its_observation_and_not_the_rare_flags(printed):
    text = printed("significance --help")
    assert text.startswith("usage: s2dw-mpi significance input --report FILE [options]\n")
    flags = set(flags_in(text))
    assert {"--mask", "--fwhm", "--noise-sigma", "-B", "--simulations", "--threads"} <= flags
    assert not {"--south-first", "--family", "--mask-ordering", "--independent"} & flags


@pytest.mark.parametrize("group", ["", "mask", "strings"])
def test_a_group_lists_its_commands_and_can_show_all_their_flags(printed, group):
    prefix = f"s2dw-mpi {group}".strip() + " "
    members = [name for name in COMMANDS if name.startswith(prefix)]
    listed = re.findall(r"^  ([a-z]+)  ", printed(f"{group} --help"), re.MULTILINE)
    assert set(listed) == {name.removeprefix(prefix).split()[0] for name in members}
    whole = printed(f"{group} --help-all")
    for name in members:
        assert COMMANDS[name].format_help_all() in whole


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("analysis a b -B x", "analysis --help"),
        ("analysis a b --treads 2", "analysis --help"),
        ("analysis a b --grid helpix", "analysis --help-all"),
        ("analysis a b --south-frist", "analysis --help-all"),
        ("analysis a b --zzz", "analysis --help-all"),
        ("analysis a b --l-ranks", "analysis --help-all"),
        ("convert a b --ordering x", "convert --help"),
        ("denoise a b --ordering x", "denoise --help-all"),
        ("significance a", "significance --help"),
        ("mask apply a b c d", "mask apply --help"),
        ("mask mke --help", "mask --help"),
        ("--helpall", "--help"),
    ],
)
def test_an_error_points_to_the_help_that_shows_its_flag(cli, monkeypatch, line, ending):
    monkeypatch.setattr(parser, "build", lambda: PROGRAM)
    assert cli(line, fails=f"s2dw-mpi {ending}\n").status == 2


def test_a_help_ends_quietly_if_its_reader_has_gone():
    words = [sys.executable, "-m", "s2dw_mpi", "--help-all"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_each_reading_option_has_a_flag_with_its_default():
    arguments = PROGRAM.parse_args(["info"])
    defaults = {name: getattr(arguments, name) for name in inputs.READING_FLAGS}
    assert defaults == dataclasses.asdict(ReadOptions())
