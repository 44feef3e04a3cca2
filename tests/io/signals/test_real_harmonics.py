"""Against pyshtools, which writes the inputs and reads the outputs."""

from contextlib import nullcontext

import numpy as np
import pyshtools
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import open_signal, read_signal, write_signal
from s2dw_mpi.sphere import DistributedAlm, Grid
from s2dw_mpi.transform import map_of, project

NORMALISATIONS = ["4pi", "schmidt", "ortho", "unnorm"]
GRID = Grid.for_band_limit("driscoll-healy", 9)


def coefficients(normalisation="4pi", csphase=1, kind="real"):
    made = pyshtools.SHCoeffs.from_random(np.ones(9), seed=1, kind=kind)
    return made.convert(normalization=normalisation, csphase=csphase)


def assert_same_field(alm, theirs):
    assert error(map_of(alm, GRID).values, theirs.expand("DH2", extend=False).data) < 1e-12


@pytest.mark.parametrize("csphase", [1, -1])
@pytest.mark.parametrize("normalisation", NORMALISATIONS)
def test_every_form_that_pyshtools_writes(tmp_path, normalisation, csphase):
    theirs, path = coefficients(normalisation, csphase), tmp_path / "a.npy"
    options = {"normalisation": normalisation, "condon_shortley": csphase == -1}
    theirs.errors = 0.1 * abs(theirs.coeffs)
    for form, errors in [("shtools", False), ("shtools", True), ("bshc", False), ("npy", False)]:
        theirs.to_file(str(path), form, errors=errors)
        assert_same_field(read_signal(path, **options), theirs)
    theirs.to_netcdf(tmp_path / "a.nc")
    assert_same_field(read_signal(tmp_path / "a.nc"), theirs)
    theirs = coefficients(normalisation, csphase, "complex")
    np.save(path, theirs.coeffs)
    with pytest.raises(S2dwError) if normalisation == "unnorm" else nullcontext():
        assert_same_field(read_signal(path, **options), theirs)


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a.txt.gz"])
@pytest.mark.parametrize("normalisation", NORMALISATIONS)
def test_a_result_goes_back_into_pyshtools(tmp_path, normalisation, name):
    alm = DistributedAlm.from_array(random_alm(9), metadata={"units": "m\n1 1 5 5"})
    write_signal(alm, tmp_path / name, normalisation=normalisation)
    assert_same_field(
        alm, pyshtools.SHCoeffs.from_file(str(tmp_path / name), normalization=normalisation)
    )
    back = read_signal(tmp_path / name)
    assert error(back.values, alm.values) < 1e-14
    assert back.metadata["units"] == alm.metadata["units"]


def test_gravity_models_under_their_headers(tmp_path):
    theirs, path = coefficients(), tmp_path / "a"
    model = pyshtools.SHGravCoeffs.from_array(theirs.coeffs, 3.9e14, 6.4e6, set_degree0=False)
    model.to_file(str(path))
    assert_same_field(read_signal(path, normalisation="4pi"), theirs)
    pyshtools.shio.write_icgem_gfc(
        str(path), theirs.to_array("unnorm"), gm=1, r0=1, normalization="unnorm"
    )
    path.write_text(path.read_text().replace("tide_system", "norm unnormalized\ntide_system"))
    assert_same_field(read_signal(path), theirs)
    path.write_text("\n".join(path.read_text().splitlines()[:-12]))
    with pytest.raises(S2dwError, match="truncated: its header promises degree 8"):
        read_signal(path)


def test_a_model_that_varies_with_time(tmp_path):
    head = "product_type gravity_field\nmodelname a\ngravity_constant 1\nradius 1\n"
    head += "max_degree 2\nerrors no\n"
    rows = ["gfc 0 0 1.0D0 0", "gfct 2 1 3 4 0 0 20050101", "trnd 2 1 .1 .2 0 0"]
    rows += ["acos 2 1 .3 .4 0 0 1.0", "asin 2 1 .5 .6 0 0 0.5"]
    (path := tmp_path / "a.gfc").write_text(f"{head}end_of_head\n" + "\n".join(rows))
    theirs = pyshtools.shio.read_icgem_gfc(str(path), epoch="20100215", quiet=True)[0]
    assert_same_field(
        read_signal(path, select="time=2010-02-15"), pyshtools.SHCoeffs.from_array(theirs).pad(8)
    )
    assert "reference epoch" in open_signal(path).assumptions[0]

    spans = ["gfct 0 0 1 0 20000101.0000 20050101.0000", "gfct 0 0 2 0 20050101.0000 20100101.0000"]
    path.write_text(
        "\n".join(
            ["format icgem2.0", "end_of_head", *spans, "trnd 0 0 1 0 20050101.0000 20100101.0000"]
        )
    )
    assert read_signal(path, select="time=2008").values == pytest.approx(5 * np.sqrt(4 * np.pi))
    for options, message in [
        ({}, "pass `select='time="),
        ({"select": "time=2011"}, "does not cover"),
    ]:
        with pytest.raises(S2dwError, match=message):
            read_signal(path, **options)


def test_other_spellings_of_tables(tmp_path):
    theirs, path = coefficients(), tmp_path / "a"
    terms = [(l, m) for l in range(9) for m in range(l + 1)]

    def lines(pattern, normalisation):
        c, s = theirs.to_array(normalisation).tolist()
        return "".join(pattern.format(l=l, m=m, c=c[l][m], s=s[l][m]) for l, m in terms)

    gauss = lines("g {l} {m} 9 {c} 0\nh {l} {m} 9 {s} 0\n", "schmidt").splitlines(True)
    gauss = [line for line in gauss if not (line[0] == "h" and line.split()[2] == "0")]
    stated = {
        "header:\n  title: GSM\n# End of YAML header\n"
        + lines("GRCOF2 {l} {m} {c} {s} 0 0 20020405.0000 ynnn\n", "4pi"): {},
        "3396.0, 42828.0, 0.0, 8, 8, 0, 0.0, 0.0\r\n"
        + lines("{l},{m},{c},{s},0,0\r\n", "unnorm"): {},
        "c/s deg ord IGRF IGRF SV\ng/h n m 2015.0 2020.0 2020-25\n" + "".join(gauss): {
            "select": "time=2020"
        },
        "0 8 3 2 1\n2015 2020 2025\n" + "".join(line[2:] for line in gauss): {
            "select_index": "epoch=1"
        },
    }
    for text, options in stated.items():
        path.write_text(text)
        assert_same_field(read_signal(path, **options), theirs)
    for header, usual in [("m,n,Snm,Cnm", "4pi"), ("order,degree,h,g", "schmidt")]:
        path.write_text(header + "\n" + lines("{m},{l},{s},{c}\n", usual))
        with pytest.warns(AssumptionWarning, match=f"taken as {usual}"):
            assert_same_field(read_signal(path), theirs)


@pytest.mark.parametrize("extend", [False, True])
@pytest.mark.parametrize(
    ("kind", "name"),
    [("DH", "driscoll-healy"), ("DH2", "driscoll-healy"), ("GLQ", "gauss-legendre")],
)
@pytest.mark.filterwarnings("ignore:.*repeat at 360")
def test_its_grids_are_exact(tmp_path, kind, name, extend):
    theirs = coefficients()
    grid = theirs.expand(kind, extend=extend)
    np.save(tmp_path / "a.npy", grid.data)
    grid.to_netcdf(tmp_path / "a.nc")
    for sky in (read_signal(tmp_path / "a.npy", map_grid=name), read_signal(tmp_path / "a.nc")):
        assert_same_field(project(sky, 9).alm, theirs)


@pytest.mark.parametrize(("rings", "spin"), [(400, 0), (401, 0), (66, 2)])
def test_driscoll_healy_at_size(rings, spin):
    alm = random_alm(rings // 2, parts=2) if spin else random_alm(rings // 2)
    alm = DistributedAlm.from_array(alm, spin=spin).filtered(np.arange(rings) >= spin)
    assert (
        error(project(map_of(alm, Grid("driscoll-healy", rings, rings))).alm.values, alm.values)
        < 1e-12
    )


def test_tibet_is_where_it_should_be(tmp_path, real_data):
    earth = read_signal(real_data / "earth_topography_alm.npy")
    write_signal(earth, tmp_path / "a.txt", normalisation="4pi")
    theirs = pyshtools.SHCoeffs.from_file(str(tmp_path / "a.txt"))
    tibet, antipode, mirrored = theirs.expand(lat=[33, 33, 33], lon=[88, 268, -88])
    assert tibet > 4500 > 500 > max(antipode, mirrored)
    theirs.to_file(str(tmp_path / "b"))
    sky = map_of(read_signal(tmp_path / "b", normalisation="4pi"), Grid("pole-to-pole", 181, 360))
    assert sky.values[90 - 33, 88] == pytest.approx(tibet)
