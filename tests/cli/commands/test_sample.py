import csv
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from oracles import all_orders, direct_analysis, error, random_alm, stripe_alm

from s2dw_mpi import Transform, Wavelets

B = 8
WAVELETS = Wavelets(B, 2, max_depth=1)
ALM = random_alm(B)


def analysed(alm=ALM, wavelets=WAVELETS, spin=0, **metadata):
    coefficients = Transform(wavelets).analysis(alm, spin=spin)
    coefficients.metadata.update(metadata)
    coefficients.save("w.h5", overwrite=True)
    return coefficients


def direct(latitude, longitude, chi=0, alm=ALM):
    angles = np.radians([[chi], [90 - latitude], [longitude]])
    return direct_analysis(all_orders(alm), WAVELETS.harmonics(0), *angles).real.item()


def written():
    with open("o.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(name):
    return [float(row[name] or "nan") for row in written()]


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\nSão Paulo,-23.5,-46.5\n007,90,10\n",
        '\ufeffA title\n\n"name";"Latitude (°N)";"Longitude (°E)"\r\nSão Paulo;-23,5;-46,5\r\n'
        ";;\r\n007;90;10\r\n",
        '# Sites\n# name  lon [deg]  lat [deg]\n"São Paulo"  313.5 -23.5\n# none\n007 10 90\n',
        "name\tRAJ2000\tDEJ2000\n\tdeg\tdeg\n--\t--\t--\nSão Paulo\t-46.5\t-23.5\n007\t10\t+90\n",
        'name\t\tlat_deg\tlon_deg\n"São Paulo"\t-23.5\t-46.5\n007\t\t\t90\t10\n',
        f"name,lat (rad),lon\nSão Paulo,{np.radians(-23.5)},-46.5\n007,{np.pi / 2},10\n",
        "name,lat,lon\nSão Paulo,-23.5,-46.5\n007,90,10\n".encode("cp1252"),
    ],
)
def test_text_catalogues(cli, text):
    analysed()
    Path("sites").write_bytes(text if isinstance(text, bytes) else text.encode())
    assert not cli("sample w.h5 sites o.csv -q").err
    assert [row["name"] for row in written()] == ["São Paulo", "007"]
    assert error(column("depth0_chi90"), [direct(-23.5, -46.5, 90), direct(90, 10, 90)]) < 1e-11


def test_a_fits_catalogue_gives_the_columns_of_the_signals_frame(cli):
    analysed(frame="G")
    table = Table({"RA": [1.0, 2], "DEC": [3.0, 4], "GLON": [0.5, 6], "GLAT": [-7.0, 8]})
    table["GLON"].unit = "rad"
    table["ID"] = MaskedColumn([2**60 + 1, 0], mask=[False, True])
    table["NOTE"] = ["=1+1", "-12:30:00"]
    table.write("sources.fits")
    cli("sample w.h5 sources.fits o.csv -j 0 --chi 20")
    expected = [direct(-7, np.degrees(0.5), 20), direct(8, np.degrees(6), 20)]
    assert error(column("depth0_chi20"), expected) < 1e-11
    assert [(row["ID"], row["NOTE"]) for row in written()] == [
        (str(2**60 + 1), "'=1+1"),
        ("", "-12:30:00"),
    ]


def test_a_ridge_is_strongest_at_its_own_strike(cli):
    """It runs 30 degrees from south towards east, which is 150 from north."""
    analysed(stripe_alm(16, np.radians(50), np.radians(20), np.radians(30)), Wavelets(16, 5))
    angles = np.arange(0, 180, 10)
    Path("ridge.csv").write_text("y,x,angle\n" + "".join(f"40,20,{a}\n" for a in angles))
    line = "sample w.h5 ridge.csv o.csv -j 1 --latitude-column y --longitude-column X --overwrite"
    cli(f"{line} --chi-column angle")
    assert angles[np.argmax(np.abs(column("depth1")))] == 30
    cli(f"{line} --azimuth-column angle")
    assert angles[np.argmax(np.abs(column("depth1")))] == 150


def test_polarisation_comes_as_e_and_b(cli):
    e, b = random_alm(B, parts=2) * (np.triu_indices(B)[1] >= 2)
    analysed(np.array([e, b]), spin=2)
    Path("sites.csv").write_text("lat,lon\n10,20\n")
    cli("sample w.h5 sites.csv o.csv")
    assert error(column("depth0_chi0_E"), [direct(10, 20, alm=e)]) < 1e-11
    assert error(column("depth0_chi0_B"), [direct(10, 20, alm=b)]) < 1e-11


def test_a_solid_body_rotation_is_rotational_and_has_the_sign_of_its_vorticity(cli):
    points = [(lon, lat) for lat in range(75, -90, -30) for lon in range(0, 360, 30)]
    lines = [f"{lon},{lat},{np.cos(np.radians(lat))},0\n" for lon, lat in points]
    Path("wind.csv").write_text("lon,lat,u,v\n" + "".join(lines))
    Path("sites.csv").write_text("lat,lon\n50,20\n")
    cli("analysis wind.csv w.h5 --vector u,v --peaks 1,3")
    cli("sample w.h5 sites.csv o.csv -j 1")
    assert column("depth1_rotational")[0] > 1
    assert abs(column("depth1_divergent")[0]) < 1e-11


def test_rows_in_gaps_and_rows_without_a_position_stay_and_are_empty(cli):
    coefficients = analysed()
    coefficients.mask = 1.0 * (healpy.pix2ang(4, np.arange(192))[0] > 1)
    coefficients.save("w.h5", overwrite=True)
    Path("sites.csv").write_text("id,lat,lon\na,80,0\nb,,5\nc,-40,0\n")
    assert "missing in 1 of the rows" in cli("sample w.h5 sites.csv o.csv").err
    assert column("in_gap") == [1, 0, 0]
    assert np.isnan(column("depth0_chi0")).tolist() == [True, True, False]
    cli("sample w.h5 sites.csv o.csv --fill-gaps --overwrite")
    assert column("in_gap") == [1, 0, 0]
    assert error(column("depth0_chi0")[::2], [direct(80, 0), direct(-40, 0)]) < 1e-11


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 20\n", "no line of headings with lat and lon; --latitude-column"),
        ("lat,lon\n", "no row below"),
        ("lat,lon\n1,2\n120,3\n", "line 3: the latitude is 120"),
        ("lat,lon\n1,2\n3\n", "line 3: it has 1 cells"),
        ("lat,lon\n1,12:30:00\n", "line 2: expected lon as a decimal number"),
        ('lat,lon,name\n1,2,"open\n3,4,b\n', "line 2: unexpected end"),
        ("lat,lon (W)\n1,2\n", "expected degrees or radians"),
        ("ra,dec\n1,2\n", "equatorial positions, and the signal is in the frame G"),
        ("lat,lon,lat\n1,2,3\n", "does not show which"),
        ("lat,lon,in_gap\n1,2,3\n", "in_gap already"),
    ],
)
def test_bad_catalogues_are_refused(cli, text, message):
    analysed(frame="G")
    Path("sites.csv").write_text(text)
    cli("sample w.h5 sites.csv o.csv -j 1", fails=message)
    assert not Path("o.csv").exists()
