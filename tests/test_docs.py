"""What the manual says of itself and of the package: links, public names and layers."""

import importlib
import re

import pytest
from launching import PAGES, ROOT
from test_interface import MODULES

LAYERS = [
    "errors",
    "_kernels",
    "wavelets",
    "parallel",
    "sphere",
    "io",
    "transform",
    "apps",
    "plot",
    "cli",
]


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("module", MODULES)
def test_every_public_name_is_documented(module):
    text = "".join((ROOT / "docs" / name).read_text() for name in ("library.md", "wavelets.md"))
    package = importlib.import_module(f"s2dw_mpi{module}")
    for name in package.__all__:
        assert getattr(package, name)
        assert re.search(rf"`[\w.]*\b{name}\b", text), name


def test_a_package_imports_only_those_above_it():
    for path in (ROOT / "s2dw_mpi").rglob("*.py"):
        parts = path.relative_to(ROOT / "s2dw_mpi").with_suffix("").parts
        imported = re.findall(rf"from \.{{{len(parts)}}}(\w+)", path.read_text())
        if parts[0] in LAYERS:
            assert all(LAYERS.index(name) <= LAYERS.index(parts[0]) for name in imported), path
