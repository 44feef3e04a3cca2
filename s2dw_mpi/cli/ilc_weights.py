"""What `ilc`, `info` and `plot` show of an ILC's weights."""

from argparse import Namespace
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from s2dw_mpi import plot
from s2dw_mpi.apps import IlcWeights
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.sphere import Grid

from . import inputs
from .console import Console
from .flags.shared.wavelets import WAVELET_FLAGS
from .unused import warn_unused

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCALING = -1  # the depth that stands for the scaling part
PICTURE_GRID = Grid("equiangular", 180, 360)
MOST_PANELS = 100  # a larger sheet takes minutes to draw


def holds_weights(path: Path, console: Console) -> bool:
    return IlcWeights.FORMAT.matches(path, console.comm)


def depth_lines(report: dict[str, Any], names: Sequence[str]) -> list[str]:
    """Says which channels each depth uses, and where one covers less of the sky than the rest."""
    lines = []
    for row in report["depths"]:
        listed = []
        for channel, share in zip(row["channels"], row["sky_shares"], strict=True):
            extent = "" if share == max(row["sky_shares"]) else f" (on {share:.1%} of the sky)"
            listed.append(names[channel] + extent)
        degrees = f"l = {row['first_l']} to {row['last_l']}"
        lines.append(f"{_depth_name(row['depth'])}, {degrees}: {', '.join(listed)}")
    return lines


def describe(arguments: Namespace, console: Console) -> None:
    """Prints what the file of weights that is the input holds."""
    weights = _load(arguments, console)
    report = weights.report
    facts = {
        "kind": "ILC weights",
        "channels": len(weights.units),
        "frequencies": list(weights.frequencies),
        "spin": weights.metadata["spin"],
        "frame": weights.metadata.get("frame"),
        "orientations": len(weights.wavelets.chi),
        "purify": weights.purify,
        **report,
    }
    if arguments.json:
        console.json(facts)
        return
    del facts["depths"]
    lines = [f"{name:21} {_text(value)}" for name, value in facts.items() if _text(value)]
    console.result(*lines, *depth_lines(report, _channel_names(weights)))


def draw(arguments: Namespace, console: Console, **look: Any) -> "Figure | None":
    """A sheet of each channel's weight at each depth, orientation and part, on one scale.

    `look` holds the title and the colours, as keywords of `plot.maps`.
    """
    weights = _load(arguments, console)
    reason = f"{arguments.input} holds weights, which are drawn as they are"
    warn_unused(arguments, "show", *WAVELET_FLAGS, reason=reason)
    numbered = [row["depth"] for row in weights.report["depths"] if row["depth"] != SCALING]
    depths = [*_chosen("depths", arguments.depths, numbered), SCALING]
    every_orientation = list(range(len(weights.wavelets.chi)))
    orientations = _chosen("orientations", arguments.orientations or [0], every_orientation)
    planes = [key for key in sorted(weights.local) if key[1] in depths]
    planes = [key for key in planes if key[2] in orientations or key[1] == SCALING]
    planes.sort(key=lambda key: (key[0], depths.index(key[1])))
    names = _channel_names(weights)
    if len(planes) * len(names) > MOST_PANELS:
        raise S2dwError(
            f"that is {len(planes) * len(names)} maps, and a sheet holds {MOST_PANELS}; choose "
            "some with --depths"
        )

    panels = list(product(planes, range(len(names))))
    # Whichever there are fewer of stand side by side, so that the sheet fits a screen's width.
    columns = min(len(names), len(planes))
    if columns < len(names):
        panels.sort(key=lambda panel: panel[1])
    skies = {}
    for (part, depth, orientation), channel in panels:
        title = _depth_name(depth)
        if len(every_orientation) > 1 and depth != SCALING:
            title += f", orientation {orientation}"
        if weights.metadata["parts"] == 2:
            title = f"{'EB'[part]}, {title}"
        sky = weights.map(depth, channel, PICTURE_GRID, orientation=orientation, part=part)
        skies[f"{title}: {names[channel]}"] = sky.masked(weights.mask)
    return plot.maps(skies, east=arguments.east, columns=columns, shared_scale=True, **look)


def _load(arguments: Namespace, console: Console) -> IlcWeights:
    reason = f"it is for a map or a_lm, and {arguments.input} holds weights"
    warn_unused(arguments, *inputs.READING_FLAGS, reason=reason)
    return IlcWeights.load(arguments.input, console.comm)


def _chosen(what: str, asked: list[int] | None, held: list[int]) -> list[int]:
    if asked and not set(asked) <= set(held):
        raise S2dwError(f"the weights have the {what} {_text(held)}, and not {_text(asked)}")
    return asked or held


def _channel_names(weights: IlcWeights) -> list[str]:
    frequencies = weights.frequencies or [None] * len(weights.units)
    return [
        f"channel {channel}" + (f" at {ghz:g} GHz" if ghz else "")
        for channel, ghz in enumerate(frequencies)
    ]


def _depth_name(depth: int) -> str:
    return "scaling part" if depth == SCALING else f"depth {depth}"


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(filter(None, map(_text, value)))
    return "" if value is None else str(value)
