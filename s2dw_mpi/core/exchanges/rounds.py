"""Plans the rounds of a transform for this rank."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.core.scratch import Scratch
from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.parallel.team import Team, divide_up
from s2dw_mpi.parallel.workload import CELL_BYTES

from .alm import AlmExchange
from .network import Network, Schedule
from .partial_sums import SumExchange
from .transpose import RingExchange


@dataclass(frozen=True)
class Round:
    """This rank's part in a round: the `blocks` and `degrees` that it sums, and its exchanges."""

    blocks: np.ndarray
    degrees: range
    alm: AlmExchange
    over_l: SumExchange
    transpose: RingExchange


def plan_rounds(
    team: Team, layout: Layout, scratch: Scratch, band_limit: int, rows_needed: Callable[[int], int]
) -> list[Round]:
    """All the rounds, in order. Every rank must call this.

    `rows_needed(block)` is the number of rows of Wigner sums in a tile that begins at that block.
    """
    schedules = [Schedule(group, *group.schedule(layout.rounds)) for group in layout.groups]
    network = Network(team, layout, schedules, scratch)
    rounds = [_plan_round(network, i, band_limit, rows_needed) for i in range(layout.rounds)]
    if team.size > 1:
        network.calls = _calls_per_exchange(team, rounds)
    return rounds


def _plan_round(
    network: Network, index: int, band_limit: int, rows_needed: Callable[[int], int]
) -> Round:
    rank = network.team.rank
    group = network.layout.group_of(rank)
    tile = group.tile(group.crew_of(rank), index, network.layout.rounds)
    if len(tile.blocks):
        edges = tile.degree_edges()
        place = rank - tile.ranks.start
        degrees = range(edges[place], edges[place + 1])
        rows = rows_needed(tile.blocks[0])
    else:
        # A rank with nothing to sum still takes part in the exchanges.
        degrees = range(0)
        rows = 0
    return Round(
        blocks=tile.blocks,
        degrees=degrees,
        alm=AlmExchange(network, tile, degrees, band_limit),
        over_l=SumExchange(network, tile, rows),
        transpose=RingExchange(network, index),
    )


def _calls_per_exchange(team: Team, rounds: list[Round]) -> int:
    """How many MPI calls keep the largest all-to-all of any rank within the limit of one call."""
    largest = 0
    for round in rounds:
        for plan in (round.alm.plan, round.over_l.plan, round.transpose.plan):
            if plan:
                largest = max(largest, plan.bytes)
    largest = int(team.max(largest))
    return max(1, divide_up(largest, max(team.limit, CELL_BYTES)))
