"""The inputs of `file_scattering`. A member is the file or files that hold the fields of a sky."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from s2dw_mpi.errors import AssumptionWarning, S2dwError
from s2dw_mpi.io import PathLike, ReadOptions, SignalFile, open_signal
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import Grid, require_one_frame, unit_factor


@dataclass(frozen=True)
class Header:
    """What the ranks tell one another of a `SignalFile`."""

    path: Path
    grid: Grid | None
    band_limit: int
    parts: int
    spin: int
    metadata: dict[str, Any]
    assumptions: list[str]


@dataclass(frozen=True)
class Member:
    """The files of one sky, or of a stack of skies.

    Attributes:
        paths: The files.
        headers: One for each field that is read from them.
        steps: The coordinates of the stack, by axis. It is empty for one sky.
    """

    paths: Sequence[PathLike]
    headers: list[Header]
    steps: dict[str, list[str]]

    @property
    def name(self) -> str:
        text = " ".join(map(str, self.paths))
        return text.encode(errors="backslashreplace").decode()


class Reader:
    """Opens the fields of members. See `file_scattering` for the arguments."""

    def __init__(self, options: ReadOptions, fields: Sequence[str] | None) -> None:
        self.options = [options]
        self._fields = fields
        if fields is None:
            return
        if isinstance(fields, str) or not fields:
            raise S2dwError("`fields` must be a list of columns or datasets")
        if options.field is not None or options.vector or options.second_input:
            raise S2dwError(
                "`fields` names every field, so does not go with `field`, `vector` or "
                "`second_input`"
            )
        has_pair = any("," in str(name) for name in fields)
        of_real = replace(options, spin=None, polarisation_convention=None) if has_pair else options
        of_pair = replace(options, spin=2) if options.spin is None else options
        self.options = []
        for name in fields:
            self.options.append(replace(of_pair if "," in str(name) else of_real, field=name))

    def open(self, paths: Sequence[PathLike], comm: Comm) -> list[SignalFile]:
        """The first gives the steps, and the others follow it."""
        first, *others = [
            open_signal(path, comm, **vars(options)) for path in paths for options in self.options
        ]
        leader = first.all_steps()
        return [leader, *(file.following(leader) for file in others)]

    def member(self, paths: Sequence[PathLike], comm: Comm) -> Member:
        self._require_two_parts_for_spin(paths[0], comm)
        files = self.open(paths, comm)
        require_one_frame(*files)
        headers = list(map(_header_of, files))
        return Member(paths, headers, files[0].steps)

    def _require_two_parts_for_spin(self, path: PathLike, comm: Comm) -> None:
        """The reader would advise `field` or `second_input`, which do not go with `fields`."""
        names = [str(name) for name in self._fields or ()]
        options = self.options[0]
        if not names or not options.spin or any("," in name for name in names):
            return
        without_spin = replace(options, spin=None, polarisation_convention=None)
        if open_signal(path, comm, **vars(without_spin)).parts == 1:
            pair = ",".join(names) if len(names) == 2 else "Q,U"
            raise S2dwError(
                f"spin {options.spin} needs two parts, and {names[0]} of {path} is real; name both "
                f"as one field, as in `fields=['{pair}']`"
            )


def _header_of(file: SignalFile) -> Header:
    return Header(**{name: getattr(file, name) for name in Header.__annotations__})


def warn_of_assumptions(ranks: Ranks, headers: Sequence[Header]) -> None:
    """What many files leave open alike is said only of the first."""
    first_of_kind: dict[str, str] = {}
    for header in headers:
        for assumption in header.assumptions:
            first_of_kind.setdefault(assumption.replace(str(header.path), ""), assumption)
    for assumption in first_of_kind.values():
        ranks.warn(assumption, AssumptionWarning)


def require_alike(ranks: Ranks, members: Sequence[Member]) -> None:
    """Refuses skies whose statistics could not be averaged, and warns of doubtful ones."""
    first = members[0]
    models = _first_with_units(members)
    for member in members[1:]:
        if _kinds(member) != _kinds(first):
            raise S2dwError(
                f"{member.name} and {first.name} differ in the number or the spin of their fields; "
                "every sky must have the same"
            )
        for header, model in zip(member.headers, models, strict=True):
            units = [each.metadata.get("units") for each in (header, model)]
            if all(units) and unit_factor(*units) is None:
                raise S2dwError(
                    f"{header.path} is in {units[0]} and {model.path} in {units[1]}, so they have "
                    "no mean; for the statistics between them, give them as the fields of one sky"
                )
    for field, stated in enumerate(common_units(members)):
        silent = [each for each in members if not each.headers[field].metadata.get("units")]
        if stated and silent:
            ranks.warn(f"{silent[0].name} states no units, and is taken to be in {stated}")


def warn_of_resolutions(
    ranks: Ranks, members: Sequence[Member], band_limit: int, *, is_chosen: bool
) -> None:
    """Unless the caller has chosen the `band_limit`, one coarse file changes every sky's vector."""
    headers = [header for member in members for header in member.headers]
    coarsest = min(headers, key=lambda header: header.band_limit)
    finest = max(headers, key=lambda header: header.band_limit)
    first = members[0]
    odd = next((each for each in members if _band_limits(each) != _band_limits(first)), None)
    if not is_chosen and band_limit == coarsest.band_limit < finest.band_limit:
        ranks.warn(
            f"{coarsest.path} has a lower resolution than {finest.path}, so every map is measured "
            f"at B = {band_limit} and not {finest.band_limit}, which changes the degrees of each "
            f"depth; leave out the coarser maps, or use `band_limit={band_limit}` in every run "
            "that you will compare"
        )
    elif odd:
        ranks.warn(
            f"{odd.name} and {first.name} differ in resolution, but are averaged together, at "
            f"B = {band_limit}"
        )


def common_units(members: Sequence[Member]) -> list[str | None]:
    """For each field, the units of the first sky that states any."""
    return [header.metadata.get("units") for header in _first_with_units(members)]


def _first_with_units(members: Sequence[Member]) -> list[Header]:
    headers = []
    for of_field in zip(*(member.headers for member in members), strict=False):
        stating = [header for header in of_field if header.metadata.get("units")]
        headers.append((stating or of_field)[0])
    return headers


def _kinds(member: Member) -> list[tuple[int, int]]:
    return [(header.parts, header.spin) for header in member.headers]


def _band_limits(member: Member) -> list[int]:
    return [header.band_limit for header in member.headers]
