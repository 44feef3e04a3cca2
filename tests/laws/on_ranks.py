"""Runs operations on every rank, and saves their results. `test_parallelism.py` launches it."""

import pickle
import sys
from pathlib import Path

from laws import skies
from laws.inputs import Inputs
from laws.operations import OPERATIONS
from laws.outcomes import values_of

RESULTS = "results.pickle"


def gapped_inputs(folder, grid=skies.HEALPIX, **keywords):
    """A mask leaves out the land, and the sky has a gap of its own at the north pole."""
    sky = skies.random_sky(grid)
    sky.channels[:, : 4 if grid.is_healpix else 1] = float("nan")
    return Inputs(folder, sky, masks_land=True, **keywords)


def main(folder, container, *labels):
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    grid = skies.CONTAINERS[container].grid
    inputs = gapped_inputs(Path(folder), grid, container=container, comm=comm)
    chosen = [operation for operation in OPERATIONS if operation.label in labels]
    results = {operation.label: values_of(operation.run(inputs)) for operation in chosen}
    if comm.rank == 0:
        Path(folder, RESULTS).write_bytes(pickle.dumps(results))


if __name__ == "__main__":
    main(*sys.argv[1:])
