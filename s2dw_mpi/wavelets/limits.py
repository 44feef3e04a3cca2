"""The largest wavelet families, and the checks that refuse a larger one before any work."""

from s2dw_mpi.errors import require_integer
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.parallel.resources import require_memory_on_one_rank

MAX_BAND_LIMIT = 65536
MAX_AZIMUTHAL_BAND_LIMIT = 2048
MAX_DEPTHS = 2000


def require_band_limit(band_limit: object) -> int:
    return require_integer("the band limit B (`band_limit`)", band_limit, 2, MAX_BAND_LIMIT)


def require_band_limits(band_limit: object, azimuthal_band_limit: object) -> tuple[int, int]:
    """Returns B and N as integers, if they are in range."""
    limit = require_band_limit(band_limit)
    name = "the azimuthal band limit N (`azimuthal_band_limit`)"
    highest = min(limit, MAX_AZIMUTHAL_BAND_LIMIT)
    return limit, require_integer(name, azimuthal_band_limit, 1, highest)


def require_room(what: str, size: float, remedy: str = "lower `band_limit`") -> None:
    """Refuses tables of `size` bytes that would not fit. Every rank holds all of them."""
    require_memory_on_one_rank(f"tabulating {what}", size, remedy)


def warn_unused(keyword: str, reason: str) -> None:
    Ranks().warn(f"`{keyword}` is unused, because {reason}")
