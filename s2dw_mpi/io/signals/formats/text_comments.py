"""The comment lines above a table of text, such as `# units: "m"`, in both directions."""

import json
import re
from contextlib import suppress

from s2dw_mpi.io.containers.text import Table

# What could end a cell or a quotation in a spreadsheet, or begin a formula there. A sign does so
# only at the start of a word, so units such as "m s-1" stay legible.
_ACTIVE_CHARACTER = re.compile(r"""[,;|="']|(?<![^ ])[-+@]""")


def quoted(text: str) -> str:
    """A JSON string on one line, in which nothing can act on a spreadsheet."""
    pieces = []
    for place, character in enumerate(text):
        if _ACTIVE_CHARACTER.match(text, place):
            pieces.append(f"\\u{ord(character):04x}")
        else:
            pieces.append(json.dumps(character)[1:-1])
    return '"' + "".join(pieces) + '"'


def read_comments(table: Table) -> dict[str, str]:
    """The value of each `# name: value` or `# name = value`, by its name in lower case."""
    comments = {}
    for line in table.preamble:
        entry = re.fullmatch(r"#\s*(\w+)\s*[:=]\s*(.+)", line)
        if not entry:
            continue
        name, value = entry.groups()
        with suppress(ValueError):  # other programs do not quote their text
            value = str(json.loads(value))
        comments[name.lower()] = value
    return comments
