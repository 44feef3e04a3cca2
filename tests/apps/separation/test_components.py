import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import BlackBody

from s2dw_mpi import S2dwError
from s2dw_mpi.apps import responses
from s2dw_mpi.observed import Field

GHZ = np.array([30, 70, 143, 353, 857])
CHANNELS = [Field(np.ones(12), frequency=ghz) for ghz in GHZ]
AT_CMB = u.thermodynamic_temperature(GHZ * u.GHz, 2.7255 * u.K)


def grey_body(index, kelvins):
    spectrum = (BlackBody(kelvins * u.K)(GHZ * u.GHz) * GHZ**index).to_value(u.K, AT_CMB)
    return spectrum / spectrum[3]


def power_law(index):
    spectrum = (GHZ ** (index + 2.0) * u.Jy / u.sr).to_value(u.K, AT_CMB)
    return spectrum / spectrum[0]


def derivative(function, step=1e-3):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cib", grey_body(1.2, 24)),
        ("synchrotron", power_law(-3)),
        ("sync_dbeta:-2.8", derivative(lambda b: power_law(-2.8 + b))),
        ("dust_dbeta", derivative(lambda b: grey_body(1.54 + b, 20))),
        ("CIB_dT:1.7:11", derivative(lambda t: grey_body(1.7, 11 + t))),
        ("cib-dbeta-dbeta", derivative(lambda a: derivative(lambda b: grey_body(1.2 + a + b, 24)))),
        ("dust_dT_dT", derivative(lambda s: derivative(lambda t: grey_body(1.54, 20 + s + t)))),
        ("dust_dbeta_dT", derivative(lambda b: derivative(lambda t: grey_body(1.54 + b, 20 + t)))),
    ],
)
def test_spectra_and_their_moments_agree_with_astropy(name, expected):
    assert responses(name, CHANNELS) == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cmb_dT", "a component is"),
        ("dust:1.6", "a component is"),
        ("synchrotron_dT", "no temperature"),
        ("synchrotron:3", "positive"),
        ("dust_dT_dT_dT", "the most is two"),
    ],
)
def test_a_wrong_name_is_explained(name, message):
    with pytest.raises(S2dwError, match=message):
        responses(name, CHANNELS)
