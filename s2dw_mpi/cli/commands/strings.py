"""s2dw-mpi strings simulate, train and detect. They import their library late, as it is slow."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from s2dw_mpi import plot
from s2dw_mpi.apps import Observation
from s2dw_mpi.cli import inputs, observing, options, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.errors import require_number
from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import (
    map_of,
)
from s2dw_mpi.wavelets import (
    Wavelets,
)

if TYPE_CHECKING:
    from s2dw_mpi.apps.strings import Sky

TOY = "the strings are a toy model: its sensitivity says nothing of real data"


def register(commands: Any) -> None:
    text = "Simulates cosmic strings, trains a model of them, and searches a sky"
    actions = options.add_actions(commands, "strings", text)

    parser = options.add_command(actions, "simulate", simulate, options.SIGNAL_OUT)
    options.add_size(parser, required=True)
    parser.add_argument("--tension", type=float, default=0.0, help="G mu (default: 0, no strings)")
    parser.add_argument(
        "--strings-output", type=Path, help="also write the strings alone to this file"
    )
    _add_sky(parser)
    outputs.add_writing(parser)

    parser = options.add_command(actions, "train", train, ("output", "the model, an HDF5 file"))
    options.add_wavelets(parser, required=True, families=False)
    _add_sky(parser)
    group = parser.add_argument_group("Monte Carlo")
    group.add_argument("--nside", type=int, help="of the maps to be searched (default: B / 2)")
    group.add_argument(
        "--nulls", type=int, default=99, help="skies without strings (default: %(default)s)"
    )
    group.add_argument(
        "--skies", type=int, default=24, help="skies at each tension (default: %(default)s)"
    )
    group.add_argument(
        "--tensions",
        type=options.numbers,
        help="such as 1e-7,3e-7,1e-6 (default: around the sensitivity)",
    )
    group.add_argument("--free-amplitude", action="store_true", help="fit the CMB's amplitude too")
    group.add_argument("--string-maps", type=Path, nargs="+", default=[], help="your own strings")
    group.add_argument(
        "--string-tension", type=float, default=1.0, help="the G mu of those (default: 1)"
    )
    group.add_argument(
        "--resume", action="store_true", help="continue a killed run from its finished simulations"
    )
    options.add_reading(parser)

    parser = options.add_command(
        actions, "detect", detect, ("input", "the CMB's temperature: a map or a_lm")
    )
    parser.add_argument("--model", type=Path, required=True, help="from strings train")
    parser.add_argument(
        "--report", type=Path, required=True, help="JSON; the maps and the figure go beside it"
    )
    parser.add_argument("--report-only", action="store_true", help="write no maps and no figure")
    parser.add_argument(
        "--nulls",
        type=int,
        help="skies of the map's own spectrum to compare with (default: as in the model)",
    )
    parser.add_argument("--seed", type=int, default=0, help="chooses those (default: 0)")
    observing.add_flags(parser, "In the map's units. What is not given is taken from the model.")
    options.add_spectrum(parser, None)
    options.add_reading(parser)


def _add_sky(parser: ArgumentParser) -> None:
    options.add_spectrum(parser, "the CMB's C_l in uK^2 (default: a LCDM table)")
    observing.add_flags(parser, "In uK. By default there is no beam, and 30 uK arcmin of noise.")
    group = parser.add_argument_group("the strings")
    group.add_argument(
        "--density", type=float, default=1.0, help="segments in a Hubble area (default: 1)"
    )
    group.add_argument(
        "--speed", type=float, default=0.15, help="of the strings, over c (default: 0.15)"
    )
    group.add_argument("--seed", type=int, default=0, help="(default: 0)")


def _sky(arguments: Namespace, console: Console, nside: int | None) -> "Sky":
    from s2dw_mpi.apps.strings import Network, Sky

    size = inputs.band_limit(arguments)
    spectrum: Any = inputs.spectrum(arguments, console, size)
    level = Sky.noise_level if arguments.noise_level is None else arguments.noise_level
    with console.ranks.agree():  # each rank simulates whole skies, so reads whole maps
        seen = replace(observing.observation(arguments, Console(Ranks()), size), units=None)
    network = Network(arguments.density, arguments.speed)
    return Sky(size, spectrum, level, arguments.fwhm or 0.0, network, seen, nside)


def simulate(arguments: Namespace, console: Console) -> None:
    """Simulates a sky in uK: the Gaussian CMB, white noise, and a toy network of strings."""
    sky, extra = _sky(arguments, console, arguments.nside), arguments.strings_output
    require_number("--tension", arguments.tension, strict=False)
    require_memory(console.ranks, "the network of strings", lambda _: 120 * sky.band_limit**2)
    grid = outputs.plan_output(arguments, console, {}, sky.band_limit)
    extra_grid = outputs.target_grid(arguments, extra, {}, sky.band_limit) if extra else None
    outputs.check_outputs(arguments, console, filter(None, [arguments.output, extra]))
    seen = observing.observation(arguments, console, sky.band_limit)
    in_pixels = Observation(noise_sigma=seen.noise_sigma, noise_map=seen.noise_map, mask=seen.mask)
    if in_pixels.has_noise:
        sky = replace(
            sky, observation=replace(sky.seen, noise_sigma=None, noise_map=None, noise_level=0)
        )
    total, strings = sky.simulate(
        arguments.tension, arguments.seed, console.comm, threads=arguments.threads
    )
    observing.write_observed(arguments, in_pixels, total, grid)
    if extra:
        outputs.write_alm(arguments, strings, extra_grid, extra)
    if arguments.tension:
        console.note(
            f"each segment is a step of {arguments.tension * sky.network.step:.4g} uK; {TOY}"
        )


def train(arguments: Namespace, console: Console) -> None:
    """Fits the strings' prior, and simulates skies with and without them."""
    from s2dw_mpi.apps.strings import train as run

    sky, bank = _sky(arguments, console, arguments.nside), inputs.wavelets(arguments)
    assert isinstance(bank, Wavelets)
    outputs.check_outputs(arguments, console, [arguments.output])
    names = "nside nulls skies tensions string_maps string_tension free_amplitude seed"
    names += " overwrite resume threads"
    settings = {name: getattr(arguments, name) for name in names.split()} | inputs.read_keywords(
        arguments
    )
    with console.task("train"):
        model = run(
            sky,
            bank,
            console.comm,
            path=arguments.output,
            progress=console.progress,
            **settings,
        )
    console.note(
        f"wrote {arguments.output}: for nside {model.nside} in uK, from {len(model.null)} "
        "skies without "
        f"strings; one sigma of the fit is G mu = {model.sensitivity:.2g}"
        + f"; {TOY}"
        * (not arguments.string_maps)
    )


def detect(arguments: Namespace, console: Console) -> None:
    """Estimates the tension of a sky, maps its strings, and tests them against the simulations."""
    from s2dw_mpi.apps.strings import StringModel
    from s2dw_mpi.apps.strings import detect as run

    stem = arguments.report.with_suffix("")
    model, source = (
        StringModel.load(arguments.model, console.comm),
        inputs.open_input(arguments, console),
    )
    names = () if arguments.report_only else ("strings", "gradient", "edges")
    paths = {name: Path(f"{stem}_{name}.fits") for name in names}
    if picture := outputs.figure_beside_report(arguments, console):
        paths["figure"] = picture
    outputs.check_outputs(arguments, console, [arguments.report, *paths.values()])

    signal = source.load()
    seen = observing.observation(arguments, console, model.sky.band_limit)
    with console.task("detect"):
        found = run(
            signal,
            model,
            threads=arguments.threads,
            observation=seen,
            nulls=arguments.nulls,
            seed=arguments.seed,
            progress=console.progress,
        )
    for name in names:
        outputs.write(arguments, found.maps[name], paths[name])
    if "figure" in paths:
        sky = signal if isinstance(signal, SkyMap) else map_of(signal, found.maps["strings"].grid)
        titles = ("denoised strings", "their gradient's magnitude", "Canny edges")
        figure = plot.maps(
            {"observed sky": sky} | dict(zip(titles, found.maps.values(), strict=True))
        )
        if figure:
            figure.suptitle(f"{_verdict(found.report)[0]} (strings: {model.strings_from})")
        plot.save(figure, paths["figure"], console.comm, overwrite=arguments.overwrite)
    report = found.report | {
        "input": str(arguments.input),
        "files": {k: str(v) for k, v in paths.items()},
    }
    outputs.write_details(arguments, console, report)

    console.result(*_verdict(report))
    if model.strings_from == "toy model":
        console.note(TOY)


def _verdict(report: dict[str, Any]) -> tuple[str, str]:
    shape, (low, high) = report["p_value_shape"], report["tension_interval_95"]
    floor = ", the least that these simulations can give" * (shape == report["smallest_p_value"])
    strength = "evidence" if shape <= 0.01 else "a hint" if shape <= 0.05 else "no evidence"
    lines = f"{strength} of strings by their shape: p = {shape:.3g}{floor}"
    if not report["model_fits"] and report["p_value_galaxy"] < report["p_value_fit"]:
        return lines, (
            "the model does not fit: the map is bright along a great circle (p = "
            f"{report['p_value_galaxy']:.1g}), so there is no limit on the tension; mask the Galaxy"
        )
    if not report["model_fits"]:
        return lines, (
            f"the model does not fit the map's spectrum (p = {report['p_value_fit']:.1g}), so "
            "there is no limit on the tension; check the mask, beam, noise and pixel window"
        )
    return lines, (
        f"tension {report['tension']:.3g} (95%: {low:.3g} to {high:.3g}); p-value "
        f"{report['p_value']:.3g} from excess power, which alone does not show strings"
    )
