"""Other ways in which models, grids in text and FITS images say the same thing."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from oracles import error

from s2dw_mpi import S2dwError
from s2dw_mpi.io import open_signal, read_signal

TERMS = [(1, 0, 2.5, 0), (1, 1, -1.5, 0.5), (2, 0, 4.5, 0), (2, 1, 3.5, -2.5), (2, 2, 1.5, 6.5)]
POINTS = [(lon, lat, lon + lat / 7) for lat in (60, 0, -60) for lon in range(0, 360, 60)]


@pytest.fixture
def saved(tmp_path):
    def save(header, lines):
        path = tmp_path / "input"
        path.write_text("\n".join([header, *lines]) + "\n")
        return path

    return save


def values(path, **options):
    return open_signal(path, **options).load().values


def schmidt_alm(factor=1):
    """By the formula of the manual, in healpy's order."""
    alm = dict.fromkeys([(0, 0), (1, 0), (2, 0), (1, 1), (2, 1), (2, 2)], 0)
    for l, m, g, h in TERMS:
        alm[l, m] = (-1) ** m * np.sqrt((2 if m else 4) * np.pi / (2 * l + 1)) * (g - 1j * h)
    return factor * np.array(list(alm.values()))


@pytest.mark.filterwarnings("ignore:.*taken as schmidt")
@pytest.mark.parametrize(
    "header",
    ["n m g(nT) h(nT)", "n m g_nT h_nT", "n m g_n^m h_n^m", "n m gnm/nT hnm/nT", "n\t\tm\tg\t\th"],
)
def test_gauss_coefficients_are_known_by_their_names(saved, header):
    path = saved(header, ("{} {} {} {}".format(*term) for term in TERMS))
    assert error(values(path), schmidt_alm()) < 1e-14


@pytest.mark.parametrize("header", ["", "3393.5 1998.0", "3000.0 2001.0 2001.0 2002.5"])
@pytest.mark.parametrize("by_order", [False, True])
@pytest.mark.parametrize(
    ("zonal", "other"),
    [
        ("{} {} {}", "{} {} {} {}"),
        ("{},{},{},", "{},{},{},{}"),
        ("{} {} {} 0.1", "{} {} {} {} 0.1 0.1"),
    ],
)
def test_the_sine_of_order_zero_may_be_left_out(saved, header, by_order, zonal, other):
    terms = sorted(TERMS, key=lambda term: term[1]) if by_order else TERMS
    path = saved(header, ((other if term[1] else zonal).format(*term) for term in terms))
    assert error(values(path, normalisation="schmidt"), schmidt_alm()) < 1e-14


def test_any_other_sine_may_not(saved):
    path = saved("", ["1 0 2.5", "1 1 1.5 0.5", "2 0 1.5", "2 1 3.5", "2 2 1.5 0.5"])
    with pytest.raises(S2dwError, match="line 5: 3 columns"):
        values(path, normalisation="4pi")


def test_the_world_magnetic_model_drifts(saved):
    lines = [f"{l} {m} {g} {h} {g / 10} {h / 10}" for l, m, g, h in TERMS]
    path = saved("  2020.0   WMM-2020   12/10/2019", [*lines, "9" * 48, "9" * 48])
    assert error(values(path, select="time=2022.5"), schmidt_alm(1.25)) < 1e-14
    assert "reference epoch" in open_signal(path).assumptions[0]


@pytest.mark.parametrize(
    ("epoch", "days"),
    [
        *[("20100630", 180), ("20100630.5", 180.5), ("20100630.0600", 180.25)],
        *[("20100630.12", 180.12), ("2010-06-30T18:00+06:00", 180.5), ("2010.2", 73)],
    ],
)
@pytest.mark.parametrize(
    "lines",
    [
        ["gfct 0 0 1.0 0.0 0.0 0.0 20100101.0000", "trnd 0 0 365.0 0.0 0.0 0.0"],
        ["GRCOEF 0 0 1.0 0.0 0.0 0.0 20100101 ynnn", "GRDOTA 0 0 365.0 0.0 0.0 0.0 20100101 ynnn"],
    ],
)
def test_spellings_of_an_epoch(saved, lines, epoch, days):
    mean = values(saved("", lines), select=f"time={epoch}")[0] / np.sqrt(4 * np.pi)
    assert mean == pytest.approx(1 + days, abs=1e-8)


@pytest.mark.parametrize("epoch", ["201006", "55377", "20101345", "nan"])
def test_a_number_that_is_no_year_is_refused(saved, epoch):
    with pytest.raises(S2dwError, match="is no epoch"):
        open_signal(saved("", ["gfct 0 0 1.0 0.0 20100101"]), select=f"time={epoch}")


@pytest.mark.parametrize(
    "header",
    [
        "norm unnormalized (as in the source)\nformat icgem2.0  # spans\nend_of_head",
        "norm unnormalized\nnorm of the residuals is small\nend_of_head",
        "norm fully_normalized was the source\nbegin_of_head\nNORM  Unnormalized, yes\nend_of_head",
    ],
)
def test_a_remark_does_not_void_a_keyword(saved, header):
    spans = ["gfct 1 0 1.0 0.0 20000101 20100101", "gfct 1 0 2.0 0.0 20100101 20200101"]
    alm = values(saved(header, spans), select="time=2015")
    assert alm[1] == pytest.approx(2 * np.sqrt(4 * np.pi / 3))


@pytest.mark.parametrize(
    "line", ["{}\t\t{}\t\t\t{}", "{}  {} \t\t{}", "\t{} \t \t{}\t{}\t", "{}\t{}\t{}"]
)
@pytest.mark.parametrize("header", ["lon(deg)\t\tlat(deg)\t\tz", ""])
def test_tabs_may_only_align_the_columns(saved, header, line):
    path = saved(header, (line.format(*point) for point in POINTS))
    assert values(path).ravel().tolist() == [value for _, _, value in POINTS]


@pytest.mark.parametrize(
    "header", ["gapvalue 9999.0000", "# NODATA_value = 9.999D3", "% missing value: 9999 (land)"]
)
def test_a_declared_gap_value_is_a_gap(saved, header):
    lines = ["{} {} {}".format(*point) for point in POINTS]
    lines[7] = "60 0 9999"
    sky = read_signal(saved(header, lines))
    assert np.flatnonzero(~sky.observed).tolist() == [7]


@pytest.mark.parametrize(
    ("header", "scale", "message"),
    [
        ("time lat u", 1, "no longitudes"),
        ("rlon rlat t", 1, "rotated pole"),
        ("lon lat t", np.pi / 180, "radians"),
    ],
)
def test_a_table_on_other_axes_is_no_map(saved, header, scale, message):
    path = saved(header, (f"{scale * lon} {scale * lat} {value}" for lon, lat, value in POINTS))
    with pytest.raises(S2dwError, match=message):
        open_signal(path)


def test_the_height_of_an_icgem_grid_is_not_its_value(saved):
    path = saved("long lat h_over_geoid gravity", ("{} {} 178.0 {}".format(*p) for p in POINTS))
    assert values(path).ravel().tolist() == [value for _, _, value in POINTS]


def test_degrees_west_are_not_passed_over(saved):
    path = saved("lon [deg W], lat [deg N], z", ("{},{},{}".format(*point) for point in POINTS))
    assert "degrees west" in open_signal(path).assumptions[0]


def image(planes=(), **cards):
    data = np.random.default_rng(0).standard_normal((*planes, 6, 12))
    header = {"CTYPE1": "RA---CAR", "CRPIX1": 6.5, "CRVAL1": 180.0, "CDELT1": 30.0}
    header |= {"CTYPE2": "DEC--CAR", "CRPIX2": 3.5, "CRVAL2": 0.0, "CDELT2": 30.0}
    return fits.PrimaryHDU(data, fits.Header(header | cards))


@pytest.mark.parametrize(
    "cards",
    [
        {"CRVAL3": 90.0, "CDELT3": 60.0},
        {"CRPIX3": 2.0, "CDELT3": 5.0},
        {"CRVAL3": 90.0, "CRPIX3": 1.0, "CDELT3": 2.0, "PC3_3": 30.0},
        {"CRVAL3": 90.0, "CRPIX3": 1.0, "CD3_3": 60.0, "CD1_1": 30.0, "CD2_2": 30.0},
    ],
)
def test_the_planes_of_a_cube_have_astropys_coordinates(tmp_path, cards):
    cube = image([3], CTYPE3="FREQ", **cards)
    cube.writeto(tmp_path / "cube.fits")
    frequency = WCS(cube.header).wcs_pix2world([[0, 0, 2]], 0)[0, 2]
    assert (
        error(values(tmp_path / "cube.fits", select=f"freq={frequency}"), cube.data[2, ::-1]) == 0
    )


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({"RADESYS": "FK4"}, "FK4"),
        ({"EQUINOX": 1950.0, "COORDSYS": "C"}, "FK4"),
        ({"RADESYS": "FK5", "EQUINOX": 1975.0}, "FK5 1975"),
        ({"EQUINOX": 2000.0}, "C"),
        ({}, "C"),
        ({"CTYPE1": "ELON-CAR", "CTYPE2": "ELAT-CAR", "EQUINOX": 1950.0}, "E"),
        ({"CTYPE1": "CRLN-CAR", "CTYPE2": "CRLT-CAR"}, None),
    ],
)
def test_an_image_comes_back_in_its_own_frame(cli, cards, frame):
    image(**cards).writeto("in.fits")
    assert open_signal("in.fits").metadata.get("frame") == frame
    cli("analysis in.fits w.h5 -N 1 -J 0")
    cli("synthesis w.h5 out.fits")
    before, after = (WCS(fits.getheader(name)).wcs for name in ("in.fits", "out.fits"))
    assert list(after.ctype) == list(before.ctype)
    assert after.radesys == before.radesys
    np.testing.assert_equal(after.equinox, before.equinox)


def twelve_rows(*names):
    columns = [fits.Column(name, "D", array=np.arange(12.0)) for name in names]
    return fits.BinTableHDU.from_columns(columns)


def test_the_advice_for_a_solar_image_beside_a_table_leads_to_the_image(tmp_path):
    units = fits.HDUList([image(CTYPE1="Long", CTYPE2="Lat"), twelve_rows("setting")])
    units.writeto(tmp_path / "sun.fits")
    with pytest.raises(S2dwError, match="CRLN-CAR and CRLT-CAR"):
        open_signal(tmp_path / "sun.fits", ordering="ring")
    units[0].header.update(CTYPE1="CRLN-CAR", CTYPE2="CRLT-CAR")
    units.writeto(tmp_path / "renamed.fits")
    assert error(values(tmp_path / "renamed.fits"), units[0].data[::-1]) == 0


@pytest.mark.parametrize(
    ("primary", "names", "message"),
    [
        (fits.PrimaryHDU(np.ones((6, 12))), ["setting"], "image of 6 x 12 pixels and no WCS"),
        (fits.PrimaryHDU(), ["RA", "DEC", "FLUX"], "a table of 12 values"),
        (fits.PrimaryHDU(), ["ELL", "CL"], "a table of 12 values"),
    ],
)
def test_twelve_rows_of_something_else_are_no_healpix_map(tmp_path, primary, names, message):
    fits.HDUList([primary, twelve_rows(*names)]).writeto(tmp_path / "table.fits")
    with pytest.raises(S2dwError, match=message):
        open_signal(tmp_path / "table.fits")
