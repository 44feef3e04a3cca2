"""Every read option changes the result, is refused, is said to be unused, or is true anyway."""

import warnings
from dataclasses import fields

import numpy as np
import pytest
from astropy.io import fits
from cases import FOLDER

from s2dw_mpi import S2dwError
from s2dw_mpi.errors import S2dwWarning
from s2dw_mpi.io import ReadOptions, read_signal, write_signal
from s2dw_mpi.sphere import DistributedAlm, SkyMap

# For each option, two values that cannot both be true of one file, or else one that is of none.
VALUES = {
    "field": ["absent"],
    "select": ["absent=1"],
    "select_index": ["absent=1"],
    "spin": [1],
    "vector": ["u,v"],
    "polarisation_convention": ["cosmo", "iau"],
    "second_input": [FOLDER / "iau_u.fits"],
    "ordering": ["ring", "nested"],
    "coarse_pixels": ["density", "total"],
    "map_grid": ["mw", "gauss-legendre"],
    "first_longitude": [33.0],
    "south_first": [True],
    "repeated_longitude": [True, False],
    "axis_order": ["lat-lon", "lon-lat"],
    "input_kind": ["map", "alm"],
    "mmax": [2, 3],
    "normalisation": ["4pi", "schmidt"],
    "condon_shortley": [True],
    "units": ["furlongs"],
    "frame": ["Carrington"],
}
# A file of each format, with the options that it needs.
FILES = {
    "alm_by_degree.npy": {},
    "car.hdf": {},
    "car_fejer.fits": {},
    "cilm.npy": {},
    "classic.nc": {},
    "coefficients.bshc": {},
    "dh_bare.npy": {"map_grid": "driscoll-healy"},
    "flm_2d.npy": {},
    "gravity.gfc": {},
    "gravity_sha.tab": {},
    "grid.xyz": {},
    "healpix_cf_nested.nc": {},
    "iau_q.fits": {},
    "main_field.shc": {},
    "multi_order.fits": {},
    "shtools_text.sh": {},
    "sparse.hsp": {},
}
SOUTH_FIRST = ("car.hdf", "car_fejer.fits")


def outcome(path, options):
    """What a caller gets: the signal's contents and the warnings, or the error's message."""
    with warnings.catch_warnings(record=True, action="always", category=S2dwWarning) as seen:
        try:
            signal = read_signal(path, **options)
        except S2dwError as error:
            return str(error), []
    contents = (
        signal.values.tobytes(),
        signal.spin,
        signal.metadata,
        getattr(signal, "grid", None),
    )
    return contents, [str(warning.message) for warning in seen]


def test_every_option_is_in_the_table():
    assert set(VALUES) == {field.name for field in fields(ReadOptions)}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.slow
def test_no_option_is_dropped_silently(name):
    plain, _ = outcome(FOLDER / name, FILES[name])
    assert not isinstance(plain, str)
    for option, values in VALUES.items():
        if option == "south_first" and name in SOUTH_FIRST:
            continue
        noticed = False
        for value in values:
            contents, messages = outcome(FOLDER / name, FILES[name] | {option: value})
            is_said_unused = any(f"`{option}` has no effect" in message for message in messages)
            assert not is_said_unused or contents == plain
            noticed = noticed or is_said_unused or contents != plain
        assert noticed, option


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("car_fejer.fits", {"south_first": True, "map_grid": "cell-centred", "field": 0}),
        ("classic.nc", {"axis_order": "lat-lon", "repeated_longitude": False}),
        ("gmt_gridline.grd", {"repeated_longitude": True, "input_kind": "map"}),
        ("sparse.hsp", {"ordering": "nested", "map_grid": "healpix"}),
        ("gravity.gfc", {"input_kind": "alm"}),
    ],
)
def test_an_option_that_agrees_with_the_file_gets_no_warning(name, options):
    assert outcome(FOLDER / name, options) == outcome(FOLDER / name, {})


def test_a_command_names_the_flag_that_is_unused(cli):
    said = cli("convert --ordering nested", FOLDER / "classic.nc", "out.nc").err
    assert "warning: --ordering has no effect on" in said


def test_a_bad_ordering_is_not_blamed_on_the_file():
    with pytest.raises(S2dwError, match="`ordering` must be ring or nested, not 'rings'"):
        read_signal(FOLDER / "iau_q.fits", ordering="rings")


def test_nested_is_said_to_be_unused_for_alm(tmp_path):
    with pytest.warns(S2dwWarning, match="`nested` has no effect"):
        write_signal(DistributedAlm(3), tmp_path / "a.fits", nested=True)


def join(folder, key, first, second):
    """Reads Q and U from two files whose metadata differ."""
    for name, value in {"q.fits": first, "u.fits": second}.items():
        write_signal(SkyMap.from_array(np.ones(48), metadata={key: value}), folder / name)
    return read_signal(folder / "q.fits", second_input=folder / "u.fits")


@pytest.mark.parametrize(
    ("key", "first", "second", "kept"),
    [
        ("frame", "EQUATORIAL", "C", "EQUATORIAL"),
        ("frame", "unknown", "G", "G"),
        ("units", "uK_CMB", "muK", "uK_CMB"),
        ("units", "unknown", "mK", "mK"),
    ],
)
def test_a_second_input_may_spell_things_otherwise(tmp_path, key, first, second, kept):
    assert join(tmp_path, key, first, second).metadata[key] == kept


@pytest.mark.parametrize(
    ("key", "first", "second"),
    [("frame", "EQUATORIAL", "ECLIPTIC"), ("units", "mJy/sr", "MJy/sr"), ("units", "K", "K_RJ")],
)
def test_a_second_input_must_mean_the_same(tmp_path, key, first, second):
    with pytest.raises(S2dwError, match=f"have different {key}"):
        join(tmp_path, key, first, second)


@pytest.mark.parametrize(
    ("frame", "axis"), [("EQUATORIAL", "RA--"), ("ecliptic", "ELON"), ("geographic", "RA--")]
)
def test_the_frame_names_the_axes_of_an_image(tmp_path, frame, axis):
    sky = SkyMap.from_array(np.ones((4, 8)), "equiangular", metadata={"frame": frame})
    write_signal(sky, tmp_path / "a.fits")
    assert fits.getval(tmp_path / "a.fits", "CTYPE1") == f"{axis}-CAR"
