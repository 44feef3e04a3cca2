"""Every flag changes the result, or is refused, or is said to be unused.

Every message on the way names flags of the command that was run, and no keyword of Python's.
"""

import argparse
import os
import re
import signal
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import h5py
import numpy as np
import pytest
from argument_cases import MODES, TUNING, VALUES, make_inputs

from s2dw_mpi.cli import main, parser

PROGRAM = parser.build()
COMMANDS = {command.prog.removeprefix("s2dw-mpi "): command for command in PROGRAM.commands()}
LONG_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
KEYWORD = re.compile(r"`\w+[`=]")
ADVICE_OF_OTHER_COMMAND = re.compile(r"s2dw-mpi \w+ --[a-z-]+")
DECIMALS = 9  # A difference beyond these is rounding.
# HDF5 attributes that are no part of the result, or that record a flag whether or not it was used.
RECORDS = {"created", "checksum", "masked_pixels", "alpha", "DIMENSION_LIST", "REFERENCE_LIST"}


@dataclass(frozen=True)
class Run:
    line: str
    status: int
    printed: str
    complaints: str
    files: dict[str, object]

    @property
    def result(self):
        """What it wrote, or for a command that writes nothing, what it printed."""
        return self.files or self.printed

    def calls_unused(self, action):
        flags = "|".join(action.option_strings)
        warning = rf"warning: .*(?<![\w-])({flags}) (is unused|has no effect)"
        return re.search(warning, self.complaints) is not None


def rounded(values):
    values = np.asarray(values)
    if values.dtype.kind in "fc":
        values = values.round(DECIMALS) + 0.0  # The sum turns -0 into 0.
    return repr(values.tolist()) if values.dtype.kind == "O" else values.tobytes()


def contents(path):
    """What a file holds, without the time at which it was written."""
    if path.suffix == ".npy":
        return rounded(np.load(path))
    if not h5py.is_hdf5(path):
        return path.read_bytes()
    items = {}

    def add(name, item):
        if isinstance(item, h5py.Dataset):
            items[name] = rounded(item[()])
        for attribute in set(item.attrs) - RECORDS:
            items[name, attribute] = rounded(item.attrs[attribute])

    with h5py.File(path) as file:
        add("/", file)
        file.visititems(add)
    return items


def run(line):
    """Runs a command in the current folder, and takes away the files that it made."""
    before = set(os.listdir())
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        status = main(line.split())
    files = {}
    for name in set(os.listdir()) - before:
        files[name] = contents(Path(name))
        os.remove(name)
    return Run(line, status, out.getvalue(), err.getvalue(), files)


@pytest.fixture(scope="module", autouse=True)
def _in_folder_of_inputs(tmp_path_factory):
    def run_and_keep(line):
        assert main(line.split()) == 0

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("inputs"))
        patch.setattr(signal, "signal", lambda *_: None)
        patch.setattr(parser, "build", lambda: PROGRAM)  # Building it takes longer than most runs.
        patch.setattr("s2dw_mpi.plot.figures.PRINT_DPI", 0)  # Coarser pictures are quicker.
        make_inputs(run_and_keep)
        yield


def command_name(line):
    return next(name for name in COMMANDS if f"{line} ".startswith(f"{name} "))


def name_of(action):
    return next(flag for flag in action.option_strings if flag.startswith("--"))


def flags_in(group):
    """The actions of a parser, or of one group in its help, to which the law applies."""
    actions = group._actions if isinstance(group, argparse.ArgumentParser) else group._group_actions
    return [action for action in actions if action.option_strings and name_of(action) not in TUNING]


def flags_to_try(mode):
    actions = flags_in(COMMANDS[command_name(mode.line)])
    if not mode.only:
        return actions
    return [action for action in actions if set(action.option_strings) & set(mode.only.split())]


def settings(action):
    """The words that give a flag each of its other values."""
    name = name_of(action)
    return [f"{name} {value}".strip() for value in VALUES[name]]


def faults_in_messages(outcome):
    text = outcome.printed + outcome.complaints
    own_flags = COMMANDS[command_name(outcome.line)].flags()
    strangers = set(LONG_FLAG.findall(ADVICE_OF_OTHER_COMMAND.sub("", text))) - set(own_flags)
    if strangers or KEYWORD.search(text):
        yield f"{outcome.line}: names a keyword, or another command's flag: {text}"
    if outcome.status == 0:
        return
    if outcome.complaints.count("s2dw-mpi: error:") != 1 or "Traceback" in text or outcome.files:
        yield f"{outcome.line}: is not refused cleanly: {text}"
    if re.search("No such file|invalid|unrecognized|expected one", text):
        yield f"{outcome.line}: the value in the table is no good: {text}"


def faults_of_flag(mode, usual, action):
    for setting in settings(action):
        if f" {setting} " in f"{mode.line} ":
            without = run(f"{mode.line} ".replace(f" {setting} ", " "))
            with_flag = usual
            other = without
        else:
            without = usual
            with_flag = run(f"{mode.line} {setting}")
            other = with_flag
        yield from faults_in_messages(other)
        if other.status != 0:
            return
        has_effect = with_flag.result != without.result
        if has_effect and with_flag.calls_unused(action):
            yield f"{name_of(action)} is said to be unused, but changes the result"
        if has_effect or with_flag.calls_unused(action):
            return
    yield f"{name_of(action)} is ignored without a word"


def unused_in_groups(mode, usual):
    """Finds flags that are rightly called unused by trying many at once, which saves runs."""
    for group in COMMANDS[command_name(mode.line)]._action_groups:
        actions = [action for action in flags_in(group) if action in flags_to_try(mode)]
        words = [settings(action)[0] for action in actions]
        if len(words) < 2:
            continue
        together = run(" ".join([mode.line, *words]))
        is_harmless = together.status == 0 and together.result == usual.result
        if is_harmless and not list(faults_in_messages(together)):
            yield from filter(together.calls_unused, actions)


def test_every_command_has_a_mode_that_tries_all_its_flags():
    assert {command_name(mode.line) for mode in MODES if not mode.only} == set(COMMANDS)


def test_every_flag_has_a_value():
    flags = {name_of(action) for command in COMMANDS.values() for action in flags_in(command)}
    assert flags == set(VALUES)


@pytest.mark.parametrize(
    "mode",
    [
        pytest.param(mode, id=mode.line, marks=[pytest.mark.slow] if mode.slow else [])
        for mode in MODES
    ],
)
def test_every_flag_matters(mode):
    usual = run(mode.line)
    assert usual.status == 0, usual.complaints
    is_repeatable = run(mode.line).result == usual.result
    assert is_repeatable, "any flag would seem to change this result"

    faults = list(faults_in_messages(usual))
    settled = list(unused_in_groups(mode, usual))
    for action in flags_to_try(mode):
        if action not in settled:
            faults += faults_of_flag(mode, usual, action)
    assert not faults, "\n".join(faults)
