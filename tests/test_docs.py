"""Runs the examples of each page in order: its `sh` blocks, and then its `python` blocks."""

import importlib
import json
import os
import re
import subprocess

import pytest
from launching import BIN, ROOT, assert_succeeds, python
from test_interface import MODULES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))


# The example of strings.md has a test of its own, below.
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "(?:sh|python)") and p.name != "strings.md"],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path):
    assert_succeeds(shell(blocks(page, "sh"), tmp_path))
    assert_succeeds(python(0, "-c", blocks(page, "python"), cwd=tmp_path))


def shell(script, folder):
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    options = {"capture_output": True, "text": True, "stdin": subprocess.DEVNULL, "timeout": 250}
    return subprocess.run(["sh", "-ec", script], cwd=folder, env=env, check=False, **options)


def test_the_string_search_as_documented(tmp_path):
    assert_succeeds(shell(blocks(ROOT / "docs/strings.md", "sh"), tmp_path))
    report = json.loads((tmp_path / "REPORT.json").read_text())
    assert (report["tension"], report["p_value"]) == pytest.approx((1e-4, 0.01), rel=0.1)
    assert all((tmp_path / name).stat().st_size for name in report["files"].values())
    assert set(report["files"]) == {"strings", "gradient", "edges", "figure"}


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
