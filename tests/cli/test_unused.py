import pytest
from launching import assert_succeeds, command

from s2dw_mpi.cli.parser import parse
from s2dw_mpi.cli.unused import UnusedFlagWarning, warn_unused


@pytest.mark.parametrize(
    ("line", "typed"),
    [
        ("analysis a b", {}),
        ("analysis a b --alpha=2", {"alpha": "--alpha"}),
        ("analysis a b -qB8", {"quiet": "-q", "band_limit": "-B"}),
        ("info a --no-repeated-longitude", {"repeated_longitude": "--no-repeated-longitude"}),
        ("mask apply a b c --leakage 0", {"leakage": "--leakage"}),
        ("info -- --json", {}),
    ],
)
def test_typed_flags_are_told_from_defaults(line, typed):
    assert parse(line.split(), is_root=True).typed_flags == typed


def test_only_typed_flags_are_said_to_be_unused():
    arguments = parse(["continuous", "a", "b", "--order", "1"], is_root=True)
    with pytest.warns(UnusedFlagWarning) as caught:
        warn_unused(arguments, "order", "wavenumber", "seed", reason="it is a test")
    assert [str(warning.message) for warning in caught] == ["--order is unused: it is a test"]


def test_several_ranks_say_it_once(tmp_path):
    result = assert_succeeds(command(2, "wavelet o.npy -B 8 -N 1 --chi 20", tmp_path))
    assert result.stderr.count("--chi is unused: the wavelet is axisymmetric") == 1
