"""s2dw-mpi scattering."""

from argparse import ArgumentParser, Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from s2dw_mpi.apps import file_scattering
from s2dw_mpi.cli import forgotten_output, inputs, observing, options, outputs, stacks
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.keywords import with_other_advice
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import S2dwError, require_integer
from s2dw_mpi.io import ReadOptions, SignalFile
from s2dw_mpi.wavelets import FilterBank


def register(commands: Any) -> None:
    parser = options.add_command(commands, "scattering", run)
    add = parser.add_argument
    add("input", type=Path, nargs="*", help="maps, a_lm or stacks; each is one sky of an ensemble")
    add("output", type=Path, help=".nc")
    add("--list", type=Path, help="a text file that names more inputs, one on each line")
    add("--resume", action="store_true", help="continue a killed run from its finished maps")
    add(
        "--oversample",
        type=int,
        default=options.default_of(file_scattering, "oversample"),
        help="take the modulus on so many times the rings and longitudes (default: %(default)s)",
    )
    parser.set_defaults(takes_many_inputs=True)
    stacks.allow(parser)
    _add_fields(parser)
    _add_forms(parser)
    _add_masking(parser)
    options.add_wavelets(parser)
    options.add_continuous(parser.add_argument_group("or continuous wavelets"))
    options.add_reading(parser)


def _add_fields(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("statistics between several fields").add_argument
    add("--fields", help="columns or datasets of each input, as BIN1,BIN2; or I,Q+U for T, E and B")
    add("--cross", type=int, metavar="COUNT", help="so many inputs in a row are fields of one sky")


def _add_forms(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("form of the statistics")
    add = group.add_argument
    add("--normalise", "--normalize", action="store_true", help="by each map's own P00")
    add("--reference", type=Path, help="or by the mean P00 of this earlier output")
    add("--isotropic", action="store_true", help="average over a common turn of the orientations")
    add("--no-covariance", action="store_true", help="of many maps, leave the covariance out")
    options.add_radius(group)


def _add_masking(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("masking")
    options.add_mask(group)
    add = group.add_argument
    add("--fill", choices=("dipole", "nearby", "smooth"), help="of the gaps (default: nearby)")
    add("--purify", action="store_true", help="with spin, keep E from appearing as B near the gaps")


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
            wavelets,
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
    return with_other_advice(["second_input"], advice)


def _open_mask(arguments: Namespace, console: Console) -> SignalFile | None:
    if arguments.mask is None:
        warn_unused(arguments, "mask_field", "mask_ordering", reason="there is no --mask")
        return None
    return observing.open_for_many(arguments, console, "mask")
