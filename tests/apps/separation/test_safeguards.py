"""Mistakes that would otherwise give a plausible wrong map."""

import re

import healpy
import numpy as np
import pytest
from oracles import error

from s2dw_mpi import S2dwError, S2dwWarning, Wavelets, plot
from s2dw_mpi.apps import IlcWeights, cmb_spectrum, ilc
from s2dw_mpi.apps.separation.least_variance import bounded_weights, least_variance_weights
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.observed import Field, gaussian_alm, gaussian_beam, pixel_window

MAPS = np.random.default_rng(0).normal(size=(8, 192))
GHZ = (70, 143)
SMALL = "--units uK --tolerance 0.3"


def rayleigh_jeans(ghz):
    """The kelvins of brightness temperature in one of the CMB's."""
    x = ghz / 56.79
    return x**2 * np.exp(x) / np.expm1(x) ** 2


@pytest.fixture
def stored(cli):
    write_signal(MAPS[0], "a.fits")
    write_signal(MAPS[1], "b.fits")
    flags = f"--frequencies 70,143 --fwhm 900,600 --weights w.h5 {SMALL}"
    return cli(f"ilc a.fits b.fits first.fits {flags}")


def test_the_command_checks_channels_against_stored_weights(cli, stored):
    assert "unused" not in stored.err
    swapped = "ilc b.fits a.fits x.fits --apply w.h5"
    cli(f"{swapped} --frequencies 143,70", fails="is at 143 GHz, and its weights are for 70")
    cli(f"{swapped} --fwhm 600,900", fails="in another order")
    in_order = "ilc a.fits b.fits x.fits --apply w.h5 --overwrite"
    assert not cli(f"{in_order} --frequencies 70,143").err
    assert "are not those" not in cli(f"{in_order} --fwhm 900,600").err
    assert "are not those" in cli(f"{in_order} --fwhm 950,600").err


def test_stored_weights_convert_brightness_temperatures(cli, stored):
    write_signal(MAPS[1] * rayleigh_jeans(143) / 1000, "rj.fits")
    cli("ilc a.fits rj.fits x.fits --apply w.h5 --units uK,mK_RJ")
    assert error(read_signal("x.fits").values, read_signal("first.fits").values) < 1e-4


def test_stored_weights_convert_with_their_bandpasses_and_check_them(tmp_path):
    bands = [np.column_stack([np.linspace(0.7, 1.4, 50) * ghz, np.ones(50)]) for ghz in GHZ]
    fields = [
        Field(values, frequency=ghz, bandpass=band, fwhm=0, units="uK_RJ")
        for values, ghz, band in zip(MAPS, GHZ, bands, strict=False)
    ]
    result = ilc(fields)
    result.weights.save(tmp_path / "w.h5")
    weights = IlcWeights.load(tmp_path / "w.h5")
    ghz = bands[1][:, 0]
    factor = np.trapezoid(143**3 / ghz) / np.trapezoid(rayleigh_jeans(ghz) * ghz**2)
    in_cmb_units = Field(MAPS[1] * factor, units="uK_CMB")
    assert error(weights.apply([MAPS[0], in_cmb_units]).values, result.alm.values) < 1e-4
    with pytest.raises(S2dwError, match="has a bandpass near"):
        weights.apply([Field(MAPS[1], bandpass=bands[1]), Field(MAPS[0], bandpass=bands[0])])


def test_a_slightly_wrong_beam_does_not_cancel_a_signal_without_noise():
    cmb = gaussian_alm(cmb_spectrum(32), seed=1)
    fields = [
        Field(cmb.filtered(gaussian_beam(true, 32)), fwhm=stated, units="uK")
        for true, stated in ((500, 500), (400.02, 400), (300, 300))
    ]
    expected = healpy.almxfl(cmb.gather(), gaussian_beam(300, 32))
    assert np.linalg.norm(ilc(fields).alm.gather() - expected) < 0.005 * np.linalg.norm(expected)


@pytest.mark.slow
def test_the_error_from_averaging_to_a_lower_nside_is_foretold():
    cmb = gaussian_alm(cmb_spectrum(32), seed=1).gather()
    fields = []
    for nside, fwhm in ((8, 600), (16, 480), (16, 400)):
        sky = healpy.alm2map(healpy.almxfl(cmb, gaussian_beam(fwhm, 32)), 128)
        fields.append(Field(healpy.ud_grade(sky, nside), fwhm=fwhm, pixel_window=True, units="uK"))
    with pytest.warns(S2dwWarning, match="relies on channel 0 .* nside 8") as warnings:
        result = ilc(fields, output_fwhm=600, tolerance=0.1)
    expected = healpy.alm2map(healpy.almxfl(cmb, gaussian_beam(600, 32) * pixel_window(16, 32)), 16)
    actual = np.std(result.map().values - expected) / np.std(expected)
    foretold = int(re.search(r"about (\d+)%", str(warnings[0].message))[1]) / 100
    assert actual / 2 < foretold < 2 * actual


def test_the_bound_leaves_the_weights_of_noisy_channels_alone():
    covariance = np.cov(MAPS[:3] + 100 * MAPS[3])[None]
    mixing = np.ones((3, 1))
    assert (bounded_weights(covariance, mixing) == least_variance_weights(covariance, mixing)).all()


@pytest.mark.parametrize("depths", ["9-", "2-scaling"])
def test_an_open_range_must_start_at_a_depth(depths):
    fields = [Field(values, fwhm=0, units="uK") for values in MAPS[:2]]
    with pytest.raises(S2dwError, match="have 0, 1 and scaling"):
        ilc(fields, Wavelets(8, 1, 2, 1), null=[f"1,2@{depths}"])


def test_a_depth_with_too_few_modes_is_named():
    maps = np.random.default_rng(0).normal(size=(8, 768))
    fields = [Field(values, fwhm=0, units="uK") for values in maps]
    with pytest.warns(S2dwWarning, match="too few modes for 8 channels"):
        ilc(fields, Wavelets(16, 1, 2, 2))


def test_maps_share_one_signed_scale_in_a_compact_sheet():
    skies = {"constant": np.full(48, 0.5), "signed": np.linspace(-2, 2, 48)}
    figure = plot.maps(skies, shared_scale=True)
    first, second = (axes.images[0] for axes in figure.axes[:2])
    assert first.get_clim() == second.get_clim() == pytest.approx((-2, 2))
    assert first.get_cmap().name == second.get_cmap().name
    assert len(figure.axes) == 3  # There is one colour bar.
