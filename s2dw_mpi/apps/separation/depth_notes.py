"""Notes each depth of a combination as it is finished: its weighted sums, and its weights."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap

from .combination import Key, PlaneWeights
from .footprints import Patch
from .notes import Notes, Tables


class DepthNotes:
    """Notes and recalls whole depths, so that a resumed run need not analyse the channels for them.

    An *output* is one weighted sum of the channels, such as one component. A *plane* is one
    orientation of a depth, and a *part* is 0, or 1 for the B modes or an imaginary part.

    Args:
        notes: Those of the job.
        weights: For each output, the weights of the planes so far, to which recalled ones are
            added. It is empty if the weights were given, and so need no notes.
        comm: The communicator that the signals are spread over.
    """

    def __init__(
        self, notes: Notes, weights: Sequence[dict[Key, PlaneWeights]], comm: Comm
    ) -> None:
        self._notes = notes
        self._weights = weights
        self._comm = comm

    def note(self, part: int, depth: int, grid: Grid, sums: Sequence[np.ndarray]) -> None:
        """`sums` has this rank's rings of each output, as [orientation, ring, longitude]."""
        if not self._notes.are_kept:
            return
        name = _name(part, depth)
        self._notes.note_tables(f"weights of {name}", self._tables(part, depth))
        blank = SkyMap(grid, self._comm)
        planes = [blank.with_values(plane) for of_output in sums for plane in of_output]
        self._notes.note_signals(name, planes)

    def recall(self, part: int, depth: int) -> list[np.ndarray] | None:
        """The planes of each output's sum in turn, or None if the depth is unfinished."""
        name = _name(part, depth)
        tables = self._notes.recall_tables(f"weights of {name}")
        if tables is None:
            return None
        planes = self._notes.recall_signals(name, SkyMap)
        if planes is None:
            return None
        self._restore(part, depth, tables)
        self._notes.announce(name)
        return [plane.values for plane in planes]

    def _tables(self, part: int, depth: int) -> Tables:
        """A depth's weights as tables [channel, a_lm], which are whole on the root.

        A table's label joins the numbers of its output, its orientation and its patch.
        """
        tables = {}
        for output, of_planes in enumerate(self._weights):
            for (plane_part, plane_depth, orientation), of_patches in of_planes.items():
                if (plane_part, plane_depth) != (part, depth):
                    continue
                for patch, alms in of_patches.items():
                    label = "_".join(map(str, (output, orientation, *patch)))
                    tables[label] = np.array([alm.gather() for alm in alms])
        return tables

    def _restore(self, part: int, depth: int, tables: Tables) -> None:
        """Adds the weights that `_tables` stored to those of the planes so far."""
        by_plane: dict[tuple[int, int], dict[Patch, list[DistributedAlm]]] = defaultdict(dict)
        for label, table in tables.items():
            output, orientation, *patch = map(int, label.split("_"))
            alms = [DistributedAlm.from_array(values, self._comm) for values in table]
            by_plane[output, orientation][tuple(patch)] = alms
        for (output, orientation), weights in by_plane.items():
            self._weights[output][part, depth, orientation] = weights


def _name(part: int, depth: int) -> str:
    return f"depth {depth} of the second part" if part else f"depth {depth}"
