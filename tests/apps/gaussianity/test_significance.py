import json

import healpy
import numpy as np
import pytest
from oracles import galactic_mask, point_sources, unit_vectors
from scipy import stats

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import Observation, cmb_spectrum, gaussian_alm, significance, statistics
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.wavelets import steerable_filter

GRID, BANK = Grid.healpix(16), Wavelets(32, 3, 2, 1)
SEEN = Observation(mask=galactic_mask(16), noise_map=np.linspace(5, 60, 3072))
WMAP = (
    "wmap_band_iqumap_r9_7yr_W_v4_udgraded32.fits",
    "wmap_temperature_analysis_mask_r9_7yr_v4_udgraded32.fits",
)


def observed(seed, extra=None):
    alm = gaussian_alm(cmb_spectrum(48), seed)
    return SEEN.observe(
        alm if extra is None else alm + DistributedAlm.from_array(extra), GRID, seed
    )


def row_of(found, name, depth=0):
    return next(r for r in found.statistics if (r["statistic"], r["depth"]) == (name, depth))


def test_gaussian_skies_pass_if_their_uneven_noise_is_known():
    found = [
        significance(observed(s), BANK, observation=SEEN, simulations=9, seed=s).p_value
        for s in range(20)
    ]
    assert stats.kstest(np.array(found) - 0.05, "uniform").pvalue > 0.02


def test_a_source_is_found_where_it_is():
    source = point_sources(48, 1, 1200, seed=3)
    place = healpy.pix2vec(64, healpy.alm2map(source, 64).argmax())
    found = significance(observed(1, source), BANK, observation=SEEN, simulations=39)
    spot = found.spots[0]
    assert found.p_value == spot["p_value"] == 1 / 40
    assert spot["sigmas"] > 5
    assert healpy.ang2vec(spot["longitude"], spot["latitude"], lonlat=True) @ place > np.cos(0.08)


def test_stripes_are_aligned_alike_in_any_frame():
    values = []
    for axis in (unit_vectors(0, 0), unit_vectors(1.0, 2.0)):
        stripes = np.sin(24 * np.arccos(axis @ healpy.pix2vec(16, np.arange(3072))))
        found = significance(SkyMap.from_array(stripes), BANK, simulations=19)
        assert row_of(found, "alignment")["p_value"] == 0.05
        values.append(row_of(found, "alignment")["value"])
    assert values[0] == pytest.approx(values[1], rel=0.02)


def test_the_moments_are_those_of_stats():
    alm = gaussian_alm(cmb_spectrum(32))
    found, expected = (
        significance(alm, BANK, simulations=2),
        statistics(Transform(BANK).analysis(alm)),
    )
    for name in ("skewness", "kurtosis"):
        assert row_of(found, name)["value"] == pytest.approx(expected[0][name], abs=1e-9)


def test_complex_wavelets_and_a_given_spectrum():
    bank = steerable_filter(np.outer(Wavelets(32).kernel(1), [0, 1, 2]))
    found = significance(
        observed(1), bank, observation=SEEN, spectrum=cmb_spectrum(48), simulations=19
    )
    assert {row["part"] for row in found.statistics} == {"real", "imaginary", None}
    assert found.p_value > 0.05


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


def test_it_resumes_where_it_stopped(tmp_path):
    options, steps = {"simulations": 6, "notes": tmp_path / "notes"}, []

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
        (
            np.arange(3072.0) % 7,
            {"observation": Observation(mask=np.arange(3072) < 30)},
            "no depth",
        ),
    ],
)
def test_mistakes_are_explained(signal, options, message):
    with pytest.raises(S2dwError, match=message):
        significance(SkyMap.from_array(signal), BANK, **options)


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
