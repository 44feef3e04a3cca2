"""Copies planes that lie one after another into an array in which their axes are interleaved.

That is how a stack whose time is not its first axis is written: each map would otherwise be
scattered over the whole file. The copy goes in blocks, so its memory does not grow with the stack.
"""

import math
import os
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from s2dw_mpi.parallel.team import divide_up

from .mpi_io import ParallelFile, failures

BLOCK_VALUES = 2**20  # 8 MB of doubles: enough for the writes to be efficient.


def interleave(
    file: ParallelFile,
    first_byte: int,
    offset: int,
    *,
    shape: Sequence[int],
    plane_axes: Sequence[int],
    dtype: np.dtype,
) -> None:
    """Writes one array. Every rank calls this, and copies its share of the blocks.

    Args:
        file: It holds the planes, and is to hold the array too.
        first_byte: Where the planes begin. They lie end to end, in the order of the other axes.
        offset: Where the array begins.
        shape: The array's.
        plane_axes: Those of its axes that a plane has, in rising order.
        dtype: The type of the numbers in both.
    """
    team = file.team
    blocks = list(_blocks(shape))
    for turn in range(divide_up(len(blocks), team.size)):
        number = turn * team.size + team.rank
        values = np.empty(0, dtype)
        first_value = 0
        with failures(team, file.path, writing=False):
            if number < len(blocks):
                block = blocks[number]
                values = _read_block(file.path, first_byte, block, shape, plane_axes, dtype)
                first_value = _flat_index([side.start for side in block], shape)
        file.transfer(offset + first_value * dtype.itemsize, values)


def _blocks(shape: Sequence[int]) -> Iterator[list[range]]:
    """Each is contiguous in the array: it is part of one axis, and the whole of the later ones."""
    cut = 0
    while math.prod(shape[cut + 1 :]) > BLOCK_VALUES:
        cut += 1
    length = BLOCK_VALUES // math.prod(shape[cut + 1 :])
    later_sides = [range(size) for size in shape[cut + 1 :]]
    for index in np.ndindex(*shape[:cut]):
        earlier_sides = [range(place, place + 1) for place in index]
        for start in range(0, shape[cut], length):
            yield [*earlier_sides, range(start, min(start + length, shape[cut])), *later_sides]


def _read_block(
    planes: Path,
    first_byte: int,
    block: list[range],
    shape: Sequence[int],
    plane_axes: Sequence[int],
    dtype: np.dtype,
) -> np.ndarray:
    """A block takes one contiguous run from each of the planes that it crosses."""
    other_axes = [axis for axis in range(len(shape)) if axis not in plane_axes]
    order = [*other_axes, *plane_axes]
    stored_shape = [shape[axis] for axis in order]
    corner = [block[axis].start for axis in plane_axes]
    values = np.empty([len(block[axis]) for axis in order], dtype)
    runs = values.reshape(-1, math.prod(len(block[axis]) for axis in plane_axes))
    indices = product(*(block[axis] for axis in other_axes))
    with planes.open("rb", buffering=0) as file:
        for run, index in zip(runs, indices, strict=True):
            start = first_byte + _flat_index([*index, *corner], stored_shape) * dtype.itemsize
            if os.preadv(file.fileno(), [run.view(np.uint8).data], start) != run.nbytes:
                raise OSError("it ends too soon")
    return np.ascontiguousarray(values.transpose(np.argsort(order)))


def _flat_index(index: Sequence[int], shape: Sequence[int]) -> int:
    flat = 0
    for place, size in zip(index, shape, strict=True):
        flat = flat * size + place
    return flat
