"""The flags of s2dw-mpi strings."""

from pathlib import Path

from s2dw_mpi import _defaults
from s2dw_mpi.cli.grammar import CommandParser, GroupParser
from s2dw_mpi.cli.help_text import Topic

from .shared import observation, reading, running, values, wavelets, writing

SKY = "the sky"


def register(program: GroupParser) -> None:
    group = program.add_group(
        "strings",
        "Searches a CMB map for cosmic strings",
        "First train a model for your experiment, and then detect with it.",
    )
    _register_simulate(group)
    _register_train(group)
    _register_detect(group)


def _register_simulate(group: GroupParser) -> None:
    parser = group.add_command(
        "simulate",
        "Simulates a CMB sky with strings, in uK",
        details="It holds the Gaussian CMB, white noise, and a toy network of strings.",
    )
    parser.add_file("output", writing.SIGNAL)
    wavelets.add_band_limit(parser, SKY, required=True)
    parser.section(SKY).add(
        "--tension", type=float, default=0.0, help="the strings' G mu (default: 0, no strings)"
    )
    _add_sky(parser, SKY)
    parser.section(writing.OUTPUT).add(
        "--strings-output", type=Path, help="also write the strings alone, to this file"
    )
    writing.add_writing(parser, "--nside")


def _register_train(group: GroupParser) -> None:
    parser = group.add_command(
        "train",
        "Makes the model that strings detect needs",
        details="It fits a prior to the strings, and simulates skies with and without them.",
    )
    parser.add_file("output", "the model, an HDF5 file")
    wavelets.add_wavelets(parser, required=True, families=False)
    _add_sky(parser, Topic.TUNING)
    _add_simulations(parser)
    running.add_resume(parser)
    reading.add_reading(parser)


def _add_simulations(parser: CommandParser) -> None:
    add = parser.section("simulations").add
    add("--nside", type=int, help="the nside of the maps to be searched (default: B / 2)")
    add(
        "--nulls",
        type=int,
        default=_defaults.TRAIN_NULLS,
        help="how many skies without strings (default: %(default)s)",
    )
    add(
        "--skies",
        type=int,
        default=_defaults.TRAIN_SKIES,
        help="how many skies at each tension (default: %(default)s)",
    )
    add(
        "--string-maps",
        type=Path,
        nargs="+",
        default=[],
        help="your own maps of strings, in place of the toy network",
    )
    add("--string-tension", type=float, default=1.0, help="the G mu of those maps (default: 1)")
    add = parser.section(Topic.TUNING).add
    add(
        "--tensions",
        type=values.numbers,
        help="the G mu to simulate, such as 1e-7,3e-7,1e-6 (default: around the sensitivity)",
    )
    add("--free-amplitude", action="store_true", help="fit the CMB's amplitude with the tension")


def _register_detect(group: GroupParser) -> None:
    parser = group.add_command(
        "detect",
        "Searches a map with a trained model",
        details="It estimates the tension, maps the strings, and tests them against simulations.",
    )
    parser.add_file("input", "the CMB's temperature, as a map or a_lm")
    add = parser.section("options").add
    add("--model", type=Path, required=True, help="the file that strings train wrote")
    add(
        "--report",
        type=Path,
        required=True,
        help="the JSON file to write; maps and a figure go beside it",
    )
    add("--report-only", action="store_true", help="write no maps and no figure")
    add(
        "--nulls",
        type=int,
        help="how many skies with the map's own spectrum to compare it with (default: as many as "
        "in the model)",
    )
    add("--seed", type=int, default=0, help="their random seed (default: 0)")
    description = "Noise is in the map's units. What is not given is taken from the model."
    observation.add_observation(parser, description)
    reading.add_reading(parser, "--field", "--units")
    writing.add_gaps(parser)


def _add_sky(parser: CommandParser, network_title: str | Topic) -> None:
    add = parser.section(SKY).add
    add("--spectrum", type=Path, help="a table of the CMB's C_l in uK^2 (default: that of LCDM)")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add = parser.section(network_title).add
    add(
        "--density",
        type=float,
        default=_defaults.NETWORK_DENSITY,
        help="string segments in each Hubble area (default: %(default)g)",
    )
    add(
        "--speed",
        type=float,
        default=_defaults.NETWORK_SPEED,
        help="the strings' speed, as a fraction of c (default: %(default)g)",
    )
    description = "Noise is in uK. By default there is no beam, and 30 uK arcmin of noise."
    observation.add_observation(parser, description)
