"""Where the Wigner sums of each field lie in the array that the first two stages share.

That array is sums[block, signal, row], and a row is one cell. The sums of one field, for k from 0
up to its depth's band limit, are a run of rows that is called a *column*. The columns of all depths
lie end to end, with a few rows of padding after each.

High orders m need few of the columns, since the coarse depths have no such m. The columns that
reach the highest m come first, so that the array for a tile of high m can simply be shorter.
"""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.parallel.workload import DepthLoad, Workload, block_count, column_length


@dataclass(frozen=True)
class _Column:
    load: DepthLoad
    field: int
    stop_block: int  # the first block that does not need it


class SumColumns:
    """The places of the columns of some depths.

    Attributes:
        first_rows: For each depth, the first row of each field's column. In the blocks where a
            depth uses potentials, they take the first of its columns, and the rest are not needed.
    """

    def __init__(self, work: Workload) -> None:
        columns = []
        for load in work.depths:
            columns += _columns_of(load, work.first_derived_block)
        columns.sort(key=lambda column: column.stop_block, reverse=True)

        self.first_rows = {load.depth: [0] * load.fields for load in work.depths}
        self._rows_by_stop_block: dict[int, int] = {}
        padding: list[int] = []
        row = 0
        for column in columns:
            band_limit = column.load.band_limit
            next_row = row + column_length(band_limit)
            self.first_rows[column.load.depth][column.field] = row
            self._rows_by_stop_block[column.stop_block] = next_row
            padding += range(row + band_limit, next_row)
            row = next_row
        self._padding = np.array(padding)

    def rows_needed(self, block: int) -> int:
        """How many rows are in use from this block on."""
        return max(rows for stop, rows in self._rows_by_stop_block.items() if stop > block)

    def clear_padding(self, sums: np.ndarray) -> None:
        """Zeroes the rows between the columns, which `WignerSum` reads in synthesis."""
        count = self._padding.searchsorted(sums.shape[2])
        sums[:, :, self._padding[:count]] = 0


def _columns_of(load: DepthLoad, first_derived_block: int) -> list[_Column]:
    if load.potentials:
        # The direct blocks need every column. The derived ones need one for each potential, as far
        # as it has any orders m.
        stops = [first_derived_block] * load.fields
        for column, potential in enumerate(load.potentials):
            stops[column] = max(first_derived_block, block_count(potential.stop_degree))
    else:
        stops = [load.blocks] * load.fields
    return [_Column(load, field, stop) for field, stop in enumerate(stops)]
