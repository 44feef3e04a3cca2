"""The user's options as they meet one file: which were used, and what had to be assumed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import Any

from s2dw_mpi._choices import READING_CHOICES
from s2dw_mpi.errors import S2dwError, require_choice
from s2dw_mpi.io.containers.columns import choose_column, list_columns

from .components import wanted_components
from .labels import Labels
from .options import ReadOptions
from .step_choice import StepChoice

# Words by which the two fields of a complex signal are recognised, the likeliest first.
_PAIRS = (
    ("q", "u"),
    ("e", "b"),
    ("gamma1", "gamma2"),
    ("g1", "g2"),
    ("e1", "e2"),
    ("real", "imag"),
)
_NESTED = ("nest", "nested")


@dataclass(frozen=True, kw_only=True)
class Reading(ReadOptions):
    """The options for one file, and a record of how they were followed.

    A copy that `dataclasses.replace` makes, as for a second input, adds to the same record.

    Attributes:
        path: The file.
        all_steps: Whether to read every step of the axes that no selection names.
        leader: The steps of another file, which this one is read at where it has their axes.
        leader_labels: Those of that other file, whose scalar coordinates are followed too.
        shares_selection: Whether `select` and `select_index` were given for that other file.
        components: The names in `vector` that are sought in this file.
        fields_seen: The attributes of each field that could be chosen, by its name.
        choices: The steps that are read, by the name of their axis.
        field_places: The index on any axis along which `field` has chosen, by its name.
        assumptions: What the file leaves open and how it was settled, in sentences.
        used: The options that a format has followed, or has found to agree with the file.
        ignored: Warnings of options that a format could not follow, by option.
        axes: The names of the axes on which a place could be selected.
        selections_used: Each option, `select` or `select_index`, with an axis that it named.
    """

    path: Path
    all_steps: bool = False
    leader: tuple[StepChoice, ...] | None = None
    leader_labels: Labels | None = None
    shares_selection: bool = False
    components: tuple[str, ...] = ()
    fields_seen: dict[str, Mapping[str, Any]] = dataclass_field(default_factory=dict)
    choices: dict[str, StepChoice] = dataclass_field(default_factory=dict)
    field_places: dict[str, int] = dataclass_field(default_factory=dict)
    assumptions: list[str] = dataclass_field(default_factory=list)
    used: set[str] = dataclass_field(default_factory=set)
    ignored: dict[str, str] = dataclass_field(default_factory=dict)
    axes: set[str] = dataclass_field(default_factory=set)
    selections_used: set[tuple[str, str]] = dataclass_field(default_factory=set)

    def __post_init__(self) -> None:
        for option, choices in READING_CHOICES.items():
            value = getattr(self, option)
            if value is not None:
                require_choice(f"`{option}`", value, choices)

    def assume(self, text: str) -> None:
        """Records a guess. `text` follows the file's name, and ends with what changes the guess."""
        self.assumptions.append(f"{self.path} {text}")

    def take(self, option: str) -> Any:
        """Returns an option's value, and records that it is followed."""
        self.used.add(option)
        return getattr(self, option)

    def confirm(self, option: str, value_in_file: object) -> None:
        """Records that the file settles an option itself. To say the same is then no fault."""
        if getattr(self, option) == value_in_file:
            self.used.add(option)

    def confirm_axis_order(self, latitude: int, longitude: int) -> None:
        """The same for `axis_order`, from the numbers of the two axes or columns in the file."""
        self.confirm("axis_order", "lat-lon" if latitude < longitude else "lon-lat")

    def wanted_fields(self, names: Sequence[str]) -> list[str]:
        """The one or two names or numbers in `field`. A comma may be part of a field's name."""
        for name in names:
            self.fields_seen.setdefault(name, {})
        if self.components:
            return wanted_components(self.components, names, self.fields_seen)
        if self.field is None:
            return []
        text = str(self.take("field"))
        is_one_name = any(text.lower() == name.lower() for name in names)
        wanted = [text] if is_one_name else text.split(",")
        if len(wanted) > 2:
            raise S2dwError(f"`field` takes one field or two, not {len(wanted)}")
        return [name.strip() for name in wanted]

    def choose_fields(
        self, names: Sequence[str], *, paired: bool = False, advice: str = ""
    ) -> list[int]:
        """The position of one field, or of the two of a complex signal.

        Args:
            names: Those of the file's fields, which may be empty.
            paired: Whether the file says that it holds a complex signal.
            advice: More of it, for the end of the warning that the first field is read.
        """
        wanted = self.wanted_fields(names)
        needs_pair = (self.spin or paired) and not self.second_input and len(names) != 1
        if wanted:
            keyword = "`vector`" if self.components else "`field`"
            chosen = [choose_column(self.path, names, name, keyword) for name in wanted]
            lowered = [name.lower() for name in names]
            is_certain = all(lowered.count(name.lower()) < 2 for name in wanted)
        elif needs_pair:
            chosen, is_certain = self._find_pair(names, paired=paired)
        else:
            chosen = [0]
            is_certain = len(names) == 1
        if not is_certain:
            taken = " and ".join(names[i] or f"field {i}" for i in chosen)
            self.assume(
                f"has {len(names)} fields, and is read as {taken}; `field` takes "
                f"{list_columns(names)}{advice if len(chosen) == 1 else ''}"
            )
        return chosen

    def choose_one_field(self, names: Sequence[str]) -> int:
        """The same for a format in which two fields cannot be joined."""
        chosen = self.choose_fields(names)
        if len(self.wanted_fields(names)) == 2:
            self.ignored["field"] = (
                f"the second name in `field` has no effect on {self.path}, which holds a whole "
                "signal in each field"
            )
        return chosen[0]

    def _find_pair(self, names: Sequence[str], *, paired: bool) -> tuple[list[int], bool]:
        """The positions of Q and U or their like, and whether the choice is certain."""
        words_by_field = [re.split(r"[^a-z0-9]+", name.lower()) for name in names]
        for first_word, second_word in _PAIRS:
            firsts = [i for i, words in enumerate(words_by_field) if first_word in words]
            seconds = [i for i, words in enumerate(words_by_field) if second_word in words]
            if firsts and seconds:
                return [firsts[0], seconds[0]], len(firsts) == len(seconds) == 1
        if len(names) == 2:
            return [0, 1], paired
        if len(names) == 3 and not any(names):
            return [1, 2], False  # I, Q and U
        raise S2dwError(
            f"{self.path} does not say which fields are Q and U; pass `field='FIRST,SECOND'`, "
            f"from {list_columns(names)}"
        )

    def is_nested(self, stated: str | None) -> bool:
        """Whether a HEALPix map is in NESTED order.

        Args:
            stated: What the file says. It is None if its format has no fixed place to say so,
                and RING is then the custom.
        """
        ordering = self.take("ordering") or stated
        if ordering is None:
            self.assume(
                "does not state its HEALPix ordering, and is taken as RING, which is healpy's; "
                "pass `ordering='ring'`, or `ordering='nested'`, which is usual for climate models "
                "and Planck"
            )
            return False
        ordering = ordering.strip().lower()
        if ordering not in ("ring", *_NESTED):
            if self.ordering:
                raise S2dwError(f"`ordering` must be ring or nested, not {self.ordering!r}")
            problem = f"has ORDERING {stated!r}" if stated else "has no ORDERING keyword"
            raise S2dwError(f"{self.path} {problem}; pass `ordering='ring'` or `ordering='nested'`")
        return ordering != "ring"

    def confirm_nested(self) -> None:
        """Records that the file's format allows only NESTED order."""
        if self.ordering and str(self.take("ordering")).strip().lower() not in _NESTED:
            self.ignored["ordering"] = (
                f"`ordering` has no effect on {self.path}, which is in a format that is always "
                "NESTED"
            )
