"""Grids: where their rings lie, how their samples are ordered, and their quadrature."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import ducc0
import numpy as np

from s2dw_mpi._choices import GRIDS
from s2dw_mpi.errors import S2dwError, require_choice, require_integer
from s2dw_mpi.parallel.team import share

from .quadrature import PI, circle_weights, gauss_legendre

# These have twice the rings that they need, so a weight for each ring integrates exactly.
OVERSAMPLED = ("s2dw", "driscoll-healy")
MAX_NSIDE = 32768
MOST_SAMPLES = 32 * MAX_NSIDE  # Along one axis. It is four times what any band limit needs.
# A last column repeats the first if it is this much nearer to it than their neighbours are.
_REPEAT_TOLERANCE = 1e-3
# The name of the equiangular grid whose longitudes are at the centres of cells too.
CELL_CENTRED = "cell-centred"


class Circle(NamedTuple):
    """Equally spaced rings, continued over the poles round a great circle."""

    points: int
    offset: float  # of the first ring from the north pole, in steps


@dataclass(frozen=True)
class Grid:
    """Rings from north to south, each with equally spaced longitudes.

    A HEALPix grid comes from `Grid.healpix`. Its samples are a flat array in RING order, and its
    `theta`, `phi` and `weights` have a value for each pixel.

    Args:
        name: Says where ring t lies. Its colatitude is pi (t + 1/2) / rings for "equiangular",
            and for "s2dw", which has twice the rings that it needs; pi (2t + 1) / (2 rings - 1)
            for "mw"; pi t / (rings - 1) for "pole-to-pole"; pi t / rings for "driscoll-healy"; and
            a root of the Legendre polynomial for "gauss-legendre". "cell-centred" is "equiangular"
            with a `phi0` of half a step, unless another is given.
        rings: How many rings there are.
        longitudes: How many samples each ring has.
        phi0: The longitude of a ring's first sample, in radians east.
        chi: For a grid of wavelet coefficients, the orientations in radians.

    Raises:
        S2dwError: If there is no grid of that name and size.

    Example:
        >>> grid = Grid("pole-to-pole", rings=5, longitudes=8)
        >>> np.degrees(grid.theta).round().tolist()
        [0.0, 45.0, 90.0, 135.0, 180.0]
        >>> grid.band_limit
        4
    """

    name: str
    rings: int
    longitudes: int
    phi0: float = 0.0
    chi: np.ndarray = field(default_factory=lambda: np.zeros(1), compare=False, repr=False)

    def __post_init__(self) -> None:
        require_choice("the grid", self.name, (*GRIDS, CELL_CENTRED))
        fewest_rings = 2 if self.name in ("pole-to-pole", *OVERSAMPLED) else 1
        require_integer(
            f"the number of rings of the {self.name} grid", self.rings, fewest_rings, MOST_SAMPLES
        )
        require_integer("the number of longitudes", self.longitudes, 1, MOST_SAMPLES)
        if self.name == CELL_CENTRED:
            object.__setattr__(self, "name", "equiangular")
            object.__setattr__(self, "phi0", self.phi0 or np.pi / self.longitudes)
        if self.is_healpix and (self.rings + 1 != self.longitudes or self.longitudes % 4):
            raise S2dwError("make a HEALPix grid with Grid.healpix(nside)")

    @classmethod
    def healpix(cls, nside: int) -> "Grid":
        """Makes a HEALPix grid.

        Args:
            nside: Its resolution, which need not be a power of two.

        Returns:
            The grid of 12 nside^2 pixels.

        Raises:
            S2dwError: If `nside` is no integer from 1 to 32768.

        Example:
            >>> grid = Grid.healpix(16)
            >>> grid.shape, grid.band_limit
            ((3072,), 32)
        """
        nside = require_integer("nside", nside, 1, MAX_NSIDE)
        return cls("healpix", 4 * nside - 1, 4 * nside)

    @classmethod
    def for_band_limit(cls, name: str, band_limit: int, chi: np.ndarray | None = None) -> "Grid":
        """Makes the standard grid of a kind for signals with l below a band limit.

        Args:
            name: One of the constructor's names, or "healpix".
            band_limit: B.
            chi: The orientations, if it is to hold wavelet coefficients.

        Returns:
            A grid that samples such signals exactly. Or for "healpix", the coarsest whose nside
            is a power of two, at least 2, and at least B / 2.

        Raises:
            S2dwError: If there is no grid of that name, or B is out of range.

        Example:
            >>> Grid.for_band_limit("mw", 32)
            Grid('mw', rings=32, longitudes=63)
            >>> Grid.for_band_limit("healpix", 100)
            Grid.healpix(64)
        """
        band_limit = require_integer("the band limit", band_limit, 1, 2 * MAX_NSIDE)
        require_choice("the grid", name, (*GRIDS, CELL_CENTRED))
        rings, longitudes = _standard_size(name, band_limit)
        if chi is None:
            return cls(name, rings, longitudes)
        return cls(name, rings, longitudes, chi=chi)

    @classmethod
    def for_signal(
        cls,
        metadata: Mapping[str, Any],
        band_limit: int,
        name: "Grid | str | None" = None,
        nside: int | None = None,
    ) -> "Grid":
        """Chooses the grid on which to make a map of a signal.

        Args:
            metadata: The signal's. A signal that came from a map remembers its grid there.
            band_limit: The signal's, which sets the size of any other grid.
            name: The kind of grid. Without one or an original, it is HEALPix. A `Grid` is
                returned as it is.
            nside: Asks for HEALPix at this resolution.

        Returns:
            The grid that the signal came on, unless another kind or resolution is asked for.

        Raises:
            S2dwError: If there is no grid of that name or resolution.
        """
        if nside is not None:
            return cls.healpix(nside)
        if isinstance(name, Grid):
            return name
        original_name = metadata.get("map_grid", "healpix")
        if name == CELL_CENTRED and original_name == "equiangular" and metadata.get("map_phi0"):
            name = original_name
        # A signal that has been on several grids may remember each. `map_grid` names the last.
        if name in (None, original_name) and original_name != "healpix" and "map_shape" in metadata:
            rings, longitudes = metadata["map_shape"]
            return cls(original_name, rings, longitudes, metadata.get("map_phi0", 0.0))
        if name in (None, "healpix") and "nside" in metadata:
            return cls.healpix(metadata["nside"])
        return cls.for_band_limit(name or "healpix", band_limit)

    @property
    def is_healpix(self) -> bool:
        """Whether this is a HEALPix grid."""
        return self.name == "healpix"

    @property
    def nside(self) -> int:
        """The resolution of a HEALPix grid."""
        if not self.is_healpix:
            raise AttributeError(f"the {self.name} grid has no nside")
        return self.longitudes // 4

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a map: (rings, longitudes), or (pixels,) on HEALPix."""
        return (12 * self.nside**2,) if self.is_healpix else (self.rings, self.longitudes)

    @property
    def band_limit(self) -> int:
        """The largest B that it samples exactly; for HEALPix, the customary 2 nside."""
        if self.is_healpix:
            return 2 * self.nside
        if self.name in OVERSAMPLED:
            limit_in_theta = self.rings // 2
        elif self.name == "pole-to-pole":
            limit_in_theta = self.rings - 1
        else:
            limit_in_theta = self.rings
        limit_in_phi = (self.longitudes + 1) // 2
        return min(limit_in_theta, limit_in_phi)

    @property
    def highest_band_limit(self) -> int:
        """A map on this grid determines no degree from this one up. For HEALPix it is 3 nside."""
        return 3 * self.nside if self.is_healpix else self.band_limit

    @cached_property
    def theta(self) -> np.ndarray:
        """The colatitude of each ring, or of each HEALPix pixel, in radians."""
        theta, _ = self.angles(slice(None))
        return theta.ravel()

    @cached_property
    def phi(self) -> np.ndarray:
        """The longitude of each column, or of each HEALPix pixel, in radians."""
        _, phi = self.angles(slice(None))
        return phi.ravel()

    @property
    def weights(self) -> np.ndarray:
        """The solid angle of a sample on each ring. A sum with them is an integral."""
        if self.is_healpix:
            return np.broadcast_to(self._ring_weights[0], self.shape)
        return self._ring_weights

    def rows(self, rank: int, size: int) -> slice:
        """Returns the rings, or the HEALPix pixels, that `rank` holds if there are `size` ranks."""
        rings = share(self.rings, size, rank)
        return slice(self._first_row(rings.start), self._first_row(rings.stop))

    def areas(self, rows: slice) -> np.ndarray:
        """Returns the `weights` of some `rows`, shaped to multiply a map's values there."""
        return self.weights[rows] if self.is_healpix else self.weights[rows, None]

    def angles(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Returns theta and phi of some `rows`, shaped to broadcast over a map's values there."""
        if self.is_healpix:
            pixels = np.arange(*rows.indices(self.shape[0]))
            angles = self._base.pix2ang(pixels) if len(pixels) else np.empty((0, 2))
            return angles[:, 0], angles[:, 1]
        theta = self._ring_theta[rows, None].astype(float)
        phi = self.phi0 + 2 * np.pi * np.arange(self.longitudes) / self.longitudes
        return theta, phi

    def __repr__(self) -> str:
        if self.is_healpix:
            return f"Grid.healpix({self.nside})"
        offset = f", phi0={self.phi0}" if self.phi0 else ""
        return f"Grid({self.name!r}, rings={self.rings}, longitudes={self.longitudes}{offset})"

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out what is cached, since ducc0's objects do not pickle."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _first_row(self, ring: int) -> int:
        """Where a ring begins on a map's first axis: on HEALPix, the pixels to the north of it."""
        if not self.is_healpix:
            return ring
        nside = self.nside
        if ring < nside:  # the northern cap, whose rings have 4, 8, 12, ... pixels
            return 2 * ring * (ring + 1)
        if ring > 3 * nside:  # the southern cap, which mirrors it
            return 12 * nside * nside - self._first_row(self.rings - ring)
        pixels_in_cap = 2 * nside * (nside - 1)
        return pixels_in_cap + 4 * nside * (ring + 1 - nside)

    def _ring_size(self, ring: int) -> int:
        if self.is_healpix:
            return self._first_row(ring + 1) - self._first_row(ring)
        return self.longitudes

    def _local_shape(self, rows: slice) -> tuple[int, ...]:
        return (rows.stop - rows.start, *self.shape[1:])

    @cached_property
    def _base(self) -> Any:
        return ducc0.healpix.Healpix_Base(self.nside, "RING")

    @cached_property
    def _circle(self) -> Circle | None:
        """It is None if the rings are not equally spaced."""
        return {
            "equiangular": Circle(points=2 * self.rings, offset=0.5),
            "s2dw": Circle(points=2 * self.rings, offset=0.5),
            "mw": Circle(points=2 * self.rings - 1, offset=0.5),
            "pole-to-pole": Circle(points=2 * self.rings - 2, offset=0.0),
            "driscoll-healy": Circle(points=2 * self.rings, offset=0.0),
        }.get(self.name)

    @cached_property
    def _gauss_legendre(self) -> tuple[np.ndarray, np.ndarray]:
        return gauss_legendre(self.rings)

    @cached_property
    def _ring_phi0(self) -> np.ndarray:
        if self.is_healpix:
            return self._base.sht_info()["phi0"]
        return np.full(self.rings, self.phi0)

    @cached_property
    def _ring_theta(self) -> np.ndarray:
        """Each ring's colatitude. It is in extended precision, except on HEALPix."""
        if self.is_healpix:
            return self._base.sht_info()["theta"]
        if self._circle:
            return 2 * PI * (np.arange(self.rings) + self._circle.offset) / self._circle.points
        nodes, _ = self._gauss_legendre
        return nodes

    @cached_property
    def _ring_sines(self) -> np.ndarray:
        from_nearer_pole = np.minimum(self._ring_theta, PI - self._ring_theta)
        return np.sin(from_nearer_pole.astype(float))

    @property
    def _pole_factors(self) -> np.ndarray:
        """1/2 for a ring on a pole, which the great circle crosses once and not twice."""
        factors = np.ones(self.rings)
        if self.name == "pole-to-pole":
            factors[0] = 0.5
        if self.name in ("mw", "pole-to-pole"):
            factors[-1] = 0.5
        return factors

    @cached_property
    def _ring_weights(self) -> np.ndarray:
        """The solid angle of one sample on each ring."""
        if self.is_healpix:
            return np.full(self.rings, 4 * np.pi / self.shape[0])
        step_in_phi = 2 * np.pi / self.longitudes
        if self._circle is None:
            _, weights = self._gauss_legendre
            return weights * step_in_phi
        points, offset = self._circle
        # Samples half a step from the pole all lie on zeros of the Nyquist frequency's cosine.
        degree = points // 2 if offset == 0 else (points - 1) // 2
        weights = circle_weights(points, offset=offset, degree=degree)[: self.rings]
        if self.name == "driscoll-healy":
            # The highest even frequency is free, and is set so that the poles have no weight.
            highest = self.rings - self.rings % 2
            weights -= weights[0] * np.cos(highest * self._ring_theta).astype(float)
        return weights * self._pole_factors * step_in_phi


def _standard_size(name: str, band_limit: int) -> tuple[int, int]:
    """The rings and longitudes. Where a grid's definition leaves them free, they suit the FFT."""
    fewest_longitudes = 2 * band_limit - 1
    fast_longitudes = ducc0.fft.good_size(fewest_longitudes, True)
    fast_rings = ducc0.fft.good_size(band_limit, True)
    next_power_of_two = 1 << (band_limit - 1).bit_length()
    nside = max(2, next_power_of_two // 2)
    return {
        "equiangular": (fast_rings, fast_longitudes),
        CELL_CENTRED: (band_limit, 2 * band_limit),
        "s2dw": (2 * band_limit, fewest_longitudes),
        "mw": (band_limit, fewest_longitudes),
        "gauss-legendre": (band_limit, fast_longitudes),
        "pole-to-pole": (band_limit + 1, 2 * band_limit),
        "driscoll-healy": (2 * band_limit, 4 * band_limit),
        "healpix": (4 * nside - 1, 4 * nside),
    }[name]


def repeats_first_column(rows: np.ndarray, rings: int, name: str) -> bool:
    """Whether some rows of an array on a named grid show that it ends at 360 degrees."""
    width = rows.shape[1]
    # On whole cells, a field that is symmetric about longitude 0 ends as it begins.
    if name in ("equiangular", CELL_CENTRED) and width % rings == 0:
        return False

    values = np.ma.filled(rows * 1.0, np.nan)
    has_data = np.isfinite(values)
    if not np.array_equal(has_data[:, 0], has_data[:, -1]):
        return False
    if not has_data[:, 0].any():
        # Two columns of gaps are alike wherever they lie, so only the shape can tell.
        spans_poles = name == "pole-to-pole" or (name == "driscoll-healy" and rings % 2 == 1)
        steps = rings - 1 if spans_poles else rings
        return width - 1 in (steps, 2 * steps)

    def distance_from_first(place: int) -> float:
        first, other = np.nan_to_num(values[has_data[:, 0]][:, [0, place % width]]).T
        return np.abs(other - first).max()

    to_last = distance_from_first(-1)
    to_neighbours = min(distance_from_first(1), distance_from_first(-2))
    if to_last < _REPEAT_TOLERANCE * to_neighbours:
        return True
    # The values of a zonal field cannot show it, but pyshtools' extended shapes do.
    is_extended = name == "driscoll-healy" and rings % 2 == 1 and width in (rings, 2 * rings - 1)
    return bool(is_extended and to_last == 0)


def grid_metadata(grid: Grid) -> dict[str, object]:
    """What lets `Grid.for_signal` give back the grid that a map came on."""
    if grid.is_healpix:
        return {"map_grid": grid.name, "nside": grid.nside}
    return {"map_grid": grid.name, "map_shape": grid.shape, "map_phi0": grid.phi0}


def layout_metadata(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that say which grid a signal came on, and how its file's array lay there."""
    return {key: value for key, value in metadata.items() if key.startswith(("map_", "nside"))}


def metadata_on(grid: Grid, metadata: Mapping[str, Any]) -> dict[str, Any]:
    """A map's metadata with its grid. A patch or an order of rows on another grid is dropped."""
    came_on_another = "map_shape" in metadata and Grid.for_signal(metadata, band_limit=1) != grid
    stale = layout_metadata(metadata) if came_on_another else {}
    return {key: value for key, value in metadata.items() if key not in stale} | grid_metadata(grid)
