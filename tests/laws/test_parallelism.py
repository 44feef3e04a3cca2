"""Ranks, threads and batches do not matter."""

import json
import pickle
import sys
from functools import cache

import pytest
from launching import ROOT, assert_succeeds, launcher, run
from laws import skies
from laws.inputs import Inputs, without_warnings
from laws.on_ranks import RESULTS, gapped_inputs
from laws.operations import OPERATIONS, case, project_many
from laws.outcomes import assert_same, pieces_of, values_of

from s2dw_mpi.apps import file_statistics

TABLE = OPERATIONS
EXEMPT = {}
HEALPIX = "HEALPix FITS"
# The number of ranks under mpiexec, or none for this process; threads; and the input's container.
SETTINGS = {
    "1 rank": (1, 1, HEALPIX),
    "2 ranks": (2, 1, HEALPIX),
    "3 ranks": (3, 1, HEALPIX),
    "3 ranks, a patch": (3, 1, "netCDF patch"),
    "2 threads": (0, 2, HEALPIX),
}
LAUNCH_SECONDS = 280  # just within the limit on a test


def applies(operation, setting):
    _, threads, container = SETTINGS[setting]
    if threads > 1 and "s2dw-mpi plan" in operation.names:
        return False  # It predicts another time for other threads.
    if setting == "1 rank" and operation.call:
        return False  # A command does all that they do with a communicator.
    # The patch is there for the readers and the writers.
    return container == HEALPIX or ("{map}" in operation.label and operation.linear)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    @cache
    def make(container, threads=1):
        grid = skies.CONTAINERS[container].grid
        folder = tmp_path_factory.mktemp("alone")
        return gapped_inputs(folder, grid, container=container, threads=threads)

    return make


@pytest.fixture(scope="module")
def launch(tmp_path_factory, request):
    """Starting the ranks takes longer than most operations, so one launch runs all that are due."""
    due = [
        item.callspec.params
        for item in request.session.items
        if getattr(item, "function", None) is test_ranks_and_threads_do_not_matter
    ]

    @cache
    def start(setting):
        ranks, _, container = SETTINGS[setting]
        labels = [row["operation"].label for row in due if row["setting"] == setting]
        folder = tmp_path_factory.mktemp("ranks")
        # Through mpi4py, an exception on one rank ends the others.
        program = [sys.executable, "-m", "mpi4py", "-m", "laws.on_ranks", folder, container]
        words = [*launcher(ranks), *program, *labels]
        return run(words, cwd=ROOT / "tests", timeout=LAUNCH_SECONDS), folder

    def results(setting):
        process, folder = start(setting)
        assert_succeeds(process)
        return pickle.loads((folder / RESULTS).read_bytes())

    return results


def is_quick(operation, setting):
    has_masks = any(word in operation.label for word in ("--fill dipole", "export {masked}"))
    return setting == "2 ranks" and has_masks


@pytest.mark.parametrize(
    ("operation", "setting"),
    [
        case(operation, setting, slow=not is_quick(operation, setting))
        for setting in SETTINGS
        for operation in TABLE
        if applies(operation, setting)
    ],
)
def test_ranks_and_threads_do_not_matter(operation, setting, alone, launch):
    ranks, threads, container = SETTINGS[setting]
    if ranks:
        actual = launch(setting)[operation.label]
    else:
        actual = values_of(operation.run(alone(container, threads)))
    assert_same(actual, values_of(operation.result(alone(container))))


def stats_of(batch):
    files = " ".join(str(x["h5"]) for x in batch)
    output = batch[0].folder / f"{len(batch)}.json"
    batch[0].command(f"stats {files} {output} --bins 5", batch[0].folder)
    return by_input(json.loads(output.read_text()), batch)


def by_input(rows, batch):
    return [[row for row in rows if row["input"] == str(x["h5"])] for x in batch]


# Each takes several inputs, and returns a result for each.
BATCHES = {
    "Transform.analysis_many": lambda xs: xs[0].transform.analysis_many([x.sky for x in xs]),
    "Transform.synthesis_many": lambda xs: xs[0].transform.synthesis_many(
        [x.coefficients for x in xs], distributed=True
    ),
    "MapTransform.map_of_many": lambda xs: xs[0].map_transform.map_of_many([x.alm for x in xs]),
    "MapTransform.project_many": lambda xs: project_many(xs[0], [x.sky for x in xs]),
    "MapTransform.adjoint_many": lambda xs: xs[0].map_transform.adjoint_many([x.sky for x in xs]),
    "Transform.analysis_adjoint_many": lambda xs: xs[0].transform.analysis_adjoint_many(
        [x.coefficients for x in xs]
    ),
    "MapTransform.quadrature_many": lambda xs: xs[0].map_transform.quadrature_many(
        [x.sky for x in xs]
    ),
    "file_statistics": lambda xs: by_input(file_statistics([x["h5"] for x in xs], bins=5), xs),
    "s2dw-mpi stats": stats_of,
}


@pytest.fixture(scope="module")
def eight(tmp_path_factory):
    """Every other one has gaps, which must not reach its neighbours."""
    batch = []
    for seed in range(8):
        sky = skies.random_sky(seed=seed)
        batch.append(Inputs(tmp_path_factory.mktemp("batch"), sky, masks_land=seed % 2 == 1))
    return batch


def test_every_function_for_many_signals_is_given_a_batch():
    names = {name for operation in OPERATIONS for name in operation.names}
    assert {name for name in names if name.endswith("_many")} <= BATCHES.keys()


@pytest.mark.parametrize("name", BATCHES)
def test_batches_do_not_matter(name, eight):
    with without_warnings():
        together = BATCHES[name](eight)
        singly = [BATCHES[name]([inputs])[0] for inputs in eight]
    assert all(map(pieces_of, singly))
    assert_same(values_of(pieces_of(together)), values_of(pieces_of(singly)))
