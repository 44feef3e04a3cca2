import pytest
import xarray
from stack_files import load, save, sea_ice, stack

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import map_steps, measure_steps, open_signal
from s2dw_mpi.io.storage import interleave
from s2dw_mpi.parallel import Ranks

pytestmark = pytest.mark.mpi

MEMORY = 1e9
STEPS = 14  # On three ranks that is two rounds, and one rank is idle in the second.


def opened(array, path, comm):
    Ranks(comm).on_root(lambda: save(array, path))
    return open_signal(path, comm, select="all")


@pytest.mark.parametrize("ranks_for_a_step", [1, 2, 100])
@pytest.mark.parametrize("dims", ["time lat lon", "lon time lat"])
def test_groups_of_any_size_write_one_file(comm, shared_path, monkeypatch, dims, ranks_for_a_step):
    monkeypatch.setattr(interleave, "BLOCK_VALUES", 300)
    monkeypatch.setattr("s2dw_mpi.io.signals.step_batches.memory_per_rank", lambda _: MEMORY)
    source = stack(dims.split(), STEPS)
    source = source.where(source.time > source.time[4])  # The root's first batch is all missing.
    ice = sea_ice(STEPS)
    files = [opened(source, shared_path / "in.nc", comm), opened(ice, shared_path / "ice.nc", comm)]

    def start(group):
        assert Ranks(group).size >= min(ranks_for_a_step, comm.size)
        assert ranks_for_a_step > 1 or group is None or comm.size == 1
        return lambda skies, masks: [s.masked(m) for s, m in zip(skies, masks, strict=True)]

    step_bytes = MEMORY / 10 if ranks_for_a_step == 1 else MEMORY * ranks_for_a_step
    map_steps(files, shared_path / "out.nc", start, step_bytes=step_bytes)
    xarray.testing.assert_equal(load(shared_path / "out.nc").sst, source.where(ice > 0))


def test_every_rank_gets_every_steps_result(comm, shared_path):
    file = opened(sea_ice(5), shared_path / "ice.nc", comm)
    steps = measure_steps(file, lambda _: lambda masks: [m.masked(m).missing for m in masks])
    assert [gaps for _, gaps in steps] == [16, 32, 48, 64, 16]


def test_one_ranks_failure_is_raised_on_all(comm, shared_path):
    def compute(skies):
        if skies[-1].metadata["step"] == STEPS - 1:
            raise S2dwError("no good")
        return skies

    file = opened(stack(times=STEPS), shared_path / "in.nc", comm)
    with pytest.raises(S2dwError, match="2002-02-01: no good"):
        map_steps(file, shared_path / "out.nc", lambda _: compute)
    comm.barrier()
    assert [path.name for path in shared_path.iterdir()] == ["in.nc"]
