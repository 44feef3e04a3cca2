"""What the manual says of itself and of the package: links, public names and layers."""

import importlib
import re

import pytest
from launching import ROOT
from test_interface import MODULES


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_is_documented(module):
    text = "".join((ROOT / "docs" / name).read_text() for name in ("library.md", "wavelets.md"))
    package = importlib.import_module(f"s2dw_mpi{module}")
    for name in package.__all__:
        assert getattr(package, name)
        assert re.search(rf"`[\w.]*\b{name}\b", text), name
