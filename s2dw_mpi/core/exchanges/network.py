"""What all the exchanges of a plan share."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.core.scratch import Scratch
from s2dw_mpi.parallel.all_to_all import AllToAll
from s2dw_mpi.parallel.layout import Group, Layout
from s2dw_mpi.parallel.ranks import wait
from s2dw_mpi.parallel.team import Team


@dataclass(frozen=True)
class Schedule:
    """When and where the blocks of one depth group are summed."""

    group: Group
    rounds: np.ndarray  # the round of each block
    finishers: np.ndarray  # the rank that completes the sums of each block


@dataclass
class Network:
    """The ranks, what each of them does, and the memory for their messages."""

    team: Team
    layout: Layout
    schedules: list[Schedule]  # one for each depth group
    scratch: Scratch
    calls: int = 1  # the MPI calls that an all-to-all is cut into, to keep each within the limit

    def all_to_all(
        self, plan: AllToAll, upstream: np.ndarray, downstream: np.ndarray, *, forward: bool
    ) -> None:
        """Exchanges data between two arrays, which are named for their order in analysis.

        If `forward`, `upstream` is read and `downstream` is written. Otherwise it is the reverse.
        """
        wait(plan.start(self.team, upstream, downstream, forward=forward, calls=self.calls))
