"""The outputs of an ILC: the first, and those of --also, each with its own constraints."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from s2dw_mpi.cli.flags.shared.values import Component, component
from s2dw_mpi.errors import S2dwError


@dataclass(frozen=True)
class Output:
    """One result: its file, its constraints, and the file for its weights, if they are wanted."""

    path: Path
    keep: Component
    null: list[Component]
    weights: Path | None

    @property
    def paths(self) -> list[Path]:
        """Every file that is written for it."""
        return [self.path, self.weights] if self.weights else [self.path]

    @property
    def constraints(self) -> dict[str, Any]:
        """As `ilc` takes them."""
        return {"keep": self.keep, "null": self.null}


def outputs_of(arguments: Namespace) -> list[Output]:
    first = Output(arguments.output, arguments.keep, arguments.null, arguments.weights)
    return [first, *(_further(words, arguments.keep) for words in arguments.also)]


def _further(words: list[str], first_keep: Component) -> Output:
    """Reads words such as: y.fits keep=tsz null=cmb null=cib weights=y.h5."""
    name, *settings = words
    values: dict[str, list[str]] = {"keep": [], "null": [], "weights": []}
    usage = (
        "--also takes an output, and then any of keep=COMPONENT, null=COMPONENT and weights=FILE"
    )
    if name.partition("=")[0] in values:
        raise S2dwError(f"{usage}; name the output before {name}")
    for setting in settings:
        key, _, value = setting.partition("=")
        if key not in values or not value:
            raise S2dwError(f"{usage}, and not {setting!r}; name the inputs before it")
        if key != "null" and values[key]:
            raise S2dwError(f"--also {name} has {key}= twice; only null= may be repeated")
        values[key].append(value)
    return Output(
        path=Path(name),
        keep=component(values["keep"][0]) if values["keep"] else first_keep,
        null=[component(text) for text in values["null"]],
        weights=Path(values["weights"][0]) if values["weights"] else None,
    )
