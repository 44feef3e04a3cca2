import json
from dataclasses import replace

import ducc0
import healpy
import numpy as np
import pytest
from launching import DATA
from oracles import error, galactic_mask, galactic_residual, point_sources, random_alm, unit_vectors
from scipy import special

from s2dw_mpi import S2dwError
from s2dw_mpi.apps import Observation, cmb_spectrum, gaussian_beam, pixel_window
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
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of

SKY = Sky(32, network=Network(density=0.1))


@pytest.fixture(scope="module")
def model():
    return train(SKY, nulls=39, skies=12)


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
    power, l = healpy.alm2cl(Network().alm(96, 0)), np.arange(96)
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
    known = replace(model._known, free_amplitude=free)
    spectrum = (1 + 0.3 * free) * SKY.cmb_power + SKY.noise_power + 4e-11 * known.string_power
    squared, _, amplitude = known.fit(spectrum)
    assert (squared * 1e11, amplitude) == pytest.approx((4, 1 + 0.3 * free))


@pytest.mark.parametrize("sigmas", [5, 10, 300])
def test_strings_are_found_and_weighed(model, sigmas):
    tension = sigmas * model.sensitivity
    total, strings = SKY.simulate(tension, seed=1)
    found = detect(map_of(total, Grid.healpix(16)), model)
    assert found.p_value == 1 / 40
    nearest = np.abs(model.tensions - tension).argmin()
    scatter = np.sqrt(model.curves[:, nearest, 0].clip(0)).std() / model.tensions[nearest]
    assert scatter < 0.2
    assert found.tension == pytest.approx(tension, rel=3 * scatter)
    low, high = found.report["tension_interval_95"]
    assert low < min(tension, found.tension) <= max(tension, found.tension) < high
    assert (
        np.corrcoef(found.maps["strings"].values, map_of(strings, Grid.healpix(16)).values)[0, 1]
        > 0.4
    )


def test_skies_without_strings_are_not_detections(model):
    found = [detect(SKY.simulate(0, seed)[0], model, nulls=19) for seed in range(8)]
    assert np.median([f.p_value for f in found]) > 0.2
    assert np.mean([f.report["tension_interval_95"][0] == 0 for f in found]) > 0.8


def test_a_sky_that_the_model_does_not_describe_is_refused(model):
    alm = SKY.simulate(0)[0]
    with pytest.raises(S2dwError, match="nside 32, and the model was trained for nside 16"):
        detect(map_of(alm, Grid.healpix(32)), model)
    with pytest.raises(S2dwError, match="band limit 24"):
        detect(map_of(Sky(24).simulate(0)[0], Grid.healpix(16)), model)
    for cut in (alm.resized(20), map_of(alm.resized(20), Grid.healpix(16))):
        with pytest.raises(S2dwError, match="band limit 20"):
            detect(cut, model)
    for units, message in (("Jy", "is in 'Jy'"), ("", "does not state its units")):
        alm.metadata["units"] = units
        with pytest.raises(S2dwError, match=message):
            detect(alm, model)


def test_the_users_own_strings_replace_the_toy_model(tmp_path):
    np.save(tmp_path / "s.npy", 2e-6 * random_alm(24))
    options = {"string_maps": [tmp_path / "s.npy"], "string_tension": 2e-6, "nulls": 1, "skies": 10}
    model = train(Sky(16), tensions=[1, 2], units="uK", **options)
    assert model._known.string_power == pytest.approx(healpy.alm2cl(random_alm(24))[:16])
    assert model.strings_from == "user's simulations"
    with pytest.raises(S2dwError, match="units"):
        train(Sky(16), **options)


def test_training_resumes_where_it_stopped(tmp_path):
    sky, path = Sky(16, network=Network(density=0.02)), tmp_path / "model.h5"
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


def test_a_version_1_model_still_gives_its_answer():
    model, stored = (
        StringModel.load(DATA / "string_model_v1.h5"),
        np.load(DATA / "string_model_v1_sky.npz"),
    )
    found = detect(DistributedAlm.from_array(stored["alm"], metadata={"units": "uK"}), model)
    statistics = [entry["value"] for entry in found.report["statistics"].values()]
    assert statistics == pytest.approx(stored["statistics"], rel=1e-6, abs=0)


SHARP = Sky(64, noise_level=600, fwhm=160, network=Network(0.05))


@pytest.fixture(scope="module")
def sharp():
    return train(SHARP, nulls=2, skies=10, tensions=[1e-5, 1e-3])


def with_points(alm, peak=1500):
    return alm + DistributedAlm.from_array(point_sources(64, 30, peak)).filtered(SHARP.beam)


def test_steps_are_found_among_points_and_gaps(sharp):
    sky = with_points(SHARP.simulate(1.5e-4, 1)[0])
    found = detect(sky, sharp, observation=Observation(mask=galactic_mask(32)))
    assert found.p_value_shape == 1 / 20
    assert (found.maps["strings"].observed == galactic_mask(32)).all()


@pytest.mark.parametrize(
    "alm",
    [
        replace(SHARP, spectrum=1.05 * SHARP.spectrum).simulate(0, 1)[0],
        replace(SHARP, noise_level=1200).simulate(0, 2)[0],
        replace(SHARP, fwhm=144).simulate(0, 3)[0],
        with_points(SHARP.simulate(0, 4)[0]),
        SHARP.simulate(0, 5)[0]
        + DistributedAlm.from_array(healpy.map2alm(galactic_residual(32, 300), 63)),
    ],
    ids=["amplitude", "noise", "beam", "points", "Galaxy"],
)
def test_a_wrong_model_is_not_taken_for_strings(sharp, alm):
    assert detect(alm, sharp).p_value_shape > 0.05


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


def test_a_galactic_residual_gives_no_tension_unless_it_is_masked(sharp):
    sky = map_of(SHARP.simulate(0)[0], SHARP.grid)
    sky.values += galactic_residual(32, 150)
    report = detect(sky, sharp).report
    assert report["p_value_galaxy"] < 0.002
    assert np.isnan(report["tension"])
    report = detect(sky, sharp, observation=Observation(mask=galactic_mask(32, 20))).report
    assert report["tension_interval_95"][0] == 0


def test_units_a_pixel_window_and_uneven_noise_are_allowed_for(cli, sharp, tmp_path):
    sharp.save("model.h5")
    np.save("sigmas.npy", np.linspace(2, 12, 12288))
    np.save("sigmas_mk.npy", np.linspace(2, 12, 12288) / 1000)
    cli(
        "strings simulate uk.fits -B 64 --tension 1e-4 --density 0.05 --fwhm 160 --pixel-window "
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
