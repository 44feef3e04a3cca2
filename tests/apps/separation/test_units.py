"""What a channel's units are worth, in Planck's conventions, and whose bandpass it has."""

import numpy as np
import pytest
from astropy import units
from astropy.modeling.models import BlackBody

from s2dw_mpi import S2dwError, S2dwWarning
from s2dw_mpi.apps import ilc
from s2dw_mpi.apps.separation.channels import cmb_kelvins
from s2dw_mpi.observed import Field


def band(centre):
    return np.column_stack([np.linspace(0.85, 1.15, 301) * centre, np.ones(301)])


def channel(frequency, bandpass):
    values = np.random.default_rng(round(frequency or 0)).normal(size=192)
    return Field(values, frequency=frequency, bandpass=bandpass, units="K", fwhm=0)


# The kelvins of K_RJ in one MJy/sr, from Planck 2013 results IX. They depend on no bandpass.
@pytest.mark.parametrize(("nominal", "kelvins"), [(100, 0.0032548074), (545, 0.00010958025)])
def test_units_follow_plancks_conventions(nominal, kelvins):
    bandpass = band(1.02 * nominal)
    field = channel(nominal, bandpass)
    of_megajansky = cmb_kelvins("MJy/sr", field)
    assert of_megajansky / cmb_kelvins("K_RJ", field) == pytest.approx(kelvins, rel=1e-5)

    ghz = bandpass[:, 0]
    warm, cold = (BlackBody(t * units.K)(ghz * units.GHz) for t in (2.7256, 2.7254))
    slope = (warm - cold).to_value("MJy/sr") / 2e-4
    assert of_megajansky == pytest.approx(np.mean(nominal / ghz) / slope.mean(), rel=1e-3)


@pytest.mark.parametrize("name", ["MJy/sr", "mK_RJ"])
def test_a_bandpass_does_not_stand_for_the_nominal_frequency(name):
    with pytest.raises(S2dwError, match="`frequency` too"):
        cmb_kelvins(name, channel(None, band(557)))


LEAKY = np.vstack([band(101), [[117, 1e-5], [10000, 1e-5]]])


@pytest.mark.parametrize(
    "channels",
    [
        [(143, band(101)), (353, band(353))],
        [(100, band(143)), (353, band(353))],
        [(143, LEAKY), (353, band(353))],
        [(90, band(100)), (100, band(90))],
        [(90, band(95)), (100, band(95))],
    ],
)
def test_another_channels_bandpass_is_noticed_even_for_the_cmb(channels):
    with pytest.warns(S2dwWarning, match="centred on"):
        ilc([channel(*each) for each in channels])
