from dataclasses import replace

import ducc0
import healpy
import numpy as np
import pytest
from launching import DATA
from oracles import error, random_alm, unit_vectors
from scipy import special

from s2dw_mpi import S2dwError
from s2dw_mpi.apps import cmb_spectrum, gaussian_beam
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
from s2dw_mpi.apps.strings.inference import combined_p_value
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


def test_the_p_value_is_exactly_uniform_over_exchangeable_skies(model):
    found = [
        combined_p_value(row, np.delete(model.null, i, axis=0)) for i, row in enumerate(model.null)
    ]
    assert (np.sort(found) >= np.arange(1, 40) / 39 - 1e-12).all()
    assert np.mean(found) < 0.55


@pytest.mark.parametrize("sigmas", [3, 10, 300])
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
    found = [detect(SKY.simulate(0, seed)[0], model) for seed in range(12)]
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
    holed = map_of(alm, Grid.healpix(16))
    holed.observed = np.arange(3072) > 4
    with pytest.raises(S2dwError, match="lacks 5 pixels"):
        detect(holed, model)
    for units, message in (("K", "is in 'K'"), ("", "does not state its units")):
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
