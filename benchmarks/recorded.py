"""The results in benchmarks/results/, and how the manual prints them."""

import json
import textwrap

from common import HERE

RESULTS = {path.stem: json.loads(path.read_text()) for path in (HERE / "results").glob("*.json")}

# The paper's Table 1, by band limit. Its times are for a 2.2 GHz Core 2 Duo.
PAPER_ERRORS = {64: 8.6e-14, 128: 3.2e-13, 256: 8.9e-13, 512: 2.2e-12, 1024: 7.4e-12}
PAPER_MINUTES = {256: 0.73, 1024: 72}

LINE_WIDTH = 110  # of the manual's prose


def table(rows):
    """Returns a Markdown table. Each row maps headings to cells, and may leave some out."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    lines = [headings, ["---"] * len(headings)]
    for row in rows:
        lines.append([str(row.get(heading, "")) for heading in headings])
    return "\n".join("| " + " | ".join(cells) + " |" for cells in lines)


def paragraph(text):
    return textwrap.fill(text, LINE_WIDTH, break_on_hyphens=False)


def duration(seconds):
    if seconds >= 1:
        return f"{seconds:.3g} s"
    return f"{1000 * seconds:.3g} ms"


def matching(results, **wanted):
    """Returns the results that have the `wanted` value under each key."""
    return [result for result in results if wanted.items() <= result.items()]
