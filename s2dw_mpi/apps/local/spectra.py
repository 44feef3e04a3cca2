"""The local power, correlation and admittance of fields, by depth."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.apps.common.filling import SmoothFills
from s2dw_mpi.apps.common.wavelengths import extent_of
from s2dw_mpi.errors import S2dwError, require_number
from s2dw_mpi.io import NewAxis, SignalFile, as_dataset, map_steps
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, radius_in_km, require_one_frame
from s2dw_mpi.transform import as_alm
from s2dw_mpi.wavelets import Depth, FilterBank, Wavelets, depths_of

from .depths import LocalProducts, ratio
from .labelling import metadata_by_quantity
from .stacks import at_steps_of, open_stack

# Below this share of a depth's largest power, the local mean is lost in the Gaussian's cut-off.
LEAST_RELATIVE_POWER = 1e-10
# And below this share of the whole field's mean square, a depth holds only rounding errors.
ROUNDING_POWER = 1e-26


@dataclass(frozen=True)
class LocalSpectra:
    """The result of `local_spectra`.

    Attributes:
        maps: For each quantity, its maps by depth j. One field gives "power". Two also give
            "power_against", "correlation" and "admittance". Of a stack, each is a DataArray.
        axis: The depths, with their ranges of l and their wavelengths, for `map_steps`.
        stack: If the field had times or levels, the Dataset of them all.
    """

    maps: Mapping[str, Mapping[int, Any]] = field(repr=False)
    axis: NewAxis = field(repr=False)
    stack: Any = field(default=None, repr=False)

    @property
    def report(self) -> dict[str, Any]:
        """A row for each depth, with its "l_min", "l_peak", "l_max" and "wavelength" in km."""
        columns = {"depth": self.axis.values, **self.axis.coordinates}
        values = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
        return {"depths": [dict(zip(columns, row, strict=True)) for row in values]}

    def to_xarray(self) -> Any:
        """Returns the quantities as a Dataset along depth, whole on every rank."""
        return as_dataset(_as_lists(self), self.axis) if self.stack is None else self.stack


def _as_lists(spectra: LocalSpectra) -> dict[str, list[SkyMap]]:
    return {name: list(by_depth.values()) for name, by_depth in spectra.maps.items()}


def local_spectra(
    field: Signal | Field,
    wavelets: FilterBank | None = None,
    *,
    against: Signal | Field = None,
    width: float = _defaults.LOCAL_SPECTRA_WIDTH,
    grid: Grid | None = None,
    radius: float | str | None = None,
    threads: int = 1,
) -> LocalSpectra:
    """Maps the power of a field at each depth, and its correlation and admittance with another.

    Write f and g for a depth's band of the field and of the other one, and <.> for the mean under a
    Gaussian about each place. The power is <f f>, the correlation <f g> / sqrt(<f f> <g g>), and
    the admittance <f g> / <f f>. The powers of all the depths and of the scaling part, averaged
    over the sphere, add up to the field's mean square.

    Args:
        field: A `Field`, or a signal in any form that it takes, such as topography. Every time
            and level of a DataArray is taken, with the other field at the same steps.
        wavelets: Their kernels are the bands, and their orientations are not used. By default,
            `Wavelets` with the lower of the fields' band limits.
        against: The other field, such as gravity, on any grid or as a_lm. The gaps of each field
            are masked in both, filled smoothly, and left out of the means.
        width: The Gaussian's full width at half maximum, in wavelengths of each depth, from 1.
        grid: That of the maps. By default the field's, or else the other's, or else equiangular.
        radius: The planet's, for the wavelengths: in km, or as text with a unit. By default, the
            one that either field's model states, or else the Earth's.
        threads: Threads on each rank.

    Returns:
        The maps, which have the fields' gaps. A ratio also has gaps where a field has no power.

    Raises:
        S2dwError: If the fields differ in frame or spin, have no data in common, or do not reach
            the wavelets' band limit.

    Example:
        >>> relief = np.random.default_rng(0).normal(size=12 * 8**2)
        >>> result = local_spectra(relief, against=-0.1 * relief)
        >>> result.report["depths"][1]["l_peak"]
        8
        >>> np.allclose(result.maps["admittance"][1].values, -0.1)
        True
    """
    stack = open_stack(field)
    first = stack or Field(field)
    fields: list[Any] = [first]
    if against is not None:
        other = at_steps_of(stack or field, against)
        has_steps = isinstance(other, SignalFile) and other.steps
        fields.append(other if stack and has_steps else Field(other, first.comm))
    band_limit = min(each.band_limit for each in fields)
    if wavelets is None:
        wavelets = Wavelets(band_limit, 1)
    planet = fields if radius is None else radius
    plan = LocalAnalysis(wavelets, width=width, grid=grid, radius=planet, threads=threads)
    return _spectra_of_steps(plan, fields) if stack else plan.apply(*fields)


def _spectra_of_steps(plan: "LocalAnalysis", sources: list[Any]) -> LocalSpectra:
    """The first source is an open stack. A second is another, or a `Field` for every step."""
    fixed = [source for source in sources if isinstance(source, Field)]
    files = [source for source in sources if not isinstance(source, Field)]

    def maps_of(*signals: Signal) -> dict[str, list[SkyMap]]:
        return _as_lists(plan.apply(*map(Field, signals), *fixed))

    def compute_batch(*batches: list[Signal]) -> list[dict[str, list[SkyMap]]]:
        return list(map(maps_of, *batches))

    dataset = map_steps(files, None, lambda _: compute_batch, new_axes=[plan.axis])
    labels = np.asarray(plan.axis.values).tolist()
    depth = "wavelet_depth" if "wavelet_depth" in dataset.dims else "depth"  # See `NewAxis`.
    maps = {}
    for name, array in dataset.items():
        maps[name] = {label: array.sel({depth: label}) for label in labels}
    return LocalSpectra(maps, plan.axis, dataset)


class LocalAnalysis:
    """A plan for `local_spectra`, for many fields. It keeps the fill of their gaps.

    Args:
        wavelets: As for `local_spectra`, but they must be given.
        width: As for `local_spectra`.
        grid: Likewise.
        radius: Likewise. Or a list of signals or open files, for the radius that a model states.
        threads: Threads on each rank.

    Attributes:
        axis: The depths that hold any degree, with their ranges of l and their wavelengths, as
            `map_steps` takes them.

    Raises:
        S2dwError: If an argument is not valid.
    """

    def __init__(
        self,
        wavelets: FilterBank,
        *,
        width: float = _defaults.LOCAL_SPECTRA_WIDTH,
        grid: Grid | None = None,
        radius: Any = None,
        threads: int = 1,
    ) -> None:
        if not isinstance(wavelets, FilterBank):
            raise S2dwError(
                f"`wavelets` must be Wavelets, not {type(wavelets).__name__}; pass a second field "
                "as `against`"
            )
        if grid is not None and not isinstance(grid, Grid):
            raise S2dwError(f"`grid` must be a Grid, not {grid!r}; see Grid.for_band_limit")
        if grid and not grid.is_healpix and grid.band_limit < wavelets.band_limit:
            raise S2dwError(
                f"{grid!r} holds l < {grid.band_limit}, and the maps need l < {wavelets.band_limit}"
            )
        self._band_limit = wavelets.band_limit
        self._depths = depths_of(wavelets)
        if not self._depths:
            raise S2dwError(f"at B = {self._band_limit}, no depth holds any degree")
        self._width = require_number("`width`", width, 1, strict=False)
        self._grid = grid
        self._threads = threads
        self._fills = [SmoothFills(self._band_limit, threads) for _ in range(2)]
        self.axis = NewAxis.of_depths(self._depths, radius_in_km(radius))

    def apply(self, field: Field, against: Field | None = None) -> LocalSpectra:
        """Maps the local spectra of one field, or of two.

        Args:
            field: As for `local_spectra`.
            against: Likewise.

        Returns:
            The maps of each quantity at each depth.

        Raises:
            S2dwError: As `local_spectra` does.
        """
        originals = [field] if against is None else [field, against]
        for each in originals:
            self._check(each)
        template = next((each for each in originals if each.grid), field)
        grid = self._grid or template.grid or Grid.for_band_limit("equiangular", self._band_limit)
        blank = SkyMap(grid, field.comm)
        for each in originals:
            blank = blank.masked(each.mask)

        fields = originals if against is None else _with_common_gaps(field, against)
        self._warn_of_extent(fields[0])
        alms = list(map(self._alm_of, fields, self._fills))
        mean_squares = [alm.dot(alm) / (4 * np.pi) for alm in alms]
        metadata = metadata_by_quantity(originals, template)
        maps: dict[str, dict[int, SkyMap]] = {name: {} for name in metadata}
        for depth in self._depths:
            means = self._mean_products(depth, alms, fields[0].mask, grid)
            for name, values in _quantities(means, mean_squares, Ranks(field.comm)).items():
                sky = blank.with_values(values, **metadata[name])
                sky.observed = blank.observed
                maps[name][depth.label] = sky.masked()
        return LocalSpectra(maps, self.axis)

    def _check(self, field: Field) -> None:
        for what in ("beam", "noise", "frequency"):
            field.warn_of_unused(what, "local spectra are those of the values as they are")
        is_healpix = field.grid is not None and field.grid.is_healpix
        limit = field.sky.grid.highest_band_limit if is_healpix else field.band_limit
        if limit < self._band_limit:
            name = field.metadata.get("source", "a field")
            raise S2dwError(
                f"the wavelets have B = {self._band_limit}, and {name} holds only l < {limit}; "
                "lower `band_limit`"
            )

    def _warn_of_extent(self, field: Field) -> None:
        extent = extent_of(field)
        too_long = [str(depth.label) for depth in self._depths if depth.wavelength > extent]
        if too_long:
            Ranks(field.comm).warn(
                f"the data span about {np.degrees(extent):.3g} degrees, less than a wavelength of "
                f"the depths {', '.join(too_long)}, whose maps depend on how the data are continued"
            )

    def _alm_of(self, field: Field, fills: SmoothFills) -> DistributedAlm:
        if field.grid is None:
            return field.alm(self._band_limit)
        (filled,) = fills.of([field])
        fitted = self._band_limit
        if field.grid.is_healpix:  # A fit that stopped early would take high degrees for low ones.
            fitted = max(fitted, field.grid.band_limit)
        return as_alm(filled, fitted, threads=self._threads).resized(self._band_limit)

    def _mean_products(
        self, depth: Depth, alms: list[DistributedAlm], mask: SkyMap | None, grid: Grid
    ) -> list[np.ndarray]:
        products = LocalProducts(
            depth,
            self._width,
            grid,
            least_band_limit=mask.grid.highest_band_limit if mask else 1,
            comm=alms[0].comm,
            threads=self._threads,
        )
        return products.of(alms, mask)


def _with_common_gaps(first: Field, second: Field) -> list[Field]:
    """Both are then filled alike, so that a multiple of a field stays that multiple."""
    require_one_frame(first, second)
    kinds = [(each.signal.parts, each.signal.spin) for each in (first, second)]
    if kinds[0] != kinds[1]:
        raise S2dwError(
            f"{first!r} and {second!r} are not of one kind; both must be real, or have one spin"
        )
    try:
        return [Field(first, mask=second.mask), Field(second, mask=first.mask)]
    except S2dwError as error:
        raise S2dwError(f"with the gaps of both fields, {error}") from None


def _quantities(
    means: list[np.ndarray], mean_squares: list[float], ranks: Ranks
) -> dict[str, np.ndarray]:
    """From the means of f f, and of g g and f g if there are two fields."""
    power = means[0].clip(0)
    if len(means) == 1:
        return {"power": power}
    power_against = means[1].clip(0)
    cross = means[2]
    has_power = _is_significant(power, mean_squares[0], ranks)
    both_have_power = has_power & _is_significant(power_against, mean_squares[1], ranks)
    amplitudes = np.sqrt(power) * np.sqrt(power_against)
    return {
        "power": power,
        "power_against": power_against,
        "correlation": ratio(cross, amplitudes, both_have_power).clip(-1, 1),
        "admittance": ratio(cross, power, has_power),
    }


def _is_significant(power: np.ndarray, mean_square: float, ranks: Ranks) -> np.ndarray:
    largest = float(ranks.max(np.nanmax(power, initial=0)))
    return power > max(LEAST_RELATIVE_POWER * largest, ROUNDING_POWER * mean_square)
