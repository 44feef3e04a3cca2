"""S2DW's Matlab form: a function NAME.m, which loads NAME_scoeff.dat and NAME_wcoeff.dat.

Each .dat file has one number a line. S2DW's Fortran finds the parameters by counting the lines of
the function, and reads at most 27 characters of a number, so both are kept to.
"""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers.detect import first_bytes
from s2dw_mpi.io.containers.text import decode, read_table
from s2dw_mpi.io.storage.claims import outputs_together
from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import Wavelets

from .header import Header
from .lines import BLOCK_BYTES, Lines, line_starts
from .s2dw_format import KEYWORDS, scaling_of, square_of

RESULTS = "[J, N, B, bl_scoeff, alpha, scoeff, wcoeff]"
NUMBER, LINE_BYTES = "%24.16e\n", 25
HEADER_LINES = 19
_LOADING = """
% The scaling part: real parts and then imaginary parts, by degree
parts = load([mfilename('fullpath') '_scoeff.dat']);
parts = reshape(parts, [], 2);
scoeff = zeros(bl_scoeff);
scoeff(triu(true(bl_scoeff))) = complex(parts(:, 1), parts(:, 2));
scoeff = scoeff.';

% The depths, one after another
values = load([mfilename('fullpath') '_wcoeff.dat']);
shapes = [wcoeff_size_aa; wcoeff_size_bb; wcoeff_size_gg];
wcoeff = mat2cell(values, prod(shapes, 1), 1).';
for depth = 1:J + 1
    wcoeff{depth} = reshape(wcoeff{depth}, shapes(:, depth).');
end
"""


def is_matlab(path: Path) -> bool:
    return bool(
        re.match(rb"\W*function\s*\[\s*J\s*,\s*N\s*,\s*B\s*,\s*bl_scoeff", first_bytes(path))
    )


def data_files(path: Path) -> list[Path]:
    return [path.with_name(f"{path.stem}_{part}coeff.dat") for part in "sw"]


def read(path: Path) -> Header:
    text = decode(path)
    stated = dict(re.findall(r"(?m)^\s*(\w+)\s*=\s*([-+.\deEdD]+)\s*;", text))
    try:
        alpha = float(stated["alpha"].lower().replace("d", "e"))
        bank = Wavelets(int(stated["B"]), int(stated["N"]), alpha, int(stated["J"]), kernel="s2dw")
    except (KeyError, ValueError, OverflowError) as error:
        raise S2dwError(f"{path} lacks a parameter of S2DW, or has a bad one: {error}") from error
    metadata = {}
    with suppress(ValueError, TypeError, AttributeError):
        found = json.loads(re.findall(r"(?m)^% Signal: (.*)", text + "\n% Signal: {}")[0])
        metadata = {k: v for k, v in found.items() if k in KEYWORDS and isinstance(v, str | int)}
    description, low = Description(bank, "s2dw", metadata=metadata), len(bank.scaling)

    scaling_file, depths_file = data_files(path)
    parts = read_table(scaling_file).finite()
    if parts.shape != (low * (low + 1), 1):
        raise S2dwError(
            f"{scaling_file} has {parts.size} numbers, and {path} calls for {low * (low + 1)}"
        )
    square = np.zeros((low, low), complex)
    square.T[np.tril_indices(low)] = [1, 1j] @ parts.reshape(2, -1)

    first_bytes(depths_file)  # names it if it is missing
    lines, first = [], 0
    for planes, rings, width in map(description.shape, bank.depths):
        lines.append(first + width * (rings * np.arange(planes)[:, None] + np.arange(rings + 1)))
        first += planes * rings * width
    wanted = np.concatenate([part.ravel() for part in lines])
    starts = line_starts(depths_file, wanted)
    extents = {
        j: Lines(depths_file, starts[wanted.searchsorted(part, "right") - 1], int(part[0, 0]) + 1)
        for j, part in zip(bank.depths, lines, strict=True)
    }
    return Header(description, scaling_of(bank, square), extents, None)


def _function(name: str, description: Description) -> str:
    bank = description.wavelets
    metadata = {key: description.metadata[key] for key in KEYWORDS if key in description.metadata}
    head = [
        f"function {RESULTS} = {name}",
        "% Directional wavelet coefficients on the sphere, written by s2dw_mpi in S2DW's form.",
        "% scoeff(l + 1, m + 1) is the scaling part, for l < bl_scoeff.",
        "% wcoeff{j + 1}(phi, theta, chi) is depth j, for j from 0 to J.",
        f"% Signal: {json.dumps(metadata, default=int)}",
    ]
    values = bank.max_depth, bank.azimuthal_band_limit, bank.band_limit, len(bank.scaling)
    lines = head + ["%"] * (HEADER_LINES - len(head))
    lines += [f"{key} = {n};" for key, n in zip(("J", "N", "B", "bl_scoeff"), values, strict=True)]
    lines += [
        f"alpha = {float(bank.attributes['alpha'])!r};",
        "",
        "% The sizes in phi, theta and chi",
    ]
    for j in bank.depths:
        sizes = zip(("aa", "bb", "gg"), description.shape(j)[::-1], strict=True)
        lines += [f"wcoeff_size_{axis}({j + 1}) = {size};" for axis, size in sizes]
    return "\n".join(lines) + "\n" + _LOADING


def _formatted(values: np.ndarray) -> bytes:
    return (NUMBER * values.size % tuple(values.ravel().tolist())).encode()


class MatlabFiles:
    """The three files as they are written. Lines have one length, so ranks know their places."""

    def __init__(self, outputs: list[Output], description: Description) -> None:
        self._function, self._scaling, self._depths = outputs
        self.description = description
        self._depths.on_root(lambda partial: partial.write_bytes(b""))

    def write(self, depth: int, local: np.ndarray) -> None:
        team, kind = self._depths.team, self.description
        first = sum(kind.depth_bytes(j) // 8 for j in range(depth))
        _, rings, width = kind.shape(depth)
        rows, step = (
            kind.grid(depth).rows(team.rank, team.size),
            max(1, BLOCK_BYTES // (LINE_BYTES * width)),
        )
        with ParallelFile(team, self._depths.partial, writing=True) as file:
            for number, plane in enumerate(local):
                for start in range(0, -(-rings // team.size), step):
                    line = first + (number * rings + rows.start + start) * width
                    text = _formatted(plane[start : start + step])
                    file.transfer(LINE_BYTES * line, np.frombuffer(text, np.uint8))

    def finish(self, scaling: np.ndarray) -> None:
        square = square_of(self.description.wavelets, scaling)
        values = square.T[np.tril_indices(len(square))]
        self._scaling.on_root(
            lambda partial: partial.write_bytes(_formatted(np.append(values.real, values.imag)))
        )
        text = _function(Path(self._function.name).stem, self.description)
        self._function.on_root(lambda partial: partial.write_text(text))


@contextmanager
def claiming(
    team: Team, path: Path, description: Description, overwrite: bool
) -> Iterator[list[Output]]:
    """The function gets its name last, so that it is never seen without its data."""
    if not re.fullmatch(r"[A-Za-z]\w{0,62}", path.stem, re.ASCII):
        raise S2dwError(
            f"{path} is to be a Matlab function, so its name must be a letter and then letters, "
            "digits or underscores"
        )
    sizes = (0, 0, description.bytes * LINE_BYTES / 8)
    files = [path, *data_files(path)]
    with outputs_together(team, files, overwrite=overwrite), ExitStack() as stack:
        yield [
            stack.enter_context(Output(team, file, overwrite=overwrite, size=size))
            for file, size in zip(files, sizes, strict=True)
        ]
