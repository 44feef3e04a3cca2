import warnings

import numpy as np
import pytest
from oracles import error, random_alm, random_flm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.core import potentials
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import (
    MapTransform,
    direct_wigner,
    dot,
    inverse_wigner,
    linear_operator,
    project,
)
from s2dw_mpi.wavelets import continuous_wavelets, morlet, s2let_wavelets

pytestmark = pytest.mark.mpi


def layout(axis, ranks, depths):
    return {
        "planned": {},
        "depth": {"depth_groups": min(ranks, depths), "l_ranks": 1},
        "l": {"depth_groups": 1, "l_ranks": ranks},
        "m": {"depth_groups": 1, "l_ranks": 1},
        "all": {"depth_groups": min(2, ranks), "l_ranks": min(2, ranks), "threads": 2},
    }[axis]


def assert_matches_one_rank(parallel, serial, alm, spin=0):
    result, expected = parallel.analysis(alm, spin=spin), serial.analysis(alm, spin=spin)
    largest, rng = max(np.abs(depth).max() for depth in expected), np.random.default_rng(0)
    for j in expected.depths:
        assert error(result[j], expected[j][:, result.rows(j)]) <= 1e-13 * largest
        expected[j] += rng.normal(size=expected[j].shape)
        result[j] = expected[j][:, result.rows(j)]
    assert error(result.scaling, expected.scaling) == 0
    assert error(parallel.synthesis(result), serial.synthesis(expected)) < 1e-12


@pytest.mark.parametrize("axis", ["planned", "depth", "l", "m", "all"])
@pytest.mark.parametrize("parameters", [(64, 3), (157, 2, 1.6, 4), (5, 3), (2, 1), (30, 9, 1.1)])
def test_any_layout_gives_the_same_coefficients(comm, axis, parameters):
    wavelets = Wavelets(*parameters)
    parallel = Transform(wavelets, comm=comm, **layout(axis, comm.size, len(wavelets.depths)))
    assert_matches_one_rank(parallel, Transform(wavelets), random_alm(parameters[0]))


@pytest.mark.parametrize("grid", ["s2dw", "mw", "gauss-legendre", "healpix"])
@pytest.mark.parametrize("spin", [0, 2])
def test_every_grid_and_spin(comm, grid, spin):
    wavelets, alm = Wavelets(19, 2, 2, 2), random_flm(19, spin=spin) if spin else random_alm(19)
    parallel = Transform(wavelets, grid, comm, l_ranks=min(comm.size, 3))
    assert_matches_one_rank(parallel, Transform(wavelets, grid), alm, spin)


@pytest.mark.parametrize("family", ["s2let", "continuous"])
def test_other_families(comm, family):
    if family == "s2let":
        bank = s2let_wavelets(20, 2)
    else:
        bank = continuous_wavelets(20, [0.2, 1, 0.5], dilation="harmonic", wavelet=morlet(2))
    parallel = Transform(bank, comm=comm, depth_groups=min(2, comm.size), full_resolution=True)
    assert_matches_one_rank(parallel, Transform(bank, full_resolution=True), random_alm(20))


def test_messages_are_split_at_the_limit(comm, monkeypatch):
    monkeypatch.setenv("S2DW_MPI_CALL_BYTES", "1000")
    parallel = Transform(Wavelets(40), comm=comm, l_ranks=comm.size)
    assert [len(part) for _, part in parallel._team._parts([(0, np.zeros(300))])] == [
        1000,
        1000,
        400,
    ]
    assert_matches_one_rank(parallel, Transform(Wavelets(40)), random_alm(40))


def test_alm_may_be_on_the_root_alone_or_distributed(comm):
    alm, transform = random_alm(50), Transform(Wavelets(50), comm=comm)
    spread = DistributedAlm(50, comm)
    spread.values = alm[spread.indices]
    first, second = transform.analysis_many([alm if comm.rank == 0 else None, spread])
    assert error(first[0], second[0]) == 0
    for back in transform.synthesis_many([first, second], distributed=True):
        assert error(back.values, alm[back.indices]) < 1e-14
    whole = first.gather(1)
    assert (
        whole is None
        if comm.rank
        else error(whole, Transform(Wavelets(50)).analysis(alm)[1]) < 1e-13
    )
    for size in (20, 70):
        expected = DistributedAlm.from_array(alm).resized(size).values
        assert error(spread.resized(size).gather(everywhere=True), expected) == 0


@pytest.mark.parametrize("axis", ["depth", "l", "m", "all"])
@pytest.mark.parametrize(("n", "parts", "count"), [(1, None, 11), (3, None, 3), (2, 2, 5)])
def test_a_batch_on_any_layout_is_its_signals_on_one_rank(comm, axis, n, parts, count):
    wavelets = Wavelets(45, n)
    parallel = Transform(wavelets, comm=comm, **layout(axis, comm.size, len(wavelets.depths)))
    serial = Transform(wavelets)
    signals = [random_alm(45, seed, parts=parts) for seed in range(count)]
    batch = parallel.analysis_many(signals[::-1])
    backs = parallel.synthesis_many(batch, distributed=True)
    parallel.analysis_many(signals, out=batch)
    for alm, result in zip(signals, batch, strict=True):
        expected = serial.analysis(alm)
        assert all(error(result[j], expected[j][:, result.rows(j)]) < 1e-12 for j in result.depths)
    parallel.synthesis_many(batch, out=backs, overwrite=True)
    for alm, back in zip(signals, backs, strict=True):
        assert error(back.values, alm[..., back.indices]) < 2e-14


@pytest.mark.parametrize("grid", ["equiangular", "s2dw", "mw", "gauss-legendre"])
def test_adjoints(comm, grid):
    transform = Transform(Wavelets(23, 2, 2, 2), grid, comm, l_ranks=min(2, comm.size))
    alm = DistributedAlm.from_array(random_alm(23), comm)
    other = transform.analysis(random_alm(23, 1))
    for j in other.depths:
        other[j] += np.random.default_rng(comm.rank).normal(size=other[j].shape)
    pairs = [
        (transform.analysis, transform.analysis_adjoint),
        (transform.synthesis_adjoint, transform.synthesis),
    ]
    for forward, backward in pairs:
        image = forward(alm)
        difference = dot(image, other) - dot(alm, backward(other, distributed=True))
        assert abs(difference) < 1e-14 * np.sqrt(dot(image, image) * dot(other, other))


def test_operators_steering_and_wigner_transforms(comm):
    transforms = Transform(Wavelets(9), comm=comm), Transform(Wavelets(9))
    parallel, serial = map(linear_operator, transforms)
    y = np.random.default_rng(0).normal(size=serial.shape[0])
    assert error(parallel @ (parallel.H @ y), serial @ (serial.H @ y)) < 1e-10

    spread, whole = (transform.analysis(random_alm(9)) for transform in transforms)
    angles = whole.dominant_orientation(1)[0]
    assert error(spread.steer(1, angles), whole.steer(1, angles)[spread.rows(1)]) < 1e-13
    assert error(spread.dominant_orientation(1)[1], np.abs(spread.steer(1, angles))) < 1e-13

    harmonics = np.array([random_flm(6, n + 1, abs(n)) for n in (-1, 0, 1)])
    assert error(inverse_wigner(harmonics, comm=comm), inverse_wigner(harmonics)) < 1e-14
    assert (
        error(
            direct_wigner(inverse_wigner(harmonics, comm=comm, distributed=True), 6, comm=comm),
            harmonics,
        )
        < 1e-13
    )


def test_one_ranks_bad_input_is_raised_on_all(comm):
    last, transform = comm.rank == comm.size - 1, Transform(Wavelets(8), comm=comm)
    with pytest.raises(S2dwError, match="shape"):
        transform.analysis(np.zeros(36 + last))
    with pytest.raises(S2dwError, match="NaN"):
        transform.analysis(np.full(36, np.nan))
    with pytest.raises(S2dwError, match="threads"):
        Transform(Wavelets(8), comm=comm, threads=1 - last)
    with pytest.raises(S2dwError, match="No such file"), Team(comm).agree():
        open("/nonexistent" if last else __file__).close()
    if comm.size > 1:
        with pytest.raises(S2dwError, match="differ"):
            Transform(Wavelets(8 + last), comm=comm)
        with pytest.raises(S2dwError, match="same comm"):
            transform.synthesis(Transform(Wavelets(8)).analysis(np.zeros(36)))


def test_the_callers_own_messages_are_left_alone(comm):
    pending = comm.irecv()
    transform = Transform(Wavelets(20), comm=comm)
    assert error(transform.synthesis(transform.analysis(random_alm(20))), random_alm(20)) < 1e-14
    comm.send("mine", (comm.rank + 1) % comm.size)
    assert pending.wait() == "mine"


def test_a_map_on_the_root_alone_and_its_gaps(comm):
    values = np.random.default_rng(0).normal(size=768)
    values[:3] = np.nan
    transform = Transform(Wavelets(16), comm=comm)
    with warnings.catch_warnings(record=True, action="always") as caught:
        back = transform.synthesis(transform.analysis(values if comm.rank == 0 else None))
    assert len(caught) == (comm.rank == 0)
    assert error(back, project(np.nan_to_num(values)).alm.values) < 1e-12
    with warnings.catch_warnings(action="error"), pytest.raises(S2dwWarning):
        transform.analysis(values)


def test_a_nan_on_one_rank_is_refused_on_all(comm):
    transform = Transform(Wavelets(16), "healpix", comm)
    coefficients = transform.analysis(random_alm(16))
    if comm.rank == comm.size - 1:
        coefficients[0][0, 0] = np.nan
    with pytest.raises(S2dwError, match="NaN"):
        transform.synthesis(coefficients)


@pytest.mark.parametrize("axis", ["l", "m", "all"])
def test_potentials_under_any_layout(comm, axis, monkeypatch):
    monkeypatch.setattr(potentials, "LEAST_BAND_LIMIT", 80)
    wavelets = Wavelets(170, 3, 2, 3)
    parallel = Transform(wavelets, comm=comm, **layout(axis, comm.size, 4))
    assert_matches_one_rank(parallel, Transform(wavelets), random_alm(170))


@pytest.mark.parametrize("spin", [0, 2])
def test_the_fast_fit(comm, spin):
    values = np.random.default_rng(0).normal(size=(2, 12 * 64**2))[slice(None) if spin else 0]
    fit = project(SkyMap.from_array(values, comm=comm, spin=spin))
    serial = MapTransform(Grid.healpix(64)).project(SkyMap.from_array(values, spin=spin))
    assert error(fit.alm.gather(everywhere=True), serial.alm.values) < 1e-15
    assert fit.residual == pytest.approx(serial.residual, 1e-13)


@pytest.mark.parametrize(("nside", "spin", "count"), [(2, 0, 3), (27, 0, 11), (20, 2, 5)])
def test_a_batch_of_maps_is_fitted_directly(comm, nside, spin, count):
    values = np.random.default_rng(0).normal(size=(count, 2, 12 * nside**2))
    maps = values if spin else values[:, 0]
    plan = MapTransform(Grid.healpix(nside), comm=comm)
    fits = plan.project_many([SkyMap.from_array(each, comm=comm, spin=spin) for each in maps])
    last_map = plan.map_of_many([fit.alm for fit in fits])[-1]

    serial = MapTransform(plan.grid)
    iterated = serial.project(SkyMap.from_array(maps[-1], spin=spin), iterations=11)
    assert fits[-1].iterations == 1
    assert error(fits[-1].alm.gather(everywhere=True), iterated.alm.values) < 1e-13
    assert fits[-1].residual == pytest.approx(iterated.residual, 1e-12)
    assert error(last_map.gather(everywhere=True), serial.map_of(iterated.alm).values) < 1e-12


def test_results_are_written_over_earlier_ones(comm):
    transform, alm = Transform(Wavelets(30), comm=comm), random_alm(30)
    coefficients = transform.analysis(alm, out=transform.analysis(random_alm(30, 1)))
    assert error(transform.synthesis(coefficients, out=np.ones_like(alm)), alm) < 2e-14


def test_an_analysis_makes_few_mpi_calls_on_any_number_of_ranks(comm):
    calls = []

    class Counting(type(comm)):
        def __getattribute__(self, name):
            if not name.startswith(("_", "Get_", "Set_")):
                calls.append(name)
            return super().__getattribute__(name)

    counting = Counting(comm).Dup()
    alm, transform = DistributedAlm(512, counting), Transform(Wavelets(512), comm=counting)
    calls.clear()
    transform.analysis(alm)
    assert len(calls) <= 40
    assert ("Ialltoallv" in calls) == (comm.size > 1)
