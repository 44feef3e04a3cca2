import math

import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.sphere.units import angle_unit, conversion, is_per_solid_angle, is_stated, unit_factor


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("MJy/sr", "mJy/sr", 1e9),
        ("MJy/sr", "MJy sr-1", 1),
        ("Jy/deg2", "Jy/sr", (180 / math.pi) ** 2),
        ("km s-1", "m/s", 1e3),
        ("hPa", "Pa", 100),
        ("K_CMB", "uK", 1e6),
        ("mK, thermodynamic", "\N{MICRO SIGN}K_{CMB}", 1e3),
        ("muK", r"\xb5K", 1),  # as a FITS header holds a micro sign
        ("MK", "mK", 1),  # in a header that is all capitals
        ("Kelvin", "nK", 1e9),
        ("K_RJ", "mK, antenna", 1e3),
        ("1e-3 K", "mK", 1),
        (" widgets", "widgets ", 1),
        ("COUNTS", "counts", 1),
        ("MJY/SR", "MJy/sr", 1),
    ],
)
def test_factors(source, target, factor):
    assert unit_factor(source, target) == pytest.approx(factor, rel=1e-14)
    assert unit_factor(target, source) == pytest.approx(1 / factor, rel=1e-14, abs=0)
    assert conversion(source, target) == unit_factor(source, target)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("K_RJ", "K_CMB"),
        ("K_RJ", "K"),
        ("K", "MJy/sr"),
        ("deg_C", "K"),
        ("degC", "K"),
        ("mag(AB)", "Jy"),
        ("s", "S"),
        ("widgets", "gadgets"),
        ("mJy per beam", "MJy per beam"),
        ("MJY/SR", "mJy/sr"),
    ],
)
def test_units_that_no_factor_converts(source, target):
    assert unit_factor(source, target) is None
    assert unit_factor(target, source) is None
    with pytest.raises(S2dwError, match=r"the noise is in .* cannot be converted"):
        conversion(source, target, "the noise")


@pytest.mark.parametrize("units", [None, "", " ", "unknown", "UNKNOWN "])
def test_unstated_units_go_with_any(units):
    assert not is_stated(units)
    assert conversion(units, "mK") == conversion("mK", units) == 1


def test_angles_and_densities():
    names = ["degrees_north", "Degree", "radians", "km", None]
    assert [angle_unit(name) for name in names] == ["deg", "deg", "rad", None, None]
    assert all(map(is_per_solid_angle, ["sr-1", "sr^-1", "counts / deg2", "MJy/sr", "deg**-2"]))
    assert not any(map(is_per_solid_angle, ["sr", "deg", "K", "s-1"]))
