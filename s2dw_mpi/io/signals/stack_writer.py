"""Writes the maps that are computed from a stack into one file, round by round."""

import os
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.interleave import interleave
from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.parallel.resources import require_disk
from s2dw_mpi.parallel.team import share
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.sphere.skymap import require_nestable

from .formats import format_of_name
from .stack_layout import NetcdfLayout, NpyLayout, StoredArray, require_stack_format
from .step_batches import Results, StepBatches
from .step_results import NewAxis, ResultVariable, form_of, variables_of
from .write import write_signal

Piece = tuple[int, np.ndarray]  # an offset in bytes, and what is to be written there


class StackWriter:
    """The first result tells what the file is to hold. Every later one must be like it.

    Each rank writes its own rows of each map. If an array's maps are not its last axes, they are
    first written end to end beyond the end of the file, and moved into place at the close.
    """

    def __init__(
        self,
        batches: StepBatches,
        path: PathLike,
        new_axes: Sequence[NewAxis],
        *,
        overwrite: bool,
        nested: bool,
    ) -> None:
        self._batches = batches
        self._team = batches.team
        self._path = path
        self._new_axes = new_axes
        self._overwrite = overwrite
        self._nested = nested
        self._missing_steps: list[int] = []

    def write(self, rounds: Iterator[Results]) -> None:
        """Takes every round, and gives the file its name once it is whole."""
        if not self._batches.shape:
            (result,) = [results[0] for results in rounds]
            if isinstance(result, SkyMap):  # A lone map can go into any format.
                write_signal(result, self._path, overwrite=self._overwrite, nested=self._nested)
                return
            rounds = iter([{0: result}])

        require_stack_format(self._path)
        team = self._team
        with team.guard(), Output(team, self._path, overwrite=self._overwrite) as output:
            first_results = self._first_with_data(rounds)
            self._lay_out(output, first_results)
            with ParallelFile(team, output.partial, writing=True) as file:
                for results in chain([first_results], rounds):
                    self._write_results(file, results)
                missing_count = self._write_missing_steps(file)
            self._move_into_place(output)
        summary = self._layout.summary
        if missing_count:
            summary += f"; {missing_count} of {self._batches.count} steps have no data"
        team.note(f"wrote {self._path}: {summary}")

    def _first_with_data(self, rounds: Iterator[Results]) -> Results:
        for results in rounds:
            if self._team.max(len(_computed(results))):
                return results
            self._missing_steps += results
        raise S2dwError(f"{self._batches.leader.path} has no step with any data")

    def _lay_out(self, output: Output, results: Results) -> None:
        """The last rank that has a result plans the file from it, and the root then starts that."""
        team = self._team
        computed = list(_computed(results).values())
        planner = team.max(team.rank if computed else 0)
        plan: Any = None
        with team.agree():
            if team.rank == planner:
                variables = variables_of(computed[0], self._new_axes)
                plan = (self._layout_for(variables), form_of(variables))
        self._layout, self._form = team.allgather(plan)[planner]

        self._arrays_by_variable = output.on_root(self._layout.create)
        self._arrays = list(chain.from_iterable(self._arrays_by_variable))
        header_bytes = output.on_root(os.path.getsize)
        self._file_bytes = max(header_bytes, *(each.end for each in self._arrays))
        end = self._file_bytes
        self._starts = {}  # where the maps of each array are first written
        for array in self._arrays:
            self._starts[array] = array.offset
            if array.is_interleaved:
                self._starts[array] = end
                end += array.bytes
        team.on_root(lambda: require_disk(output.path, end))

    def _layout_for(self, variables: list[ResultVariable]) -> NpyLayout | NetcdfLayout:
        leader = self._batches.leader
        if self._nested:
            require_nestable(variables[0].maps[0].grid)
        if format_of_name(self._path) != "npy":
            return NetcdfLayout(
                variables,
                leader._stack_labels,
                leader._stacked,
                self._new_axes,
                nested=self._nested,
            )
        if len(variables) > 1:
            raise S2dwError(
                f"{self._path} can hold one variable, and there are {len(variables)}; use a name "
                "that ends in .nc or .h5"
            )
        return NpyLayout(variables[0], leader._stacked, self._new_axes, nested=self._nested)

    def _write_results(self, file: ParallelFile, results: Results) -> None:
        self._missing_steps += [step for step in results if results[step] is None]
        variables_by_step = {}
        with self._team.agree():
            for step, result in _computed(results).items():
                variables_by_step[step] = variables_of(result, self._new_axes)
                if form_of(variables_by_step[step]) != self._form:
                    raise S2dwError("every step must give the same variables, on the same grid")

        pieces = self._pieces(variables_by_step)
        pieces_per_step = sum(array.map_count for array in self._arrays) // self._batches.count
        # The calls are collective, so every rank makes as many as the one with the most.
        for _ in range(self._team.max(len(variables_by_step)) * pieces_per_step):
            file.transfer(*next(pieces, (0, np.empty(0))))

    def _pieces(self, variables_by_step: dict[int, list[ResultVariable]]) -> Iterator[Piece]:
        for step, variables in variables_by_step.items():
            for variable, arrays in zip(variables, self._arrays_by_variable, strict=True):
                for number, sky in enumerate(variable.maps):
                    rows, parts = self._layout.stored(sky)
                    for array, values in zip(arrays, parts, strict=True):
                        offset = self._offset(array, step, number, rows)
                        yield offset, np.ascontiguousarray(values, array.dtype)

    def _offset(self, array: StoredArray, step: int, new_place: int, rows: slice) -> int:
        map_number = array.map_number(step, self._batches.count, new_place)
        if array.chunk_offsets is None:
            start = self._starts[array] + map_number * array.map_bytes
        else:
            start = int(array.chunk_offsets[map_number])
        return start + rows.start * array.row_bytes

    def _write_missing_steps(self, file: ParallelFile) -> int:
        """Returns how many there are."""
        team = self._team
        steps = sorted(set(chain.from_iterable(team.allgather(self._missing_steps))))
        for array in self._arrays if steps else ():
            rows = share(array.map_shape[0], team.size, team.rank)
            shape = (rows.stop - rows.start, *array.map_shape[1:])
            blanks = np.full(shape, array.blank, array.dtype)
            for step in steps:
                for new_place in range(array.map_count // self._batches.count):
                    file.transfer(self._offset(array, step, new_place, rows), blanks)
        return len(steps)

    def _move_into_place(self, output: Output) -> None:
        interleaved = [array for array in self._arrays if array.is_interleaved]
        if not interleaved:
            return
        with ParallelFile(self._team, output.partial, writing=True) as file:
            for array in interleaved:
                interleave(
                    file,
                    self._starts[array],
                    array.offset,
                    shape=array.shape,
                    plane_axes=array.map_axes,
                    dtype=np.dtype(array.dtype),
                )
        output.on_root(lambda partial: os.truncate(partial, self._file_bytes))


def _computed(results: Results) -> dict[int, Any]:
    return {step: result for step, result in results.items() if result is not None}
