import warnings

import numpy as np
import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.cli.keywords import renamed, with_flags, with_other_advice
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import read_signal

FLAGS = [
    "--ordering",
    "--south-first",
    "--repeated-longitude",
    "--no-repeated-longitude",
    "--select",
    "--mmax",
    "--accept-edits",
]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("pass `ordering='ring'` or `mmax`", "pass --ordering ring or --mmax"),
        ("`south_first=True`", "--south-first"),
        ("`repeated_longitude=False`", "--no-repeated-longitude"),
        ("`select='time=2001,level=5'`", "--select time=2001,level=5"),
        ("`mmax=3`", "--mmax 3"),
        ("`verify=False`", "--accept-edits"),
    ],
)
def test_keywords_become_flags(message, expected):
    assert with_flags(message, FLAGS) == expected


@pytest.mark.parametrize("message", ["`Grid.healpix`", "ordering", "one ` tick"])
def test_text_without_a_flag_is_left_alone(message):
    assert with_flags(message, FLAGS) == message


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("it is upside down; pass `south_first=False`", "it is upside down"),
        ("it is large; lower `band_limit`; pass `mmax`", "it is large; pass --mmax"),
        ("it is large; lower `band_limit` or `mmax`", "it is large; lower band limit or --mmax"),
        ("`max_depth=9` is too deep; try again", "max depth 9 is too deep; try again"),
    ],
)
def test_a_flag_that_the_command_lacks_is_not_named(message, expected):
    assert with_flags(message, FLAGS) == expected


def test_advice_is_replaced_once():
    with pytest.raises(S2dwError) as caught, with_other_advice(["spin", "mmax"], "convert it"):
        raise S2dwError("it has no `spin`; pass `spin=2`; pass `field`; or `mmax`")
    assert str(caught.value) == "it has no `spin`; convert it; pass `field`"


def test_a_renamed_error_keeps_its_class():
    class DamagedFileError(S2dwError):
        pass

    with pytest.raises(DamagedFileError, match="`mask_field`"), renamed(field="mask_field"):
        raise DamagedFileError("pass `field`")


def test_keywords_are_renamed_in_errors():
    with pytest.raises(S2dwError) as caught, renamed(field="mask_field"):
        raise S2dwError("a field: pass `field='field'` or `spin`")
    assert str(caught.value) == "a field: pass `mask_field='field'` or `spin`"


def test_keywords_are_renamed_in_warnings_only_during_the_call():
    shown = []
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, category, *_: shown.append((str(message), category))
        with renamed(field="mask_field"):
            warnings.warn("pass `field`", AssumptionWarning, stacklevel=1)
        warnings.warn("pass `field`", AssumptionWarning, stacklevel=1)
    assert shown == [("pass `mask_field`", AssumptionWarning), ("pass `field`", AssumptionWarning)]


def test_python_is_told_the_keyword_and_a_command_the_flag(cli):
    np.save("array.npy", np.ones((4, 8)))
    with pytest.raises(S2dwError, match="pass `map_grid` with"):
        read_signal("array.npy")
    cli("convert array.npy out.nc", fails="pass --map-grid with")


@pytest.mark.parametrize(
    "line", ["analysis sky.npy o.h5 --mask array.npy", "mask apply sky.h5 array.npy o.h5"]
)
def test_advice_on_a_mask_does_not_name_the_flags_of_the_input(cli, line):
    cli("simulate sky.npy -B 4")
    cli("analysis sky.npy sky.h5")
    np.save("array.npy", np.ones((4, 8)))
    assert "--map-grid" not in cli(line, fails="rewrite it with s2dw-mpi convert").err
