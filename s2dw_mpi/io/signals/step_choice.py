"""The record of which steps are read on one axis of a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .axes import Axis

# For each stacked axis, by its name, the number of a step among those that are read on it.
Position = Mapping[str, int]


@dataclass(frozen=True)
class StepChoice:
    """The steps that are read on an axis.

    Attributes:
        axis: The file's.
        places: The index on it of each step.
        is_stacked: Whether the steps are read in turn. Otherwise there is only one.
        is_assumed: Whether the first step is read for want of a choice.
        follows: The name of the other file's axis whose steps these are, if there is one.
        map_axes_before: How many of the map's own axes come before this one in the file.
    """

    axis: Axis
    places: Sequence[int]
    is_stacked: bool = False
    is_assumed: bool = False
    follows: str = ""
    map_axes_before: int = 0

    def place_at(self, position: Position) -> int:
        """The index on the axis of one step of the stack."""
        if not self.is_stacked:
            return self.places[0]
        return self.places[position[self.follows or self.axis.name]]

    def label(self, place: int) -> str:
        """The coordinate at an index on the axis, or that index if the file has no coordinates."""
        return self.axis.labels[place] if self.axis.labels else str(place)
