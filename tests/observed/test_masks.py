import json

import healpy
import numpy as np
import pytest
from oracles import error, galactic_mask, random_alm

from s2dw_mpi import S2dwError, Transform, Wavelets
from s2dw_mpi.apps import (
    apply_mask,
    cmb_spectrum,
    gaussian_alm,
    masked_alm,
    open_mask,
    statistics,
    wavelet_mask,
    write_wavelet_mask,
)
from s2dw_mpi.io import read_signal
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import DepthMaps, map_of
from s2dw_mpi.wavelets import design

BAND = 1.0 * (np.abs(healpy.pix2vec(32, np.arange(12288))[2]) > np.sin(0.2))


def test_a_mask_follows_s2dws_rule_and_widens_with_depth():
    transform = Transform(Wavelets(64, 3, 2, 3))
    mask, leak = (
        wavelet_mask(transform, BAND, threshold=0.1),
        transform.analysis(healpy.map2alm(1 - BAND, 63, iter=0)),
    )
    widths = []
    for j in mask.depths:
        latitude, size = np.abs(np.pi / 2 - mask.grid(j).theta), np.abs(leak[j])
        clear = latitude > 0.23
        assert error(mask[j][:, clear], (size <= 0.1 * size.max())[:, clear]) == 0
        assert not mask[j][:, latitude < 0.17].any()
        widths.append(latitude[(mask[j] == 0).any(axis=(0, 2))].max())
    assert 0.23 < widths[1] < widths[2] < widths[3]


@pytest.mark.parametrize("value", [0, 1])
def test_a_uniform_mask_stays_uniform(value):
    assert all(
        (depth == value).all()
        for depth in wavelet_mask(Transform(Wavelets(16)), np.full(768, value))
    )


def test_applying_a_mask_hides_what_is_in_it():
    transform = Transform(Wavelets(64, 3, 2, 2))
    result = transform.analysis_map(1 - BAND)
    peak = np.abs(result[2]).max()
    apply_mask(result, wavelet_mask(transform, BAND, threshold=0.1))
    assert 0 < np.abs(result[2]).max() < 0.101 * peak
    with pytest.raises(S2dwError, match="same options"):
        apply_mask(result, wavelet_mask(Transform(transform.wavelets, "mw"), BAND))


def test_a_mask_is_written_and_applied_a_depth_at_a_time(tmp_path):
    transform = Transform(Wavelets(64, 3, 2, 2))
    shares = write_wavelet_mask(transform, BAND, tmp_path / "mask.h5")
    whole, stream = transform.analysis(random_alm(64)), transform.stream(random_alm(64))
    mask = wavelet_mask(transform, BAND)
    masked = apply_mask(stream, open_mask(tmp_path / "mask.h5", stream)).load()
    assert error(masked[2], whole[2] * mask[2]) < 1e-13
    area = (mask[2] * mask.grid(2).weights[:, None]).sum() / (12 * np.pi)
    assert shares[2] == pytest.approx(area)


def test_the_leakage_is_the_share_of_a_wavelets_energy_on_masked_sky():
    transform, kept = Transform(Wavelets(32, 3, 2, 2)), galactic_mask(16, holes=12)
    mask, fine = wavelet_mask(transform, kept, leakage=0.2), healpy.ud_grade(kept, 64)
    grid, rng, seen = mask.grid(1), np.random.default_rng(0), set()
    for c, t, p in rng.integers(0, mask[1].shape, (60, 3)):
        alm = design.wavelet_alm(transform.wavelets, 1, grid.theta[t], grid.phi[p], grid.chi[c])
        share = np.average(1 - fine, weights=healpy.alm2map(alm, 64) ** 2)
        if abs(share - 0.2) > 0.02:
            assert mask[1][c, t, p] == (share < 0.2)
            seen.add(share < 0.2)
    assert seen == {True, False}


@pytest.mark.parametrize("leakage", [0.05, 0.2])
def test_the_variance_is_biased_by_less_than_the_leakage(leakage):
    transform, sums = Transform(Wavelets(64, 3, 2, 2)), np.zeros((2, 9))
    mask = wavelet_mask(transform, BAND, leakage=leakage)
    for seed in range(4):
        alm = gaussian_alm(cmb_spectrum(64), seed)
        for total, signal in zip(sums, (masked_alm(alm, BAND), alm), strict=True):
            total += [row["variance"] for row in statistics(transform.analysis(signal), mask)]
    assert np.abs(sums[0] / sums[1] - 1).max() < leakage


def test_neither_the_masked_sky_nor_a_dipole_has_any_effect(cli, tmp_path):
    sky, (x, _, z) = healpy.alm2map(random_alm(64), 32), healpy.pix2vec(32, np.arange(12288))
    other = np.where(BAND, sky + 2.7e4 + 3e3 * x - 900 * z, 1e9)
    for name, values in (("a", sky), ("b", other), ("mask", BAND)):
        np.save(f"{name}.npy", values)
    cli("stats a.npy b.npy out.json --mask mask.npy -J 2")
    rows = json.loads((tmp_path / "out.json").read_text())
    for name in ("variance", "kurtosis"):
        assert error(*np.reshape([row[name] for row in rows], (2, -1))) < 1e-7

    for name in "ab":
        cli(f"analysis {name}.npy {name}.h5 --mask mask.npy")
        cli(f"synthesis {name}.h5 {name}.fits --fill-gaps")
    a, b = (read_signal(f"{name}.fits").values for name in "ab")
    assert error(b - a, 2.7e4 + 3e3 * x - 900 * z) < 1e-6
    # All that the kept sky loses is the ringing of the gap's edge at the band limit.
    ringing = healpy.alm2map(healpy.map2alm(sky * (1 - BAND), 63), 32)
    assert (a - sky + ringing)[np.abs(z) > 0.4].std() < 1e-3 * sky.std()


def test_masked_samples_are_exported_as_gaps():
    transform = Transform(Wavelets(64, 3, 2, 2))
    result = apply_mask(transform.analysis(random_alm(64)), wavelet_mask(transform, BAND))
    maps, z = DepthMaps(result, 1, Grid.healpix(32)), healpy.pix2vec(32, np.arange(12288))[2]
    for sky in (maps.steered(0), maps.steered(0.3), *maps.dominant_orientation()):
        assert not sky.observed[BAND == 0].any()
        assert sky.observed[np.abs(z) > 0.6].all()


def test_e_and_b_are_exported_by_name_with_healpys_signs(cli):
    modes = random_alm(16, parts=2) * (np.triu_indices(16)[1] > 1)
    healpy.write_map("qu.fits", healpy.alm2map([0 * modes[0], *modes], 8), dtype=float)
    cli("analysis qu.fits qu.h5 --spin 2 --field 1,2 -N 1")
    cli("export qu.h5 eb.fits --depth 1")
    kernel = Wavelets(16, 1).kernel(1) * np.sqrt(4 * np.pi / (2 * np.arange(16) + 1))
    for name, alm in zip("EB", modes, strict=True):
        found = read_signal("eb.fits", field=name).values
        assert error(found, healpy.alm2map(healpy.almxfl(alm, kernel), 8)) < 1e-8


def test_purified_b_is_free_of_e_and_keeps_b():
    transform, cut = Transform(Wavelets(64, 3, 2, 2)), galactic_mask(32, 20, holes=0)
    mask, modes = wavelet_mask(transform, cut, leakage=0.5), gaussian_alm(cmb_spectrum(64)).values

    def variances(parts, purify, part):
        sky = map_of(DistributedAlm.from_array(np.outer(parts, modes), spin=2), Grid.healpix(32))
        rows = statistics(transform.analysis(masked_alm(sky, cut, purify=purify)), mask)
        return np.array([row["variance"] for row in rows if row["part"] == part])

    e = variances((1, 0), False, "real")
    assert (variances((1, 0), False, "imaginary") / e).max() > 0.01
    assert (variances((1, 0), True, "imaginary") / e).max() < 1e-4
    assert (variances((0, 1), True, "imaginary") / e).min() > 0.8
    with pytest.raises(S2dwError, match="spin=2"):
        masked_alm(SkyMap.from_array(BAND), purify=True)
