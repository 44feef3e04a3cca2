import healpy
import numpy as np
import pytest
from oracles import discs_alm, error, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets, plot
from s2dw_mpi.apps import (
    IlcWeights,
    Observation,
    band_pass,
    deconvolve,
    denoise,
    file_statistics,
    gaussian_beam,
    ilc,
    local_spectra,
    masked_alm,
    significance,
    statistics,
    wavelet_mask,
)
from s2dw_mpi.apps.strings import Network, Sky, detect, train
from s2dw_mpi.io import map_steps, open_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.wavelets import curvelets, ridgelets

pytestmark = pytest.mark.mpi
NOISY = healpy.alm2map(discs_alm(24), 12) + 0.2 * np.random.default_rng(0).normal(size=1728)
MASK = 1.0 * (healpy.pix2vec(8, np.arange(768))[0] < 0.95)
UNEVEN = Observation(noise_map=np.linspace(0.1, 0.3, 1728), mask=MASK)


def test_masks(comm):
    parallel, serial = (wavelet_mask(Transform(Wavelets(24), comm=c), MASK) for c in (comm, None))
    assert all(error(parallel[j], serial[j][:, parallel.rows(j)]) == 0 for j in serial.depths)


@pytest.mark.parametrize("count", [1, 3])
def test_files_are_shared_out(comm, shared_path, count):
    paths = [shared_path / f"{i}.npy" for i in range(count)]
    if comm.rank == 0:
        healpy.write_map(shared_path / "mask.fits", MASK, dtype=float)
        for seed, path in enumerate(paths):
            np.save(path, random_alm(16, seed))
    comm.barrier()
    options = {"wavelets": Wavelets(16, 2, 2, 1), "mask": shared_path / "mask.fits", "limit": 9}
    for ours, theirs in zip(
        *(file_statistics(paths, comm=c, **options) for c in (comm, None)), strict=True
    ):
        assert ours.pop("histogram") == pytest.approx(theirs.pop("histogram"))
        assert ours == pytest.approx(theirs)
    with pytest.raises(S2dwError, match="does not exist"):
        file_statistics([*paths, shared_path / "absent.fits"], comm=comm)


def test_every_rank_knows_that_files_have_different_gaps(comm, shared_path):
    paths = [shared_path / "north.fits", shared_path / "south.fits"]
    if comm.rank == 0:
        values = np.where(np.arange(192) < 152, NOISY[:192], healpy.UNSEEN)
        healpy.write_map(paths[0], values, dtype=float)
        healpy.write_map(paths[1], values[::-1], dtype=float)
    comm.barrier()
    options = {"wavelets": Wavelets(8, 1, max_depth=0), "comm": comm, "fill": "dipole"}
    file_statistics([paths[0]] * 2, **options)
    with pytest.raises(S2dwWarning, match=r"south\.fits have different gaps"):
        file_statistics(paths, **options)


@pytest.mark.filterwarnings("ignore:not converged", "ignore:nothing tells")
def test_denoising_and_deconvolution(comm):
    def run(c):
        transform, sky = Transform(Wavelets(24), comm=c), SkyMap.from_array(NOISY, comm=c)
        return (
            denoise(transform, sky).alm,
            denoise(transform, sky, observation=UNEVEN).alm,
            masked_alm(sky, MASK),
            masked_alm(SkyMap.from_array([NOISY, NOISY[::-1]], comm=c, spin=2), MASK, purify=True),
            deconvolve(transform, sky, gaussian_beam(600, 24), mask=MASK, iterations=4).alm,
        )

    for parallel, serial in zip(run(comm), run(None), strict=True):
        assert error(parallel.values, serial.values[..., parallel.indices]) < 1e-5


def test_the_string_search_does_not_depend_on_the_rank_count(comm):
    sky, options = (
        Sky(16, network=Network(density=0.02)),
        {"nulls": 7, "skies": 10, "tensions": [1e-4, 1e-3]},
    )
    model = train(sky, comm=comm, **options)
    serial = comm.bcast(train(sky, **options) if comm.rank == 0 else None)
    assert error(model.null, serial.null) == error(model.curves, serial.curves) == 0
    fields = [Field(sky.simulate(2e-4, 3, c)[0], mask=MASK) for c in (comm, None)]
    ours, theirs = (detect(field, model) for field in fields)
    assert (ours.tension, ours.p_value) == pytest.approx((theirs.tension, theirs.p_value))
    assert ours.report["statistics"]["segments"] == theirs.report["statistics"]["segments"]
    for name, sky_map in ours.maps.items():
        assert error(sky_map.values, theirs.maps[name].values[sky_map.rows]) < 1e-6
        assert (sky_map.observed == theirs.maps[name].observed[sky_map.rows]).all()


def test_only_the_root_gets_the_figure(comm):
    result = Transform(Wavelets(8, 2), comm=comm).analysis(random_alm(8))
    assert (plot.coefficients(result, [1], mask=MASK) is None) == (comm.rank > 0)


def test_significance_and_simulated_noise_do_not_depend_on_the_rank_count(comm):
    ours, theirs = (
        UNEVEN.observe(masked_alm(NOISY, comm=c), SkyMap.from_array(NOISY).grid)
        for c in (comm, None)
    )
    assert error(ours.values, theirs.values[ours.rows]) < 1e-10
    wavelets = Wavelets(24, 2, 2, 0)
    parallel = significance(Field(NOISY, comm, **vars(UNEVEN)), wavelets, simulations=5)
    serial = significance(Field(NOISY, **vars(UNEVEN)), wavelets, simulations=5)
    assert parallel.report == serial.report


def test_statistics_keep_clear_of_gaps_on_any_number_of_ranks(comm, shared_path):
    def summaries(rows):
        return np.array([[row["sky_fraction"], row["variance"]] for row in rows[:9]])

    expected = pytest.approx(summaries(statistics(Field(NOISY, mask=MASK))), nan_ok=True)
    field = Field(NOISY, comm, mask=MASK)
    assert summaries(statistics(field)) == expected
    Transform(Wavelets(24), comm=comm).analysis(field.alm()).save(shared_path / "masked.h5")
    assert summaries(file_statistics([shared_path / "masked.h5"], comm=comm)) == expected


def test_an_ilc_and_its_weights(comm, shared_path):
    maps = [NOISY + np.random.default_rng(i).normal(size=1728) for i in range(3)]

    def separated(comm):
        fields = [
            Field(values, comm, mask=MASK, fwhm=100 * i, units="K") for i, values in enumerate(maps)
        ]
        return ilc(fields, Wavelets(24, 2, 2, 1), tolerance=0.2)

    ours = separated(comm)
    theirs = separated(None)
    assert ours.report == theirs.report
    assert error(ours.alm.values, theirs.alm.values[ours.alm.indices]) < 1e-8
    ours.weights.save(shared_path / "weights.h5")
    assert (
        error(IlcWeights.load(shared_path / "weights.h5", comm).apply(maps).values, ours.alm.values)
        < 1e-12
    )


@pytest.mark.parametrize("spin", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_an_ilc_with_a_patch_splits_and_moments(comm, shared_path, spin):
    rng = np.random.default_rng(0)
    shape = (2, 768) if spin else (768,)
    maps = rng.normal(size=shape) + rng.normal(size=(3, 5, *shape))
    kept = [np.arange(768) > 40] * 4 + [abs(np.arange(768) - 250) < 200]

    def fields(comm, of_channels):
        skies = [SkyMap.from_array(values, comm=comm, spin=spin) for values in of_channels]
        return [
            Field(sky, mask=kept[i], frequency=70 * (i + 1), fwhm=300, units="K")
            for i, sky in enumerate(skies)
        ]

    def separated(comm):
        return ilc(
            fields(comm, maps[0]),
            also=[{"null": ["dust", "dust_dbeta@0"]}],
            coverage="union",
            splits=[fields(comm, maps[1]), fields(comm, maps[2])],
            tolerance=0.2,
        ).others[0]

    ours = separated(comm)
    theirs = separated(None)
    assert ours.report == theirs.report
    assert error(ours.alm.values, theirs.alm.values[..., ours.alm.indices]) < 1e-7
    ours.weights.save(shared_path / f"patch_{spin}.h5")
    weights = IlcWeights.load(shared_path / f"patch_{spin}.h5", comm)
    assert error(weights.apply(fields(comm, maps[0])).values, ours.alm.values) < 1e-10


@pytest.mark.parametrize("family", [curvelets, ridgelets])
def test_curvelets_and_ridgelets(comm, shared_path, family):
    transform, alm = Transform(family(24), comm=comm), random_alm(24)
    ours, theirs = transform.analysis(alm), Transform(family(24)).analysis(alm)
    assert error(ours[1], theirs[1][:, ours.rows(1)]) < 1e-12
    ours.save(shared_path / "sky.h5")
    assert error(transform.synthesis_from_file(shared_path / "sky.h5"), alm) < 1e-12


def test_filters_and_local_spectra(comm):
    def run(c):
        field = Field(NOISY, c, mask=MASK)
        local = local_spectra(field, Wavelets(12, max_depth=1), against=random_alm(16))
        return (
            band_pass(field, l_range=(4, None)).gather(everywhere=True),
            band_pass(field, l_range=(4, 12), orientation=30).gather(everywhere=True),
            band_pass(field.alm().resized(8), orientation=30).gather(everywhere=True),
            np.nan_to_num(local.to_xarray().admittance.values),
        )

    for ours, theirs in zip(run(comm), run(None), strict=True):
        assert error(ours, theirs) < 1e-10


def test_the_steps_of_an_object_come_back_on_the_root(comm):
    import xarray

    places = {"time": [1, 2, 3], "lat": np.arange(-75.0, 90, 30), "lon": np.arange(0, 360, 30.0)}
    source = xarray.DataArray(np.random.default_rng(0).normal(size=(3, 6, 12)), places)
    kept = (source > -1) & (source.time != 2)

    def double(skies, masks):
        return [
            sky.with_values(2 * sky.values).masked(m) for sky, m in zip(skies, masks, strict=True)
        ]

    file = open_signal(source, comm).all_steps()
    result = map_steps(file, None, lambda _: double, mask=kept.values)
    if comm.Get_rank() == 0:
        xarray.testing.assert_allclose(result, 2 * source.where(kept))


def test_a_mask_that_hides_every_step_is_refused_on_every_rank(comm):
    import xarray

    places = {"time": [1], "lat": np.arange(-75.0, 90, 30), "lon": np.arange(0, 360, 30.0)}
    source = xarray.DataArray(np.ones((1, 6, 12)), places)
    file = open_signal(source, comm, select="time=all")
    with pytest.raises(S2dwError, match="above 1/2"):
        map_steps(file, None, lambda _: lambda skies, masks: skies, mask=0 * source)
