import json
import os
import re

import healpy
import numpy as np
import pytest
from oracles import galactic_mask, point_sources, unit_vectors

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import significance, statistics
from s2dw_mpi.errors import S2dwWarning
from s2dw_mpi.io import ReadOptions
from s2dw_mpi.observed import Field, GaussianSkies, Observation, cmb_spectrum, gaussian_alm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.wavelets import steerable_filter

GRID = Grid.healpix(16)
BANK = Wavelets(32, 3, 2, 1)
SEEN = Observation(mask=galactic_mask(16), noise_map=np.linspace(5, 60, 3072))
SMALL_SKY = np.random.default_rng(0).normal(size=768)
SMALL_MASK = galactic_mask(8)
SMALL_BANK = Wavelets(16, 2, 2, 0)
WMAP = (
    "wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits",
    "wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits",
)


def observed(seed, extra=None):
    alm = gaussian_alm(cmb_spectrum(48), seed)
    if extra is not None:
        alm += DistributedAlm.from_array(extra)
    return Field(SEEN.observe(alm, GRID, seed), **vars(SEEN))


def small_report(field, **keywords):
    return significance(field, SMALL_BANK, **{"simulations": 3} | keywords).report


@pytest.fixture
def own_simulations(tmp_path):
    paths = [tmp_path / f"{seed}.npy" for seed in range(1, 4)]
    for seed, path in enumerate(paths, 1):
        np.save(path, np.random.default_rng(seed).normal(size=768))
    return paths


def row_of(result, name, depth=0):
    return next(r for r in result.statistics if (r["statistic"], r["depth"]) == (name, depth))


def test_the_ringing_of_a_cut_does_not_hide_the_spectrum_beyond_a_wide_beam():
    """There the scatter of the pseudo-C_l is many times the sky's own power."""
    beam = healpy.gauss_beam(np.radians(10), 95)
    truth = cmb_spectrum(96) * beam**2 + 4 * np.pi / 12288
    kept = np.abs(healpy.pix2vec(32, np.arange(12288))[2]) > 0.3
    for seed in range(3):
        sky = 3e6 + healpy.alm2map(gaussian_alm(truth, seed).values, 32)
        ratio = GaussianSkies(Field(sky, mask=kept), 64).power[20:] / truth[20:]
        assert 1 / 3 < ratio.min() < ratio.max() < 3


def test_a_source_is_found_where_it_is():
    source = point_sources(48, 1, 1200, seed=3)
    place = healpy.pix2vec(64, healpy.alm2map(source, 64).argmax())
    result = significance(observed(1, source), BANK, simulations=39)
    spot = result.spots[0]
    assert result.p_value == spot["p_value"] == 1 / 40
    assert spot["sigmas"] > 5
    assert healpy.ang2vec(spot["longitude"], spot["latitude"], lonlat=True) @ place > np.cos(0.08)


def test_stripes_are_aligned_alike_in_any_frame():
    values = []
    for axis in (unit_vectors(0, 0), unit_vectors(1.0, 2.0)):
        stripes = np.sin(24 * np.arccos(axis @ healpy.pix2vec(16, np.arange(3072))))
        result = significance(SkyMap.from_array(stripes), BANK, simulations=19)
        assert row_of(result, "alignment")["p_value"] == 0.05
        values.append(row_of(result, "alignment")["value"])
    assert values[0] == pytest.approx(values[1], rel=0.02)


def test_the_moments_are_those_of_stats():
    alm = gaussian_alm(cmb_spectrum(32))
    result = significance(alm, BANK, simulations=2)
    expected = statistics(Transform(BANK).analysis(alm))
    for name in ("skewness", "kurtosis"):
        assert row_of(result, name)["value"] == pytest.approx(expected[0][name], abs=1e-9)


def test_complex_wavelets_and_a_given_spectrum():
    bank = steerable_filter(np.outer(Wavelets(32).kernel(1), [0, 1, 2]))
    result = significance(observed(1), bank, spectrum=cmb_spectrum(48), simulations=19)
    assert {row["part"] for row in result.statistics} == {"real", "imaginary", None}
    assert result.p_value > 0.05


def test_the_users_simulations_replace_ours(cli, tmp_path):
    for seed in range(20):  # not Gaussian, but all alike
        np.save(
            f"{seed}.npy",
            gaussian_alm(cmb_spectrum(32), seed).values + point_sources(32, 9, 900, seed),
        )
    (tmp_path / "list.txt").write_text("\n".join(f"{seed}.npy" for seed in range(1, 20)))
    common = "significance 0.npy -J 1 --report-only --report"
    cli(f"{common} ours.json --simulations 19")
    cli(f"{common} theirs.json --list list.txt")
    ours, theirs = (json.loads((tmp_path / f"{n}.json").read_text()) for n in ("ours", "theirs"))
    assert ours["p_value"] == 0.05 < theirs["p_value"]
    cli(f"{common} x.json --simulation-maps 1.npy absent.npy", fails="absent.npy")


def test_resuming_goes_by_the_bytes_of_simulations_and_not_by_their_times(tmp_path):
    paths = [tmp_path / f"{number}.npy" for number in range(6)]
    for path, sky in zip(paths, np.random.default_rng(1).normal(size=(6, 768)), strict=True):
        np.save(path, sky)
    options = {"notes": tmp_path / "notes", "read_options": ReadOptions(ordering="ring")}

    def interrupt(fraction):
        raise KeyboardInterrupt

    def resume():
        significance(
            SMALL_SKY, SMALL_BANK, simulations=paths, resume=True, progress=interrupt, **options
        )

    for time in (0, 1):
        os.utime(paths[0], (time, time))
        with pytest.raises(KeyboardInterrupt):
            resume()
    np.save(paths[0], SMALL_SKY)
    os.utime(paths[0], (1, 1))
    with pytest.raises(S2dwError, match="different set of simulations"):
        resume()


def test_it_resumes_where_it_stopped(tmp_path):
    options = {"simulations": 6, "notes": tmp_path / "notes"}
    steps = []

    def interrupt(fraction):
        if fraction > 0.6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        significance(observed(0), BANK, progress=interrupt, **options)
    with pytest.raises(S2dwError, match="different map"):
        significance(observed(1), BANK, resume=True, **options)
    resumed = significance(observed(0), BANK, resume=True, progress=steps.append, **options)
    assert len(steps) == 2
    assert resumed.report == significance(observed(0), BANK, simulations=6).report
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (np.ones(3072), {}, "nothing but a monopole"),
        (np.arange(3072) * 1j, {}, "complex"),
        (np.arange(3072.0) ** 2, {"simulations": 0}, "number of simulations"),
        (np.where(np.arange(3072) < 30, np.arange(3072.0) % 7, np.nan), {}, "no depth"),
        (np.arange(3072.0) % 7, {"simulations": "sky.fits"}, "list of files"),
    ],
)
def test_mistakes_are_explained(signal, options, message):
    with pytest.raises(S2dwError, match=message):
        significance(SkyMap.from_array(signal), BANK, **options)


def test_wavelets_that_hold_only_a_dipole_are_refused():
    with pytest.raises(S2dwError, match="no degree from l = 2"):
        significance(SMALL_SKY, steerable_filter(np.arange(16) < 2))


@pytest.mark.filterwarnings("ignore:the map has .* times the simulations")
def test_a_keyword_of_the_field_is_honoured_in_the_earlier_form():
    stated = {"mask": SMALL_MASK, "fwhm": 600, "noise_sigma": 1}
    spectrum = np.ones(24)
    expected = small_report(Field(SMALL_SKY, **stated), spectrum=spectrum)
    assert expected["sky_fractions"]["0"] < 0.9
    assert small_report(SMALL_SKY, spectrum=spectrum, **stated) == expected
    assert small_report(SMALL_SKY, spectrum=spectrum, observation=Observation(**stated)) == expected
    for name in stated:
        others = {key: value for key, value in stated.items() if key != name}
        assert small_report(SMALL_SKY, spectrum=spectrum, **others) != expected


def test_masked_alm_keep_their_band_limit_and_their_gaps():
    alm = gaussian_alm(np.ones(12))
    expected = significance(Field(alm, mask=SMALL_MASK), simulations=2).report
    assert expected["wavelets"] == repr(Wavelets(12))
    assert significance(alm, mask=SMALL_MASK, simulations=2).report == expected
    observation = Observation(mask=SMALL_MASK)
    assert significance(alm, observation=observation, units="K", simulations=2).report == expected


def test_what_lies_under_the_gaps_changes_nothing():
    junk = np.where(SMALL_MASK, SMALL_SKY, 1e9)
    expected = small_report(Field(SMALL_SKY, mask=SMALL_MASK))
    assert small_report(Field(junk, mask=SMALL_MASK)) == expected


def test_read_options_apply_to_the_users_simulations(own_simulations):
    def report(**keywords):
        return small_report(SMALL_SKY, simulations=own_simulations, **keywords)

    expected = report(read_options=ReadOptions(ordering="ring"))
    for path in own_simulations:
        np.save(path, healpy.reorder(np.load(path), r2n=True))
    assert report(read_options=ReadOptions(ordering="nested")) == expected
    assert report(ordering="nested") == expected
    assert report(ordering="ring") != expected


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.ones(192), {}, "must be a real map on Grid.healpix.8"),
        (np.where(SMALL_MASK, 1, np.nan), {}, "has gaps where the map has none"),
        (np.ones(768), {"frame": "C"}, "one frame"),
        (np.ones(768), {"units": "km"}, "cannot be converted"),
    ],
)
@pytest.mark.filterwarnings("ignore::s2dw_mpi.errors.MaskedPixelsWarning")
def test_a_simulation_that_does_not_suit_the_map_is_refused(
    own_simulations, values, options, message
):
    sky = SkyMap.from_array(SMALL_SKY, metadata={"frame": "G", "units": "K"})
    np.save(own_simulations[1], values)
    read_options = ReadOptions(ordering="ring", **options)
    with pytest.raises(S2dwError, match=message):
        small_report(sky, simulations=own_simulations, read_options=read_options)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fwhm", 600),
        ("pixel_window", True),
        ("noise_sigma", 0.5),
        ("noise_spectrum", np.ones(24)),
        ("frequency", 100),
        ("leakage", 0.2),
        ("resume", True),
        ("ordering", "nested"),
        ("read_options", ReadOptions(ordering="nested")),
        ("maks", SMALL_MASK),
    ],
)
def test_a_keyword_that_has_no_effect_is_named(name, value):
    with pytest.warns(S2dwWarning, match=f"`{name}` is unused"):
        report = small_report(SMALL_SKY, **{name: value})
    assert report == small_report(SMALL_SKY)


def test_an_unknown_keyword_beside_a_field_is_refused():
    with pytest.raises(TypeError, match="unexpected keyword argument 'simulation'"):
        significance(Field(SMALL_SKY), simulation=5)


@pytest.mark.parametrize("name", ["seed", "fwhm", "noise_sigma"])
def test_the_users_simulations_need_no_seed_beam_or_noise(own_simulations, name):
    with pytest.warns(S2dwWarning, match=f"`{name}` is unused"):
        small_report(SMALL_SKY, simulations=own_simulations, ordering="ring", **{name: 5})


@pytest.mark.parametrize(
    ("flags", "unused"),
    [
        ("--family curvelets --wavelet mexican-hat --scales 0.3", ["--family"]),
        ("--scales 3 -J 1 --kernel s2dw --per-octave 2", ["-J", "--kernel", "--per-octave"]),
        ("--per-octave 2 --order 2 --wavenumber 3", ["--per-octave", "--order", "--wavenumber"]),
        ("--wavelet mexican-hat --scales 0.3 --order 2 --alpha 3", ["--order", "--alpha"]),
        ("--scales 3 --wavenumber 3", ["--wavenumber"]),
        ("--fwhm 300 --noise-sigma 1", ["--fwhm", "--noise-sigma"]),
        ("--simulation-maps 1.npy 2.npy --seed 1", ["--seed", "--simulations"]),
        ("--wavelet gaussian-derivative --order 2 --scales 0.3 --seed 1", []),
    ],
)
@pytest.mark.slow
def test_each_unused_flag_is_named_once(cli, own_simulations, flags, unused):
    np.save("sky.npy", SMALL_SKY)
    outcome = cli(f"significance sky.npy --report r.json --report-only --simulations 2 {flags}")
    assert sorted(re.findall(r"(\S+) is unused", outcome.err)) == sorted(unused)


@pytest.mark.slow
def test_wmap_passes_for_gaussian_and_has_its_cold_spot(cli, real_data, tmp_path):
    sky, mask = (real_data / name for name in WMAP)
    cli("significance --simulations 59 --seed 1 --report all.json --mask", mask, sky)
    assert json.loads((tmp_path / "all.json").read_text())["p_value"] > 0.05
    assert (tmp_path / "all.png").stat().st_size
    cli(
        "significance --wavelet mexican-hat --scales 5deg --simulations 59 --report hat.json "
        "--report-only --mask",
        mask,
        sky,
    )
    spot = json.loads((tmp_path / "hat.json").read_text())["spots"][0]
    assert (spot["longitude"], spot["latitude"]) == pytest.approx((209, -57), abs=2.5)
    assert spot["sigmas"] < -4
