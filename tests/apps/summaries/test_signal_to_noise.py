"""Peak counts, l1-norms and cross terms, against healpy, SciPy and Gaussian theory."""

import csv

import healpy
import numpy as np
import pytest
from scipy import ndimage, stats

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets
from s2dw_mpi.apps import file_statistics, statistics
from s2dw_mpi.cli import main
from s2dw_mpi.io import write_signal
from s2dw_mpi.observed import Field, gaussian_alm, wavelet_mask
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import curvelets, design, s2let_wavelets

EDGES = np.array([-9.0, -1, 0, 1, 2, 9])
GRID = Grid.healpix(8)
NORTH = np.cos(GRID.theta) > -0.3


def sky(seed):
    return map_of(gaussian_alm(np.arange(16) > 1, seed), GRID)


@pytest.mark.parametrize("mask", [None, NORTH], ids=["whole", "masked"])
def test_they_are_what_scipy_counts(mask):
    transform = Transform(Wavelets(16, 2, max_depth=1))
    coefficients = transform.analysis(sky(0))
    clear = None if mask is None else wavelet_mask(transform, mask)
    for row in statistics(coefficients, clear, snr_edges=EDGES):
        planes = coefficients[row["depth"]]
        areas = np.ones(planes.shape) * coefficients.grid(row["depth"]).weights[:, None]
        if clear:
            areas *= clear[row["depth"]]
        rms = np.sqrt(np.average(planes**2, weights=areas))
        assert (row["noise"], row["noise_from"]) == (pytest.approx(rms), "rms")
        ratios = planes[row["orientation"]] / rms
        areas = areas[row["orientation"]]
        is_peak = (ratios == ndimage.maximum_filter(ratios, 3, mode="wrap")) & (areas > 0)
        assert row["peak_counts"] == np.histogram(ratios[1:-1][is_peak[1:-1]], EDGES)[0].tolist()
        norms = np.histogram(ratios, EDGES, weights=areas * abs(ratios))[0] / areas.sum()
        np.testing.assert_allclose(row["l1_norms"], norms, atol=1e-13)


def test_a_gaussian_field_has_the_known_values_and_healpys_peaks():
    wavelets = Wavelets(128, 1, max_depth=2)
    spectrum = np.ones(128)
    alm = gaussian_alm(spectrum, 1)
    row = statistics(Field(alm, noise_spectrum=spectrum), wavelets, snr_edges=EDGES)[1]
    assert row["noise_from"] == "stated"
    density = stats.norm.pdf(EDGES)
    np.testing.assert_allclose(row["l1_norms"], abs(np.diff(density)), rtol=0.05)

    l = np.arange(128)
    power = design.power(wavelets)[1]
    laplacian = l * (l + 1.0)
    # Bond & Efstathiou 1987. About a seventh of the maxima are lost between the samples.
    maxima = (power @ laplacian**2) / (power @ laplacian) / (2 * np.sqrt(3))
    assert 0.85 < sum(row["peak_counts"]) / maxima < 1

    band = healpy.alm2map(healpy.almxfl(alm.values, np.sqrt(power / (2 * l + 1))), 128)
    heights = band[healpy.hotspots(band)[2]] / band.std()
    assert sum(row["peak_counts"][-2:]) == pytest.approx((heights > 1).sum(), rel=0.15)


@pytest.mark.parametrize(
    "wavelets", [Wavelets(32, 2), s2let_wavelets(32, 2), curvelets(32)], ids=repr
)
def test_pure_noise_has_the_variance_that_is_stated(wavelets):
    noise = np.random.default_rng(0).normal(0, 3, 12 * 16**2)
    rows = statistics(Field(noise, noise_sigma=3), wavelets, snr_edges=EDGES)
    finest = wavelets.depths[np.argmax(design.power(wavelets)[:, 24])]
    for part in {row["part"] for row in rows}:
        chosen = [row for row in rows if (row["depth"], row["part"]) == (finest, part)]
        variance = np.mean([row["variance"] for row in chosen])
        assert chosen[0]["noise"] ** 2 == pytest.approx(variance, rel=0.15)


def test_a_constant_map_has_no_peaks_of_rounding_error():
    rows = statistics(np.ones(768), Wavelets(16, 1), snr_edges=EDGES)
    assert np.isnan([row["peak_counts"] for row in rows]).all()


def test_cross_terms_are_those_of_the_mean_with_its_noise():
    first = sky(0)
    second = first.with_values(0.6 * first.values + 0.8 * sky(1).values)
    wavelets = Wavelets(16, 1, max_depth=1)
    against = Field(second, noise_sigma=4)
    rows = statistics(Field(first, noise_sigma=3), wavelets, against=against, snr_edges=EDGES)
    mean = Field((first.values + second.values) / 2, noise_sigma=2.5)
    for row, expected in zip(rows, statistics(mean, wavelets, snr_edges=EDGES), strict=True):
        assert row["peak_counts"] == expected["peak_counts"]
        assert row["l1_norms"] == pytest.approx(expected["l1_norms"])
        cross = healpy.alm2cl(*(Field(each).alm().values for each in (first, second)))
        assert row["covariance"] == pytest.approx(
            design.variances(wavelets, cross)[row["depth"]], rel=0.02
        )
        assert row["correlation"] == pytest.approx(0.6, abs=0.15)


def test_the_command_pairs_the_bins_of_each_sky(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skies = [sky(0).masked(NORTH), sky(1), sky(2), sky(3)]
    for name, each in zip("abcd", skies, strict=True):
        write_signal(each, f"{name}.fits")
    flags = "-N 1 -J 1 --cross 2 --noise-sigma 3,4 --snr-edges=-9,-1,0,1,2,9"
    assert not main(f"stats a.fits b.fits c.fits d.fits o.csv {flags}".split())
    with open("o.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["depth"] == "0"]
    names = [row["input"][0] + row["against"][:1] for row in rows]
    assert names == ["a", "b", "ab", "c", "d", "cd"]
    expected = statistics(
        Field(skies[0], noise_sigma=3),
        Wavelets(16, 1, max_depth=1),
        against=Field(skies[1], noise_sigma=4),
        snr_edges=EDGES,
    )[0]
    assert rows[2]["sky_fraction"] == rows[0]["sky_fraction"]
    for column in ("noise", "covariance"):
        assert float(rows[2][column]) == pytest.approx(expected[column])
    assert [int(rows[2][f"peak_counts_{i}"]) for i in range(5)] == expected["peak_counts"]


def test_what_cannot_be_measured_is_refused():
    with pytest.raises(S2dwError, match="rising"):
        statistics(sky(0), snr_edges=[1, 0])
    with pytest.raises(S2dwError, match="HEALPix"):
        statistics(sky(0), snr_edges=EDGES, grid="healpix")
    with pytest.raises(S2dwError, match="only one"):
        statistics(Field(sky(0), noise_sigma=1), against=sky(1), snr_edges=EDGES)
    with pytest.raises(S2dwError, match="same units"):
        statistics(Field(sky(0), units="K"), against=Field(sky(1), units="mK"))
    with pytest.raises(S2dwError, match="3 inputs"):
        file_statistics(["a", "b", "c"], cross=2)
    with pytest.warns(S2dwWarning, match="noise_sigma` is unused"):
        statistics(Field(sky(0), noise_sigma=1))
