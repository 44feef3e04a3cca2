"""The memory that the scattering transform needs, and the refusal of what cannot fit."""

import math

from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import Grid
from s2dw_mpi.wavelets import FilterBank

from .covariances import finest_first
from .depth import sampled_band_limit

TABLE_COPIES = 8  # of the table of all products, while its repeats are found by sorting
WORKING_MEMORY = 1.4  # The transforms of a depth take this times the size of its coefficients.
FLOAT_BYTES = 8
FEWER_STATISTICS = "take fewer depths with `max_depth`; or fewer fields or orientations"


def table_shape(wavelets: FilterBank, fields: int) -> tuple[int, ...]:
    """That of the products in `covariances_of`."""
    depths = len(wavelets.depths)
    orientations = len(wavelets.chi)
    sources = 1 + depths * orientations
    return fields, fields, depths, orientations, sources, sources


def depth_bytes(wavelets: FilterBank, fields: int, oversample: int) -> list[int]:
    """The size of the coefficients of all the sources at each depth, from the finest."""
    orientations = len(wavelets.chi)
    sizes = []
    for finer_depths, place in enumerate(finest_first(wavelets)):
        sources = fields * (1 + orientations * finer_depths)
        band_limit = sampled_band_limit(wavelets, wavelets.depths[place], oversample)
        samples = math.prod(Grid.for_band_limit("equiangular", band_limit).shape)
        sizes.append(sources * orientations * samples * _value_bytes(wavelets))
    return sizes


def map_bytes(wavelets: FilterBank, fields: int, oversample: int, *, gradient: bool) -> float:
    """What the ranks share among them. A gradient holds every depth at once."""
    sizes = depth_bytes(wavelets, fields, oversample)
    largest = max(sizes, default=0)
    others = sum(sizes) - largest if gradient else 0
    return WORKING_MEMORY * largest + others


def require_table(ranks: Ranks, wavelets: FilterBank, fields: int) -> int:
    """Refuses a C11 that cannot fit on every rank, or else returns the bytes that it takes."""
    size = TABLE_COPIES * math.prod(table_shape(wavelets, fields)) * _value_bytes(wavelets)
    what = f"C11 at {len(wavelets.depths)} depths and {len(wavelets.chi)} orientations"
    if fields > 1:
        what += f", for {fields} fields,"
    require_memory(ranks, what, lambda _: size, advice=FEWER_STATISTICS)
    return size


def _value_bytes(wavelets: FilterBank) -> int:
    return FLOAT_BYTES if wavelets.is_real else 2 * FLOAT_BYTES
