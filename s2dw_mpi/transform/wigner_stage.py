"""The first stage: from a_lm to Fourier series in theta, by sums over l."""

import numpy as np

from .._kernels import kernels
from ..parallel.threads import for_each
from ..parallel.workload import BLOCK, DepthLoad, column_length
from ..wavelets import FilterBank
from .channels import DepthChannels


class WignerStage:
    """The sums of some depths, finest first. Their columns lie end to end, as rows of one array."""

    def __init__(
        self,
        bank: FilterBank,
        channels: dict[int, DepthChannels],
        loads: tuple[DepthLoad, ...],
        threads: int,
    ) -> None:
        self.threads = threads
        self.field_rows: dict[int, np.ndarray] = {}
        self._ends: list[tuple[int, int]] = []
        table, plain, weights = [], [], []
        row = place = 0
        for load in loads:
            length = column_length(load.band_limit)
            self.field_rows[load.depth] = row + length * np.arange(load.fields)
            depth_weights = bank.weights[bank._index(load.depth) % len(bank.weights)]
            for c in channels[load.depth].channels:
                table.append(
                    (c.order, c.start, load.band_limit, place - c.start, row, row + length)
                )
                plain.append(c.filter())
                weights.append(depth_weights[c.start : load.band_limit])
                row, place = row + length * (1 + (c.order > 0)), place + len(plain[-1])
            self._ends.append((load.band_limit, row))
        orders, starts, stops, places, *firsts = np.array(table, np.intp).T.copy()
        rows = np.stack(firsts, axis=1)
        self._sums = kernels.WignerSums(loads[0].band_limit, orders, starts, stops, places, rows)
        self._plain = np.concatenate(plain)
        self._weighted = self._plain * np.concatenate(weights) * (2 * np.pi / len(bank.chi))

    def rows(self, block: int) -> int:
        """How many rows are in use from this block on; coarser depths have no such m."""
        return max(end for band_limit, end in self._ends if band_limit > BLOCK * block)

    def forward(
        self, alm: np.ndarray, blocks: np.ndarray, l: range, sums: np.ndarray, weighted: bool
    ) -> None:
        self._run(True, alm, blocks, l, sums, weighted)

    def backward(
        self, alm: np.ndarray, blocks: np.ndarray, l: range, sums: np.ndarray, weighted: bool
    ) -> None:
        self._run(False, alm, blocks, l, sums, weighted)

    def _run(
        self,
        forward: bool,
        alm: np.ndarray,
        blocks: np.ndarray,
        l: range,
        sums: np.ndarray,
        weighted: bool,
    ) -> None:
        kernel = self._sums.forward if forward else self._sums.backward
        filters = self._weighted if weighted else self._plain

        def task(part: slice) -> None:
            kernel(filters, blocks[part], l.start, alm[part], sums[part])

        # Neighbouring blocks cost nearly the same, so dealing them out balances the threads.
        parts = [slice(i, None, self.threads) for i in range(min(self.threads, len(blocks)))]
        for_each(task, parts, self.threads)
