"""What an ILC keeps, and what it nulls at each depth.

The mixing matrix A[channel, component] holds the responses to the kept component, and then to the
nulled ones.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks

from .components import Component, emission_of, responses

SCALING = -1  # the scaling part, as if it were a depth
LARGEST_CONDITION = 1e6  # of a mixing matrix whose components can be told apart
_DEPTH_RANGE = re.compile(r"(?P<first>\d+)(?P<dash>-(?P<last>\d+|scaling)?)?")


@dataclass(frozen=True)
class Constraint:
    """A component, and the depths at which it is nulled, as text. None stands for them all."""

    component: Component
    depths: str | None = None

    @classmethod
    def of(cls, component: Component) -> "Constraint":
        """Reads a component that may end in its depths, as dust@0-2 and 1,0.4,0.1@scaling do."""
        if not isinstance(component, str) or "@" not in component:
            return cls(component)
        name, depths = component.split("@", 1)
        with suppress(ValueError):
            return cls([float(number) for number in name.split(",")], depths)
        return cls(name, depths)

    def __str__(self) -> str:
        if isinstance(self.component, str):
            name = self.component.strip()
        else:
            name = ",".join(f"{number:g}" for number in np.ravel(self.component))
        return name if self.depths is None else f"{name}@{self.depths}"

    def among(self, depths: Collection[int]) -> set[int]:
        """Those of a family's depths at which it holds."""
        if self.depths is None:
            return set(depths)
        return set().union(*(self._listed(item, depths) for item in self.depths.split(",")))

    def _listed(self, item: str, depths: Collection[int]) -> set[int]:
        item = item.strip().lower()
        if item in ("scaling", str(SCALING)):
            return {SCALING}
        numbered = sorted(set(depths) - {SCALING})
        match = _DEPTH_RANGE.fullmatch(item)
        if match:
            first = int(match["first"])
            is_open = match["dash"] and match["last"] in (None, "scaling")
            last = numbered[-1] if is_open else int(match["last"] or first)
            if numbered[0] <= first <= last <= numbered[-1]:
                listed = set(range(first, last + 1))
                return listed | {SCALING} if is_open else listed
        raise S2dwError(
            f"{self} names the depths {item!r}, and the wavelets have "
            f"{', '.join(map(str, numbered))} and scaling; list some of those, or a range such as "
            f"0-2, or {numbered[-1]}- for that depth and all that is coarser"
        )


class Choice:
    """One component to keep and some to null, which make one output.

    Attributes:
        keep: The kept component.
        mixing: A, with every component that is nulled at any depth.
    """

    def __init__(
        self, fields: Sequence[Field], keep: Component, null: Iterable[Component] | str
    ) -> None:
        if isinstance(keep, str) and "@" in keep:
            raise S2dwError(f"`keep` holds at every depth, so it cannot be {keep!r}")
        nulled = [null] if isinstance(null, str) else list(null)
        self.keep = keep
        self._constraints = [Constraint(keep), *map(Constraint.of, nulled)]
        _require_enough_channels(len(fields), len(self._at_every_depth))
        columns = [responses(constraint.component, fields) for constraint in self._constraints]
        self.mixing = np.column_stack(columns)
        _require_told_apart(self.common_mixing)
        self._warn_of_lone_moments(Ranks(fields[0].comm))

    @classmethod
    def further(cls, fields: Sequence[Field], keep: Component, entry: Any) -> "Choice":
        """An entry of `also`, which keeps what the first choice does unless it says otherwise."""
        if not isinstance(entry, Mapping) or not entry.keys() <= {"keep", "null"}:
            raise S2dwError(
                f"each entry of `also` is a dictionary with keep, null or both, and not {entry!r}"
            )
        return cls(fields, entry.get("keep", keep), entry.get("null", ()))

    @property
    def names(self) -> list[str]:
        """The kept component's, and then those of the nulled ones."""
        return [str(constraint) for constraint in self._constraints]

    @property
    def common_mixing(self) -> np.ndarray:
        """A, with only the constraints that hold at every depth."""
        return self.mixing[:, self._at_every_depth]

    def mixing_by_depth(self, depths: Collection[int]) -> dict[int, np.ndarray]:
        holds_at = [constraint.among(depths) for constraint in self._constraints]
        by_depth = {}
        for depth in depths:
            by_depth[depth] = self.mixing[:, [depth in listed for listed in holds_at]]
            _require_enough_channels(*by_depth[depth].shape)
            _require_told_apart(by_depth[depth])
        return by_depth

    @property
    def _at_every_depth(self) -> list[int]:
        return [index for index, each in enumerate(self._constraints) if each.depths is None]

    def _warn_of_lone_moments(self, ranks: Ranks) -> None:
        """Without the lower moments, the result depends on an arbitrary pivot frequency."""
        emissions = [emission_of(constraint.component) for constraint in self._constraints]
        for constraint, emission in zip(self._constraints[1:], emissions[1:], strict=True):
            if emission and not all(lower in emissions for lower in emission.lower_moments):
                ranks.warn(
                    f"{constraint} is nulled without the spectrum that it is a derivative of, so "
                    "that foreground is not removed; null both, with the same parameters"
                )


def tells_apart(mixing: np.ndarray) -> bool:
    channels, components = mixing.shape
    if channels < components:
        return False
    columns = mixing / (np.abs(mixing).max(axis=0) + 1e-300)
    return bool(np.linalg.cond(columns) < LARGEST_CONDITION)


def _require_enough_channels(channels: int, components: int) -> None:
    if channels < components:
        raise S2dwError(
            f"keeping one component and nulling {components - 1} needs at least "
            f"{components} channels, and there are {channels}"
        )


def _require_told_apart(mixing: np.ndarray) -> None:
    if not tells_apart(mixing):
        raise S2dwError("these channels cannot tell the kept component and the nulled ones apart")
