"""Channels that would cancel the CMB are named, and sound ones are not."""

import re
import warnings
from functools import cache

import healpy
import microwave_sky
import numpy as np
import pytest

from s2dw_mpi import S2dwWarning
from s2dw_mpi.apps import ilc
from s2dw_mpi.apps.separation.training import Training
from s2dw_mpi.observed import Field, cmb_spectrum

NSIDE = 16
L = np.arange(2 * NSIDE)
X, _, Z = healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
CAP = 0.3 * X - 0.95 * Z > 0.4
FREQUENCIES = (44, 70, 217, 143, 100)


class Checked(Exception):
    pass


@cache
def sky_of(frequencies=FREQUENCIES, seed=40):
    return microwave_sky.Sky(NSIDE, frequencies, cmb_spectrum(2 * NSIDE), 10, seed)


def fields_of(sky, maps, patches=()):
    return [
        Field(values, fwhm=fwhm, frequency=ghz, units="uK", mask=CAP if i in patches else None)
        for i, (values, fwhm, ghz) in enumerate(zip(maps, sky.fwhm, sky.frequencies, strict=True))
    ]


@pytest.fixture
def warnings_of(monkeypatch):
    """Stops an ILC before it finds its weights, which takes most of its time."""

    def stop(*_):
        raise Checked

    def run(fields, **settings):
        with warnings.catch_warnings(record=True) as caught, pytest.raises(Checked):
            warnings.simplefilter("always", S2dwWarning)
            ilc(fields, **{"coverage": "union"} | settings)
        return [str(warning.message) for warning in caught]

    monkeypatch.setattr(Training, "_combined", stop)
    return run


def in_kelvins(values):
    return 1e-6 * values


def filtered(values):
    return healpy.alm2map(healpy.almxfl(alm_of(values), 1.0 * (L >= 14)), NSIDE)


def alm_of(values):
    return healpy.map2alm(values, L[-1])


@pytest.mark.parametrize(
    ("fault", "faulty", "patches"),
    [
        (in_kelvins, [0], []),
        (in_kelvins, [3, 4], []),
        (in_kelvins, [4], [3, 4]),
        (filtered, [4], []),
        (filtered, [3, 4], [3, 4]),
    ],
)
def test_only_the_channels_that_lack_the_cmb_are_named(warnings_of, fault, faulty, patches):
    sky = sky_of()
    maps = [fault(values) if i in faulty else values for i, values in enumerate(sky.maps)]
    messages = warnings_of(fields_of(sky, maps, patches))
    assert [message.split(" does not hold the CMB")[0] for message in messages] == [
        f"channel {channel}" for channel in faulty
    ]
    if fault is filtered:
        first, last = re.search(r"l = (\d+) to (\d+),", messages[0]).groups()
        assert int(first) == 2
        assert int(last) < 22


def test_a_patch_in_another_frame_is_named(warnings_of):
    sky = sky_of()
    turned = healpy.Rotator(coord="GC").rotate_alm(sky.cmb)
    maps = [*sky.maps[:-1], sky.seen(turned, sky.fwhm[-1]) + sky.noises[-1]]
    (message,) = warnings_of(fields_of(sky, maps, patches=[4]))
    assert message.startswith("channel 4 does not hold the CMB")


def test_a_filter_in_the_beam_is_no_fault(warnings_of):
    sky = sky_of()
    fields = fields_of(sky, sky.maps)
    beam = sky.beam(sky.fwhm[0]) * (L >= 14)
    fields[0] = Field(filtered(sky.maps[0]), beam=beam, units="uK")
    assert not [message for message in warnings_of(fields) if "does not hold" in message]


@pytest.mark.parametrize("frequencies", [(30, 100, 353), (100, 545, 857), FREQUENCIES])
@pytest.mark.parametrize("noise", [0, 1, 1000])
@pytest.mark.slow
def test_sound_channels_pass_whatever_their_foregrounds_and_noise(warnings_of, frequencies, noise):
    sky = sky_of(frequencies, seed=41)
    maps = [values + (noise - 1) * each for values, each in zip(sky.maps, sky.noises, strict=True)]
    maps[1] = sky.maps[1]
    assert not warnings_of(fields_of(sky, maps, patches=[1]))


def test_another_component_need_not_be_in_every_channel(warnings_of):
    sky = sky_of()
    maps = [*sky.maps[:-1], sky.noises[-1]]
    assert not warnings_of(fields_of(sky, maps), keep=[1, 1, 1, 1, 0])


@pytest.mark.parametrize("is_zero", [~CAP, Z > 0.96], ids=["outside a patch", "in a hole"])
@pytest.mark.slow
def test_zeros_are_warned_of_unless_they_are_masked(warnings_of, is_zero):
    sky = sky_of()
    maps = [*sky.maps[:-1], np.where(is_zero, 0, sky.maps[-1])]
    fields = fields_of(sky, maps)
    expected = f"channel 4 is exactly zero on {is_zero.mean():.0%} of its sky"
    assert warnings_of(fields)[0].startswith(expected)
    with_other_gap = Field(fields[-1], mask=X < 0.95)
    assert "exactly zero" in warnings_of([*fields[:-1], with_other_gap])[0]
    assert not warnings_of([*fields[:-1], Field(fields[-1], mask=~is_zero)])
    assert not warnings_of([Field(fields[0], mask=~is_zero), *fields[1:]], coverage="intersection")


def test_degrees_that_the_result_cannot_hold_are_warned_of(warnings_of):
    sky = sky_of()
    finer = healpy.alm2map(alm_of(sky.maps[-1]), 2 * NSIDE)
    patch = Field(finer, fwhm=sky.fwhm[-1], units="uK", mask=healpy.ud_grade(1.0 * CAP, 2 * NSIDE))
    fields = [*fields_of(sky, sky.maps)[:-1], patch]
    assert any("zero from l = 32 on" in each for each in warnings_of(fields, band_limit=40))
    assert not any("zero from" in each for each in warnings_of(fields))
