"""Eastward and northward components, against flows whose divergence and vorticity are known."""

import healpy
import numpy as np
import pytest
import xarray

from s2dw_mpi import S2dwError, Transform, Wavelets, apps, plot
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import describe_file, read_signal, write_signal
from s2dw_mpi.io.signals.components import is_component, vector_pairs
from s2dw_mpi.observed import Field
from s2dw_mpi.sphere import as_signal
from s2dw_mpi.transform import like, project, resample

CENTRES = (np.arange(-75.0, 90, 30), np.arange(-165.0, 180, 30))
PLACES = {
    "south first": CENTRES,
    "westwards": (CENTRES[0][::-1], CENTRES[1][::-1]),
    "pole to pole": (np.arange(90.0, -91, -30), np.arange(0.0, 361, 30)),
    "healpix": None,
}


def places(kind="south first"):
    """The latitude and the longitude of each sample, in radians."""
    if kind == "healpix":
        theta, phi = healpy.pix2ang(4, np.arange(192), nest=True)
        mapping = {"grid_mapping_name": "healpix", "refinement_level": 2, "ordering": "nested"}
        zeros = xarray.DataArray(np.zeros(192), {"crs": ((), 0, mapping)}, ["cell"])
        return zeros + np.pi / 2 - theta, zeros + phi
    latitudes, longitudes = PLACES[kind]
    zeros = xarray.DataArray(0.0, {"lat": latitudes, "lon": longitudes}, ["lat", "lon"])
    return zeros + np.radians(latitudes)[:, None], zeros + np.radians(longitudes)


def wind(kind="south first", names=("u", "v")):
    """On the unit sphere: rotation about the x axis, and the gradient of 3 y z."""
    lat, lon = places(kind)
    u = -np.sin(lat) * np.cos(lon) + 3 * np.sin(lat) * np.cos(lon)
    v = np.sin(lon) + 3 * np.cos(2 * lat) * np.sin(lon)
    u.attrs = {"units": "m s-1", "long_name": "towards the east"}
    v.attrs = {"units": "m s-1", "long_name": "towards the north"}
    return xarray.Dataset(dict(zip(names, (u, v), strict=True)))


def divergence_and_vorticity(kind):
    lat, lon = places(kind)
    return -18 * np.cos(lat) * np.sin(lon) * np.sin(lat), 2 * np.cos(lat) * np.cos(lon)


@pytest.mark.parametrize("kind", PLACES)
def test_the_parts_are_those_of_the_divergence_and_the_vorticity(kind):
    source = wind(kind)
    sky = as_signal(source)
    wavelets = Wavelets(6, 1)
    coefficients = Transform(wavelets).analysis(sky)
    divergence, vorticity = divergence_and_vorticity(kind)
    # They have l = 2 and l = 1, and each part is its own over sqrt(l (l + 1)).
    scalars = {"divergent": divergence / np.sqrt(6), "rotational": vorticity / np.sqrt(2)}
    for name, scalar in scalars.items():
        expected = Transform(wavelets).analysis(scalar)
        assert max(abs(array).max() for array in expected) > 0.1
        for depth in wavelets.depths:
            maps = like(resample(coefficients, depth, sky.grid), source)
            expected_map = like(resample(expected, depth, sky.grid), scalar)
            np.testing.assert_allclose(maps[name], expected_map, atol=1e-10)

    result = like(Transform(wavelets).synthesis(coefficients, distributed=True), source)
    xarray.testing.assert_allclose(result, source, atol=1e-10)
    assert result.v.attrs == source.v.attrs


def test_e_and_b_give_the_velocity_potential_and_the_stream_function():
    alm = project(as_signal(wind())).alm
    lat, lon = places()
    potential = project(3 * np.cos(lat) * np.sin(lon) * np.sin(lat)).alm
    stream_function = project(-np.cos(lat) * np.cos(lon)).alm
    expected = np.sqrt(alm.l * (alm.l + 1)) * [potential.values, stream_function.values]
    np.testing.assert_allclose(alm.values, expected, atol=1e-12)


@pytest.mark.parametrize(
    "names",
    ["U V", "u10 v10", "10u 10v", "uas vas", "uo vo", "uwnd vwnd", "water_u water_v", "EVEL NVEL"],
)
def test_usual_names_are_recognised(names):
    east, north = names.split()
    assert vector_pairs({north: {}, "sst": {}, east: {}}) == [(east, north)]


def test_standard_names_come_before_names_and_others_are_no_vector():
    northward = {"standard_name": "northward_sea_water_velocity"}
    eastward = {"standard_name": "eastward_sea_water_velocity"}
    assert vector_pairs({"u": northward, "v": eastward}) == [("v", "u")]
    for names in ("I Q U V", "u10 v100", "up vp", "sun svn"):
        assert not vector_pairs({name: {} for name in names.split()})


def test_every_way_to_give_the_components_makes_one_signal(tmp_path):
    source = wind(names=("uwnd", "vwnd"))
    expected = as_signal(source).values
    source[["vwnd", "uwnd"]].to_netcdf(tmp_path / "both.nc")
    source.assign(t=source.uwnd).to_netcdf(tmp_path / "three.nc")
    source.uwnd.to_netcdf(tmp_path / "u.nc")
    source.vwnd[::-1].to_netcdf(tmp_path / "v.nc")
    skies = [
        read_signal(tmp_path / "both.nc"),
        read_signal(tmp_path / "three.nc", vector="uwnd,vwnd"),
        read_signal(tmp_path / "three.nc", vector="u,v"),
        read_signal(tmp_path / "u.nc", second_input=tmp_path / "v.nc", vector="u,v"),
        read_signal(wind(names=("a", "b")), vector="a,b"),
        read_signal((source.uwnd.rename(None), source.vwnd.rename(None)), vector="u,v"),
        read_signal(source.to_dataarray("component"), vector="uwnd,vwnd"),
        as_signal((source.uwnd, source.vwnd)),
    ]
    skies.append(read_signal(tmp_path / "v.nc", second_input=tmp_path / "u.nc", vector="auto"))
    for sky in skies:
        assert sky.spin == 1
        np.testing.assert_array_equal(sky.values, expected)

    write_signal(skies[-1], tmp_path / "out.nc")
    result = xarray.load_dataset(tmp_path / "out.nc").sortby("lat")
    xarray.testing.assert_allclose(result, source)
    assert result.vwnd.long_name == "towards the north"
    north, east = like(skies[0], (source.vwnd, source.uwnd))
    xarray.testing.assert_identical(east, source.uwnd)
    xarray.testing.assert_identical(north, source.vwnd)
    with pytest.raises(S2dwError, match="`vector='uwnd,vwnd'`"):
        read_signal(tmp_path / "three.nc")


@pytest.mark.parametrize("kind", ["south first", "healpix"])
@pytest.mark.parametrize("ending", [".nc", ".h5", ".fits"])
def test_a_vector_is_written_as_its_components_and_read_again(kind, ending, tmp_path):
    sky = read_signal(wind(kind, names=("a", "b")), vector="a,b")
    path = tmp_path / f"wind{ending}"
    write_signal(sky, path)
    again = read_signal(path)
    assert (again.spin, again.metadata["vector"]) == (1, "a,b")
    np.testing.assert_allclose(project(again).alm.values, project(sky).alm.values, atol=1e-12)
    if ending != ".h5":
        eastward = read_signal(path, field=0, spin=0)
        assert "vector" not in eastward.metadata
        assert np.sort(eastward.values, None) == pytest.approx(np.sort(wind(kind).u, None))


def test_other_readings_of_the_components_stay_and_name_the_keyword(tmp_path):
    source = wind()
    plain = read_signal(source.u, spin=0).values + 1j * read_signal(source.v, spin=0).values
    for options in ({"spin": 1, "field": "u,v"}, {"spin": 1}, {"field": "u,v"}):
        with pytest.warns(AssumptionWarning) as said:
            np.testing.assert_array_equal(read_signal(source, **options).values, plain)
        assert "`vector='u,v'`" in str(said[-1].message)
    healpy.write_map(tmp_path / "w.fits", np.ones((2, 48)), column_names=["U", "V"], dtype=float)
    with pytest.warns(AssumptionWarning) as said:
        assert read_signal(tmp_path / "w.fits").parts == 1
    assert "`vector='U,V'`" in str(said[-1].message)


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"vector": "u"}, "eastward and the northward"),
        ({"vector": "u,u"}, "twice"),
        ({"vector": "u,w"}, "`vector` takes"),
        ({"vector": "u,v", "spin": 2}, "has spin 1"),
        ({"vector": "u,v", "field": "u"}, "leave out `field`"),
        ({"vector": "u,v", "polarisation_convention": "iau"}, "does not apply"),
    ],
)
def test_options_that_make_no_vector_are_refused(options, problem):
    with pytest.raises(S2dwError, match=problem):
        read_signal(wind(), **options)


@pytest.mark.parametrize("order", ["uv", "vu"])
def test_two_files_stay_a_complex_scalar_but_for_a_filter(order, cli):
    source = wind()
    first, second = order
    for name in order:
        source[name].to_netcdf(f"{name}.nc")
    with pytest.warns(AssumptionWarning, match=f"scalar {first} . i {second}.*`vector='u,v'`"):
        sky = read_signal(f"{first}.nc", second_input=f"{second}.nc")
    assert sky.spin == 0
    np.testing.assert_array_equal(sky.values.real, read_signal(source[first], spin=0).values)
    assert (
        "warning" not in cli(f"filter {first}.nc o.nc --second-input {second}.nc --l-range ,3").err
    )
    xarray.testing.assert_allclose(xarray.load_dataset("o.nc"), source, atol=1e-10)


def test_one_component_alone_gets_a_warning():
    with pytest.warns(AssumptionWarning, match="one component.*`second_input`, with `vector"):
        apps.band_pass(wind().v, l_range=(None, 3))
    with pytest.warns(AssumptionWarning, match="one component.*`vector='u,v'`"):
        read_signal(wind(), field="u")


def test_components_are_told_from_scalars_by_their_attributes():
    fields = {"a": {"long_name": "Meridional velocity"}, "b": {"long_name": "Zonal velocity"}}
    assert vector_pairs(fields) == [("b", "a")]
    components = {
        "a": {"standard_name": "eastward_wind"},
        "b": {"long_name": "10 metre V wind component"},
        "NVEL": {},
        "uwnd": {"units": "m/s"},
    }
    scalars = {
        "U": {"units": "K"},
        "t": {"long_name": "zonal mean temperature"},
        "speed": {"standard_name": "wind_speed", "units": "m s-1"},
        "vo": {"long_name": "Vorticity (relative)", "units": "s**-1"},
    }
    for name, attributes in (components | scalars).items():
        assert is_component(name, {name: attributes}) == (name in components)


def test_components_that_do_not_match_are_refused():
    source = wind()
    with pytest.raises(S2dwError, match="different units"):
        as_signal(source.assign(v=source.v.assign_attrs(units="cm s-1")))
    with pytest.raises(S2dwError, match="needs two fields"):
        read_signal(source.u, vector="u,v")


def test_results_are_named_divergent_and_rotational(tmp_path):
    coefficients = Transform(Wavelets(6, 1)).analysis(wind())
    names = ["divergent", "rotational"]
    assert [row["part"] for row in apps.statistics(coefficients)[:2]] == names
    write_signal(resample(coefficients, 1, "equiangular"), tmp_path / "depth.nc")
    assert list(xarray.load_dataset(tmp_path / "depth.nc").data_vars) == names
    coefficients.save(tmp_path / "wind.h5")
    assert "divergent and rotational" in describe_file(tmp_path / "wind.h5")["signal"]


@pytest.mark.parametrize("has_land", [False, True])
def test_denoising_keeps_a_rotation_of_the_whole_sphere(has_land):
    lat, lon = places("healpix")
    source = xarray.Dataset({"u": -np.sin(lat) * np.cos(lon), "v": np.sin(lon)})
    if has_land:
        source = source.where(lat < 1)
    result = like(apps.denoise(Field(source, noise_sigma=0.01)).alm, source)
    xarray.testing.assert_allclose(result, source, atol=0.01)


@pytest.mark.slow
def test_pictures_are_named_divergent_and_rotational():
    figure = plot.coefficients(Transform(Wavelets(6, 1)).analysis(wind()), [1])
    titles = [axes.get_title().split(",")[0] for axes in figure.axes[:2]]
    assert titles == ["divergent", "rotational"]
