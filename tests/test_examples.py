"""Runs the examples of each page in order: its `sh` blocks, and then its `python` blocks."""

import json
import os
import re

import pytest
from launching import BIN, PAGES, ROOT, assert_succeeds, python, run


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S))


# The example of strings.md has a test of its own, below, and those of gradients.md are in
# gradients/.
@pytest.mark.parametrize(
    "page",
    [
        p
        for p in PAGES
        if blocks(p, "(?:sh|python)") and p.name not in ("strings.md", "gradients.md")
    ],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path):
    assert_succeeds(shell(blocks(page, "sh"), tmp_path))
    assert_succeeds(python(0, "-c", blocks(page, "python"), cwd=tmp_path))


def shell(script, folder):
    env = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    return run(["sh", "-ec", script], cwd=folder, env=env, timeout=250)


@pytest.mark.slow
def test_the_string_search_as_documented(tmp_path):
    assert_succeeds(
        python(0, "-c", blocks(ROOT / "docs/guides/strings.md", "python"), cwd=tmp_path)
    )
    assert_succeeds(shell(blocks(ROOT / "docs/guides/strings.md", "sh"), tmp_path))
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["tension"], report["p_value"]) == pytest.approx((1e-4, 0.01), rel=0.1)
    assert all((tmp_path / name).stat().st_size for name in report["files"].values())
    assert set(report["files"]) == {"strings", "gradient", "edges", "figure"}
