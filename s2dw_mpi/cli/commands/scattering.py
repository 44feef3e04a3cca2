"""s2dw-mpi scattering."""

from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from s2dw_mpi.apps import file_scattering
from s2dw_mpi.cli import forgotten_output, inputs, observing, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.keywords import with_other_advice
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.io import ReadOptions, SignalFile
from s2dw_mpi.wavelets import FilterBank


def run(arguments: Namespace, console: Console) -> None:
    """Computes the scattering covariances of a map, or of many with their mean and covariance."""
    arguments.inputs += inputs.files_in_list(arguments, console)
    skies = _skies(arguments)
    console.ranks.on_root(lambda: forgotten_output.check_scattering_name(arguments.output))
    outputs.check_outputs(arguments, console, [arguments.output])
    if arguments.reference:
        warn_unused(arguments, "normalise", reason="--reference gives the P00")
    if not arguments.mask and not arguments.cross:
        warn_unused(arguments, "frame", reason="it is only checked against that of --mask")

    def wavelets(band_limit: int) -> FilterBank:
        inputs.require_room_for_signal(arguments, console, band_limit)
        return console.ranks.on_root(lambda: inputs.wavelets_or_continuous(arguments, band_limit))

    mask = _open_mask(arguments, console)
    with console.task("scattering"), _advising_on_pairs(arguments):
        report = file_scattering(
            skies,
            arguments.output,
            wavelets if arguments.band_limit is None else wavelets(arguments.band_limit),
            console.comm,
            mask=mask,
            fields=_fields(arguments),
            read_options=ReadOptions(**inputs.read_keywords(arguments)),
            oversample=arguments.oversample,
            fill=arguments.fill,
            purify=arguments.purify,
            normalise=arguments.normalise,
            reference=arguments.reference,
            isotropic=arguments.isotropic,
            covariance=not arguments.no_covariance,
            radius=arguments.radius,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            threads=arguments.threads,
            progress=console.progress,
        )
    if arguments.resume:
        console.note(f"kept {report['resumed']} of {report['maps']} maps from an earlier run")
    each = f", for each of {report['maps']} maps" if report["maps"] > 1 else ""
    of_fields = f" of {report['fields']}" if "," in report["fields"] else ""
    console.note(f"wrote {arguments.output}: {report['entries']} statistics{of_fields}{each}")


def _skies(arguments: Namespace) -> list[list[Path]]:
    """The files of each sky."""
    paths = arguments.inputs
    if not paths:
        raise S2dwError(f"{arguments.list} names no input")
    count = 1 if arguments.cross is None else require_integer("--cross", arguments.cross, 2)
    if len(paths) % count:
        raise S2dwError(
            f"--cross takes the inputs {count} at a time, and there are {len(paths)}; name every "
            "field of each sky, and then the output"
        )
    return [paths[start : start + count] for start in range(0, len(paths), count)]


def _fields(arguments: Namespace) -> list[str] | None:
    if arguments.fields is None:
        return None
    return [name.strip().replace("+", ",") for name in arguments.fields.split(",")]


def _advising_on_pairs(arguments: Namespace) -> AbstractContextManager[None]:
    """The reader's advice on a spin that lacks its second part does not go with --fields."""
    names = _fields(arguments)
    if not names or not arguments.spin:
        return nullcontext()
    pair = "+".join(names) if len(names) == 2 else "Q+U"
    advice = f"join the two parts of a field with a plus, as in --fields {pair}"
    return with_other_advice(["fields", "second_input"], advice)


def _open_mask(arguments: Namespace, console: Console) -> SignalFile | None:
    if arguments.mask is None:
        warn_unused(arguments, "mask_field", "mask_ordering", reason="there is no --mask")
        return None
    return observing.open_for_many(arguments, console, "mask")
