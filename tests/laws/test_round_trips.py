"""A result comes back as its input came: its grid, coordinates, name, patch, frame and units."""

from functools import cache

import h5py
import netCDF4
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from laws import skies
from laws.inputs import Inputs
from laws.operations import INSPECTORS, MAKERS, all_but, case

from s2dw_mpi.io import write_signal
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import as_alm, map_of

EXEMPT = {
    "they take no sky": [*MAKERS, *INSPECTORS],
    "they give statistics or pictures": [
        *("s2dw-mpi stats", "s2dw-mpi significance", "s2dw-mpi plot"),
        *("statistics", "file_statistics", "significance", "Field.noise"),
        *("ScatteringTransform.covariances", "ScatteringTransform.with_gradient"),
        *("s2dw-mpi scattering", "scattering", "Scattering.save"),
    ],
    "they give plain arrays, which describe nothing": [
        *("Transform.synthesis", "Transform.synthesis_from_file", "Transform.analysis_adjoint"),
        "Transform.analysis_adjoint_many",
        *("Coefficients.steer", "Coefficients.dominant_orientation", "Field.without_dipole"),
        *("pack_alm", "unpack_alm", "linear_operator", "dot", "Noise.draw"),
        *("inverse_wigner", "direct_wigner"),
    ],
    "they give sums, and not the signal": [
        *("MapTransform.quadrature", "MapTransform.quadrature_many", "MapTransform.adjoint"),
        "MapTransform.adjoint_many",
    ],
    "its maps are on the model's grid, in the model's units": ["s2dw-mpi strings detect"],
    "they give values at positions": ["s2dw-mpi sample", "coefficients_at"],
    "their maps have other units and a further axis, and tests/apps/local has them": [
        *("s2dw-mpi local", "local_spectra", "LocalAnalysis.apply"),
    ],
    "they give other libraries' objects, which their own tests compare with their inputs": [
        *("like", "Coefficients.to_xarray"),
    ],
    "it takes a plain array": ["Transform.analysis_map"],
}
TABLE = [
    operation
    for operation in all_but(EXEMPT)
    if not operation.label.endswith(("as an array", "purified"))  # These too give or take arrays.
]
# Their maps are not of the input's quantity, so do not take its name.
OTHER_QUANTITIES = {
    *("s2dw-mpi export", "resample", "DepthMaps.steered", "DepthMaps.dominant_orientation"),
    *("s2dw-mpi ilc", "ilc", "IlcWeights.apply"),
}
QUICK = "netCDF patch"


def from_s2dw(operation):
    """S2DW's formats record the units, the frame and nside, but no name and no other grid."""
    return "{s2dw}" in operation.label or "{m}" in operation.label


def containers_for(operation):
    """Every writer is tried by each command that writes a map. Python has the same writers."""
    if from_s2dw(operation):
        return ["HEALPix FITS"]
    if "{map}" in operation.label and not operation.slow and "{masked}" not in operation.label:
        return list(skies.CONTAINERS)
    return ["HEALPix FITS", QUICK]


@pytest.fixture(scope="module")
def inputs_in(tmp_path_factory):
    @cache
    def make(name):
        container = skies.CONTAINERS[name]
        sky = skies.random_sky(container.grid).under_land(np.nan).in_millikelvin()
        inputs = Inputs(tmp_path_factory.mktemp("container"), sky, name)
        # A .npy file holds a_lm, and a HEALPix file is in RING order, unless a flag says otherwise.
        inputs.map_output = f"o{container.suffix} --output-kind map"
        if name == "NESTED FITS":
            inputs.map_output += " --nested"
        return inputs

    return make


@pytest.mark.parametrize(
    ("operation", "container"),
    [
        case(operation, container, slow=container != QUICK or "{map}" not in operation.label)
        for operation in TABLE
        for container in containers_for(operation)
    ],
)
def test_a_result_comes_back_as_its_input_came(operation, container, inputs_in, tmp_path):
    inputs = inputs_in(container)
    signals = {name: piece for name, piece in operation.run(inputs).items() if piece.metadata}
    assert signals
    for name, piece in signals.items():
        if piece.sky:
            path = piece.path or tmp_path / f"o{inputs.container.suffix}"
            if not piece.path:
                write_signal(piece.sky, path, overwrite=True)
            expected = layout_of(inputs["sky"])
            if operation.names & OTHER_QUANTITIES or from_s2dw(operation):
                expected.pop("name", None)
            actual = layout_of(path)
            assert {key: actual.get(key) for key in expected} == expected, name
        else:
            assert piece.metadata.get("units") == inputs.source.units, name
            assert piece.metadata.get("frame") == skies.FRAME, name


def test_a_patch_is_not_cut_from_another_grid(inputs_in, tmp_path):
    other_grid = Grid.for_band_limit("gauss-legendre", 18)
    sky = map_of(inputs_in("netCDF patch").alm, other_grid)
    alm = as_alm(sky.with_values(sky.values), 18)
    write_signal(map_of(alm, other_grid), tmp_path / "o.nc")
    assert layout_of(tmp_path / "o.nc")["shape"] == other_grid.shape


def layout_of(path):
    """All that another program would learn from a file, but for its values."""
    readers = {".fits": fits_layout, ".nc": netcdf_layout, ".h5": hdf5_layout, ".npy": npy_layout}
    return readers[path.suffix](path)


def degrees(values):
    return np.round(values, 8).tolist()


def fits_layout(path):
    with fits.open(path) as units:
        header = units[-1].header
    if "NSIDE" in header:
        layout = {key: header.get(key) for key in ("NSIDE", "ORDERING", "COORDSYS", "TUNIT1")}
        return layout | {"name": header["TTYPE1"]}
    rows, columns = np.indices((header["NAXIS2"], header["NAXIS1"]))
    places = degrees(WCS(header).wcs_pix2world(columns, rows, 0))
    return {"places": places} | {key: header.get(key) for key in ("CTYPE1", "CTYPE2", "BUNIT")}


def netcdf_layout(path):
    with netCDF4.Dataset(path) as file:
        layout = {name: degrees(file[name][:]) for name in ("lat", "lon") if name in file.variables}
        if "crs" in file.variables:
            layout["order"] = file["crs"].healpix_order
        (name,) = file.variables.keys() - {"lat", "lon", "crs", "cell"}
        variable = file[name]
        layout |= {key: getattr(variable, key) for key in ("dimensions", "shape", "units", "frame")}
    return layout | {"name": name}


def hdf5_layout(path):
    """The map's name is left out: it is always "map", where released programs look for it."""
    with h5py.File(path) as file:
        layout = {name: degrees(file[name]) for name in ("theta", "phi") if name in file}
        dataset = file["map" if "map" in file else skies.NAME]
        for key in ("units", "frame", "ordering"):
            layout[key] = np.asarray(dataset.attrs.get(key, "")).astype(str).item()
        return layout | {"shape": dataset.shape}


def npy_layout(path):
    """A bare array has no coordinates, so the order of its samples is told by where the land is."""
    values = np.load(path)
    land = np.isnan(values) | (values < -1e30)
    return {"land": land.tolist()}
