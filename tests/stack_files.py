"""Small stacks in netCDF, made with xarray, for the tests of stacks."""

import numpy as np
import xarray

LATITUDES = np.arange(-78.75, 90, 22.5)
LONGITUDES = np.arange(-168.75, 180, 22.5)


def months(count, start="2001-01"):
    return (np.datetime64(start) + np.arange(count)).astype("M8[ns]")


def stack(dims=("time", "lat", "lon"), times=5, seed=0, name="sst"):
    """Noise about 280 K, on any of the axes time, level, member, lat and lon."""
    coordinates = {
        "time": months(times),
        "level": [850.0, 500.0, 200.0],
        "member": ["r1", "r2"],
        "lat": LATITUDES,
        "lon": LONGITUDES,
    }
    coordinates = {axis: coordinates[axis] for axis in dims}
    shape = [len(values) for values in coordinates.values()]
    values = np.random.default_rng(seed).normal(280, 1, shape)
    return xarray.DataArray(values, coordinates, dims, name, {"units": "K"})


def sea_ice(times):
    """A mask whose edge moves a ring further south each month, for four months."""
    like = stack(times=times)
    edge = xarray.DataArray(70 - 22.5 * (np.arange(times) % 4), {"time": like.time})
    return xarray.ones_like(like).where(like.lat < edge, 0).rename("open_water").drop_attrs()


def save(array, path):
    array.to_netcdf(path, engine="h5netcdf")
    return path


def load(path):
    return xarray.load_dataset(path, engine="h5netcdf")
