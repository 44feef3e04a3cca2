"""The cross terms of two fields, such as two tomographic bins."""

import math
from dataclasses import dataclass

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import require_one_frame, unit_factor
from s2dw_mpi.transform import CoefficientStream

from .clear_samples import Clear
from .rows import Binning, Row, rows_of
from .signal_to_noise import StatedNoise


@dataclass(frozen=True)
class Measurable:
    """A field's coefficients, the samples that count, and its noise if that is stated."""

    stream: CoefficientStream
    clear: Clear
    noise: StatedNoise | None

    def rows(self, binning: Binning) -> list[Row]:
        return rows_of(self.stream, self.clear, binning, self.noise)


def cross_rows(first: Measurable, second: Measurable, binning: Binning) -> list[Row]:
    """The rows of the mean of two fields where both count, with their covariance there."""
    _require_alike(first.stream, second.stream)
    if (first.noise is None) != (second.noise is None):
        raise S2dwError("only one of the two fields states its noise; give it for both, or neither")
    noise = first.noise.averaged_with(second.noise) if first.noise and second.noise else None
    clear = _clear_in_both(first, second)
    held = second.stream.load()
    mean = first.stream.edited(lambda depth, array: (array + held[depth]) / 2)
    rows = rows_of(mean, clear, binning, noise)

    plain = Binning(bins=1, limit=None)
    alone = zip(rows_of(first.stream, clear, plain), rows_of(held, clear, plain), strict=True)
    for row, (of_first, of_second) in zip(rows, alone, strict=True):
        covariance = 2 * row["variance"] - (of_first["variance"] + of_second["variance"]) / 2
        # A depth that holds only rounding error has no skewness, and no correlation either.
        is_defined = math.isfinite(of_first["skewness"] + of_second["skewness"])
        spreads = math.sqrt(of_first["variance"]) * math.sqrt(of_second["variance"])
        row["covariance"] = covariance
        row["correlation"] = covariance / spreads if is_defined else math.nan
    return rows


def _clear_in_both(first: Measurable, second: Measurable) -> Clear:
    clear: Clear = {}
    for depth in first.stream.depths:
        for field in (first, second):
            for counted in (field.clear.get(depth), field.stream.kept(depth)):
                if counted is not None:
                    clear[depth] = np.logical_and(clear.get(depth, True), counted)
    return clear


def _require_alike(first: CoefficientStream, second: CoefficientStream) -> None:
    has_same_samples = first.wavelets == second.wavelets and all(
        first.grid(depth) == second.grid(depth) for depth in first.depths
    )
    if not has_same_samples or (first.parts, first.spin) != (second.parts, second.spin):
        raise S2dwError(
            f"cross terms need two fields of one kind and band limit, not {first!r} and {second!r}"
        )
    require_one_frame(first, second)
    units = [stream.metadata.get("units") for stream in (first, second)]
    if all(units) and unit_factor(*units) != 1:
        raise S2dwError(f"cross terms need the same units, not {units[0]} and {units[1]}")
