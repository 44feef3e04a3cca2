"""Reduces a transform to its sizes, from which `parallel/` chooses a layout and predicts costs."""

from collections.abc import Sequence

from s2dw_mpi.parallel.workload import BLOCK, DepthLoad, PotentialLoad, Workload
from s2dw_mpi.sphere.description import Description

from .channels import DepthChannels
from .live_orders import mean_length
from .potentials import LEAST_M_PER_ORDER, Potential
from .theta_rule import circle_size


def workload_of(
    description: Description,
    channels: dict[int, DepthChannels],
    potentials: dict[int, list[Potential]],
    depths: Sequence[int],
    count: int,
) -> Workload:
    """The work of `count` signals, leaving out the depths whose filters hold no degree."""
    loads = [
        _depth_load(description, depth, channels[depth], potentials[depth], count)
        for depth in depths
        if channels[depth].fields
    ]
    loads.sort(key=lambda load: load.band_limit, reverse=True)
    highest_derived_order = max((load.orders[0] for load in loads if load.potentials), default=0)
    return Workload(
        depths=tuple(loads),
        signals=count * description.parts,
        first_derived_block=LEAST_M_PER_ORDER * highest_derived_order // BLOCK,
    )


def _depth_load(
    description: Description,
    depth: int,
    channels: DepthChannels,
    potentials: list[Potential],
    count: int,
) -> DepthLoad:
    grid = description.grid(depth)
    band_limit = description.wavelets.depth_band_limit(depth)
    fields = len(channels.fields)
    series = count * description.parts * fields
    is_real = description.dtype == float
    return DepthLoad(
        depth=depth,
        start=channels.start,
        band_limit=band_limit,
        orders=tuple(channel.order for channel in reversed(channels.channels)),
        fields=fields,
        potentials=tuple(PotentialLoad(each.order, len(each.profile)) for each in potentials),
        rings=grid.rings,
        circle=circle_size(grid, band_limit),
        samples=count * description.depth_bytes(depth) // 8,
        spectra=series * grid.rings * mean_length(band_limit, channels.order),
        in_place=is_real and fields == len(grid.chi) and not grid.is_healpix,
    )
