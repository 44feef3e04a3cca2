"""Stacks of times, levels and members go through `map_steps`, and are checked against xarray."""

import tracemalloc
import warnings

import h5py
import healpy
import numpy as np
import pytest
import xarray
from stack_files import load, months, save, stack

from s2dw_mpi.errors import AssumptionWarning, S2dwError, S2dwWarning
from s2dw_mpi.io import NewAxis, map_steps, measure_steps, open_signal, read_signal
from s2dw_mpi.io.storage import interleave


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def each(function):
    """The `start` of a computation that takes one step at a time."""
    return lambda comm: lambda *batches: list(map(function, *batches))


def times(sky, factor):
    product = sky.with_values(sky.values * factor)
    product.observed = sky.observed
    return product


DOUBLED = each(lambda sky: times(sky, 2))
PRODUCT = each(lambda sky, other: times(sky, other.values))


@pytest.mark.parametrize(
    "dims",
    [
        "time lat lon",
        "lat lon time",
        "lat time lon",
        "time lon lat",
        "member lon level lat time",
    ],
)
def test_a_stack_comes_back_on_its_own_axes(dims, monkeypatch):
    monkeypatch.setattr(interleave, "BLOCK_VALUES", 100)
    source = stack(dims.split())
    source = source.where(source < 281).where(source.time != source.time[1])
    map_steps(open_signal(save(source, "in.nc"), select="all"), "out.nc", DOUBLED)
    xarray.testing.assert_equal(load("out.nc").sst, 2 * source)


@pytest.mark.parametrize(
    ("option", "selection", "expected"),
    [
        ("select", "time=2001-02:2001-04,level=500", {"time": [1, 2, 3], "level": 1}),
        ("select", "time=:2001-02,level=500:850", {"time": [0, 1], "level": [0, 1]}),
        ("select", "time=2001-04-01T00:01:,all", {"time": [4]}),
        ("select", "time=2001:2001,level=all", {}),
        ("select", {"time": "2001-03", "level": slice(600, 0)}, {"time": 2, "level": [1, 2]}),
        ("select_index", "time=1::2,level=-1", {"time": [1, 3], "level": 2}),
    ],
)
def test_ranges_select_what_xarray_does(option, selection, expected):
    source = stack(["time", "level", "lat", "lon"])
    map_steps(open_signal(save(source, "in.nc"), **{option: selection}), "out.nc", DOUBLED)
    xarray.testing.assert_equal(load("out.nc").sst, 2 * source.isel(expected))


@pytest.mark.parametrize("selection", ["time=2003:2004", "time=a:b", "time=2001-04:2001-02"])
def test_an_empty_range_is_refused(selection):
    with pytest.raises(S2dwError, match="has no time = "):
        open_signal(save(stack(), "in.nc"), select=selection)


def test_one_signal_is_not_read_from_a_stack():
    with pytest.raises(S2dwError, match=r"5 steps of time are selected.*time=VALUE"):
        read_signal(save(stack(), "in.nc"), select="time=all")


def test_further_files_follow_by_value_or_are_broadcast():
    source = stack(["time", "level", "lat", "lon"], times=3)
    backwards = stack(["lat", "lon", "time"], times=7, seed=1).isel(time=slice(None, None, -1))
    by_level = stack(["level", "lat", "lon"], seed=2)
    files = [
        open_signal(save(source, "in.nc"), select="all"),
        open_signal(save(backwards.rename(time="valid_time"), "backwards.nc")),
        open_signal(save(by_level, "by_level.nc")),
        open_signal(save(stack(times=1, seed=3), "once.nc")),
    ]
    start = each(lambda sky, *others: times(sky, np.prod([o.values for o in others], axis=0)))
    map_steps(files, "out.nc", start)
    expected = source * backwards * by_level * stack(times=1, seed=3).isel(time=0, drop=True)
    xarray.testing.assert_allclose(load("out.nc").sst, expected.sortby("time"))


@pytest.mark.parametrize("selection", ["time=all", "time=2001-01"])
def test_a_file_that_lacks_a_step_is_refused(selection):
    source = open_signal(save(stack(), "in.nc"), select=selection)
    later = open_signal(save(stack().assign_coords(time=months(5, "2001-02")), "later.nc"))
    with pytest.raises(S2dwError, match=r"later\.nc has no time = 2001-01-01"):
        later.following(source)


def test_a_second_input_is_read_at_the_first_inputs_date():
    real = stack()
    imaginary = stack(seed=1).isel(time=slice(None, None, -1))
    save(imaginary, "u.nc")
    sky = read_signal(save(real, "q.nc"), second_input="u.nc", select_index="time=1")
    np.testing.assert_array_equal(sky.values.imag, imaginary.sel(time=real.time[1])[::-1])


def test_named_variables_and_a_new_axis():
    source = stack(["level", "lat", "lon", "time"]).rename(level="depth")
    depths = NewAxis("depth", [0, 1], {"reach": [9.0, 4.5]}, {"reach": {"units": "km"}})
    start = each(lambda sky: {"bands": [times(sky, 1), times(sky, 2)], "rest": times(sky, 3)})
    file = open_signal(save(source, "in.nc"), select="all")
    map_steps(file, "out.nc", start, new_axes=[depths])
    result = load("out.nc")
    assert result.bands.dims == ("wavelet_depth", *source.dims)
    assert result.reach.attrs == {"units": "km"}
    np.testing.assert_array_equal(result.bands, [source, 2 * source])
    xarray.testing.assert_equal(result.rest, 3 * source)


def test_nested_healpix_in_netcdf():
    values = np.random.default_rng(0).normal(size=(6, 48))
    crs = ((), 0, {"grid_mapping_name": "healpix", "healpix_nside": 2, "healpix_order": "nest"})
    variables = {"tas": (("time", "cell"), values, {"grid_mapping": "crs"}), "crs": crs}
    file = open_signal(save(xarray.Dataset(variables, {"time": months(6)}), "in.nc"), select="all")
    measured = measure_steps(file, each(lambda sky: sky.values))
    assert measured[3][0] == {"time": "2001-04-01"}
    np.testing.assert_array_equal(measured[3][1], healpy.reorder(values[3], n2r=True))
    map_steps(file, "out.nc", DOUBLED)
    np.testing.assert_array_equal(load("out.nc").tas, 2 * values)


@pytest.mark.parametrize("shape", [(20, 192), (192, 3), (2, 1, 3, 48)])
def test_plain_arrays_keep_their_shape(shape):
    values = np.random.default_rng(0).normal(size=shape)
    np.save("in.npy", values)
    with h5py.File("in.h5", "w") as file:
        file["tas"] = values
    files = [open_signal(name, ordering="ring").all_steps() for name in ("in.h5", "in.npy")]
    map_steps(files, "out.npy", PRODUCT)
    map_steps(files, "out.h5", PRODUCT)
    np.testing.assert_array_equal(np.load("out.npy"), values**2)
    with h5py.File("out.h5") as file:
        np.testing.assert_array_equal(file["tas"], values**2)


def test_the_warning_of_a_first_step_names_a_selection_that_works():
    np.save("in.npy", np.ones((3, 48)))
    with pytest.warns(AssumptionWarning, match="for every step, pass `select='axis0=all'`"):
        read_signal("in.npy", ordering="ring")
    assert open_signal("in.npy", select="axis0=all").steps == {"axis0": ["0", "1", "2"]}


def test_a_failure_names_its_steps_and_changes_no_file(tmp_path):
    def fail_late(sky):
        if sky.metadata["step"] == 4:
            raise S2dwError("no good")
        return sky

    file = open_signal(save(stack(), "in.nc"), select="all")
    (tmp_path / "out.nc").write_text("earlier")
    with pytest.raises(S2dwError, match=r"in\.nc at time = 2001-05-01: no good"):
        map_steps(file, "out.nc", each(fail_late), overwrite=True)
    assert (tmp_path / "out.nc").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.nc", "out.nc"]


def test_a_warning_is_not_repeated_at_every_step():
    def warn(sky):
        warnings.warn(f"{sky.metadata['step']} pixels are odd", S2dwWarning, stacklevel=1)

    with pytest.warns(S2dwWarning) as caught:
        measure_steps(open_signal(save(stack(), "in.nc"), select="all"), each(warn))
    assert len(caught) == 1


@pytest.mark.parametrize("time_is_last", [False, True])
def test_ten_times_the_steps_take_no_more_memory(time_is_last, monkeypatch):
    monkeypatch.setattr(interleave, "BLOCK_VALUES", 2**14)

    def peak(steps):
        values = np.ones((steps, 12 * 32**2), "f4")
        np.save("in.npy", values.T if time_is_last else values)
        file = open_signal("in.npy", ordering="ring", select="all")
        tracemalloc.start()
        map_steps(file, "out.npy", DOUBLED, overwrite=True)
        _, most_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most_bytes

    assert peak(50) < 1.2 * peak(5)
