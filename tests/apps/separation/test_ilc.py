from dataclasses import replace

import healpy
import microwave_sky
import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import BlackBody
from launching import DATA
from oracles import error, galactic_mask, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Wavelets
from s2dw_mpi.apps import Channel, IlcWeights, cmb_spectrum, ilc, needlets, responses
from s2dw_mpi.apps.separation import local_weights
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.wavelets import continuous_wavelets, curvelets, ridgelets

GHZ, CMB = [44, 70, 100, 143, 353], cmb_spectrum(256)
SKY, FWHM = microwave_sky.Sky(32, GHZ, CMB, 10), 240
AT_CMB = u.thermodynamic_temperature  # astropy's conversions are the independent reference


def channels_of(sky, maps=None):
    described = zip(maps or sky.maps, sky.frequencies, sky.fwhm, strict=True)
    return [Channel(values, ghz, fwhm, units="uK_CMB") for values, ghz, fwhm in described]


CHANNELS = channels_of(SKY)


def in_cmb_units(intensity, ghz):
    return intensity.to_value(u.K, AT_CMB(ghz * u.GHz, 2.7255 * u.K))


def test_the_spectra_of_the_components():
    ghz = np.array(GHZ)
    grey = in_cmb_units(BlackBody(18 * u.K)(ghz * u.GHz) * ghz**1.7, ghz)
    assert responses("dust:1.7:18", CHANNELS) == pytest.approx(grey / grey[-1])
    # The usual factors from y to K_CMB in Planck's bands, which are about 30% wide.
    bands = [Channel(None, bandpass=[[0.85 * nu, 1], [nu, 1], [1.15 * nu, 1]]) for nu in (101, 143)]
    assert responses("tsz", bands) == pytest.approx([-4.031, -2.785], rel=0.02)
    assert responses("tsz", [Channel(None, 217.5)]) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("bank", [None, Wavelets(64, 3), curvelets(64, 4, 1), ridgelets(64, 2, 1)])
def test_the_kept_component_has_a_response_of_one_and_the_nulled_of_zero(bank):
    weights = ilc(CHANNELS, bank, null=["tsz", "dust"], output_fwhm=FWHM).weights
    alm = random_alm(64)
    for name, expected in (("cmb", 1), ("tsz", 0), ("dust", 0)):
        spectrum = responses(name, CHANNELS)
        seen = [a * SKY.seen(alm, fwhm) for a, fwhm in zip(spectrum, SKY.fwhm, strict=True)]
        assert (
            error(weights.apply(seen).values, expected * healpy.almxfl(alm, SKY.beam(FWHM))) < 1e-10
        )


def from_the_plain_version(channels, alms, bank):
    """How far the result is from it, as a share of its own error, for l from 32 to 63."""
    l = np.triu_indices(bank.band_limit)[1]
    plain = microwave_sky.needlet_ilc(alms * (l + 0.5), bank.kernels, 64, 0.02) / (l + 0.5)
    ours = ilc(channels, bank, output_fwhm=FWHM, tolerance=0.02, adaptive=False).alm.values
    truth = healpy.almxfl(SKY.cmb, SKY.beam(FWHM))[np.triu_indices(64)[1] >= 32]
    compared = (l >= 32) & (l < 64)
    return np.linalg.norm((ours - plain)[compared]) / np.linalg.norm(plain[compared] - truth)


def test_it_agrees_with_a_plain_version():
    assert from_the_plain_version(CHANNELS, SKY.common(FWHM), Wavelets(64, 1, 2, 1)) < 0.05


def test_only_its_coarser_grids_part_it_from_the_plain_version(monkeypatch):
    monkeypatch.setattr(local_weights, "REACH", 30)
    rng = np.random.default_rng(0)
    alms = [
        healpy.resize_alm(alm, 63, 63, 127, 127) + microwave_sky.gaussian(np.full(128, 1e-4), rng)
        for alm in SKY.common(FWHM)
    ]
    channels = [Channel(alm, fwhm=FWHM, units="uK") for alm in alms]
    assert from_the_plain_version(channels, np.array(alms), Wavelets(128, 1, 2, 2)) < 0.002


@pytest.mark.parametrize("tolerance", [0.02, 0.08])
def test_the_lost_power_follows_the_tolerance(tolerance):
    rng, l = np.random.default_rng(0), np.arange(128)
    signal, *noises = (microwave_sky.gaussian(np.ones(128), rng) for _ in range(6))
    channels = [Channel(signal + 0.1 * noise, fwhm=0, units="K") for noise in noises]
    for adaptive, low, high in ((False, 0.6, 1.1), (True, 0, 0.6)):
        found = ilc(
            channels, Wavelets(128, 1, 2, 0), tolerance=tolerance, adaptive=adaptive
        ).alm.values
        lost = 1 - np.average(
            (healpy.alm2cl(found, signal) / healpy.alm2cl(signal))[90:], weights=l[90:]
        )
        assert low < lost / tolerance < high


def test_it_beats_one_set_of_weights_and_a_harmonic_ilc():
    sky = microwave_sky.Sky(128, [30, 44, 70, 100, 143, 353], CMB, 4)
    ours, alms = sky.errors(ilc(channels_of(sky), output_fwhm=60).alm.values, 60), sky.common(60)
    for rival in (microwave_sky.whole_sky_ilc, microwave_sky.harmonic_ilc):
        assert (ours < 0.95 * sky.errors(rival(alms), 60)).all()


def test_units_and_resolutions_may_differ():
    expected = ilc(CHANNELS, output_fwhm=FWHM).alm.values
    others = {0: (u.mK, "mK"), 4: (u.MJy / u.sr, "MJy/sr")}
    changed = list(CHANNELS)
    for i, (unit, name) in others.items():
        changed[i] = replace(
            CHANNELS[i],
            signal=(SKY.maps[i] * u.uK).to_value(unit, AT_CMB(GHZ[i] * u.GHz, 2.7255 * u.K)),
            units=name,
        )
    changed[1] = replace(
        CHANNELS[1], signal=SKY.maps[1] / microwave_sky.per_brightness(70), units="uK_RJ"
    )
    changed[2] = replace(
        CHANNELS[2], signal=healpy.alm2map(healpy.map2alm(SKY.maps[2], 63, iter=9), 64)
    )
    with pytest.warns(S2dwWarning, match="pixel window"):
        found = ilc(changed, output_fwhm=FWHM, band_limit=64)
    assert found.alm.metadata["units"] == "mK"
    assert error(1000 * found.alm.values, expected) < 1e-3

    coarse = replace(CHANNELS[0], signal=healpy.ud_grade(SKY.maps[0], 16))
    weights = ilc([coarse, *CHANNELS[1:]], Wavelets(64, 1, 2, 2), pixel_window=True).weights
    assert [0 in weights.channels[j] for j in (0, 1, 2)] == [False, False, True]


def test_compton_y():
    y = 1e-5 * random_alm(64)
    maps = [
        m + 1e6 * a * SKY.seen(y, w)
        for m, a, w in zip(SKY.maps, responses("tsz", CHANNELS), SKY.fwhm, strict=True)
    ]
    found = ilc(channels_of(SKY, maps), keep="tsz", null=["cmb"], output_fwhm=FWHM)
    assert found.alm.metadata["units"] == "y"
    assert (found.map().values - SKY.seen(y, FWHM)).std() < 0.2 * SKY.seen(y, FWHM).std()


def test_e_and_b_have_their_own_weights():
    high = np.triu_indices(64)[1] > 1
    signal, dust = (random_alm(64, seed, 2) * high for seed in (1, 2))
    # The foreground has another spectrum in B, so that one set of weights could not remove both.
    alms = [signal + 50 * dust * [[1], [3]], signal + 50 * dust * [[2], [1]]]
    maps = [SkyMap.from_array(healpy.alm2map_spin(alm, 32, 2, 63), spin=2) for alm in alms]
    found = ilc([Channel(sky, fwhm=0, units="uK") for sky in maps])
    expected = healpy.alm2map_spin(signal, 32, 2, 63)
    assert (found.map().values - expected[0] - 1j * expected[1]).std() < 0.1 * np.std(expected)


def test_what_is_masked_has_no_effect():
    mask, results = galactic_mask(32, 10, 0), []
    for junk in (1e9, np.nan):
        maps = [
            np.where(mask, values + 1e3 * i * np.isnan(junk), junk)
            for i, values in enumerate(SKY.maps)
        ]
        results.append(ilc(channels_of(SKY, maps), mask=mask, output_fwhm=FWHM).map())
    # The second run's channels have offsets, which may change nothing but the monopole.
    assert (results[0].values - results[1].values)[mask > 0].std() < 1e-4
    assert (results[0].observed == mask).all()
    left = results[0].values - SKY.seen(SKY.cmb, FWHM)
    assert left[np.abs(SKY.latitude) > 20].std() < 0.1 * SKY.seen(SKY.cmb, FWHM).std()


@pytest.mark.parametrize("mask", [None, galactic_mask(32)])
def test_the_dipole_of_the_cmb_passes_whole_and_alone(mask):
    dipole = 3360 * healpy.pix2vec(32, np.arange(12288))[0]
    moving = [v + dipole * SKY.beam(fwhm)[1] for v, fwhm in zip(SKY.maps, SKY.fwhm, strict=True)]
    first, second = (
        ilc(channels_of(SKY, maps), mask=mask, output_fwhm=FWHM).map()
        for maps in (SKY.maps, moving)
    )
    expected = first.with_values(dipole * SKY.beam(FWHM)[1]).masked(mask).values
    assert error(second.values - first.values, expected) < 1e-7


def test_identical_and_noiseless_channels():
    expected = ilc(CHANNELS, needlets(64, 5), output_fwhm=FWHM).alm.values
    twice = ilc([*CHANNELS, CHANNELS[2]], needlets(64, 5), output_fwhm=FWHM).alm.values
    assert (SKY.errors(twice, FWHM) < 1.1 * SKY.errors(expected, FWHM)).all()
    assert error(ilc([CHANNELS[2]] * 2).map().values, ilc([CHANNELS[2]]).map().values) < 1e-4
    pure = [Channel(SKY.seen(SKY.cmb, fwhm), 90, fwhm, units="uK") for fwhm in (100, 150)]
    assert SKY.errors(ilc(pure, output_fwhm=FWHM).alm.values, FWHM).max() < 1e-3
    assert (SKY.errors(ilc([*CHANNELS, pure[0]], output_fwhm=FWHM).alm.values, FWHM) < 8).all()


def framed(index, frame):
    return replace(
        CHANNELS[index], signal=SkyMap.from_array(SKY.maps[index], metadata={"frame": frame})
    )


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        (CHANNELS[:2], {"null": ["tsz", "dust"]}, "at least 3 channels"),
        (CHANNELS, {"null": ["cmb"]}, "cannot tell"),
        (CHANNELS, {"keep": "dust:hot"}, "a component is"),
        (CHANNELS, {"keep": [1, 2]}, "each of the 5"),
        ([framed(0, "G"), framed(1, "C")], {}, "one frame"),
        ([CHANNELS[0], replace(CHANNELS[1], units=None)], {}, "channel 1 does not state its units"),
        ([CHANNELS[0], replace(CHANNELS[1], units="m")], {}, "not known"),
        ([CHANNELS[0], replace(CHANNELS[1], fwhm=None)], {}, "has no beam"),
        ([CHANNELS[0], replace(CHANNELS[0], fwhm=200)], {}, "the same map"),
        ([CHANNELS[0], replace(CHANNELS[1], signal=np.zeros(12288))], {}, "zero everywhere"),
        ([replace(c, frequency=1e9 * c.frequency) for c in CHANNELS], {"keep": "tsz"}, "in GHz"),
        ([replace(c, fwhm=900) for c in CHANNELS], {"output_fwhm": 10}, "too few channels resolve"),
        (CHANNELS, {"wavelets": continuous_wavelets(64, [2, 4])}, "exact"),
    ],
)
def test_mistakes_are_explained(channels, options, message):
    with pytest.raises(S2dwError, match=message):
        ilc(channels, **options)


def test_the_command_its_table_and_its_weights(cli, tmp_path):
    for name, maps in (("", SKY.maps), ("noise", SKY.noises)):
        for ghz, values in zip(GHZ[:3], maps, strict=False):
            write_signal(
                SkyMap.from_array(values, metadata={"units": "uK", "frame": "G"}),
                f"{name}{ghz}.fits",
            )
    cli(
        "ilc 44.fits 70.fits 100.fits cmb.fits --frequencies 44,70,100 --fwhm 279,131,97 "
        "--output-fwhm 240 --weights w.h5"
    )
    expected, found = ilc(CHANNELS[:3], output_fwhm=FWHM), read_signal("cmb.fits")
    assert error(found.values, expected.map().values) < 1e-6
    assert (found.metadata["units"], found.metadata["frame"]) == ("uK", "G")

    np.savetxt("b 44.txt", np.column_stack([np.arange(64), SKY.beam(279)]))
    (tmp_path / "band.txt").write_text("69 1\n71 1\n")
    for name, text in (
        (
            "a.csv",
            "\ufeffFile,frequency,fwhm,beam,bandpass\r\n44.fits,44,,b "
            "44.txt,\r\n70.fits,,131,,band.txt\r\n100.fits,100,97,,\r\n",
        ),
        (
            "b.txt",
            "# our maps\n# file fwhm beam\n44.fits - 'b 44.txt'\n70.fits 131 -  # "
            "noisy\n100.fits 97 -\n",
        ),
    ):
        (tmp_path / name).write_text(text)
        cli(f"ilc {name}.fits --channels {name} --output-fwhm 240")
        assert error(read_signal(f"{name}.fits").values, found.values) < 1e-6

    cli("ilc noise44.fits noise70.fits noise100.fits noise.fits --apply w.h5")
    assert (
        error(
            read_signal("noise.fits").values,
            healpy.alm2map(expected.weights.apply(SKY.noises[:3]).values, 32),
        )
        < 1e-6
    )
    cli("ilc 44.fits 70.fits x.fits --apply w.h5", fails="for 3 channels")
    cli(
        "ilc 44.fits 70.fits 100.fits --frequencies 44,70,100 --overwrite",
        fails="3 values for 2 channels",
    )
    cli("ilc 44.fits --channels a.csv --overwrite", fails="also an input")
    (tmp_path / "bad.txt").write_text("file fwhm\n44.fits wide\n")
    cli("ilc x.fits --channels bad.txt", fails="line 2")


def test_version_1_weights_still_give_their_answer():
    weights = IlcWeights.load(DATA / "ilc_weights_v1.h5")
    signals = [DistributedAlm.from_array(random_alm(16, seed)) for seed in range(3)]
    assert error(weights.apply(signals).values, np.load(DATA / "ilc_weights_v1_result.npy")) < 1e-9
    assert sum(weights.map(0, i, "healpix").values for i in range(3)) == pytest.approx(1)
