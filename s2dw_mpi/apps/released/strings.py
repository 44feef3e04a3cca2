"""The earlier calling form of the search for cosmic strings.

`apps.strings` joins that form to the present one. It is slow to import, so `apps` does not.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.sphere import Signal

if TYPE_CHECKING:
    from s2dw_mpi.apps.strings import Detection, StringModel


def detect(
    signal: Signal,
    model: "StringModel",
    *,
    threads: int = 1,
    units: str | None = None,
    observation: Observation | None = None,
    nulls: int | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> "Detection":
    """Takes the description of the data as keywords. Its maps are zero in their gaps."""
    from s2dw_mpi.apps.strings import detection, matching  # here, since they import this module

    observation = (observation or Observation()).overridden_by(Observation(units=units))
    # The mask and the noise of a_lm describe the pixels of the model's grid.
    sampled = matching.as_temperature_map(Field(signal, units=observation.units), model, threads)
    stated: dict[str, Any] = vars(observation) | {"pixel_window": observation.pixel_window or None}
    field = Field(sampled, **stated)
    result = detection.detect(
        field, model, nulls=nulls, seed=seed, threads=threads, progress=progress
    )
    return replace(result, maps={name: sky.masked() for name, sky in result.maps.items()})


def is_released(arguments: tuple[Any, ...], keywords: Mapping[str, Any]) -> bool:
    """Tells whether a call of `detect` has a bare signal, or a keyword of the earlier form."""
    has_bare_signal = bool(arguments) and not isinstance(arguments[0], Field)
    return has_bare_signal or any(name in keywords for name in ("signal", "units", "observation"))
