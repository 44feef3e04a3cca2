"""How many maps are shared out among ranks, and what `plan` predicts of that."""

import json
from itertools import product

import pytest

from s2dw_mpi import Wavelets
from s2dw_mpi.transform import plan
from s2dw_mpi.transform.many_maps import Stage, stages_of


def test_every_map_is_in_one_stage_whose_groups_are_large_enough():
    for maps, ranks, smallest in product(range(1, 20), range(1, 10), range(1, 5)):
        stages = stages_of(maps, ranks, smallest)
        assert sum(stage.maps for stage in stages) == maps
        for stage in stages:
            assert 1 <= stage.groups <= stage.maps
            assert ranks // stage.groups >= min(smallest, ranks)


@pytest.mark.parametrize(
    ("maps", "smallest", "expected"),
    [
        (1000, 1, [Stage(1000, 1000)]),
        (1000, 2, [Stage(1000, 512)]),
        (2000, 1, [Stage(2000, 1024)]),
        (1028, 1, [Stage(1024, 1024), Stage(4, 4)]),
    ],
)
def test_only_maps_that_are_left_over_get_more_ranks(maps, smallest, expected):
    stages = stages_of(maps, 1024, smallest)
    assert stages == expected


def test_maps_on_separate_ranks_take_the_time_of_one():
    settings = {"nside": 256, "disk": 1e15}
    one = plan(Wavelets(512), **settings)
    many = plan(Wavelets(512), 8, maps=24, **settings)
    assert many["bytes_exchanged"] == 0
    assert many["file_bytes"] == 24 * one["file_bytes"]
    for step in ("reading", "fit", "transform", "writing"):
        assert many["steps"][step] == pytest.approx(3 * one["steps"][step])
    assert many["efficiency"]["transform"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"disk": 1e8}, "disk"),
        ({"maps": 8}, "start-up"),
        ({"memory": 1e8, "bandwidth": 1e8, "cores_per_node": 1}, "memory"),
        ({"maps": 13}, "count of maps"),
    ],
)
@pytest.mark.slow
def test_the_losses_add_up_and_the_largest_is_named(settings, limit):
    settings = {"maps": 80, "nside": 1024, "disk": 1e12} | settings
    many = plan(Wavelets(2048), 8, **settings)
    alone = plan(Wavelets(2048), 1, **settings | {"memory": 1e12, "disk": 1e12})
    assert many["limited_by"] == limit
    ideal = alone["job_seconds"] / 8
    assert ideal + sum(many["losses"].values()) == pytest.approx(many["job_seconds"], rel=0.01)


def test_a_thousand_large_maps(cli):
    line = "plan --maps 1000 --nside 2048 --ranks 1024"
    assert "limited most by         disk" in cli(line).out
    facts = json.loads(cli(f"{line} --memory 2 --json").out)
    assert facts["stages"][0]["ranks_in_group"] == 2
    assert facts["memory_per_rank"] < 2e9
    assert facts["efficiency"]["before_disk"] > 0.8
    assert facts["steps"]["writing"] >= facts["file_bytes"] / 1e10


def test_one_map_over_a_power_of_two_does_not_hide_that_more_ranks_help():
    useful = [plan(Wavelets(1024), maps=maps)["most_useful_ranks"]["job"] for maps in (16, 17)]
    assert useful[1] >= useful[0] / 2 >= 16
    assert plan(Wavelets(1024), maps=100)["limited_by"] == "computing"
