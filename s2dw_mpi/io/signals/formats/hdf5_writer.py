"""Writes maps as HDF5, with theta and phi."""

from pathlib import Path
from typing import Any

from s2dw_mpi.io.containers import hdf5
from s2dw_mpi.io.signals.loader import angle_period, maker, units_and_frame, vector_names
from s2dw_mpi.io.signals.stated_beam import beam_attributes
from s2dw_mpi.io.signals.writing import arrange, arrangement_in_file, ordering_name
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.io.storage.rows import Extent
from s2dw_mpi.sphere import SkyMap


def write_map(output: Output, sky: SkyMap, *, nested: bool) -> None:
    arrangement = arrangement_in_file(sky)
    stored = arrange(sky, arrangement, nested=nested)

    def lay_out(path: Path) -> Extent:
        attributes: dict[str, Any] = {"grid": sky.grid.name, "spin": sky.spin}
        attributes |= units_and_frame(sky.metadata) | maker(sky.metadata)
        attributes |= beam_attributes(sky.metadata) | angle_period(sky.metadata)
        if sky.spin == 1:
            attributes |= vector_names(sky.metadata)
        with hdf5.writable(path, "w") as file:
            dataset = hdf5.reserve(file, "map", stored.shape, sky.values.dtype)
            if arrangement:
                theta, phi = arrangement.angles()
                hdf5.attach_scales(dataset, {"theta": theta, "phi": phi})
            else:
                attributes |= {"nside": sky.grid.nside, "ordering": ordering_name(nested=nested)}
            hdf5.put_attributes(dataset, attributes)
            return hdf5.extent_of(dataset)

    stored.write(output, output.on_root(lay_out))
