import json
import pickle
import re
from dataclasses import replace

import ducc0
import healpy
import numpy as np
import pytest
from launching import DATA
from oracles import error, galactic_mask, galactic_residual, point_sources, random_alm, unit_vectors
from scipy import special

from s2dw_mpi import plot
from s2dw_mpi.apps.strings import (
    Network,
    Sky,
    StringModel,
    canny,
    detect,
    gradient,
    segment_alm,
    train,
)
from s2dw_mpi.apps.strings import network as network_module
from s2dw_mpi.apps.strings.model import expectations_of
from s2dw_mpi.apps.strings.training import _hashed_noise_power
from s2dw_mpi.cli import outputs
from s2dw_mpi.errors import S2dwError, S2dwWarning
from s2dw_mpi.io import read_signal
from s2dw_mpi.observed import Field, Observation, cmb_spectrum, gaussian_beam, pixel_window
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of

SKY = Sky(32, network=Network(density=0.02))
SMALL = Sky(16, network=Network(density=0.01))
QUICK = {"nulls": 1, "skies": 10, "tensions": [1e-4, 1e-3]}


@pytest.fixture(scope="module")
def model():
    return train(SKY, **QUICK)


@pytest.fixture(scope="module")
def small():
    return train(SMALL, **QUICK)


def values_at(alm, size, points):
    places = np.transpose(healpy.vec2ang(np.array(points)))
    return ducc0.sht.synthesis_general(
        alm=alm[None], spin=0, lmax=size - 1, loc=places, epsilon=1e-10
    )[0]


def test_a_segment_is_the_solid_angle_of_kaiser_and_stebbins():
    centre, along, size = unit_vectors(1.0, 2.0), unit_vectors(1.0 + np.pi / 2, 2.0), 256
    alm = healpy.almxfl(segment_alm(size, centre, along, 0.8), gaussian_beam(120, size))
    a, b = (centre * np.cos(0.4) + s * along * np.sin(0.4) for s in (-1, 1))
    points = [unit_vectors(t, p) for t, p in [(1.0, 2.1), (1.1, 1.8), (2.0, 2.5), (0.3, 5.0)]]
    # The area of the triangle that the segment makes with a point's antipode, over 4 pi.
    expected = [
        np.arctan2(np.cross(a, b) @ n, 1 + a @ b - n @ a - n @ b) / (2 * np.pi) for n in points
    ]
    assert values_at(alm, size, points) == pytest.approx(expected, abs=2e-3)


def test_the_height_of_a_step(monkeypatch):
    """One segment of the network's longest kind, with its horizon, for G mu = 1e-6 and v = 0.6."""
    size, centre, along = 512, unit_vectors(np.pi / 2, 0), unit_vectors(np.pi / 2, np.pi / 2)
    monkeypatch.setattr(
        network_module,
        "segment_alm",
        lambda size, _, __, length, threads: (
            (length > 1) * segment_alm(size, centre, along, length)
        ),
    )
    alm = healpy.almxfl(1e-6 * Network(speed=0.6).alm(size, 0), gaussian_beam(50, size))
    offsets = np.linspace(0.025, 0.06, 8)
    north, south = (values_at(alm, size, unit_vectors(np.pi / 2 + s * offsets, 0)) for s in (-1, 1))
    step = np.polyfit(offsets, north - south, 2)[-1]
    assert step == pytest.approx(8 * np.pi * 1e-6 * 0.6 * 1.25 * 2.7255e6, rel=2e-3)


def test_the_network_is_scale_invariant():
    power, l = healpy.alm2cl(Network(0.3).alm(64, 0)), np.arange(64)
    band = l * (l + 1) * power
    assert band[10:25].mean() == pytest.approx(band[25:50].mean(), rel=0.3)


def test_the_shipped_spectrum_has_its_first_peak():
    l = np.arange(8192)
    band = l * (l + 1) * cmb_spectrum(8192) / (2 * np.pi)
    assert (band.argmax(), band.max()) == pytest.approx((220, 5730), rel=0.01)


def test_the_gradient_matches_healpy():
    _, south, east = healpy.alm2map_der1(random_alm(16), 8)
    assert (
        error(
            gradient(DistributedAlm.from_array(random_alm(16)), Grid.healpix(8)).values,
            south + 1j * east,
        )
        < 1e-11
    )


@pytest.mark.parametrize("centres", [[(1.5, 0)], [(0.3, 1), (2, 3)], [(0, 0), (1.5, 2), (2.7, 4)]])
def test_canny_finds_each_discs_rim_across_the_seam_and_the_pole(centres):
    size, radius = 96, 0.3
    (m, l), degrees = np.triu_indices(size), np.arange(size)
    cap = special.eval_legendre(degrees - 1, np.cos(radius)) - special.eval_legendre(
        degrees + 1, np.cos(radius)
    )
    profile = cap / (2 * degrees + 1) * gaussian_beam(300, size)
    alm = sum(profile[l] * special.sph_harm_y(l, m, *centre).conj() for centre in centres)
    grid = Grid("equiangular", 144, 288)
    edges = canny(gradient(DistributedAlm.from_array(alm), grid))
    assert edges.segments == len(centres)
    points = unit_vectors(grid.theta[:, None], grid.phi)[edges.map.values > 0]
    distances = np.arccos(points @ unit_vectors(*np.transpose(centres)).T).min(axis=1)
    assert np.abs(distances - radius).max() < np.pi / 144


@pytest.mark.parametrize("free", [False, True])
def test_the_fit_is_exact_on_expected_spectra(model, free):
    expected = replace(expectations_of(model), free_amplitude=free)
    amplitude = 1.3 if free else 1
    fit = expected.fit(amplitude * SKY.cmb_power + SKY.noise_power + 4e-11 * model.string_spectrum)
    assert (fit.squared_tension * 1e11, fit.amplitude) == pytest.approx((4, amplitude))


def test_the_map_of_strings_is_nearer_to_them_than_the_sky_is(model):
    total, strings = (map_of(alm, SKY.grid) for alm in SKY.simulate(5e-5, seed=1))
    denoised = detect(Field(total), model).maps["strings"]
    assert np.std(denoised.values - strings.values) < 0.7 * np.std(total.values - strings.values)


def test_the_released_form_is_the_present_one_with_zeros_in_the_gaps(small):
    alm = SMALL.simulate(1e-3)[0]
    alm.metadata = {}
    noise = Observation(mask=galactic_mask(4), noise_map=np.linspace(1, 2, 768))
    released = detect(signal=alm, model=small, units="uK", observation=noise)
    field = Field(map_of(alm, SMALL.grid), mask=noise.mask, noise_map=noise.noise_map, units="uK")
    present = detect(field, small)
    np.testing.assert_equal(released.report, present.report)
    for name, sky in present.maps.items():
        assert (released.maps[name].values == np.where(sky.observed, sky.values, 0)).all()
    assert pickle.loads(pickle.dumps(detect)) is detect


def test_the_dipole_and_what_lies_under_the_gaps_have_no_effect(small):
    sky = map_of(SMALL.simulate(1e-3)[0], SMALL.grid).values
    kept = galactic_mask(8) > 0
    dipole = 2.7e6 + 3e3 * healpy.pix2vec(8, np.arange(768))[0]
    plain, junk, moving = (
        detect(Field(values, mask=kept, units="uK"), small)
        for values in (sky, np.where(kept, sky, 1e9), sky + dipole)
    )
    np.testing.assert_equal(junk.report, plain.report)
    assert moving.tension == pytest.approx(plain.tension, rel=1e-4)
    for name, expected in plain.maps.items():
        assert (junk.maps[name].values == expected.values).all()
        assert moving.maps[name].values == pytest.approx(expected.values, rel=1e-6)


@pytest.mark.slow
def test_every_panel_has_the_gaps_of_the_models_mask(cli, monkeypatch):
    figures = []
    monkeypatch.setattr(plot, "save", lambda figure, *_, **__: figures.append(figure))
    masked_sky = replace(SMALL, observation=Observation(mask=galactic_mask(8)))
    train(masked_sky, nulls=1, skies=10, tensions=[1e-4, 1e-3]).save("model.h5")
    np.save("sky.npy", SMALL.simulate(1e-3)[0].gather())
    cli("strings detect sky.npy --units uK --model model.h5 --report o.json")
    gaps = [axes.images[0].get_array().mask for axes in figures[0].axes if axes.images]
    assert len(gaps) == 4
    assert all(np.mean(each) == pytest.approx(np.mean(gaps[1]), abs=0.03) for each in gaps)
    assert np.mean(gaps[0]) > 0.1


def test_written_maps_have_the_gaps_unless_they_are_filled(cli, small, monkeypatch):
    monkeypatch.setattr(outputs, "figure_beside_report", lambda *_: None)  # it is slow to draw
    small.save("model.h5")
    np.save("sky.npy", SMALL.simulate(1e-3)[0].gather())
    np.save("mask.npy", galactic_mask(16))  # finer than the model's grid, as a_lm allow
    search = "strings detect sky.npy --units uK --model model.h5 --mask mask.npy --report"
    cli(f"{search} gaps.json")
    cli(f"{search} filled.json --fill-gaps")
    for name in ("strings", "gradient", "edges"):
        with_gaps = read_signal(f"gaps_{name}.fits")
        filled = read_signal(f"filled_{name}.fits")
        kept = with_gaps.observed
        assert kept.mean() == pytest.approx(galactic_mask(16).mean(), abs=0.05)
        assert filled.observed is None
        assert (filled.values[kept] == with_gaps.values[kept]).all()
        assert name == "edges" or filled.values[~kept].all()


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        ("simulate o.fits -B 16 --density 0.1 --speed 0.2", "--density --speed"),
        (
            "detect s.npy --units uK --model m.h5 --report o.json --report-only --fill-gaps",
            "--fill-gaps",
        ),
        (
            "train o.h5 {quick} --string-maps s.npy --units uK --density 2 --speed 0.2",
            "--density --speed",
        ),
    ],
)
@pytest.mark.slow
def test_flags_that_do_not_apply_are_named(cli, small, line, flags):
    small.save("m.h5")
    np.save("s.npy", SMALL.simulate(1e-3)[0].gather())
    quick = "-B 16 -J 1 --nulls 1 --skies 10 --tensions 1,2"
    warnings = cli("strings " + line.format(quick=quick)).err
    assert re.findall(r"(\S+) is unused", warnings) == flags.split()


def test_keywords_that_do_not_apply_are_named(small):
    with pytest.raises(TypeError, match=r"train\(\) got an unexpected keyword argument 'mask'"):
        train(SMALL, mask=galactic_mask(8))
    # Warnings are errors in these tests, so the simulations are not run.
    unused = {"ordering": "ring", "string_tension": 2, "resume": True, "overwrite": True}
    for name, value in unused.items():
        with pytest.raises(S2dwWarning, match=f"`{name}` is unused"):
            train(SMALL, **{name: value})
    with pytest.raises(S2dwWarning, match="`frequency` is unused"):
        detect(Field(SMALL.simulate(0)[0], frequency=143), small)


def test_a_beam_that_hides_the_sky_is_refused(cli, small):
    small.save("model.h5")
    cli("strings simulate sky.fits -B 16")
    advice = "pass --fwhm as the beam's width in arcminutes"
    cli("strings detect sky.fits --model model.h5 --report o.json --fwhm 1e6", fails=advice)
    cli("strings train o.h5 -B 16 --fwhm 1e6", fails=advice)
    with pytest.raises(S2dwError, match="`beam` leaves nothing"):
        detect(Field(SMALL.simulate(0)[0], beam=np.zeros(16)), small)
    # One that leaves a few degrees can be tried, and does not fit.
    assert not detect(Field(SMALL.simulate(0)[0], fwhm=1e4), small).report["model_fits"]


def test_a_sky_that_the_model_does_not_describe_is_refused(model):
    alm = SKY.simulate(0)[0]
    unlabelled = DistributedAlm.from_array(random_alm(24), metadata={"units": "uK"})
    refusals = [
        (map_of(alm, Grid.healpix(32)), "nside 32, and the model was trained for nside 16"),
        (map_of(Sky(24).simulate(0)[0], SKY.grid), "band limit 24"),
        (alm.resized(20), "band limit 20"),
        (map_of(alm.resized(20), SKY.grid), "band limit 20"),
        (unlabelled, "band limit 24"),
        (Field(unlabelled, mask=galactic_mask(16)), "band limit 24"),
        (Field(alm, units="Jy"), "is in 'Jy'"),
        (random_alm(32), "does not state its units"),
    ]
    for signal, message in refusals:
        for form in (signal, Field(signal)):
            with pytest.raises(S2dwError, match=message):
                detect(form, model)


def test_the_users_own_strings_replace_the_toy_model(tmp_path):
    np.save(tmp_path / "s.npy", 2e-6 * random_alm(24))
    options = {"string_maps": [tmp_path / "s.npy"], "string_tension": 2e-6, "nulls": 1, "skies": 10}
    model = train(Sky(16), tensions=[1, 2], units="uK", **options)
    assert model.string_spectrum == pytest.approx(healpy.alm2cl(random_alm(24))[:16])
    assert model.strings_from == "user's simulations"
    with pytest.raises(S2dwError, match="units"):
        train(Sky(16), **options)


def test_training_resumes_where_it_stopped(tmp_path):
    sky, path = SMALL, tmp_path / "model.h5"
    options, steps = {"nulls": 6, "skies": 10, "tensions": [1e-4, 2e-4]}, []

    def interrupt(fraction):
        if fraction > 0.8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(sky, path=path, progress=interrupt, **options)
    with pytest.raises(S2dwError, match="different seed"):
        train(sky, path=path, resume=True, seed=1, **options)
    train(sky, path=path, resume=True, progress=steps.append, **options)
    assert len(steps) == 4
    assert [p.name for p in tmp_path.iterdir()] == ["model.h5"]
    resumed, straight = StringModel.load(path), train(sky, **options)
    assert error(resumed.null, straight.null) == error(resumed.curves, straight.curves) == 0


def test_the_notes_of_a_released_run_have_the_same_noise_to_the_bit():
    sky = Sky(16, observation=Observation(noise_sigma=1.3, mask=np.arange(768) > 50))
    assert _hashed_noise_power(sky)[0].hex() == "0x1.c50f3e92e177fp-6"  # from release 1.1
    assert _hashed_noise_power(sky) == pytest.approx(sky.noise_power, rel=1e-14)


def test_a_version_1_model_still_gives_its_answer():
    model, stored = (
        StringModel.load(DATA / "string_model_v1.h5"),
        np.load(DATA / "string_model_v1_sky.npz"),
    )
    found = detect(Field(stored["alm"], units="uK"), model)
    statistics = [entry["value"] for entry in found.report["statistics"].values()]
    assert statistics == pytest.approx(stored["statistics"], rel=1e-6, abs=0)


SHARP = Sky(64, noise_level=600, fwhm=160, network=Network(0.01))


@pytest.fixture(scope="module")
def sharp():
    return train(SHARP, **QUICK)


@pytest.mark.slow
def test_steps_are_found_among_points_and_gaps(sharp):
    points = DistributedAlm.from_array(point_sources(64, 30, 1500)).filtered(SHARP.beam)
    sky = SHARP.simulate(2e-4, 1)[0] + points
    found = detect(Field(sky, mask=galactic_mask(32)), sharp)
    assert found.p_value_shape == 1 / 20
    assert (found.maps["strings"].observed == galactic_mask(32)).all()


@pytest.mark.slow
def test_too_little_power_gives_a_limit_above_zero_and_a_misfit_gives_none(sharp):
    low = detect(
        replace(SHARP, spectrum=0.8 * SHARP.spectrum).simulate(0)[0], sharp, nulls=39
    ).report
    assert low["cmb_amplitude"] == pytest.approx(0.8, abs=0.1)
    assert low["tension_interval_95"][1] > sharp.sensitivity
    bump = SHARP.simulate(0)[0].filtered(1 + (np.abs(np.arange(64) - 30) < 5))
    report = detect(bump, sharp, nulls=39).report
    assert not report["model_fits"]
    assert np.isnan([report["tension"], *report["tension_interval_95"]]).all()


@pytest.mark.slow
def test_a_galactic_residual_gives_no_tension_unless_it_is_masked(sharp):
    sky = map_of(SHARP.simulate(0)[0], SHARP.grid)
    sky.values += galactic_residual(32, 150)
    report = detect(sky, sharp).report
    assert report["p_value_galaxy"] < 0.002
    assert np.isnan(report["tension"])
    report = detect(Field(sky, mask=galactic_mask(32, 20)), sharp).report
    assert report["tension_interval_95"][0] == 0


@pytest.mark.slow
def test_units_a_pixel_window_and_uneven_noise_are_allowed_for(cli, sharp, tmp_path):
    sharp.save("model.h5")
    np.save("sigmas.npy", np.linspace(2, 12, 12288))
    np.save("sigmas_mk.npy", np.linspace(2, 12, 12288) / 1000)
    cli(
        "strings simulate uk.fits -B 64 --tension 1e-4 --density 0.01 --fwhm 160 --pixel-window "
        "--noise-map sigmas.npy"
    )
    np.save("mk.npy", healpy.read_map("uk.fits") / 1000)
    common = "--model model.h5 --pixel-window --report-only --report"
    cli(f"strings detect uk.fits --noise-map sigmas.npy {common} uk.json")
    cli(f"strings detect mk.npy --units mK --noise-map sigmas_mk.npy {common} mk.json")
    micro, milli = (json.loads((tmp_path / f"{n}.json").read_text()) for n in ("uk", "mk"))
    assert micro["tension"] == pytest.approx(milli["tension"], rel=1e-4)
    assert micro["tension"] == pytest.approx(1e-4, rel=0.15)
    assert micro["beam_width"] == pytest.approx(1, abs=0.08)


def test_a_version_2_model_keeps_its_observation(tmp_path):
    StringModel.load(DATA / "string_model_v2.h5").save(tmp_path / "again.h5")
    sky = StringModel.load(tmp_path / "again.h5").sky
    assert sky.beam == pytest.approx(gaussian_beam(600, 16) * pixel_window(8, 16))
    assert (sky.seen.mask == (np.arange(768) > 50)).all()
    assert sky.seen.noise_map == pytest.approx(np.linspace(1, 2, 768))
