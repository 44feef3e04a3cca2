"""Writing and reading a coefficient file. Reads come from the page cache unless it is too small."""

import os
import tempfile

from common import add_launcher, launch, parser, save, show

options = parser(__doc__, "files")
add_launcher(options)
options.add_argument("-B", "--band-limit", type=int, default=2048)
options.add_argument("--ranks", type=int, nargs="+", default=sorted({1, os.cpu_count()}))
options.add_argument("--folder", default=".", help="on the file system to be measured")
arguments, rows = options.parse_args(), []

with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
    for ranks in arguments.ranks:
        rows.append(
            launch(
                arguments, "files", ranks, band_limit=arguments.band_limit, path=f"{folder}/c.h5"
            )
        )
        del rows[-1]["path"]
        show(rows[-1])
save(arguments, rows=rows)
