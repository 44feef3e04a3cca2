"""Writing and reading a coefficient file. Reads come from the page cache unless it is too small."""

import os
import tempfile

from common import add_launcher, launch, parser, save, show

if __name__ == "__main__":
    options = parser(__doc__, "files")
    add_launcher(options)
    options.add_argument("-B", "--band-limit", type=int, default=2048)
    options.add_argument("--ranks", type=int, nargs="+", default=sorted({1, os.cpu_count()}))
    options.add_argument("--folder", default=".", help="on the file system to be measured")
    arguments = options.parse_args()
    rows = []
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        path = f"{folder}/coefficients.h5"
        for ranks in arguments.ranks:
            row = launch(arguments, "files", ranks, band_limit=arguments.band_limit, path=path)
            del row["path"]
            rows.append(show(row))
    save(arguments, rows=rows)
