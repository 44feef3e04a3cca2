"""What the manual says of itself and of the package: links, public names and layers."""

import importlib
import re

import pytest
from launching import ROOT
from test_interface import MODULES


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_is_documented(module):
    text = (ROOT / "docs/reference/library.md").read_text()
    text += (ROOT / "docs/guides/wavelets.md").read_text()
    package = importlib.import_module(f"s2dw_mpi{module}")
    for name in package.__all__:
        assert getattr(package, name)
        assert re.search(rf"`[\w.]*\b{name}\b", text), name
