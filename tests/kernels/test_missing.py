"""A copy of the package without kernels says why, and what to do."""

import shutil

import pytest
from launching import ROOT, assert_one_message, assert_succeeds, command, python

CATCH_IMPORT_ERROR = """
try:
    import s2dw_mpi._kernels
except ImportError as error:
    print(error)
"""


@pytest.fixture
def unbuilt(tmp_path):
    """A folder with the package's Python files alone. Python imports them when it is run there."""
    shutil.copytree(ROOT / "s2dw_mpi", tmp_path / "s2dw_mpi", ignore=shutil.ignore_patterns("*.so"))
    return tmp_path


def message_in(folder):
    return assert_succeeds(python(0, "-c", CATCH_IMPORT_ERROR, cwd=folder)).stdout


def test_a_clone_says_that_it_hides_the_installed_copy(unbuilt):
    (unbuilt / "pyx").mkdir()
    message = message_in(unbuilt)
    assert f"source tree {unbuilt.resolve()}" in message
    assert "Run from another folder" in message
    assert_one_message(command(2, "simulate sky.fits -B 8", unbuilt), "pip install -e .")


def test_kernels_for_another_python_are_named(unbuilt):
    other_build = "baseline.cpython-39-x86_64-linux-gnu.so"
    (unbuilt / "s2dw_mpi" / "_kernels" / other_build).touch()
    message = message_in(unbuilt)
    assert f"only {other_build}; install it again" in message
