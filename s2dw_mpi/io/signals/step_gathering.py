"""Gathers the maps of every step in memory, where `StackWriter` would write them to a file."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import SkyMap

from .formats.cf_results import result_labels
from .formats.cf_writer import arrange_as_labelled, stored_parts
from .in_memory import decoded_coordinates, on_each_rank
from .objects.held import ObjectPath
from .objects.templates import Template
from .read import SignalFile
from .stack_layout import with_new_axes
from .step_batches import Results, StepBatches
from .step_results import UNNAMED, NewAxis, ResultVariable, form_of, variables_of

Steps = dict[int, list[ResultVariable]]  # whole maps, by the number of each step that has any


def gather_steps(
    batches: StepBatches, rounds: Iterator[Results], new_axes: Sequence[NewAxis]
) -> Any:
    """Runs the rounds, and returns their maps on the root. See `map_steps`."""
    team = batches.team
    steps: Steps = {}
    for results in rounds:
        with team.agree():
            computed = {step: result for step, result in results.items() if result is not None}
            variables = {step: variables_of(result, new_axes) for step, result in computed.items()}
        whole = {step: list(map(_made_whole, each)) for step, each in variables.items()}
        if team.size == 1:
            steps |= whole
            continue
        for of_rank in team.allgather(whole if batches.leads_group else {}):
            if team.is_root:
                steps |= of_rank
    with team.agree():
        return _assembled(batches, steps, new_axes) if team.is_root else None


def _made_whole(variable: ResultVariable) -> ResultVariable:
    maps = []
    for sky in variable.maps:
        maps.append(on_each_rank(sky))
        maps[-1].spin = sky.spin
    return ResultVariable(variable.name, maps, variable.has_new_axes)


def _assembled(batches: StepBatches, steps: Steps, new_axes: Sequence[NewAxis]) -> Any:
    if not steps:
        raise S2dwError("every pixel is masked")
    variables = next(iter(steps.values()))
    if any(form_of(each) != form_of(variables) for each in steps.values()):
        raise S2dwError("every step must give the same maps, on one grid")
    if variables[0].name == UNNAMED and not variables[0].has_new_axes:
        return _like_source(batches, {step: each[0].maps[0] for step, each in steps.items()})
    is_real = all(sky.parts == 1 for variable in variables for sky in variable.maps)
    are_named_lists = all(each.has_new_axes and each.name != UNNAMED for each in variables)
    if not (is_real and are_named_lists and len(new_axes) == 1):
        raise S2dwError(
            "without a `path`, a step must give one map, or a dict of lists of real maps along one "
            "new axis"
        )
    return _as_dataset(batches, steps, new_axes[0])


def _like_source(batches: StepBatches, skies: dict[int, SkyMap]) -> Any:
    file = batches.leader
    first = next(iter(skies.values()))
    if not isinstance(file, SignalFile) or not isinstance(file.path, ObjectPath):
        raise S2dwError(f"{file.path} is no object in memory; pass a `path` for the results")
    if first.grid != file.grid:
        raise S2dwError(f"{file.path} is not on the grid of the results; pass a `path`")
    blank = complex(np.nan, np.nan) if first.parts == 2 else np.nan
    maps = np.full((batches.count, *first.grid.shape), blank)
    template = Template(file, first, keeps_dataset=True)
    for step, sky in skies.items():
        maps[step] = sky._whole_with_nan()
    return template.with_maps(maps)


def _as_dataset(batches: StepBatches, steps: Steps, axis: NewAxis) -> Any:
    import xarray

    stack = batches.leader._stack_labels
    if batches.shape and stack is None:
        raise S2dwError(f"{batches.leader.path} has no labelled axes; pass a DataArray that has")
    dataset = xarray.Dataset()
    for number, variable in enumerate(next(iter(steps.values()))):
        own_labels = result_labels(variable.maps[0], stack)
        labels = with_new_axes(own_labels, [axis])
        values = np.full(tuple(labels.sizes.values()), np.nan)
        new_place = next(i for i, name in enumerate(labels.sizes) if name not in own_labels.sizes)
        rows = np.moveaxis(values, new_place, 0)  # a view, with the new axis first
        for step, variables in steps.items():
            position = batches.position(step)
            index = tuple(position.get(name, slice(None)) for name in own_labels.sizes)
            for row, sky in zip(rows, variables[number].maps, strict=True):
                stored = stored_parts(arrange_as_labelled(sky, own_labels))
                row[index] = np.reshape(stored, row[index].shape)
        (attributes,) = labels.variables.values()
        dataset[variable.name] = (tuple(labels.sizes), values, attributes)
    return dataset.assign_coords(decoded_coordinates(labels, with_bounds=True))
