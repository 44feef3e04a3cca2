"""The scattering covariances and their gradient on plain arrays, for JAX and PyTorch."""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.apps import Covariances, ScatteringTransform
from s2dw_mpi.apps.textures.sizes import map_bytes
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field
from s2dw_mpi.observed.gaps import Filler
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.sphere.alm_layout import alm_size
from s2dw_mpi.transform import Transform
from s2dw_mpi.transform.array_kinds import (
    AlmArray,
    Arrays,
    Form,
    MapArray,
    incoming_alm,
    outgoing_alm,
)
from s2dw_mpi.transform.linear_maps import LinearMap, maps_of
from s2dw_mpi.transform.operations import ONE_CALL, Apply, Operation, is_complex, shapes_of
from s2dw_mpi.wavelets import FilterBank

# Forward passes that wait for their gradients may hold this much, which a laptop can spare.
WAITING_BYTES = 2**30
FIRST_GRADIENTS_ONLY = (
    "scattering has first derivatives in reverse mode only, and neither forward mode nor second "
    "derivatives; use grad, vjp, jacrev or backward, once"
)


@dataclass(frozen=True)
class DifferentiableScattering:
    """The scattering transform for one framework. The attributes are as in `Differentiable`."""

    as_array: Callable[[Any], Any]
    run: Callable[..., Sequence[Any]]

    def scattering(
        self, plan: ScatteringTransform, *fields: Any, grid: Grid | str | None = None
    ) -> Covariances:
        """Computes the scattering covariances of real fields, on the CPU and in one process.

        Args:
            plan: A plan without a communicator.
            *fields: Each field, or one list of them. A complex array is a_lm in healpy's order. A
                real one is a map: HEALPix pixels in RING order, or (theta, phi). Any axes before
                those are a batch, which the fields share. If the plan has a mask, a map's gaps are
                filled as `apps.scattering` fills them, whatever they hold. a_lm are not filled.
            grid: The grid of (theta, phi) arrays, or its name.

        Returns:
            S1, P00, C01 and C11 as `plan.covariances` gives them, after the axes of the batch, and
            in the precision of the fields. Entries that are not defined are NaN, and add nothing
            to a gradient. All are NaN, with a warning, if a field's data hold NaN, infinity or
            UNSEEN.

        Raises:
            S2dwError: If the plan has a communicator, there is no field, or a field's shape fits
                neither the plan's B nor its grid.
        """
        if len(fields) == 1 and isinstance(fields[0], list | tuple):
            fields = tuple(fields[0])
        arrays = [self.as_array(field) for field in fields]
        return Covariances(*self.run(_scatter, arrays, plan, grid))


@dataclass(frozen=True)
class MapWithGaps(MapArray):
    """A real map whose gaps are filled before it is fitted, so what they hold has no effect."""

    filler: Filler

    def is_valid(self, array: np.ndarray) -> bool:
        return super().is_valid(array[self.filler._kept])

    def to_alms(self, signals: list[Arrays], *, transposed: bool) -> list[DistributedAlm]:
        filled = self.filler.many([self._sky(arrays[0]) for arrays in signals])
        return super().to_alms([[sky.values] for sky in filled], transposed=transposed)

    def from_alms(self, alms: list[DistributedAlm], *, transposed: bool) -> list[Arrays]:
        """It is used only `transposed`, for the gradient of `to_alms`."""
        slopes = super().from_alms(alms, transposed=transposed)
        return [[self.filler._transpose(self._sky(arrays[0]))] for arrays in slopes]

    def _sky(self, values: np.ndarray) -> SkyMap:
        return SkyMap(self.grid).with_values(np.array(values, float))


@dataclass(frozen=True)
class Scatter(Operation):
    """From the a_lm of each field to S1, P00, C01 and C11."""

    plan: ScatteringTransform
    fields: int
    expects_gradient: bool = False

    @property
    def before_gradient(self) -> "Scatter":
        """The same operation, which also keeps what its gradient needs."""
        return replace(self, expects_gradient=True)

    @property
    def gradient(self) -> "ScatterGradient":
        return ScatterGradient(self)

    def argument_forms(self) -> list[Form]:
        return [Form((alm_size(self.plan.wavelets.band_limit),), is_complex=True)] * self.fields

    def result_forms(self) -> list[Form]:
        wavelets = self.plan.wavelets
        wavelet_axes = (len(wavelets.depths), len(wavelets.chi))
        field_axes = (self.fields, self.fields)
        has_complex_products = not wavelets.is_real
        s1 = Form((self.fields, *wavelet_axes), is_complex=False)
        p00 = Form(field_axes + wavelet_axes, is_complex=has_complex_products)
        c01 = Form(field_axes + 2 * wavelet_axes, is_complex=has_complex_products)
        c11 = Form(field_axes + 3 * wavelet_axes, is_complex=has_complex_products)
        return [s1, p00, c01, c11]

    def __call__(self, arrays: Arrays) -> Arrays:
        return _for_each_signal(self, self._covariances, arrays)

    def _covariances(self, alms: Arrays) -> Sequence[np.ndarray] | None:
        if not _are_finite(alms):
            # A loss that skips the entries that are not defined would hide this.
            Ranks().warn(
                "a field holds NaN, infinity or UNSEEN, so its statistics and its gradient are "
                "NaN; if those are gaps, give the plan a `mask`"
            )
            return None
        if not self.expects_gradient:
            return self.plan.covariances(_distributed(alms))
        return _waiting.start(self.plan, alms).covariances


@dataclass(frozen=True)
class ScatterGradient(Operation):
    """From the a_lm, and a loss's slopes in the four statistics, to its slopes in the a_lm.

    As in a transpose, a complex slope holds those in the real and imaginary parts.
    """

    scatter: Scatter

    def argument_forms(self) -> list[Form]:
        return self.scatter.argument_forms() + self.scatter.result_forms()

    def result_forms(self) -> list[Form]:
        return self.scatter.argument_forms()

    def __call__(self, arrays: Arrays) -> Arrays:
        return _for_each_signal(self, self._gradients, arrays)

    def _gradients(self, arrays: Arrays) -> Arrays | None:
        alms = arrays[: self.scatter.fields]
        raw_slopes = arrays[self.scatter.fields :]
        if not _are_finite(alms):
            return None
        forward = _waiting.take(self.scatter.plan, alms)
        # A loss such as nansum gives NaN slopes in the entries that are not defined.
        slopes = [
            np.where(np.isnan(values), 0, slope).astype(values.dtype)
            for values, slope in zip(forward.covariances, raw_slopes, strict=True)
        ]
        if not _are_finite(slopes):
            return None
        gradients = forward.gradient(Covariances(*slopes))
        return [outgoing_alm(gradient.values, transposed=True) for gradient in gradients]


@dataclass(frozen=True)
class _ForwardPass:
    covariances: Covariances
    gradient: Callable[[Covariances], list[DistributedAlm]]
    held_bytes: float


class _WaitingPasses:
    """Forward passes whose gradients are still to come, which spares repeating them.

    Compiled code can hand only arrays from a value to its gradient. So a pass is found again by its
    plan and its a_lm, and one that was dropped is repeated.
    """

    def __init__(self) -> None:
        self._passes: dict[Hashable, _ForwardPass] = {}  # from the oldest

    def start(self, plan: ScatteringTransform, alms: Arrays) -> _ForwardPass:
        """Runs a pass and keeps it. Older ones are dropped first, to make room."""
        room = WAITING_BYTES - _held_bytes(plan, len(alms))
        while self._passes and sum(each.held_bytes for each in self._passes.values()) > room:
            oldest = next(iter(self._passes))
            del self._passes[oldest]
        forward = _forward_pass(plan, alms)
        self._passes[_key_of_pass(plan, alms)] = forward
        return forward

    def take(self, plan: ScatteringTransform, alms: Arrays) -> _ForwardPass:
        """Hands over the pass of these a_lm, which is run again if it was dropped."""
        return self._passes.pop(_key_of_pass(plan, alms), None) or _forward_pass(plan, alms)


_waiting = _WaitingPasses()


def _scatter(
    apply: Apply, fields: list[Any], plan: ScatteringTransform, grid: Grid | str | None
) -> Sequence[Any]:
    if not isinstance(plan, ScatteringTransform) or plan.comm is not None:
        raise S2dwError(
            "`scattering` needs a ScatteringTransform without a communicator: it runs in one "
            "process. Over MPI, use the plan's `with_gradient`"
        )
    if not fields:
        raise S2dwError("`scattering` needs at least one field after the plan")
    alms = [_alm_of(apply, field, plan, grid) for field in fields]
    scatter = Scatter(plan, len(alms))
    scatter.batch_of(shapes_of(alms))  # refuses wrong shapes before the framework sees them
    return apply(scatter, alms)


def _alm_of(apply: Apply, field: Any, plan: ScatteringTransform, grid: Grid | str | None) -> Any:
    """A real field is a map, which is projected. A complex one is a_lm already."""
    if not is_complex(field):
        maps = maps_of(_transform(plan.wavelets, plan.threads), field.shape, grid)
        if plan._mask is not None:
            filler = _filler(plan, maps.grid)
            maps = MapWithGaps(maps.transform, maps.parts, maps.spin, maps.grid, filler)
        projection = LinearMap(maps, AlmArray(maps.transform, parts=1, spin=0))
        projection.batch_of([field.shape])  # refuses a wrong shape
        return apply(projection, [field])[0]
    size = alm_size(plan.wavelets.band_limit)
    if tuple(field.shape[-1:]) != (size,):
        raise S2dwError(
            f"a complex field has shape {tuple(field.shape)}; expected the {size} a_lm of a real "
            "field, in healpy's order. For Q + iU, give E and B as two fields: they are the rows "
            "that `synthesis` returns after `analysis_map`, both with `spin=2`. For a complex map "
            "without spin, give its real and imaginary parts"
        )
    return field


@lru_cache(maxsize=2)
def _transform(wavelets: FilterBank, threads: int) -> Transform:
    """A projection takes its band limit and threads from this."""
    return Transform(wavelets, threads=threads)


@lru_cache(maxsize=2)
def _filler(plan: ScatteringTransform, grid: Grid) -> Filler:
    gaps = Field(SkyMap(grid), mask=plan._mask)
    return gaps.filler(_defaults.SCATTERING_FILL, plan.wavelets.band_limit, threads=plan.threads)


def _for_each_signal(
    operation: Operation, compute: Callable[[Arrays], Sequence[np.ndarray] | None], arrays: Arrays
) -> Arrays:
    """Runs through a batch. The results are NaN where `compute` returns None."""
    batch = operation.batch_of(shapes_of(arrays))
    results = [np.full(batch + form.shape, np.nan, form.dtype) for form in operation.result_forms()]
    for index in np.ndindex(batch):
        with ONE_CALL:
            outputs = compute([array[index] for array in arrays])
        if outputs is not None:
            for result, output in zip(results, outputs, strict=True):
                result[index] = output
    return results


def _forward_pass(plan: ScatteringTransform, alms: Arrays) -> _ForwardPass:
    covariances, gradient = plan.with_gradient(_distributed(alms))
    return _ForwardPass(covariances, gradient, _held_bytes(plan, len(alms)))


def _held_bytes(plan: ScatteringTransform, fields: int) -> float:
    statistics = Scatter(plan, fields).result_forms()
    table_bytes = sum(np.prod(form.shape) * form.dtype.itemsize for form in statistics)
    return float(table_bytes) + map_bytes(plan.wavelets, fields, plan.oversample, gradient=True)


def _key_of_pass(plan: ScatteringTransform, alms: Arrays) -> Hashable:
    return plan, hashlib.sha256(np.array(alms, complex).tobytes()).digest()


def _distributed(alms: Arrays) -> list[DistributedAlm]:
    return [DistributedAlm.from_array(incoming_alm(alm, transposed=False)) for alm in alms]


def _are_finite(arrays: Arrays) -> bool:
    return all(np.isfinite(array).all() for array in arrays)
