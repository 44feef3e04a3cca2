"""`analysis` of many inputs gives what it gives for each alone, and loses nothing."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import healpy
import numpy as np
import pytest
from launching import assert_one_message, assert_succeeds, command, fault
from oracles import error, random_alm

from s2dw_mpi import Coefficients, Transform
from s2dw_mpi.cli import analysing, inputs, observing, parser
from s2dw_mpi.cli.flags.shared.wavelets import GRID_FLAGS, WAVELET_FLAGS
from s2dw_mpi.io import describe_file

NAMES = ("a", "b", "c")
MAPS = "a.fits b.fits c.fits"


@pytest.fixture(autouse=True)
def _inputs(cli, monkeypatch, program):
    monkeypatch.setattr(parser, "build", lambda: program)
    skies = np.random.default_rng(0).standard_normal((3, 12 * 8**2))
    for name, sky in zip(NAMES, skies, strict=True):
        healpy.write_map(f"{name}.fits", sky, dtype=float)
    healpy.write_map("mask.fits", np.arange(12 * 8**2) > 90, dtype=float)


@pytest.fixture(scope="module")
def program():
    """Building the parser takes longer than most of these runs."""
    return parser.build()


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def assert_as_alone(cli, source, output, flags=""):
    cli(f"analysis {source} alone.h5 --overwrite {flags}")
    expected = Coefficients.load("alone.h5")
    loaded = Coefficients.load(output)
    assert loaded.wavelets == expected.wavelets
    assert all(error(x, y) < 1e-11 for x, y in zip(loaded, expected, strict=True))
    assert loaded.metadata.keys() == {*expected.metadata, "job_checksum"}
    assert (loaded.mask is None) == (expected.mask is None)


@pytest.mark.parametrize("flags", ["", "-B 12 -N 2 --grid mw", "--mask mask.fits --fill smooth"])
@pytest.mark.slow
def test_each_file_is_that_of_its_input_alone(cli, flags):
    np.save("alm.npy", random_alm(20))
    healpy.write_map("small.v2.fits.gz", np.arange(192.0), dtype=float)
    Path("list.txt").write_text("# two more\nalm.npy\nsmall.v2.fits.gz\n")
    cli(f"analysis a.fits b.fits out --list list.txt {flags}")
    outputs = {"a.fits": "a", "alm.npy": "alm", "b.fits": "b", "small.v2.fits.gz": "small.v2"}
    assert names_in("out") == [f"{stem}.h5" for stem in outputs.values()]
    for source, stem in outputs.items():
        assert_as_alone(cli, source, f"out/{stem}.h5", flags)


@pytest.mark.parametrize(
    ("words", "inputs"),
    [
        ("a -N 2 o", "a"),
        ("-N 2 a o", "a"),
        ("a -N 2 -- -o", "a"),
        ("-N 2 -- -a o", "-a"),
        ("a b -q c -N 2 d o", "a b c d"),
        ("o --list l", ""),
        ("--list l -- o", ""),
    ],
)
def test_flags_may_stand_between_the_files(program, words, inputs):
    arguments = program.parse_args(["analysis", *words.split()])
    assert arguments.inputs == [Path(name) for name in inputs.split()]
    assert arguments.output.name in ("o", "-o")


def test_a_group_has_one_plan_and_reads_the_mask_once(cli, monkeypatch):
    plans = []
    masks = []
    to_file = Transform.analysis_to_file
    read = observing.companion

    def noting_plan(transform, *arguments, **keywords):
        plans.append(transform)
        to_file(transform, *arguments, **keywords)

    def noting_mask(arguments, *others):
        masks.append(arguments.mask)
        return read(arguments, *others)

    monkeypatch.setattr(Transform, "analysis_to_file", noting_plan)
    monkeypatch.setattr(observing, "companion", noting_mask)
    cli(f"analysis {MAPS} out --mask mask.fits --precision single")
    assert plans == [plans[0]] * 3
    assert masks == [Path("mask.fits")]
    assert describe_file("out/c.h5")["precision"] == "single"


def test_a_bad_input_costs_only_its_own_output(cli):
    Path("junk.fits").write_text("junk")
    np.save("nan.npy", np.nan * random_alm(16))
    np.save("tiny.npy", random_alm(2))
    bad = ["junk.fits", "absent.fits", "nan.npy", "tiny.npy"]
    outcome = cli("analysis -N 3 a.fits", *bad, "b.fits", "out", fails="4 of 6 inputs failed")
    for name in bad:
        assert outcome.err.count(f"skipped {name}: ") == 1
    assert names_in("out") == ["a.h5", "b.h5"]
    assert_as_alone(cli, "b.fits", "out/b.h5")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.fits", "required: output"),
        (f"{MAPS} --overwrite", "c.fits is no folder"),
        ("a.fits --list list.txt --overwrite", "a.fits is no folder"),
        ("a.fits b.fits absent.fits", "absent.fits is no folder"),
        ("a.fits b.fits out.h5", "out.h5 is no folder"),
        ("a.fits b.fits no/out", "there is no folder no"),
        ("a.fits old/a.fits out", "a.fits and old/a.fits would both be written to out/a.h5"),
        ("a.fits old/b.h5 old --overwrite", "old/b.h5 is also an input"),
        ("a.fits b.fits old --overwrite --mask old/b.h5", "old/b.h5 is also an input"),
        ("a.fits b.fits old", "old/b.h5 exists; pass --resume"),
        ("out --list empty.txt", "names no input"),
        (f"{MAPS} out --mask absent.fits", "absent.fits"),
        (f"{MAPS} out --alpha 0.5", "alpha"),
        (f"{MAPS} out --l-ranks 2", "--l-ranks"),
        (f"{MAPS} out --second-input mask.fits", "goes with one input"),
    ],
)
def test_a_fault_of_the_command_is_refused_before_any_work(cli, words, message):
    Path("old").mkdir()
    shutil.copy("a.fits", "old/a.fits")
    shutil.copy("b.fits", "old/b.h5")
    Path("list.txt").write_text("b.fits\n")
    Path("empty.txt").touch()
    before = contents()
    assert "skipped" not in cli(f"analysis {words}", fails=message).err
    assert contents() == before
    assert not Path("out").exists()


def test_the_second_of_two_inputs_survives_a_forgotten_folder(cli):
    original = Path("b.fits").read_bytes()
    cli("analysis a.fits b.fits", fails="b.fits exists")
    assert "kept as b.fits.bak" in cli("analysis a.fits b.fits --overwrite").err
    assert Path("b.fits.bak").read_bytes() == original
    assert not cli("analysis a.fits b.fits --overwrite -q").err


def test_files_that_would_together_fill_the_disk_are_refused(cli, monkeypatch):
    cli("analysis a.fits alone.h5")
    one_file = sum(depth["bytes"] for depth in describe_file("alone.h5")["depths"])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2.5 * one_file))
    cli(f"analysis {MAPS} out", fails="the files in out need")
    cli(f"analysis {MAPS} out --precision single")


def test_resuming_keeps_only_the_files_of_the_same_job(cli):
    cli("analysis a.fits b.fits out -N 2")
    before = contents("out")
    line = f"analysis {MAPS} out --resume --low-memory"
    outcome = cli(f"{line} -N 2")
    assert "resuming with 2 of 3 files finished" in outcome.out
    assert outcome.out.count("wrote") == 1
    assert "with other flags" in cli(f"{line} -N 3", fails="3 of 3 inputs failed").err

    shutil.copy("c.fits", "b.fits")
    cli(f"{line} -N 2", fails="1 of 3 inputs failed (b.fits)")
    assert contents("out").items() > before.items()
    assert cli(f"{line} -N 2 --overwrite").out.count("wrote") == 1
    assert_as_alone(cli, "c.fits", "out/b.h5", "-N 2")


@pytest.mark.slow
def test_two_ranks_take_whole_maps_and_share_the_last(cli, tmp_path):
    """The input that fails is the second rank's, and every rank has the status."""
    np.save("nan.npy", np.nan * random_alm(16))
    shutil.copy("a.fits", "d.fits")
    report_status = """
import s2dw_mpi.cli as cli
from mpi4py import MPI
def main(run=cli.main):
    status = run()
    open(f"status{MPI.COMM_WORLD.rank}", "w").write(str(status))
    MPI.COMM_WORLD.barrier()
    return status
cli.main = main
"""
    line = "analysis a.fits nan.npy b.fits c.fits d.fits out --mask mask.fits"
    result = command(2, line, tmp_path, before=report_status)
    assert_one_message(result, "1 of 5 inputs failed (nan.npy)")
    assert result.stderr.count("skipped nan.npy") == 1
    assert [Path(f"status{rank}").read_text() for rank in (0, 1)] == ["1", "1"]
    assert "inputs 4, groups 2, ranks in a group 1" in result.stdout
    assert "inputs 1, groups 1, ranks in a group 2" in result.stdout
    for name in "abcd":
        assert result.stdout.count(f"wrote out/{name}.h5") == 1
        assert_as_alone(cli, f"{name}.fits", f"out/{name}.h5", "--mask mask.fits")


@pytest.mark.slow
def test_maps_are_split_only_where_memory_is_short(cli, tmp_path):
    """A large signal needs two of the three ranks, or more, and the small ones need one."""
    np.save("large.npy", random_alm(128))
    short = "import s2dw_mpi.cli.many_inputs as m\nm.memory_per_rank = lambda ranks: 2e6"
    line = f"analysis {MAPS} large.npy out"
    result = assert_succeeds(command(3, line, tmp_path, before=short))
    assert "inputs 1, groups 1, ranks in a group 3" in result.stdout
    assert "inputs 3, groups 3, ranks in a group 1" in result.stdout
    assert_as_alone(cli, "large.npy", "out/large.h5")


@pytest.mark.slow
def test_a_killed_job_is_resumed_on_other_ranks(cli, tmp_path):
    kill = fault("os.path.exists('out/a.h5') and os.kill(os.getpid(), signal.SIGTERM)")
    result = command(0, f"analysis {MAPS} out", tmp_path, before=kill)
    assert "repeat the command with --resume" in result.stderr
    assert names_in("out") == ["a.h5", "b.h5.partial", "b.h5.partial.json"]
    finished = Path("out/a.h5").stat()

    result = assert_succeeds(command(2, f"analysis {MAPS} out --resume", tmp_path))
    assert "resuming with 1 of 3 files finished" in result.stdout
    assert "resuming with 3 of 5 depths finished" in result.stdout
    assert Path("out/a.h5").stat().st_ino == finished.st_ino
    assert names_in("out") == ["a.h5", "b.h5", "c.h5"]
    for name in NAMES:
        assert_as_alone(cli, f"{name}.fits", f"out/{name}.h5")


@pytest.mark.parametrize("edited", ["a.fits", "mask.fits"])
def test_resuming_notices_one_changed_pixel(cli, monkeypatch, edited):
    monkeypatch.setattr("s2dw_mpi.io.storage.sharing._SAMPLE_BYTES", 8)
    cli("analysis a.fits b.fits results --mask mask.fits")
    values = healpy.read_map(edited)
    values[400] = 0
    healpy.write_map(edited, values, dtype=float, overwrite=True)
    cli("analysis a.fits b.fits results --mask mask.fits --resume --overwrite")
    assert_as_alone(cli, "a.fits", "results/a.h5", "--mask mask.fits")


def test_a_flag_with_its_default_value_makes_no_other_job(cli):
    cli("analysis a.fits b.fits out --mask mask.fits")
    defaults = (
        "-B 16 -N 3 -J 4 --alpha 2 --kernel paper --convention paper --grid equiangular --spin 0 "
        "--precision double --fill dipole --mask-gaps --map-iterations 50"
    )
    shutil.copy("mask.fits", "copy.fits")
    line = "analysis a.fits b.fits out --resume --mask copy.fits"
    assert "2 of 2 files finished" in cli(f"{line} {defaults}").out
    others = ("-J 3", "--kernel s2dw", "--grid mw", "--full-resolution", "--precision single")
    for flag in (*others, "--fill smooth", "--map-iterations 3", "--units K", "--ordering nested"):
        cli(f"{line} {flag}", fails="2 of 2 inputs failed")


def test_every_flag_is_in_the_checksum_or_changes_no_result(program):
    """A new flag that changes the result must go into `job_checksums.settings_checksum`."""
    in_checksum = {
        *(*WAVELET_FLAGS, *GRID_FLAGS, *inputs.READING_FLAGS),
        *(*analysing.FILLING_FLAGS, "mask_field", "mask_ordering", "precision", "map_iterations"),
    }
    of_running = {"list", "resume", "overwrite", "quiet", "independent", "threads", "low_memory"}
    of_running |= {"depth_groups", "l_ranks", "help", "help_all"}
    (analysis,) = [each for each in program.commands() if each.prog == "s2dw-mpi analysis"]
    flags = {action.dest for action in analysis._actions if action.option_strings}
    assert flags - of_running == in_checksum
