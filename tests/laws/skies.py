"""The small skies that the laws are tried on, and the files that other programs keep them in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import h5py
import healpy
import netCDF4
import numpy as np
from astropy.io import fits

from s2dw_mpi.observed import gaussian_alm
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import map_of

HEALPIX = Grid.healpix(8)
TEN_DEGREES = Grid("equiangular", 18, 36, np.radians(5))
LATITUDES = np.arange(85.0, -90, -10)
LONGITUDES = np.arange(5.0, 360, 10)
# The mean is far above the variations, so that a mean which is lost or counted twice is plain.
MEAN = 290.0
NAME = "warmth"
FRAME = "C"


@dataclass(frozen=True, eq=False)
class Sky:
    """Two channels that see one signal. Their rings run from the north, and eastwards."""

    grid: Grid
    channels: np.ndarray
    units: str = "uK"
    noise_sigma: float = 3.0

    def under_land(self, value):
        """The same sky with a value, or an array of them, in place of what lies on the land."""
        return replace(self, channels=np.where(land(self.grid), value, self.channels))

    def in_millikelvin(self):
        return Sky(self.grid, self.channels / 1000, "mK", self.noise_sigma / 1000)


def random_sky(grid=HEALPIX, seed=0):
    spectrum = 400 / (1 + np.arange(16)) ** 2
    signal = map_of(gaussian_alm(spectrum, [seed, 0]), grid).values
    foreground = map_of(gaussian_alm(spectrum, [seed, 1]), grid).values
    noise = np.random.default_rng(seed).normal(0, Sky.noise_sigma, (2, *grid.shape))
    return Sky(grid, MEAN + signal + np.array([0.2 * foreground, foreground]) + noise)


def land(grid):
    """A cap that is off every axis, so that a map which is turned or mirrored misplaces it."""
    theta, phi = grid.angles(grid.rows(0, 1))
    return np.cos(theta) * np.cos(1.0) + np.sin(theta) * np.sin(1.0) * np.cos(phi - 2.0) > 0.8


def write_npy(path, values, units):
    np.save(path, values)


def write_npy_south_first(path, values, units):
    np.save(path, values[::-1])


def write_healpix_fits(path, values, units, *, nested=False):
    if nested:
        values = healpy.reorder(values, r2n=True)
    healpy.write_map(
        path, values, nest=nested, dtype=float, coord=FRAME, column_names=[NAME], column_units=units
    )


def write_healpix_hdf5(path, values, units):
    with h5py.File(path, "w") as file:
        file[NAME] = values
        file[NAME].attrs.update(ordering="RING", units=units or "", frame=FRAME)


def write_healpix_netcdf(path, values, units):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("cell", len(values))
        mapping = file.createVariable("crs", "i4")
        mapping.setncatts({"grid_mapping_name": "healpix", "healpix_order": "ring"})
        mapping.healpix_nside = HEALPIX.nside
        variable = file.createVariable(NAME, "f8", ["cell"])
        variable.setncatts({"grid_mapping": "crs", "units": units or "", "frame": FRAME})
        variable[:] = values


def write_netcdf(path, values, units, *, latitudes=LATITUDES, longitudes=LONGITUDES):
    """Writes the samples at those coordinates, in that order."""
    rows = np.rint((LATITUDES[0] - latitudes) / 10).astype(int)
    columns = np.rint((longitudes - LONGITUDES[0]) / 10).astype(int) % len(LONGITUDES)
    with netCDF4.Dataset(path, "w") as file:
        for name, degrees, direction in (("lat", latitudes, "north"), ("lon", longitudes, "east")):
            file.createDimension(name, len(degrees))
            axis = file.createVariable(name, "f8", [name])
            axis.units = f"degrees_{direction}"
            axis[:] = degrees
        variable = file.createVariable(NAME, "f8", ["lat", "lon"])
        variable.setncatts({"units": units or "", "frame": FRAME})
        variable[:] = values[np.ix_(rows, columns)]


def write_hdf5(path, values, units):
    with h5py.File(path, "w") as file:
        file["theta"] = np.radians(90 - LATITUDES)
        file["phi"] = np.radians(LONGITUDES)
        file[NAME] = values
        file[NAME].attrs.update(units=units or "", frame=FRAME)


def write_car(path, values, units):
    """An image as astronomers have it, with the south first and right ascension falling."""
    longitude = {"CTYPE1": "RA---CAR", "CRVAL1": 180.0, "CRPIX1": 18.5, "CDELT1": -10.0}
    latitude = {"CTYPE2": "DEC--CAR", "CRVAL2": 0.0, "CRPIX2": 9.5, "CDELT2": 10.0}
    fits.writeto(path, values[::-1, ::-1], fits.Header(longitude | latitude | {"BUNIT": units}))


@dataclass(frozen=True, eq=False)
class Container:
    """A kind of file. `options` tell the reader what such a file does not say itself."""

    grid: Grid
    suffix: str
    write: Callable
    options: dict = field(default_factory=dict)


def netcdf(**coordinates):
    return Container(TEN_DEGREES, ".nc", partial(write_netcdf, **coordinates))


BARE = {"units": Sky.units, "frame": FRAME}
BARE_GRID = BARE | {"map_grid": "cell-centred"}
CONTAINERS = {
    "HEALPix FITS": Container(HEALPIX, ".fits", write_healpix_fits),
    "NESTED FITS": Container(HEALPIX, ".fits", partial(write_healpix_fits, nested=True)),
    "HEALPix npy": Container(HEALPIX, ".npy", write_npy, BARE | {"ordering": "ring"}),
    "HEALPix HDF5": Container(HEALPIX, ".h5", write_healpix_hdf5),
    "HEALPix netCDF": Container(HEALPIX, ".nc", write_healpix_netcdf),
    "netCDF": netcdf(),
    "south-first netCDF": netcdf(latitudes=LATITUDES[::-1]),
    "netCDF from 175 W": netcdf(longitudes=LONGITUDES - 180),
    "westward netCDF": netcdf(longitudes=LONGITUDES[::-1]),
    "netCDF with a repeated column": netcdf(longitudes=np.arange(5.0, 370, 10)),
    "netCDF patch": netcdf(latitudes=LATITUDES[15:1:-1], longitudes=LONGITUDES[:28] - 60),
    "HDF5": Container(TEN_DEGREES, ".h5", write_hdf5),
    "CAR FITS": Container(TEN_DEGREES, ".fits", write_car),
    "npy": Container(TEN_DEGREES, ".npy", write_npy, BARE_GRID),
    "south-first npy": Container(
        TEN_DEGREES, ".npy", write_npy_south_first, BARE_GRID | {"south_first": True}
    ),
}


def usual_container(grid):
    return "HEALPix FITS" if grid.is_healpix else "netCDF"
