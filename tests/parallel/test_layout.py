from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.parallel import cost
from s2dw_mpi.parallel.layout import Layout
from s2dw_mpi.transform.planning import plan, redundancy


def work_of(*parameters):
    transform = Transform(Wavelets(*parameters))
    return transform._engine.workload(transform._base, transform.wavelets.depths)


def tiles(layout, group):
    crews, rounds = range(len(group.sizes)), range(layout.rounds)
    every = (group.tile(crew, round, layout.rounds) for crew in crews for round in rounds)
    return [tile for tile in every if len(tile.blocks)]


@given(st.integers(3, 300), st.integers(1, 40), st.integers(1, 4), st.integers(1, 9))
def test_every_sum_is_done_once_and_finished_once(size, ranks, groups, l_ranks):
    work = work_of(size, 3, 1.7)
    layout = Layout(work, ranks, groups, l_ranks)
    assert [rank for group in layout.groups for rank in group.ranks] == list(range(ranks))
    assert [load for group in layout.groups for load in group.work.depths] == list(work.depths)
    for group in layout.groups:
        summed = np.zeros((len(group.crews), size), int)
        rounds, finishers = group.schedule(layout.rounds)
        for tile in tiles(layout, group):
            assert (rounds[tile.blocks] == tile.round).all()
            counts = np.diff(tile.finished_edges())
            assert finishers[tile.blocks].tolist() == np.repeat(tile.ranks, counts).tolist()
            for start, stop in pairwise(tile.degree_edges()):
                summed[tile.blocks, start:stop] += 1
        for block, row in enumerate(summed):
            assert (row[max(8 * block, group.work.start) : group.work.band_limit] == 1).all()


@pytest.mark.parametrize("ranks", [2, 7, 64, 500, 1024, 2048])
@pytest.mark.slow
def test_the_largest_jobs_are_balanced(ranks):
    prediction = plan(Wavelets(16384), ranks)
    assert 0 <= prediction["compute_imbalance"] < 0.1


@pytest.mark.slow
def test_more_ranks_than_blocks_still_save_time():
    """One rank does a block's FFTs in theta, so half of these ranks have none."""
    half, full = (plan(Wavelets(16384), ranks) for ranks in (2048, 4096))
    assert full["compute_imbalance"] < 0.25
    assert full["seconds"] < 0.7 * half["seconds"]


def test_a_poor_layout_shows_as_imbalance():
    assert plan(Wavelets(16384), 4096, depth_groups=1, l_ranks=1)["compute_imbalance"] > 0.5


def test_the_planner_takes_l_ranks_as_far_as_they_pay():
    work = work_of(4096)
    fast = cost.Machine(bytes_per_second=1e12, cores_per_node=1, seconds_per_summed_byte=0)
    slow = cost.Machine(bytes_per_second=1e7, cores_per_node=1)
    assert cost.choose_layout(work, 16, machine=fast).l_ranks == 16
    assert cost.choose_layout(work, 16, machine=slow).l_ranks == 1
    roomy = cost.choose_layout(work, 64, machine=fast)
    tight = cost.choose_layout(work, 64, machine=fast, spare_bytes=cost.buffer_bytes(roomy) / 2)
    assert cost.buffer_bytes(tight) <= cost.buffer_bytes(roomy) / 2


@pytest.mark.parametrize("ranks", [2, 3, 16])
def test_no_rank_holds_a_whole_fine_depth(ranks):
    layout = Layout(work_of(256), ranks, 1, ranks)
    assert max(len(tile.blocks) for tile in tiles(layout, layout.groups[0])) <= 16


@pytest.mark.parametrize(
    ("keyword", "value"),
    [("ranks", 10**9), ("bandwidth", 1e-320), ("disk", 1e-320), ("latency", 1e308), ("l_ranks", 2)],
)
def test_an_absurd_machine_is_refused_by_its_keyword(keyword, value):
    with pytest.raises(S2dwError, match=f"`{keyword}`"):
        plan(Wavelets(16), **{keyword: value})


def test_the_papers_redundancies():
    assert redundancy(Wavelets(65536), 2) == pytest.approx(7)
    assert redundancy(Wavelets(65536), 3) == pytest.approx(45 / 7)
    assert redundancy(Wavelets(16, 3, 16), 2) == pytest.approx(6)
