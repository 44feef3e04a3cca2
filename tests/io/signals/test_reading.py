"""The inputs here are written by healpy, astropy, h5py and numpy, never by this package."""

import gzip
import tempfile
from pathlib import Path

import h5py
import healpy
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from oracles import all_orders, error, random_alm, random_flm

from s2dw_mpi import S2dwError
from s2dw_mpi.io import read_signal
from s2dw_mpi.io.containers import columns
from s2dw_mpi.io.signals import loader as sources
from s2dw_mpi.sphere import Grid
from s2dw_mpi.sphere.full_layout import to_full

# What is assumed has tests of its own. These are of the values.
pytestmark = pytest.mark.filterwarnings("ignore::s2dw_mpi.errors.AssumptionWarning")
SKY = np.random.default_rng(0).integers(-999, 999, (3, 3072)) / 4
HEALPIX = {"NSIDE": 16, "ORDERING": "RING"}


def table(path, header, **arrays):
    hdu = fits.BinTableHDU(np.rec.fromarrays(list(arrays.values()), names=list(arrays)))
    hdu.header.update(header)
    hdu.writeto(path)
    return path


@given(
    st.sampled_from(["RING", "ring", "NESTED", "NEST", "nested"]),
    st.sampled_from([np.float32, np.float64]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.integers(0, 2),
    st.sampled_from([100, 1024, 2**18]),
)
def test_every_form_of_a_healpix_file_gives_the_same_map(
    order, dtype, idl, partial, packed, field, chunk
):
    nest = order.lower() != "ring"
    maps = SKY.copy()
    maps[:, 5:90] = healpy.UNSEEN
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(columns, "CHUNK", chunk)
        patch.setattr(sources, "CHUNK", chunk)
        path = Path(folder, "sky.fits")
        stored = healpy.reorder(maps, r2n=True) if nest else maps
        healpy.write_map(
            path,
            stored,
            nest=nest,
            dtype=dtype,
            fits_IDL=idl,
            partial=partial,
            coord="G",
            column_units="mK",
        )
        fits.setval(path, "ORDERING", value=order, ext=1)
        misnamed = Path(folder, "sky.npy")
        misnamed.write_bytes(gzip.compress(path.read_bytes()) if packed else path.read_bytes())
        sky = read_signal(misnamed, field=field)
    assert error(sky.values, np.where(maps[field] == healpy.UNSEEN, 0, maps[field])) == 0
    assert (sky.missing, sky.metadata["units"], sky.metadata["frame"]) == (85, "mK", "G")


def test_a_missing_ordering_names_the_flag(tmp_path):
    path = table(tmp_path / "a.fits", {"NSIDE": 16}, T=healpy.reorder(SKY[0], r2n=True))
    with pytest.raises(
        S2dwError, match="no ORDERING keyword; pass `ordering='ring'` or `ordering='nested'`"
    ):
        read_signal(path)
    assert error(read_signal(path, ordering="nested").values, SKY[0]) == 0


def test_bad_pixels_of_every_kind(tmp_path):
    values = SKY[0].copy()
    values[:3] = np.nan, -9999, np.float32(healpy.UNSEEN)
    sky = read_signal(table(tmp_path / "a.fits", HEALPIX | {"BAD_DATA": -9999}, T=values))
    assert np.flatnonzero(~sky.observed).tolist() == [0, 1, 2]


def test_scaled_integers(tmp_path):
    stored = (4 * (SKY[0] - 10)).astype(np.int16)
    stored[9] = -32768
    path = table(tmp_path / "a.fits", HEALPIX, T=stored)
    for key, value in {"TSCAL1": 0.25, "TZERO1": 10, "TNULL1": -32768}.items():
        fits.setval(path, key, value=value, ext=1)
    assert error(read_signal(path).values, SKY[0] * (np.arange(3072) != 9)) == 0


def test_a_partial_sky_under_any_column_name(tmp_path):
    pixels = np.array([700, 3, 3071])
    sky = read_signal(
        table(tmp_path / "a.fits", HEALPIX, CELL=pixels, LABEL=["a", "b", "c"], T=[1.0, 2, 3])
    )
    assert (sky.values[pixels].tolist(), sky.missing) == ([1, 2, 3], 3069)
    for name, pixels, message in [("b", [1, 1], "more than once"), ("c", [1, 3072], "pixel 3072")]:
        with pytest.raises(S2dwError, match=message):
            read_signal(table(tmp_path / name, HEALPIX, CELL=pixels, T=[1.0, 2]))


def test_fields_by_name_and_number_across_units(tmp_path):
    path = table(tmp_path / "a.fits", HEALPIX, I_STOKES=SKY[0], HITS=SKY[1])
    fits.append(path, np.rec.fromarrays([SKY[2]], names="NOISE"), fits.Header(HEALPIX))
    for field, row in [(None, 0), ("hits", 1), (2, 2), ("2", 2), ("NOISE", 2)]:
        assert error(read_signal(path, field=field).values, SKY[row]) == 0
    with pytest.raises(S2dwError, match=r"`field` takes 0 \(I_STOKES\), 1 \(HITS\), 2 \(NOISE\)"):
        read_signal(path, field="Q")
    with pytest.raises(S2dwError, match="which fields are Q and U"):
        read_signal(path, spin=2)


@pytest.mark.parametrize(("convention", "sign"), [("COSMO", 1), ("IAU", -1)])
def test_polarisation(tmp_path, convention, sign):
    healpy.write_map(tmp_path / "a.fits", SKY, dtype=float, extra_header=[("POLCCONV", convention)])
    assert error(read_signal(tmp_path / "a.fits", spin=2).values, SKY[1] + sign * 1j * SKY[2]) == 0


def test_the_wmap_files(real_data):
    masked = real_data / "wmap_band_iqumap_r9_7yr_W_v4_udgraded32_masked.fits"
    expected = healpy.ma(healpy.read_map(masked))
    assert read_signal(masked).missing == expected.mask.sum() > 0
    q, u = (real_data / f"wmap_mcmc_base_k_synch_stk_{s}_9yr_v5.fits" for s in "qu")
    sky = read_signal(q, second_input=u, spin=2, field="MEAN")
    assert error(sky.values, healpy.read_map(q, 1) + 1j * healpy.read_map(u, 1)) == 0
    assert sky.metadata["frame"] == "Galactic"


@pytest.mark.parametrize(
    ("header", "length", "message"),
    [
        ({"NSIDE": 2**29}, 48, "NSIDE = 536870912"),
        ({"NSIDE": 8192}, 48, "but holds 48"),
        ({"NSIDE": "many"}, 48, "NSIDE = many"),
        ({}, 50, "table of 50 values"),
        ({"NSIDE": 3, "ORDERING": "NESTED"}, 108, "power of two"),
        ({"ORDERING": "SPIRAL"}, 48, "ORDERING 'SPIRAL'"),
    ],
)
def test_a_false_header_is_refused(tmp_path, header, length, message):
    with pytest.raises(S2dwError, match=message):
        read_signal(table(tmp_path / "a.fits", {"ORDERING": "RING"} | header, T=np.zeros(length)))


def test_what_is_no_signal_is_named(tmp_path):
    fits.writeto(tmp_path / "image.fits", np.zeros((20, 30)))
    np.savez(tmp_path / "z.npz", a=SKY)
    np.save(tmp_path / "objects.npy", np.array([None]))
    np.save(tmp_path / "odd.npy", np.zeros(50))
    (tmp_path / "binary").write_bytes(bytes(range(256)) * 2)
    (tmp_path / "empty").touch()
    messages = {
        "image.fits": "an image of 20 x 30 pixels",
        "z.npz": "archive",
        "objects.npy": "no plain numbers",
        "odd.npy": r"shape \(50,\)",
        "binary": "not FITS",
        "empty": "is empty",
        "absent": "does not exist",
        ".": "not a regular file",
    }
    for name, message in messages.items():
        with pytest.raises(S2dwError, match=message):
            read_signal(tmp_path / name)


@given(st.sampled_from(["a.fits", "a.fits.gz", "a.npy", "a.h5"]), st.floats(0.001, 0.85))
def test_any_truncation_gets_a_message(name, share):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, name)
        if name == "a.npy":
            np.save(path, SKY[0])
        elif name == "a.h5":
            with h5py.File(path, "w") as file:
                file["map"] = SKY[0]
        else:
            healpy.write_map(path, SKY[0], dtype=float)
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(S2dwError, match="truncated"):
            read_signal(path)


@pytest.mark.parametrize(
    "arrange",
    [lambda a: a, lambda a: a.astype(">f4"), np.asfortranarray, np.transpose, lambda a: a[None]],
)
def test_npy_maps(tmp_path, arrange):
    np.save(tmp_path / "a.npy", arrange(SKY))
    assert error(read_signal(tmp_path / "a.npy", field=1).values, SKY[1]) == 0
    assert error(read_signal(tmp_path / "a.npy", spin=2).values, SKY[1] + 1j * SKY[2]) == 0


def test_npy_alm(tmp_path):
    alm = random_alm(8).astype(np.complex64)  # 36 values, which is also 6 squared
    np.save(tmp_path / "a.npy", alm.astype(">c8"))
    assert error(read_signal(tmp_path / "a.npy").values, alm) == 0
    np.save(tmp_path / "b.npy", random_flm(6))
    with pytest.raises(S2dwError, match="`input_kind='alm'` or `input_kind='flm'`"):
        read_signal(tmp_path / "b.npy")
    assert (
        error(to_full(read_signal(tmp_path / "b.npy", input_kind="flm").values), random_flm(6))
        < 1e-15
    )


@given(st.integers(2, 30), st.floats(0, 1), st.integers(0, 9))
def test_fits_alm_are_placed_by_their_index(size, share, seed):
    alm, (m, l) = random_alm(size), np.triu_indices(size)
    with tempfile.TemporaryDirectory() as folder:
        path, mmax = Path(folder, "a.fits"), round(share * (size - 1))
        healpy.write_alm(path, alm, mmax=mmax)
        assert error(read_signal(path).values, alm * (m <= mmax)) == 0
        rows = np.random.default_rng(seed).permutation(len(l))[1:]
        rows = np.union1d(rows, [len(l) - 1])[::-1]
        path = table(
            Path(folder, "b.fits"),
            {},
            INDEX=(l * l + l + m + 1)[rows],
            REAL=alm.real[rows],
            IMAG=alm.imag[rows],
        )
        assert error(read_signal(path).values, alm * np.isin(np.arange(len(l)), rows)) == 0


def test_fits_alm_with_polarisation_or_in_an_ascii_table(tmp_path):
    alms, (m, l) = random_alm(9, parts=3), np.triu_indices(9)
    healpy.write_alm(tmp_path / "a.fits", list(alms))
    assert error(read_signal(tmp_path / "a.fits").values, alms[0]) == 0
    assert error(read_signal(tmp_path / "a.fits", spin=2).values, alms[1:]) == 0
    parts = [
        ("index", "I9", l * l + l + m + 1),
        ("real", "D25.17", alms[0].real),
        ("imag", "D25.17", alms[0].imag),
    ]
    fits.TableHDU.from_columns([fits.Column(n, f, array=a) for n, f, a in parts]).writeto(
        tmp_path / "b.fits"
    )
    assert error(read_signal(tmp_path / "b.fits").values, alms[0]) == 0


@given(
    st.sampled_from([" ", "\t", ",", ", ", ";", "   "]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["e", "E", "D"]),
    st.sampled_from(["", "# in \N{MICRO SIGN}K", "! x", "l|m|re|im", "Made in 2020"]),
    st.booleans(),
)
def test_text_alm_in_any_dialect(separator, newline, encoding, exponent, head, indexed):
    alm, (m, l) = random_alm(5), np.triu_indices(5)
    rows = [
        separator.join(
            [
                *map(str, [a * a + a + b + 1] if indexed else [a, b]),
                f"{z.real:.17e}",
                f"{z.imag:.17e}",
            ]
        )
        for a, b, z in zip(l, m, alm, strict=True)
    ]
    lines = [head.replace("|", separator), *(row.replace("e", exponent) for row in rows[::-1]), ""]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a").write_bytes(newline.join(lines).encode(encoding))
        assert error(read_signal(Path(folder, "a")).values, alm) == 0


def test_text_alm_with_every_order(tmp_path):
    pairs = [(m, l) for l in range(5) for m in range(-l, l + 1)]
    for flm, parts in ((random_flm(5), 2), (all_orders(random_alm(5)), 1)):
        np.savetxt(tmp_path / "a", np.column_stack([pairs, flm.real, flm.imag]), header="m l re im")
        alm = read_signal(tmp_path / "a")
        assert alm.parts == parts
        assert error(to_full(alm.values), flm) < 1e-15


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0 1 0\n1 0 x 0\n", "line 2: expected a number"),
        ("0 0 1 0\n1 0 1\n", "line 2: 3 columns"),
        ("0 0 1 0\n1 2 1 0\n", "m = 2"),
        ("1 0 1 0\n1 0 2 0\n", "more than once"),
        ("0 0 nan 0\n", "not finite"),
        ("1000000000 0 1 0\n", "the limit is 65536"),
        ("2 1000.5\n3 900.1\n4 800\n", "no table of a_lm"),
    ],
)
def test_bad_text_is_refused(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(S2dwError, match=message):
        read_signal(tmp_path / "a")


def field(theta, phi):
    return np.cos(theta) + np.sin(theta) * np.sin(phi + 0.3)


@pytest.mark.parametrize(
    ("name", "latitudes", "longitudes"),
    [
        ("cell-centred", np.arange(85, -90, -10), np.arange(5, 360, 10)),
        ("cell-centred", np.arange(-85, 90, 10), np.arange(-175, 180, 10)),
        ("pole-to-pole", np.arange(90, -91, -10), np.arange(0, 360, 10)),
        ("pole-to-pole", np.arange(-90, 91, 10), np.arange(-180, 181, 10)),
        ("mw", 90 - 180 * (2 * np.arange(18) + 1) / 35, 360 * np.arange(35) / 35),
        (
            "gauss-legendre",
            np.degrees(np.arcsin(np.polynomial.legendre.leggauss(18)[0])),
            np.arange(0, 360, 10),
        ),
    ],
)
def test_latitude_longitude_arrays(tmp_path, name, latitudes, longitudes):
    values = field(np.radians(90 - latitudes)[:, None], np.radians(longitudes))
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(S2dwError, match="pass `map_grid`"):
        read_signal(tmp_path / "a.npy")
    flags = {"first_longitude": longitudes[0], "south_first": latitudes[0] < 0}
    skies = [read_signal(tmp_path / "a.npy", map_grid=name, **flags)]
    for stored in (values, values.T, values[None]):
        with h5py.File(tmp_path / "a.nc", "w") as file:
            file["lat"], file["lon"], file["z"] = (
                latitudes.astype("f4"),
                longitudes,
                (stored - 1) / 2,
            )
            file["z"].attrs.update(units="m", scale_factor=[2.0], add_offset=[1.0])
        skies.append(read_signal(tmp_path / "a.nc"))
        assert skies[-1].metadata["units"] == "m"
    for sky in skies:
        assert sky.grid.band_limit == 18
        assert error(sky.values, field(sky.grid.theta[:, None], sky.grid.phi)) < 1e-14


def test_hdf5_ambiguities(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["maps/t"], file["maps/n"] = SKY[:2]
    with pytest.raises(S2dwError, match="`field` with maps/n, maps/t"):
        read_signal(tmp_path / "a.h5")
    assert error(read_signal(tmp_path / "a.h5", field="maps/t").values, SKY[0]) == 0
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["lat"], file["lon"], file["z"] = (
            np.arange(18.0) ** 1.5,
            np.arange(0, 360, 10),
            np.zeros((18, 36)),
        )
    with pytest.raises(S2dwError, match="whole sphere"):
        read_signal(tmp_path / "b.h5")


def test_s2lets_mw_table(tmp_path):
    values = np.arange(45.0)
    sky = read_signal(table(tmp_path / "a.fits", {"L": 5}, SIGNAL=values))
    assert sky.grid == Grid("mw", 5, 9)
    assert error(sky.values.ravel(), values) == 0
    with pytest.raises(S2dwError, match="L = 6 and 45 samples"):
        read_signal(table(tmp_path / "b.fits", {"L": 6}, SIGNAL=values))
