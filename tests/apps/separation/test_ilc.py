import json
import weakref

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
from s2dw_mpi.apps.separation import covariances
from s2dw_mpi.io import read_signal, write_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.wavelets import continuous_wavelets, curvelets, ridgelets

GHZ, CMB = [44, 70, 100, 143, 353], cmb_spectrum(256)
SKY, FWHM = microwave_sky.Sky(32, GHZ, CMB, 10), 240
AT_CMB = u.thermodynamic_temperature  # astropy's conversions are the independent reference


def channels_of(sky, maps=None, mask=None):
    return [
        Field(values, mask=mask, frequency=ghz, fwhm=fwhm, units="uK_CMB")
        for values, ghz, fwhm in zip(maps or sky.maps, sky.frequencies, sky.fwhm, strict=True)
    ]


def channel(index, values=None, **changes):
    """One of the sky's channels, with other values or another description."""
    description = {"frequency": GHZ[index], "fwhm": SKY.fwhm[index], "units": "uK_CMB"}
    return Field(SKY.maps[index] if values is None else values, **description | changes)


def tuned(**description):
    return Field(np.ones(12), **description)


CHANNELS = channels_of(SKY)


def in_cmb_units(intensity, ghz):
    return intensity.to_value(u.K, AT_CMB(ghz * u.GHz, 2.7255 * u.K))


def test_the_spectra_of_the_components():
    ghz = np.array(GHZ)
    grey = in_cmb_units(BlackBody(18 * u.K)(ghz * u.GHz) * ghz**1.7, ghz)
    assert responses("dust:1.7:18", CHANNELS) == pytest.approx(grey / grey[-1])
    # The usual factors from y to K_CMB in Planck's bands, which are about 30% wide.
    bands = [tuned(bandpass=[[0.85 * nu, 1], [nu, 1], [1.15 * nu, 1]]) for nu in (101, 143)]
    assert responses("tsz", bands) == pytest.approx([-4.031, -2.785], rel=0.02)
    assert responses("tsz", [tuned(frequency=217.5)]) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("nominal", "centre", "is_accepted"),
    [(90, 98, True), (30, 28.4, True), (143, 101, False), (33, 41, False), (143, 143e9, False)],
)
def test_a_bandpass_must_be_its_own_channels(nominal, centre, is_accepted):
    bandpass = [[share * centre, 1] for share in np.linspace(0.87, 1.13, 9)]
    channels = [tuned(frequency=nominal, bandpass=bandpass)]
    if is_accepted:
        assert responses("tsz", channels) == responses("tsz", [tuned(bandpass=bandpass)])
    else:
        with pytest.raises(S2dwError, match="a bandpass is centred on"):
            responses("tsz", channels)


@pytest.mark.parametrize(
    "bank",
    [
        None,
        Wavelets(64, 2, 2, 0),
        pytest.param(curvelets(64, 4, 1), marks=pytest.mark.slow),
        pytest.param(ridgelets(64, 2, 1), marks=pytest.mark.slow),
    ],
)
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


@pytest.mark.slow
def test_only_its_coarser_grids_part_it_from_the_plain_version(monkeypatch):
    monkeypatch.setattr(covariances, "REACH", 30)
    rng = np.random.default_rng(0)
    alms = [
        healpy.resize_alm(alm, 63, 63, 127, 127) + microwave_sky.gaussian(np.full(128, 1e-4), rng)
        for alm in SKY.common(FWHM)
    ]
    channels = [Field(alm, fwhm=FWHM, units="uK") for alm in alms]
    assert from_the_plain_version(channels, np.array(alms), Wavelets(128, 1, 2, 2)) < 0.002


@pytest.mark.parametrize("tolerance", [pytest.param(0.02, marks=pytest.mark.slow), 0.08])
def test_the_lost_power_follows_the_tolerance(tolerance):
    rng, l = np.random.default_rng(0), np.arange(128)
    signal, *noises = (microwave_sky.gaussian(np.ones(128), rng) for _ in range(6))
    channels = [Field(signal + 0.1 * noise, fwhm=0, units="K") for noise in noises]
    for adaptive, low, high in ((False, 0.6, 1.1), (True, 0, 0.6)):
        found = ilc(
            channels, Wavelets(128, 1, 2, 0), tolerance=tolerance, adaptive=adaptive
        ).alm.values
        lost = 1 - np.average(
            (healpy.alm2cl(found, signal) / healpy.alm2cl(signal))[90:], weights=l[90:]
        )
        assert low < lost / tolerance < high


@pytest.mark.slow
def test_it_beats_one_set_of_weights_and_a_harmonic_ilc():
    sky = microwave_sky.Sky(128, [30, 44, 70, 100, 143, 353], CMB, 4)
    ours, alms = sky.errors(ilc(channels_of(sky), output_fwhm=60).alm.values, 60), sky.common(60)
    for rival in (microwave_sky.whole_sky_ilc, microwave_sky.harmonic_ilc):
        assert (ours < 0.95 * sky.errors(rival(alms), 60)).all()


def in_flux_units(index, unit):
    return (SKY.maps[index] * u.uK).to_value(unit, AT_CMB(GHZ[index] * u.GHz, 2.7255 * u.K))


@pytest.mark.parametrize(
    ("name", "unit"),
    [("mJy/sr", "mJy/sr"), ("MJy sr-1", "MJy/sr"), ("MJysr^-1", "MJy/sr"), ("Jy/deg2", "Jy/deg2")],
)
def test_any_spelling_of_a_flux_density_is_understood(name, unit):
    result = ilc([channel(4, in_flux_units(4, u.Unit(unit)), units=name)], band_limit=8)
    expected = ilc([channel(4)], band_limit=8)
    assert result.report["units"] == "uK_CMB"
    assert error(result.alm.values, expected.alm.values) < 1e-7


def test_units_and_resolutions_may_differ():
    expected = ilc(CHANNELS, output_fwhm=FWHM).alm.values
    changed = [
        channel(0, SKY.maps[0] / 1000, units="mK"),
        channel(1, SKY.maps[1] / microwave_sky.per_brightness(70), units="uK_RJ"),
        channel(2, healpy.alm2map(healpy.map2alm(SKY.maps[2], 63, iter=9), 64)),
        channel(3),
        channel(4, in_flux_units(4, u.MJy / u.sr), units="MJy/sr"),
    ]
    with pytest.warns(S2dwWarning, match="pixel window"):
        found = ilc(changed, output_fwhm=FWHM, band_limit=64)
    assert found.alm.metadata["units"] == "mK"
    assert error(1000 * found.alm.values, expected) < 1e-3

    coarse = channel(0, healpy.ud_grade(SKY.maps[0], 16), pixel_window=True)
    weights = ilc([coarse, *CHANNELS[1:]], Wavelets(64, 1, 2, 2)).weights
    assert [0 in weights.channels[j] for j in (0, 1, 2)] == [False, False, True]


def test_coarse_channels_are_used_up_to_their_band_limit():
    coarse = [channel(i, healpy.ud_grade(SKY.maps[i], 16), pixel_window=True) for i in (0, 1)]
    fields = [*coarse, *CHANNELS[2:]]
    with pytest.warns(S2dwWarning, match="pixels of nside 16"):
        result = ilc(fields, output_fwhm=FWHM)
    for depth in json.loads(json.dumps(result.report))["depths"]:
        assert depth["channels"] == ([0, 1, 2, 3, 4] if depth["first_l"] < 32 else [2, 3, 4])

    alm = DistributedAlm.from_array(random_alm(64))
    only_cmb = [alm.resized(f.band_limit).filtered(f.transfer(64)) for f in fields]
    assert error(result.weights.apply(only_cmb).values, alm.filtered(SKY.beam(FWHM)).values) < 1e-10


@pytest.mark.parametrize(
    ("further", "options", "message"),
    [
        (channel(1, np.arange(48), pixel_window=True), {}, "channel 1 is unused"),
        (channel(1, noise_sigma=3), {}, "`noise_sigma` is unused"),
        (channel(1), {"wavelets": needlets(8, 2)}, "`band_limit` is unused"),
    ],
)
def test_what_is_unused_is_named(further, options, message):
    with pytest.warns(S2dwWarning, match=message):
        ilc([channel(0), further], band_limit=16, **options)


def test_weights_take_fields_and_notice_other_beams():
    result = ilc(CHANNELS[:2], band_limit=16)
    in_millikelvins = channel(1, SKY.maps[1] / 1000, units="mK")
    assert (
        error(result.weights.apply([channel(0), in_millikelvins]).values, result.alm.values) < 1e-9
    )
    with pytest.warns(S2dwWarning, match="beams are unused"):
        result.weights.apply([channel(0), channel(1, fwhm=400)])
    with pytest.raises(S2dwError, match="has gaps"):
        result.weights.apply([channel(0), channel(1, mask=galactic_mask(32))])


def test_fields_from_a_generator_are_freed_before_the_channels_are_combined():
    maps = []

    def watched(index):
        field = channel(index)
        maps.append(weakref.ref(field.signal.values))
        return field

    alive = []
    ilc(map(watched, range(3)), band_limit=16, progress=lambda _: alive.extend(m() for m in maps))
    assert alive
    assert all(values is None for values in alive)


@pytest.mark.parametrize("as_alm", [False, True])
def test_the_earlier_form_gives_the_same(as_alm):
    mask = galactic_mask(32)
    signals = [healpy.map2alm(values, 15) if as_alm else values for values in SKY.maps[:3]]
    earlier = ilc(
        channels=[Channel(signals[i], GHZ[i], SKY.fwhm[i], units="uK") for i in range(3)],
        mask=mask,
        null=["dust"],
        band_limit=16,
    )
    fields = [channel(i, signals[i], mask=mask) for i in range(3)]
    assert error(earlier.alm.values, ilc(fields, null=["dust"], band_limit=16).alm.values) < 1e-9
    assert earlier.map().grid == (Grid.for_signal({}, 16) if as_alm else Grid.healpix(32))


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
    found = ilc([Field(sky, fwhm=0, units="uK") for sky in maps])
    expected = healpy.alm2map_spin(signal, 32, 2, 63)
    assert (found.map().values - expected[0] - 1j * expected[1]).std() < 0.1 * np.std(expected)


def test_what_is_masked_has_no_effect():
    mask, results = galactic_mask(32, 10, 0), []
    for junk in (1e9, np.nan):
        maps = [
            np.where(mask, values + 1e3 * i * np.isnan(junk), junk)
            for i, values in enumerate(SKY.maps)
        ]
        results.append(ilc(channels_of(SKY, maps, mask), output_fwhm=FWHM).map())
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
        ilc(channels_of(SKY, maps, mask), output_fwhm=FWHM).map() for maps in (SKY.maps, moving)
    )
    expected = first.with_values(dipole * SKY.beam(FWHM)[1]).masked(mask).values
    assert error(second.values - first.values, expected) < 1e-7


@pytest.mark.slow
def test_identical_and_noiseless_channels():
    expected = ilc(CHANNELS, needlets(64, 5), output_fwhm=FWHM).alm.values
    twice = ilc([*CHANNELS, CHANNELS[2]], needlets(64, 5), output_fwhm=FWHM).alm.values
    assert (SKY.errors(twice, FWHM) < 1.1 * SKY.errors(expected, FWHM)).all()
    assert error(ilc([CHANNELS[2]] * 2).map().values, ilc([CHANNELS[2]]).map().values) < 1e-4
    pure = [Field(SKY.seen(SKY.cmb, fwhm), fwhm=fwhm, units="uK") for fwhm in (100, 150)]
    assert SKY.errors(ilc(pure, output_fwhm=FWHM).alm.values, FWHM).max() < 1e-3
    assert (SKY.errors(ilc([*CHANNELS, pure[0]], output_fwhm=FWHM).alm.values, FWHM) < 8).all()


def framed(index, frame):
    return channel(index, SkyMap.from_array(SKY.maps[index], metadata={"frame": frame}))


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        (CHANNELS[:2], {"null": ["tsz", "dust"]}, "at least 3 channels"),
        (CHANNELS, {"null": ["cmb"]}, "cannot tell"),
        (CHANNELS, {"keep": "dust:hot"}, "a component is"),
        (CHANNELS, {"keep": [1, 2]}, "each of the 5"),
        (CHANNELS[0], {}, "for each channel"),
        ([framed(0, "EQUATORIAL"), framed(1, "ECLIPTIC")], {}, "one frame"),
        ([CHANNELS[0], channel(1, units=None)], {}, "channel 1 does not state its units"),
        ([CHANNELS[0], channel(1, units="m")], {}, "not known"),
        ([CHANNELS[0], channel(1, fwhm=None)], {}, "has no beam"),
        ([CHANNELS[0], channel(0, fwhm=200)], {}, "the same map"),
        ([CHANNELS[0], channel(1, np.zeros(12288))], {}, "zero everywhere"),
        ([Field(c, frequency=1e9 * c.frequency) for c in CHANNELS], {"keep": "tsz"}, "in GHz"),
        ([Field(c, fwhm=900) for c in CHANNELS], {"output_fwhm": 10}, "too few channels resolve"),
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


SMALL = "--fwhm 0 --units uK --tolerance 0.3"


def write_small_channels(names):
    for seed, name in enumerate(names):
        write_signal(100 + np.random.default_rng(seed).normal(size=192), name)


def test_the_command_keeps_the_gaps_or_fills_them(cli):
    write_small_channels(["a.fits", "b.fits"])
    kept = np.arange(192) >= 20
    write_signal(1.0 * kept, "mask.fits")
    outcome = cli(f"ilc a.fits b.fits gaps.fits --mask mask.fits {SMALL}")
    assert "scaling part, l = 0 to 7: a.fits, b.fits" in outcome.out
    cli(f"ilc a.fits b.fits whole.fits --mask mask.fits --fill-gaps {SMALL}")
    with_gaps = healpy.read_map("gaps.fits")
    whole = healpy.read_map("whole.fits")
    assert (with_gaps[~kept] == healpy.UNSEEN).all()
    assert (with_gaps[kept] == whole[kept]).all()
    assert whole[~kept] == pytest.approx(100, abs=2)


@pytest.mark.parametrize(
    ("flags", "unused"),
    [
        ("--fill-gaps", "--fill-gaps"),
        ("--frequencies 90,150", "--frequencies"),
        ("--apply w.h5", "--tolerance"),
    ],
)
def test_the_command_names_an_unused_flag(cli, flags, unused):
    write_small_channels(["a.fits", "b.fits"])
    assert "unused" not in cli(f"ilc a.fits b.fits first.fits --weights w.h5 {SMALL}").err
    assert f"{unused} is unused" in cli(f"ilc a.fits b.fits second.fits {flags} {SMALL}").err


@pytest.mark.parametrize("ending", ["fits", "fits.gz", "h5", "nc"])
@pytest.mark.slow
def test_a_channel_that_is_named_as_the_output_is_kept(cli, tmp_path, ending):
    names = [f"{name}.{ending}" for name in "abc"]
    write_small_channels(names)
    last_channel = (tmp_path / names[-1]).read_bytes()
    line = f"ilc {' '.join(names)} --overwrite {SMALL}"
    assert f"is kept as c.{ending}.bak" in cli(line).err
    # Now the file is an ILC's own output, which is simply replaced.
    assert "is kept" not in cli(line).err
    assert [path.read_bytes() for path in tmp_path.glob("*.bak*")] == [last_channel]


@pytest.mark.parametrize("version", ["v1", "v1_unmasked", "v2"])
def test_stored_weights_still_give_their_answer(version):
    weights = IlcWeights.load(DATA / f"ilc_weights_{version}.h5")
    signals = [DistributedAlm.from_array(random_alm(16, seed)) for seed in range(3)]
    expected = np.load(DATA / f"ilc_weights_{version}_result.npy")
    assert error(weights.apply(signals).values, expected) < 1e-9
    assert sum(weights.map(0, i, "healpix").values for i in range(3)) == pytest.approx(1)


def test_a_shared_filler_fills_each_map_as_its_own_would():
    first, second = channels_of(SKY, mask=galactic_mask(32))[:2]
    fill = first.filler("nearby", 16)
    with_junk = SkyMap.from_array(np.where(galactic_mask(32), SKY.maps[1], 1e9))
    assert (fill(with_junk).values == second.filled("nearby", 16).values).all()


@pytest.mark.parametrize("earlier", [{}, {"pixel_window": False}])
def test_an_unknown_keyword_beside_fields_is_refused(earlier):
    with pytest.raises(TypeError, match="unexpected keyword argument 'nul'"):
        ilc([Field(np.ones(48))] * 2, nul=["tsz"], **earlier)
