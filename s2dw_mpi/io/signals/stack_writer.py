"""Writes the maps that are computed from a stack into one file, round by round."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.storage.interleave import interleave
from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output, PathLike
from s2dw_mpi.parallel.resources import require_disk
from s2dw_mpi.parallel.team import share
from s2dw_mpi.sphere import SkyMap

from .stack_layout import NewAxis, ResultForm, StackLayout, StoredArray, require_stack_format
from .step_batches import Results, StepBatches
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
        self._starts: dict[StoredArray, int] = {}  # where the maps of each are first written

    def write(self, rounds: Iterator[Results]) -> None:
        """Takes every round, and gives the file its name once it is whole."""
        if not self._batches.shape:
            self._write_one_step(rounds)
            return
        require_stack_format(self._path)
        self._write_rounds(rounds)

    def _write_one_step(self, rounds: Iterator[Results]) -> None:
        """A lone map can go into any format."""
        (result,) = [results[0] for results in rounds]
        if isinstance(result, SkyMap):
            write_signal(result, self._path, overwrite=self._overwrite, nested=self._nested)
        else:
            self._write_rounds(iter([{0: result}]))

    def _write_rounds(self, rounds: Iterator[Results]) -> None:
        team = self._team
        with team.guard(), Output(team, self._path, overwrite=self._overwrite) as output:
            layout = None
            with ExitStack() as open_files:
                for results in rounds:
                    self._missing_steps += [step for step in results if results[step] is None]
                    if layout is None:
                        layout = self._lay_out(output, results)
                        if layout is None:
                            continue
                        file = open_files.enter_context(
                            ParallelFile(team, output.partial, writing=True)
                        )
                    self._write_results(file, layout, results)
                if layout is None:
                    raise S2dwError(f"{self._batches.leader.path} has no step with any data")
                missing_count = self._write_missing_steps(file, layout)
            self._move_into_place(output, layout)
        summary = layout.summary
        if missing_count:
            summary += f"; {missing_count} of the steps have no data, and are missing"
        team.note(f"wrote {self._path}: {summary}")

    def _lay_out(self, output: Output, results: Results) -> StackLayout | None:
        """Starts the file, unless no group has a result yet."""
        form = None
        with self._team.agree():
            computed = [result for result in results.values() if result is not None]
            if computed and self._batches.leads_group:
                form = ResultForm.of(computed[0], self._new_axes)
        forms = [each for each in self._team.allgather(form) if each]
        if not forms:
            return None

        def lay_out(partial: Any) -> StackLayout:
            return StackLayout.create(
                partial,
                self._path,
                forms[0],
                self._batches.leader,
                self._new_axes,
                nested=self._nested,
            )

        layout = output.on_root(lay_out)
        end = layout.size
        for array in layout.arrays:
            self._starts[array] = array.offset
            if array.is_interleaved:
                self._starts[array] = end
                end += array.bytes
        self._team.on_root(lambda: require_disk(output.path, end))
        return layout

    def _write_results(self, file: ParallelFile, layout: StackLayout, results: Results) -> None:
        computed = {step: result for step, result in results.items() if result is not None}
        with self._team.agree():
            for result in computed.values():
                layout.form.require_like(ResultForm.of(result, self._new_axes))
        pieces = (
            piece
            for step, result in computed.items()
            for piece in self._pieces(layout, step, result)
        )
        pieces_per_step = sum(array.maps_per_step for array in layout.arrays)
        # The calls are collective, so every rank makes as many as the one with the most.
        for _ in range(self._team.max(len(computed)) * pieces_per_step):
            file.transfer(*next(pieces, (0, np.empty(0))))

    def _pieces(self, layout: StackLayout, step: int, result: Any) -> Iterator[Piece]:
        for array, number, rows, values in layout.stored_maps(result):
            yield self._offset(array, number, step, rows), np.ascontiguousarray(values, array.dtype)

    def _offset(self, array: StoredArray, number: int, step: int, rows: slice) -> int:
        """Where some rows begin, of the map that has this number on the new axes."""
        plane = number * self._batches.count + step
        return self._starts[array] + (plane * array.map_shape[0] + rows.start) * array.row_bytes

    def _write_missing_steps(self, file: ParallelFile, layout: StackLayout) -> int:
        """Returns how many there are."""
        team = self._team
        steps = sorted(set().union(*team.allgather(self._missing_steps)))
        if not steps:
            return 0
        for array in layout.arrays:
            rows = share(array.map_shape[0], team.size, team.rank)
            shape = (rows.stop - rows.start, *array.map_shape[1:])
            blanks = np.full(shape, array.blank, array.dtype)
            for number in range(array.maps_per_step):
                for step in steps:
                    file.transfer(self._offset(array, number, step, rows), blanks)
        return len(steps)

    def _move_into_place(self, output: Output, layout: StackLayout) -> None:
        interleaved = [array for array in layout.arrays if array.is_interleaved]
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
        output.on_root(lambda partial: os.truncate(partial, layout.size))
