"""The pixels, what lies above the band limit, the depths that are left out, and polarisation."""

import json

import healpy
import numpy as np
import pytest
from made_up_surveys import Survey, lognormal, with_sources, with_spikes
from scipy import stats

from s2dw_mpi import S2dwError, Wavelets, plot
from s2dw_mpi.apps import significance
from s2dw_mpi.apps.common.ranking import weighted_surprises
from s2dw_mpi.apps.gaussianity.null_skies import NullSkies
from s2dw_mpi.errors import S2dwWarning
from s2dw_mpi.observed import Field, GaussianSkies
from s2dw_mpi.sphere import SkyMap

BANK = Wavelets(32, 3, 2, 1)
SMALL_BANK = Wavelets(16, 2, 2, 0)
POLARISED = Survey(8, "cut", noise=0.1, is_polarised=True)


@pytest.fixture
def generator():
    return np.random.default_rng(0)


def pixel_row(result, name):
    return next(row for row in result.pixel_statistics if row["statistic"] == name)


def test_a_lognormal_field_is_rejected_for_its_pixels_skewness(generator):
    survey = Survey(16, "cut", slope=0)
    sky = lognormal(survey.sky(generator), generator, 0.3)
    result = survey.tested(sky, wavelets=BANK, simulations=19)
    kept = healpy.remove_dipole(np.where(survey.kept(), sky, healpy.UNSEEN))[survey.kept()]
    assert pixel_row(result, "pixel_skewness")["value"] == pytest.approx(stats.skew(kept))
    assert pixel_row(result, "pixel_kurtosis")["value"] == pytest.approx(3 + stats.kurtosis(kept))
    assert result.p_value == 0.05
    assert result.report["most_surprising"]["statistic"].startswith("pixel")


def test_spikes_that_the_pixels_moments_miss_are_found_above_the_band_limit(generator):
    survey = Survey(16, slope=3)
    sky = with_spikes(survey.sky(generator), generator, 5, 1.5)
    result = survey.tested(sky, wavelets=BANK, simulations=19)
    assert pixel_row(result, "pixel_kurtosis")["p_value"] > 0.1
    assert result.p_value == 0.05
    assert result.report["most_surprising"]["statistic"].startswith("detail")


@pytest.mark.parametrize("knows_spectrum", [False, True])
def test_spikes_are_found_in_the_noise_of_a_smooth_whole_sky(generator, knows_spectrum):
    """The quadrature's error must not count as a leak there."""
    survey = Survey(16, fwhm=15, noise=4, knows_spectrum=knows_spectrum)
    sky = survey.with_noise(with_spikes(survey.sky(generator), generator, 4, 1), generator)
    result = survey.tested(sky, wavelets=BANK, simulations=19)
    assert result.report["left_out"] == []
    assert result.p_value == 0.05
    assert result.report["most_surprising"]["statistic"].startswith("detail")


def test_the_fit_of_a_smooth_whole_sky_has_no_error_of_quadrature(generator):
    alm = healpy.map2alm(Survey(16, fwhm=20).sky(generator), 31)
    alm = healpy.almxfl(alm, np.arange(32) >= 2)
    sky = healpy.alm2map(alm, 16)
    skies = GaussianSkies(Field(sky), 32, fit=True)
    assert skies.alm_many([sky])[0].spectrum()[2:] == pytest.approx(
        healpy.alm2cl(alm)[2:], rel=1e-3
    )


def test_the_true_spectrum_keeps_a_detail_that_ringing_swamps(generator):
    survey = Survey(16, "cap", fwhm=30, noise=0.001, knows_spectrum=True)
    sky = survey.with_noise(survey.sky(generator), generator)
    result = survey.tested(sky, wavelets=BANK, simulations=2)
    names = {row["statistic"] for row in result.pixel_statistics}
    assert {"detail_kurtosis", "detail_height"} <= names


@pytest.mark.parametrize("pole", [(0, 0, 1), (0.6, 0, 0.8)], ids=["equator", "tilted"])
def test_a_stripe_is_found_in_any_frame(generator, pole):
    sky = Survey(32, fwhm=2.5).sky(generator)
    distances = np.abs(np.dot(pole, healpy.pix2vec(32, np.arange(len(sky)))))
    sky[np.argsort(distances)[:128]] += 2 * sky.std()
    result = significance(sky, Wavelets(64, 1, 2, 0), simulations=19)
    assert pixel_row(result, "detail_kurtosis")["value"] > 4
    assert result.p_value == 0.05


def test_a_dipole_that_was_averaged_over_the_pixels_is_no_detection(generator):
    survey = Survey(16, fwhm=5, pixels="averaged")
    sky = survey.sky(generator)
    dipole = healpy.ud_grade(healpy.pix2vec(64, np.arange(12 * 64**2))[0], 16)
    with pytest.warns(S2dwWarning, match="pixels' shapes"):
        result = significance(sky + 1000 * sky.std() * dipole, simulations=19)
    assert result.p_value > 0.05
    real_dipole = significance(sky + 50 * sky.std() * dipole, BANK, simulations=2)
    assert real_dipole.report["left_out"] == []


def test_a_depth_near_the_errors_of_pixel_shapes_is_left_out(generator):
    survey = Survey(16, fwhm=20, pixels="averaged")
    with pytest.warns(S2dwWarning, match="depth 0 is left out.*pixels' shapes"):
        survey.tested(survey.sky(generator), wavelets=BANK, simulations=2)


def test_a_cold_spots_sidelobes_are_not_listed(generator):
    sky = Survey(16, slope=0).sky(generator)
    source = with_sources(sky, generator, 1, 20, 10) - sky
    result = significance(sky - source, Wavelets(32, 3, 2, 2), simulations=19)
    centre = healpy.pix2vec(16, source.argmax())
    assert result.spots[0]["sigmas"] < -5
    for spot in result.spots:
        place = healpy.ang2vec(spot["longitude"], spot["latitude"], lonlat=True)
        if place @ centre > np.cos(np.radians(1.5 * spot["angle"])):
            assert spot["sigmas"] < 0


def test_the_simulations_have_all_the_variance_of_white_noise(generator):
    """The harmonics below 3 nside hold only three quarters of it."""
    sky = generator.normal(size=3072)
    null = NullSkies(GaussianSkies(Field(sky), 32))
    assert np.var(null.draw_many([[0], [1]])) == pytest.approx(0.75, abs=0.06)
    null = null.with_detail(8 / 12, 5 / 12, 32, is_estimated=True)
    assert np.var(null.draw_many([[0], [1]])) == pytest.approx(1, abs=0.06)


def test_depths_that_ringing_swamps_keep_only_their_height(generator):
    survey = Survey(16, "cap", fwhm=30, noise=0.001)
    sky = survey.with_noise(survey.sky(generator), generator)
    with pytest.warns(S2dwWarning, match="depths 0, 1 are left out, since more has leaked"):
        result = survey.tested(sky, wavelets=BANK, simulations=19)
    assert [row["depth"] for row in result.report["left_out"]] == [0, 1, None]
    assert {row["statistic"] for row in result.statistics} == {"height"}
    assert result.p_value > 0.05
    with pytest.warns(S2dwWarning, match="left out"):
        spiked = survey.tested(with_spikes(sky, generator, 10, 1), wavelets=BANK, simulations=19)
    assert spiked.p_value == 0.05


def test_no_spot_lies_in_a_gap(generator):
    survey = Survey(16, "holes")
    result = survey.tested(survey.sky(generator), leakage=0.9, simulations=2)
    longitudes, latitudes = np.array([(s["longitude"], s["latitude"]) for s in result.spots]).T
    assert survey.kept()[healpy.ang2pix(16, longitudes, latitudes + 1e-9, lonlat=True)].all()


def test_rows_and_spots_give_each_depths_scale(generator):
    result = significance(generator.normal(size=3072), BANK, simulations=2)
    for row in result.statistics + result.spots:
        degrees = np.flatnonzero(BANK.kernel(row["depth"]))
        assert (row["l_min"], row["l_max"]) == (degrees[0], degrees[-1])
        assert row["l_min"] < row["l"] < row["l_max"]
        assert row["angle"] == 180 / row["l"]


def test_a_few_plain_statistics_are_not_drowned_by_many_others(generator):
    families = np.repeat([0, 1], [1, 500])
    found = 0
    for _ in range(40):
        pooled = generator.normal(size=(100, 501))
        pooled[0, 0] = 3
        scores, _ = weighted_surprises(pooled, 0, families, (0.5, 0.5))
        found += np.count_nonzero(scores >= scores[0]) <= 5
    assert found >= 30  # the highest of 501 Gaussian values is above 3 in half of the skies


@pytest.mark.parametrize("mode", ["E", "B"])
def test_a_source_is_found_in_its_own_mode_with_healpys_sign(generator, mode):
    survey = Survey(16, noise=30, is_polarised=True)
    source = np.zeros(3072)
    source[1000] = 4000
    alm = healpy.map2alm(source, 31)
    q, u = healpy.alm2map_spin([alm * (mode == "E"), alm * (mode == "B")], 16, 2, 31)
    sky = survey.with_noise(survey.sky(generator) + q + 1j * u, generator)
    result = survey.tested(sky, wavelets=Wavelets(32, 1, 2, 1), simulations=19)
    spot = result.spots[0]
    assert (result.p_value, spot["mode"]) == (0.05, mode)
    assert spot["sigmas"] > 5
    place = healpy.ang2vec(spot["longitude"], spot["latitude"], lonlat=True)
    assert place @ healpy.pix2vec(16, 1000) > np.cos(np.radians(4))


def test_the_spectra_of_e_and_b_are_estimated_apart(generator):
    """E has fifty times the power of B, so its plain leakage would double B's."""
    survey = Survey(16, "cut", is_polarised=True)
    sky = SkyMap.from_array(survey.sky(generator), spin=2)
    power = GaussianSkies(Field(sky, mask=survey.kept()), 32).power
    ratios = power[:, 8:32] / survey.spectrum()[:, 8:32]
    assert ratios.mean(axis=1) == pytest.approx(1, abs=0.25)


def test_b_is_left_out_unless_it_is_purified(generator):
    sky = POLARISED.sky(generator)
    field = Field(SkyMap.from_array(sky, spin=2), mask=POLARISED.kept())
    with pytest.warns(S2dwWarning, match="depth 0 of B is left out.*`purify`"):
        plain = significance(field, SMALL_BANK, simulations=2)
    pure = significance(field, SMALL_BANK, simulations=2, purify=True)
    assert {row["mode"] for row in plain.statistics} == {"E"}
    assert {row["mode"] for row in pure.statistics} == {"E", "B"}


def test_the_command_reads_the_spectra_of_both_modes(cli, generator, tmp_path):
    sky = POLARISED.sky(generator)
    np.save("qu.npy", sky)
    e_power, b_power = POLARISED.spectrum()
    np.savetxt("cl.txt", np.c_[np.arange(24), b_power, e_power], header="l BB EE")
    command = "significance qu.npy --spin 2 -N 2 -J 0 --simulations 2 --report-only "
    command += "--spectrum cl.txt --spectrum-form cl"
    cli(f"{command} --report r.json")
    expected = significance(
        SkyMap.from_array(sky, spin=2), SMALL_BANK, spectrum=[e_power, b_power], simulations=2
    )
    row = json.loads((tmp_path / "r.json").read_text())["statistics"][-1]
    assert row["null_median"] == pytest.approx(expected.statistics[-1]["null_median"])
    cli(f"{command} --report x.json --spectrum-column EE", fails="needs two columns")


def test_mistakes_about_spin_are_explained(generator):
    sky = POLARISED.sky(generator)
    with pytest.raises(S2dwError, match="`purify` separates B from E"):
        significance(sky.real, purify=True)
    with pytest.raises(S2dwError, match="needs two rows"):
        significance(SkyMap.from_array(sky, spin=2), spectrum=np.ones(24))


def test_a_run_is_not_resumed_with_other_random_streams(generator, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    sky = generator.normal(size=768)
    options = {"simulations": 6, "notes": tmp_path / "notes"}
    with pytest.raises(KeyboardInterrupt):
        significance(sky, SMALL_BANK, progress=interrupt, **options)
    monkeypatch.setattr("s2dw_mpi.apps.gaussianity.comparison.RANDOM_STREAMS", "others")
    with pytest.raises(S2dwError, match="random streams"):
        significance(sky, SMALL_BANK, resume=True, **options)


def test_the_figure_gives_the_scales_and_marks_each_spot(generator):
    result = significance(generator.normal(size=768), SMALL_BANK, simulations=3)
    figure = plot.bands(result.statistics, spots=result.spots)
    _, degree, angle = figure.axes[0].get_xticklabels()[0].get_text().split()
    assert int(degree) == round(result.statistics[0]["l"])
    assert angle == f"{result.statistics[0]['angle']:.0f}\N{DEGREE SIGN}"
    circles = [line for line in figure.axes[-2].lines if line.get_marker() == "o"]
    assert len(circles) == len(result.spots)
    for circle, spot in zip(circles, result.spots, strict=True):
        assert np.sign(circle.get_ydata()[0]) == np.sign(spot["latitude"])
    labels = [text for text in figure.axes[-2].texts if getattr(text, "arrow_patch", None)]
    assert [label.get_text() for label in labels] == [str(n + 1) for n in range(len(circles))]
    for label, circle in zip(labels, circles, strict=True):
        assert label.xy == pytest.approx(circle.get_xydata()[0])
