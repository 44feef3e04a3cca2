"""s2dw-mpi strings simulate, train and detect. They import their library late, as it is slow."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from s2dw_mpi import plot
from s2dw_mpi.cli import inputs, observing, outputs
from s2dw_mpi.cli.console import Console
from s2dw_mpi.cli.unused import warn_unused
from s2dw_mpi.errors import require_number
from s2dw_mpi.io import SignalFile
from s2dw_mpi.observed import Field, Observation
from s2dw_mpi.parallel import Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.wavelets import Wavelets

if TYPE_CHECKING:
    from s2dw_mpi.apps.strings import Detection, Sky

TOY = "the strings are a toy model: its sensitivity says nothing of real data"
NETWORK_BYTES = 120  # that the root needs to compute the strings, for each of B^2
# The maps that `detect` writes, and their titles in its figure.
MAP_TITLES = {
    "strings": "denoised strings",
    "gradient": "their gradient's magnitude",
    "edges": "Canny edges",
}
# The p-values up to which the shape is called evidence of strings, and a hint of them.
EVIDENCE = 0.01
HINT = 0.05


def simulate(arguments: Namespace, console: Console) -> None:
    """Simulates a sky in uK: the Gaussian CMB, white noise, and a toy network of strings."""
    sky = _sky(arguments, console)
    band_limit = sky.band_limit
    tension = require_number("--tension", arguments.tension, strict=False)
    if not tension:
        warn_unused(arguments, "density", "speed", reason="there are no strings without --tension")
    require_memory(console.ranks, "the network of strings", lambda _: NETWORK_BYTES * band_limit**2)

    grid = outputs.plan_output(arguments, console, {}, band_limit)
    strings_path = arguments.strings_output
    if strings_path:
        strings_grid = outputs.target_grid(arguments, strings_path, {}, band_limit)
        outputs.check_outputs(arguments, console, [arguments.output, strings_path])

    # The sky is simulated as a_lm, so its gaps and any noise in pixels come afterwards.
    observation = observing.observation(arguments, console, band_limit)
    in_pixels = Observation(
        noise_sigma=observation.noise_sigma, noise_map=observation.noise_map, mask=observation.mask
    )
    if in_pixels.has_noise:
        sky = replace(sky, observation=sky.seen.overridden_by(Observation(noise_level=0)))
    total, strings = sky.simulate(tension, arguments.seed, console.comm, threads=arguments.threads)

    observing.write_observed(arguments, in_pixels, total, grid)
    if strings_path:
        outputs.write_alm(arguments, strings, strings_grid, strings_path)
    if tension:
        console.note(f"each segment is a step of {tension * sky.network.step:.4g} uK; {TOY}")


def train(arguments: Namespace, console: Console) -> None:
    """Fits the strings' prior, and simulates skies with and without them."""
    from s2dw_mpi.apps import strings

    sky = _sky(arguments, console)
    wavelets = inputs.wavelets(arguments)
    assert isinstance(wavelets, Wavelets)
    outputs.check_outputs(arguments, console, [arguments.output])
    with console.task("train"):
        model = strings.train(
            sky,
            wavelets,
            console.comm,
            path=arguments.output,
            nside=arguments.nside,
            nulls=arguments.nulls,
            skies=arguments.skies,
            tensions=arguments.tensions,
            string_maps=arguments.string_maps,
            string_tension=arguments.string_tension,
            free_amplitude=arguments.free_amplitude,
            seed=arguments.seed,
            overwrite=arguments.overwrite,
            resume=arguments.resume,
            threads=arguments.threads,
            progress=console.progress,
            **inputs.read_keywords(arguments),
        )
    summary = (
        f"wrote {arguments.output}: for nside {model.nside} in uK, from {len(model.null)} skies "
        f"without strings; one sigma of the fit is G mu = {model.sensitivity:.2g}"
    )
    console.note(summary if arguments.string_maps else f"{summary}; {TOY}")


def detect(arguments: Namespace, console: Console) -> None:
    """Estimates the tension of a sky, maps its strings, and tests them against the simulations."""
    from s2dw_mpi.apps import strings

    model = strings.StringModel.load(arguments.model, console.comm)
    file = inputs.open_input(arguments, console)
    paths = _paths_beside_report(arguments, console)
    outputs.check_outputs(arguments, console, [arguments.report, *paths.values()])

    field = _field(arguments, console, file, model.sky)
    with console.task("detect"):
        result = strings.detect(
            field,
            model,
            nulls=arguments.nulls,
            seed=arguments.seed,
            threads=arguments.threads,
            progress=console.progress,
        )

    if arguments.report_only:
        warn_unused(arguments, "fill_gaps", reason="--report-only writes no maps")
    else:
        has_gaps = result.maps["strings"].observed is not None  # the model's mask counts too
        outputs.explain_gaps(arguments, console, has_gaps=has_gaps, writes_map=True)
        for name in MAP_TITLES:
            outputs.write(arguments, result.maps[name], paths[name])
    if "figure" in paths:
        figure = _figure(field.sampled(model.sky.grid, threads=arguments.threads).sky, result)
        plot.save(figure, paths["figure"], console.comm, overwrite=arguments.overwrite)
    files = {name: str(path) for name, path in paths.items()}
    report = result.report | {"input": str(arguments.input), "files": files}
    outputs.write_details(arguments, console, report)

    console.result(_verdict_on_shape(report), _verdict_on_power(report))
    free_fit = result.report["with_free_spectrum"]
    if report["model_fits"] and report["spectrum_in_doubt"]:
        console.result(_doubt_of_spectrum(report))
    elif report["rests_on_spectrum"]:
        console.result(
            "that rests on the model's spectrum: a CMB of "
            f"{free_fit['cmb_amplitude_without_strings']:.3g} times its power would fit without "
            f"strings (p = {free_fit['p_value']:.2g})"
        )
    if model.strings_from == "toy model":
        console.note(TOY)


def _sky(arguments: Namespace, console: Console) -> "Sky":
    from s2dw_mpi.apps.strings import Network, Sky

    band_limit = inputs.band_limit(arguments)
    spectrum: Any = inputs.spectrum(arguments, console, band_limit)
    with console.ranks.agree():  # each rank simulates whole skies, so it reads whole maps alone
        observation = observing.observation(arguments, Console(Ranks()), band_limit)
    return Sky(
        band_limit,
        spectrum,
        noise_level=Sky.noise_level if arguments.noise_level is None else arguments.noise_level,
        fwhm=arguments.fwhm or 0.0,
        network=Network(arguments.density, arguments.speed),
        observation=replace(observation, units=None),  # --units are those of the string maps
        nside=arguments.nside,
    )


def _field(arguments: Namespace, console: Console, file: SignalFile, sky: "Sky") -> Field:
    """Unlike `observing.field`, it never cuts or pads a_lm, since another B must be refused."""
    signal = file.load()
    observation = observing.observation(arguments, console, sky.band_limit, leader=file)
    if sky.seen.pixel_window:
        warn_unused(arguments, "pixel_window", reason="the model has one already")
    has_other_map = arguments.mask or arguments.noise_map or arguments.second_map
    if arguments.report_only and not has_other_map:
        warn_unused(arguments, "frame", reason="it only labels the maps, and none is written")
    if isinstance(signal, DistributedAlm) and isinstance(observation.mask, SkyMap):
        # a_lm are sampled on their mask's grid, which has to be the model's.
        observation = replace(observation, mask=observation.mask.nearest(sky.grid))
    return Field(signal, **vars(observation))


def _paths_beside_report(arguments: Namespace, console: Console) -> dict[str, Path]:
    if arguments.report_only:
        return {}
    stem = arguments.report.with_suffix("")
    paths = {name: Path(f"{stem}_{name}.fits") for name in MAP_TITLES}
    figure_path = outputs.figure_beside_report(arguments, console)
    if figure_path:
        paths["figure"] = figure_path
    return paths


def _figure(observed: SkyMap, result: "Detection") -> Any:
    """Only the root gets a figure. The other ranks get None."""
    panels = {title: result.maps[name] for name, title in MAP_TITLES.items()}
    estimate = result.maps["strings"]
    if estimate.observed is not None:  # It has the gaps of the model's mask too.
        observed = observed.masked(estimate.with_values(estimate.observed))
    title = f"{_verdict_on_shape(result.report)} (strings: {result.report['strings_from']})"
    return plot.maps({"observed sky": observed} | panels, title=title)


def _verdict_on_shape(report: dict[str, Any]) -> str:
    p_value = report["p_value_shape"]
    if p_value <= EVIDENCE:
        strength = "evidence"
    elif p_value <= HINT:
        strength = "a hint"
    else:
        strength = "no evidence"
    line = f"{strength} of strings by their shape: p = {p_value:.3g}"
    if p_value == report["smallest_p_value"]:
        line += ", the least that these simulations can give"
    return line


def _doubt_of_spectrum(report: dict[str, Any]) -> str:
    trusting = report["with_model_spectrum"]
    return (
        "the model's spectrum is in doubt, so that allows for a CMB of any amplitude, and finds "
        f"{report['cmb_amplitude']:.3g} times the model's; if the spectrum is right to 10%, the "
        f"tension is {trusting['tension']:.3g}, with p-value {trusting['p_value']:.3g}"
    )


def _verdict_on_power(report: dict[str, Any]) -> str:
    if report["model_fits"]:
        low, high = report["tension_interval_95"]
        return (
            f"tension {report['tension']:.3g} (95%: {low:.3g} to {high:.3g}); p-value "
            f"{report['p_value']:.3g} from excess power, which alone does not show strings"
        )
    if report["p_value_galaxy"] < report["p_value_fit"]:
        return (
            "the model does not fit: the map is bright along a great circle (p = "
            f"{report['p_value_galaxy']:.1g}), so there is no limit on the tension; mask the Galaxy"
        )
    return (
        f"the model does not fit the map's spectrum (p = {report['p_value_fit']:.1g}), so "
        "there is no limit on the tension; check the mask, beam, noise and pixel window"
    )
