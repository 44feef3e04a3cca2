import warnings

import numpy as np
import pytest

from s2dw_mpi import S2dwError
from s2dw_mpi.cli.keywords import renamed, with_flags
from s2dw_mpi.errors import AssumptionWarning
from s2dw_mpi.io import read_signal

FLAGS = ["--ordering", "--south-first", "--repeated-longitude", "--select", "--mmax"]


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


@pytest.mark.parametrize("message", ["`comm=None`", "`Grid.healpix`", "ordering", "one ` tick"])
def test_text_without_a_flag_is_left_alone(message):
    assert with_flags(message, FLAGS) == message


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
