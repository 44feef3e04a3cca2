"""The results in benchmarks/results/, and how the manual prints them."""

import json

from common import HERE

RESULTS = {path.stem: json.loads(path.read_text()) for path in (HERE / "results").glob("*.json")}
# The paper's Table 1, on a 2.2 GHz Core 2 Duo: error and minutes.
PAPER = {
    64: (8.6e-14, 0.019),
    128: (3.2e-13, 0.092),
    256: (8.9e-13, 0.73),
    512: (2.2e-12, 7),
    1024: (7.4e-12, 72),
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def seconds(value):
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"
