"""Footprints, constraints by depth, splits, further outputs, masks, and what the files record."""

import json
from functools import cache

import healpy
import microwave_sky
import numpy as np
import pytest
from astropy.io import fits
from oracles import error, galactic_mask, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Wavelets
from s2dw_mpi.apps import IlcWeights, cmb_spectrum, ilc, responses
from s2dw_mpi.io import open_signal, read_signal, write_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import SkyMap

NSIDE = 16
GHZ = [44, 100, 143, 217, 353]
SKY = microwave_sky.Sky(NSIDE, GHZ, cmb_spectrum(32), 15)
FWHM = 420
BANK = Wavelets(32, 1, 2, 1)
X, _, Z = healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
FOOTPRINTS = [None, None, None, Z > 0.2, X > 0]


def channels(maps=SKY.maps, masks=(None,) * 5):
    return [
        Field(values, mask=mask, frequency=ghz, fwhm=fwhm, units="uK")
        for values, mask, ghz, fwhm in zip(maps, masks, GHZ, SKY.fwhm, strict=True)
    ]


def run(fields=None, **options):
    return ilc(fields or channels(), BANK, output_fwhm=FWHM, tolerance=0.1, **options)


def only(component, alm):
    spectrum = responses(component, channels())
    return [a * SKY.seen(alm, fwhm) for a, fwhm in zip(spectrum, SKY.fwhm, strict=True)]


@cache
def splits():
    noises = np.random.default_rng(1).normal(0, 30, (2, 5, len(Z)))
    return [list(SKY.maps + noise) for noise in noises]


@pytest.mark.slow
def test_responses_hold_across_the_edges_of_footprints_and_through_a_file(tmp_path):
    result = run(channels(masks=FOOTPRINTS), coverage="union", null=["dust"], splits=splits())
    result.weights.save(tmp_path / "w.h5")
    weights = IlcWeights.load(tmp_path / "w.h5")
    assert result.map().missing == 0
    assert error(weights.apply(SKY.maps).values, result.alm.values) < 1e-10
    alm = random_alm(32)
    expected = healpy.almxfl(alm, SKY.beam(FWHM))
    assert error(weights.apply(only("cmb", alm)).values, expected) < 1e-10
    assert np.abs(weights.apply(only("dust", alm)).values).max() < 1e-10
    of_patch = weights.map(0, 3, result.map().grid).values
    assert not of_patch[Z < 0.2].any()
    assert of_patch[Z > 0.7].all()


@pytest.mark.slow
def test_a_patch_improves_the_result_there_whatever_its_zero_level():
    rng = np.random.default_rng(0)
    noisy = SKY.maps + rng.normal(0, 100, (5, len(Z)))
    deep = SKY.maps[2]

    def error_of(*further):
        result = run([*channels(noisy), *further], coverage="union")
        return healpy.remove_dipole(result.map().values - SKY.seen(SKY.cmb, FWHM))

    def patch(values):
        return Field(values, mask=Z > 0, frequency=143, fwhm=SKY.fwhm[2], units="uK")

    alone = error_of()
    joined = error_of(patch(deep))
    assert joined[Z > 0.4].std() < 0.85 * alone[Z > 0.4].std()
    assert joined[Z < -0.3].std() < 1.05 * alone[Z < -0.3].std()
    assert error(error_of(patch(deep + 1e4)), joined) < 1e-6


def test_a_patch_does_not_put_a_coarse_channel_out_of_use():
    rng = np.random.default_rng(0)
    survey = [
        Field(rng.normal(size=12 * nside**2), fwhm=0, pixel_window=True, units="uK")
        for nside in (8, 16, 16)
    ]
    patch = Field(rng.normal(size=len(Z)), mask=Z > 0, fwhm=0, units="uK")
    alone = ilc(survey, tolerance=0.02).weights.channels
    joined = ilc([*survey, patch], tolerance=0.02, coverage="union").weights.channels
    assert 0 in alone[-1]
    assert joined == {depth: [*used, 3] for depth, used in alone.items()}


def test_a_union_covers_only_a_footprint_that_can_meet_the_constraints():
    fields = channels(masks=[Z > -0.3] * 3 + [Z < 0.1] * 2)
    with pytest.warns(S2dwWarning, match="is unused on 3.% of the sky"):
        assert (run(fields, coverage="union").map().observed == (Z > -0.3)).all()


def test_a_component_is_nulled_only_at_its_depths():
    weights = run(null=["dust@1-", "dust_dbeta@1-"]).weights
    left = healpy.alm2cl(weights.apply(only("dust_dbeta", random_alm(32))).values)
    dust = responses("dust", channels())
    by_depth = {
        depth: sum(a * weights.map(depth, i, "healpix").values for i, a in enumerate(dust))
        for depth in (0, 1, -1)
    }
    assert np.abs(by_depth[0]).max() > 1e-5
    assert max(np.abs(by_depth[1]).max(), np.abs(by_depth[-1]).max()) < 1e-10
    assert left[:8].max() < 1e-20 < left[20:].min()


@pytest.mark.slow
def test_further_outputs_are_those_of_separate_runs():
    also = [{"null": ["dust"]}, {"keep": "tsz", "null": ["cmb"]}]
    result = run(null=["tsz"], also=also)
    for each, choice in zip((result, *result.others), [{"null": ["tsz"]}, *also], strict=True):
        alone = run(**choice)
        assert error(each.alm.values, alone.alm.values) < 1e-9
        assert each.report == alone.report


@pytest.mark.slow
def test_splits_trade_noise_for_less_foreground():
    rng = np.random.default_rng(0)
    dust = healpy.alm2map(random_alm(64), 32)
    foregrounds = np.outer([1, 2], 0.5 * dust / dust.std())
    halves = foregrounds + rng.normal(size=(2, *foregrounds.shape))
    means = halves.mean(axis=0)
    fields = [Field(values, fwhm=0, units="uK") for values in means]
    plain = ilc(fields).weights
    crossed = ilc(fields, splits=[list(half) for half in halves]).weights

    def power(weights, maps):
        return weights.apply(list(maps)).spectrum()[2:].sum()

    assert power(crossed, foregrounds) < 0.2 * power(plain, foregrounds)
    assert 1 < power(crossed, means - foregrounds) / power(plain, means - foregrounds) < 10


@pytest.mark.slow
def test_a_mask_for_the_covariances_keeps_a_source_out_of_the_weights():
    source = healpy.smoothing(1e3 * (Z > 0.99), fwhm=0.25, lmax=31)
    with_source = [SKY.maps[0] + source, *SKY.maps[1:]]

    def change(**options):
        first, second = (run(channels(maps), **options) for maps in (SKY.maps, with_source))
        assert second.map().missing == 0
        return (second.weights.apply(SKY.maps) - first.alm).spectrum()[2:].sum()

    assert change(covariance_mask=Z < 0.6, whitening="degree") < 0.1 * change()


@pytest.mark.slow
def test_purified_weights_keep_e_out_of_b(tmp_path):
    alm = random_alm(16, 0, 2) * [[1], [0]] * (np.triu_indices(16)[1] > 1)
    e_only = np.array(healpy.alm2map_spin(alm, 8, 2, 15))
    noises = np.random.default_rng(0).normal(0, 1e-3, (2, *e_only.shape))
    skies = [SkyMap.from_array(e_only + noise, spin=2) for noise in noises]
    fields = [Field(sky, mask=galactic_mask(8), fwhm=0, units="uK") for sky in skies]
    plain, pure = (ilc(fields, purify=purify) for purify in (False, True))
    assert np.linalg.norm(pure.alm.values[1]) < 0.2 * np.linalg.norm(plain.alm.values[1])
    pure.weights.save(tmp_path / "w.h5")
    assert error(IlcWeights.load(tmp_path / "w.h5").apply(skies).values, pure.alm.values) < 1e-10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": ["dust@7"]}, "have 0, 1 and scaling"),
        ({"null": ["dust@0", "dust"]}, "cannot tell"),
        ({"keep": "cmb@0"}, "every depth"),
        ({"also": ["tsz"]}, "a dictionary"),
        ({"splits": [SKY.maps]}, "two lists"),
        ({"splits": [SKY.maps, SKY.maps[1:]]}, "has 4 maps"),
        ({"splits": [SKY.maps, SKY.maps]}, "independent noise"),
        ({"covariance_mask": 0 * Z}, "keeps none"),
        ({"purify": True}, "spin=2"),
        ({"coverage": "all"}, "union"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(S2dwError, match=message):
        run(**options)


def test_a_moment_without_its_spectrum_is_pointed_out():
    with pytest.warns(S2dwWarning, match="that foreground is not removed"):
        run(null=["cib_dbeta"])


def write_channels():
    rng = np.random.default_rng(0)
    sky = rng.normal(size=768)
    for name in ("a", "b", "c", "a1", "b1", "c1", "a2", "b2", "c2"):
        values = sky + rng.normal(size=768)
        write_signal(
            np.where(np.arange(768) < 500, values, np.nan) if "c" in name else values,
            f"{name}.fits",
        )


SMALL = "--fwhm 600 --units uK --tolerance 0.3"


@pytest.mark.slow
def test_the_command_joins_a_patch_and_shows_its_weights(cli, tmp_path):
    write_channels()
    assert "--coverage union" in cli(f"ilc a.fits b.fits c.fits common.fits {SMALL}").err
    line = (
        f"ilc a.fits b.fits c.fits all.fits {SMALL} --coverage union --weights w.h5 "
        "--first-split a1.fits,b1.fits,c1.fits --second-split a2.fits,b2.fits,c2.fits "
        "--also other.fits null=1,2,3@0 weights=other.h5"
    )
    assert "c.fits (on 65.1% of the sky)" in cli(line).out
    cli("ilc a.fits b.fits c.fits again.fits --apply other.h5")
    assert read_signal("again.fits").missing == 0
    assert error(read_signal("again.fits").values, read_signal("other.fits").values) < 1e-10
    assert json.loads(cli("info other.h5 --json").out)["null"] == ["1,2,3@0"]
    assert "channel 2 (on 65.1% of the sky)" in cli("info w.h5").out
    cli(f"ilc a.fits b.fits x.fits {SMALL} --also x.fits", fails="two outputs")
    cli(f"ilc a.fits b.fits x.fits {SMALL} --also y.fits dust", fails="keep=COMPONENT")


@pytest.mark.slow
def test_weights_are_drawn(cli, tmp_path):
    write_channels()
    cli(f"ilc a.fits c.fits all.fits {SMALL} --coverage union --weights w.h5")
    cli("plot w.h5 w.svg --depths 0")
    assert "depth 0: channel 1" in (tmp_path / "w.svg").read_text()
    cli("plot w.h5 x.png --depths 9", fails="not 9")


@pytest.mark.parametrize("ending", ["fits", "h5", "nc"])
def test_the_header_records_the_beam_and_a_derived_file_does_not(cli, ending):
    write_channels()
    cli(f"ilc a.fits b.fits cmb.{ending} {SMALL} --output-fwhm 700 --pixel-window")
    metadata = open_signal(f"cmb.{ending}").metadata
    assert (metadata["header_beam_fwhm"], metadata["header_pixel_window_nside"]) == (700, 8)
    if ending == "fits":
        assert fits.getheader("cmb.fits", 1)["FWHM"] == 700
    outcome = cli(f"deconvolve cmb.{ending} sharp.{ending} --noise-sigma 1 --iterations 2")
    assert "a beam of 700 arcminutes, and its pixel window" in outcome.out
    assert "header_beam_fwhm" not in open_signal(f"sharp.{ending}").metadata


def test_a_result_is_arranged_as_the_maps_that_the_weights_are_applied_to(cli):
    maps = np.random.default_rng(0).normal(size=(2, 8, 16))
    for name, values in zip("ab", maps, strict=True):
        np.save(f"{name}.npy", values)
        np.save(f"flipped_{name}.npy", values[::-1])
    grid = "--map-grid equiangular"
    cli(f"ilc a.npy b.npy first.npy --weights w.h5 {grid} {SMALL}")
    cli(f"ilc flipped_a.npy flipped_b.npy second.npy --apply w.h5 --south-first {grid}")
    assert error(np.load("second.npy")[::-1], np.load("first.npy")) < 1e-10
