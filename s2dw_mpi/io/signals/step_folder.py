"""A folder with a file for each step of a stack, and an index from which the stack is put back."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.output import PathLike, write_output
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.team import Team

from .axes import Axis
from .labels import Labels
from .read import SignalFile
from .step_choice import Position, StepChoice

INDEX_NAME = "steps.json"
_FORMAT_VERSION = 1


def write_index(folder: Path, stack: SignalFile, names: Sequence[str | None]) -> None:
    """Records the name of each step's file, which is None for a missing step."""
    axes = []
    for choice in stack._stacked:
        name = choice.axis.name
        axes.append(
            {"name": name, "steps": stack.steps[name], "map_axes_before": choice.map_axes_before}
        )
    labels = stack._stack_labels
    index = {
        "format_version": _FORMAT_VERSION,
        "axes": axes,
        "files": list(names),
        "metadata": labels.metadata if labels else {},
    }
    text = json.dumps(index, indent=1)
    write_output(
        folder / INDEX_NAME, lambda path: path.write_text(text), stack.comm, overwrite=True
    )


class StepFolder:
    """A source for `map_steps`, whose signal at each step is the path of that step's file.

    Attributes:
        path: The folder.
        comm: The communicator that the steps will be shared over, or None.
        steps: As for `SignalFile`.
        files: Those of the steps that are not missing.

    Raises:
        S2dwError: If the folder has no index, or that is damaged.
    """

    def __init__(self, path: PathLike, comm: Comm) -> None:
        self.path = Path(path)
        self.comm = comm
        self._stacked, self._names, metadata = Team(comm).on_root(self._read_index)
        self._stack_labels = Labels.of(metadata)
        self.steps = {choice.axis.name: list(choice.axis.labels) for choice in self._stacked}
        self.files = [self.path / name for name in self._names if name]

    def _read_index(self) -> tuple[list[StepChoice], list[str | None], dict[str, str]]:
        path = self.path / INDEX_NAME
        if not path.is_file():
            raise S2dwError(
                f"{self.path} is a folder without {INDEX_NAME}, so holds no finished analysis of a "
                "stack; name the files themselves, or if it is of a stack, resume that analysis"
            )
        try:
            index = json.loads(path.read_text())
            if index["format_version"] > _FORMAT_VERSION:
                raise S2dwError(f"{path} is from a later release; upgrade s2dw_mpi")
            choices = [_choice(**axis) for axis in index["axes"]]
            names = [name and Path(name).name for name in index["files"]]
            is_whole = any(names) and len(names) == math.prod(c.axis.length for c in choices)
            metadata = dict(index["metadata"])
        except (ValueError, TypeError, KeyError):
            is_whole = False
        if not is_whole:
            raise S2dwError(f"{path} is damaged; resume the analysis to write it again")
        return choices, names, metadata

    def _load_step(self, position: Position, team: Team) -> Path | None:
        shape = [len(labels) for labels in self.steps.values()]
        step = np.ravel_multi_index([position[axis] for axis in self.steps], shape)
        name = self._names[int(step)]
        return self.path / name if name else None


def _choice(name: str, steps: list[str], map_axes_before: int) -> StepChoice:
    axis = Axis(name, len(steps), steps)
    return StepChoice(axis, range(len(steps)), is_stacked=True, map_axes_before=map_axes_before)
