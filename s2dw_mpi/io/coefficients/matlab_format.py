"""S2DW's Matlab form: a function NAME.m, which loads NAME_scoeff.dat and NAME_wcoeff.dat.

Each .dat file has one number a line. S2DW's Fortran finds the parameters by counting the lines of
the function, and reads at most 27 characters of a number, so both are kept to. Masks, if there
are any, go in NAME_masks.fits.
"""

import json
import math
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io.containers import fits
from s2dw_mpi.io.containers.detect import first_bytes
from s2dw_mpi.io.containers.text import decode, read_table
from s2dw_mpi.io.storage.claims import outputs_together
from s2dw_mpi.io.storage.mpi_io import ParallelFile
from s2dw_mpi.io.storage.output import Output
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere.coefficient_masks import NO_MASKS, CoefficientMasks
from s2dw_mpi.sphere.description import Description
from s2dw_mpi.wavelets import Wavelets

from . import fits_masks
from .header import Header
from .lines import BLOCK_BYTES, Lines, line_starts
from .old_masking import take_old_masking
from .s2dw_format import KEYWORDS, READ_KEYWORDS, scaling_of, square_of
from .stored_masks import MaskLayout, sky_grid_of

RESULTS = "[J, N, B, bl_scoeff, alpha, scoeff, wcoeff]"
NUMBER = "%24.16e\n"
LINE_BYTES = 25
HEADER_LINES = 19  # of comments, before the parameters
HAS_MASKS = "% Masks: in the FITS file of this name"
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


def data_files(path: Path) -> tuple[Path, Path]:
    """Those of the scaling part and of the depths."""
    return path.with_name(f"{path.stem}_scoeff.dat"), path.with_name(f"{path.stem}_wcoeff.dat")


def masks_file(path: Path) -> Path:
    return path.with_name(f"{path.stem}_masks.fits")


def read(path: Path) -> Header:
    text = decode(path)
    stated = dict(re.findall(r"(?m)^\s*(\w+)\s*=\s*([-+.\deEdD]+)\s*;", text))
    try:
        alpha = float(stated["alpha"].lower().replace("d", "e"))
        bank = Wavelets(int(stated["B"]), int(stated["N"]), alpha, int(stated["J"]), kernel="s2dw")
    except (KeyError, ValueError, OverflowError) as error:
        raise S2dwError(f"{path} lacks a parameter of S2DW, or has a bad one: {error}") from error
    metadata = _read_metadata(text)
    old_masking = take_old_masking(path, metadata, 1)
    description = Description(bank, "s2dw", metadata=metadata)
    scaling = _read_scaling(path, bank)
    extents = _find_depths(path, description)
    masks = MaskLayout()
    if HAS_MASKS in text.splitlines():
        masks = _find_masks(masks_file(path), description)
    return Header(description, scaling, extents, None, masks, old_masking)


def _read_metadata(text: str) -> dict[str, Any]:
    """S2DW's own files have none, and a comment that cannot be read does no harm."""
    line = re.search(r"(?m)^% Signal: (.*)", text)
    try:
        entries = json.loads(line[1]).items() if line else []
    except (ValueError, AttributeError):
        return {}
    return {
        name: value
        for name, value in entries
        if name in READ_KEYWORDS and isinstance(value, str | int)
    }


def _read_scaling(path: Path, bank: Wavelets) -> np.ndarray:
    scaling_file, _ = data_files(path)
    size = len(bank.scaling)
    expected = size * (size + 1)
    numbers = read_table(scaling_file).finite()
    if numbers.shape != (expected, 1):
        raise S2dwError(
            f"{scaling_file} has {numbers.size} numbers, and {path} calls for {expected}"
        )
    real, imaginary = numbers.reshape(2, -1)
    square = np.zeros((size, size), complex)
    square.T[np.tril_indices(size)] = real + 1j * imaginary
    return scaling_of(bank, square)


def _find_depths(path: Path, description: Description) -> dict[int, Lines]:
    """Finds where each ring begins, in one pass over the text."""
    _, depths_file = data_files(path)
    first_bytes(depths_file)  # names it if it is missing

    ring_lines = {}  # [plane, ring]: the ring's first line, and then the end of the plane
    first_line = 0
    for depth in description.wavelets.depths:
        planes, rings, width = description.shape(depth)
        rings_before = rings * np.arange(planes)[:, None] + np.arange(rings + 1)
        ring_lines[depth] = first_line + width * rings_before
        first_line += planes * rings * width
    all_lines = np.concatenate([lines.ravel() for lines in ring_lines.values()])
    all_offsets = line_starts(depths_file, all_lines)

    extents = {}
    for depth, lines in ring_lines.items():
        offsets = all_offsets[all_lines.searchsorted(lines, "right") - 1]
        extents[depth] = Lines(depths_file, offsets, int(lines[0, 0]) + 1)
    return extents


def _find_masks(path: Path, description: Description) -> MaskLayout:
    first_bytes(path)  # names it if it is missing
    masks = fits_masks.read(path, fits.read_units(path), description)
    if not masks.each():
        raise S2dwError(f"{path} is truncated or damaged: it holds no mask")
    return masks


def _function(name: str, description: Description, *, has_masks: bool) -> str:
    bank = description.wavelets
    metadata = {key: description.metadata[key] for key in KEYWORDS if key in description.metadata}
    lines = [
        f"function {RESULTS} = {name}",
        "% Directional wavelet coefficients on the sphere, written by s2dw_mpi in S2DW's form.",
        "% scoeff(l + 1, m + 1) is the scaling part, for l < bl_scoeff.",
        "% wcoeff{j + 1}(phi, theta, chi) is depth j, for j from 0 to J.",
        f"% Signal: {json.dumps(metadata, default=int)}",
    ]
    if has_masks:
        lines.append(HAS_MASKS)
    lines += ["%"] * (HEADER_LINES - len(lines))
    lines += [
        f"J = {bank.max_depth};",
        f"N = {bank.azimuthal_band_limit};",
        f"B = {bank.band_limit};",
        f"bl_scoeff = {len(bank.scaling)};",
        f"alpha = {float(bank.attributes['alpha'])!r};",
        "",
        "% The sizes in phi, theta and chi",
    ]
    for depth in bank.depths:
        planes, rings, width = description.shape(depth)
        for axis, size in (("aa", width), ("bb", rings), ("gg", planes)):
            lines.append(f"wcoeff_size_{axis}({depth + 1}) = {size};")
    return "\n".join(lines) + "\n" + _LOADING


def _formatted(values: np.ndarray) -> bytes:
    return (NUMBER * values.size % tuple(values.ravel().tolist())).encode()


class MatlabFiles:
    """The files as they are written. Lines have one length, so ranks know their places.

    They get their names together when the `stack` closes.
    """

    def __init__(
        self, team: Team, path: Path, description: Description, stack: ExitStack, *, overwrite: bool
    ) -> None:
        if not re.fullmatch(r"[A-Za-z]\w{0,62}", path.stem, re.ASCII):
            raise S2dwError(
                f"{path} is to be a Matlab function, so its name must be a letter and then "
                "letters, digits or underscores"
            )
        self.team = team
        self.description = description
        self._path = path
        self._stack = stack
        self._overwrite = overwrite
        scaling_file, depths_file = data_files(path)
        files = [path, scaling_file, depths_file]
        stack.enter_context(outputs_together(team, files, overwrite=overwrite))
        self._function = self._open(path)
        self._scaling = self._open(scaling_file)
        self._depths = self._open(depths_file, description.bytes * LINE_BYTES / 8)
        self._depths.on_root(lambda partial: partial.write_bytes(b""))

    def _open(self, path: Path, size: float = 0) -> Output:
        output = Output(self.team, path, overwrite=self._overwrite, size=size)
        return self._stack.enter_context(output)

    def write(self, depth: int, local: np.ndarray) -> None:
        team = self.team
        _, rings, width = self.description.shape(depth)
        lines_before = sum(self.description.depth_bytes(j) // 8 for j in range(depth))
        first_ring = self.description.grid(depth).rows(team.rank, team.size).start
        # Every rank makes as many calls as the one with the most rings.
        most_rings = math.ceil(rings / team.size)
        rings_per_call = max(1, BLOCK_BYTES // (LINE_BYTES * width))
        with ParallelFile(team, self._depths.partial, writing=True) as file:
            for number, plane in enumerate(local):
                for start in range(0, most_rings, rings_per_call):
                    line = lines_before + (number * rings + first_ring + start) * width
                    text = _formatted(plane[start : start + rings_per_call])
                    file.transfer(LINE_BYTES * line, np.frombuffer(text, np.uint8))

    def finish(self, scaling: np.ndarray, masks: CoefficientMasks) -> None:
        square = square_of(self.description.wavelets, scaling)
        values = square.T[np.tril_indices(len(square))]
        numbers = _formatted(np.append(values.real, values.imag))
        self._scaling.on_root(lambda partial: partial.write_bytes(numbers))
        has_masks = masks != NO_MASKS
        if has_masks:
            self._write_masks(masks)
        text = _function(self._path.stem, self.description, has_masks=has_masks)
        self._function.on_root(lambda partial: partial.write_text(text))

    def _write_masks(self, masks: CoefficientMasks) -> None:
        def make_room(partial: Path) -> MaskLayout:
            start = partial.write_bytes(fits.primary_header())
            has_kept = masks.samples is not None
            return fits_masks.append(
                partial, start, self.description, sky_grid_of(masks), has_kept=has_kept
            )

        path = masks_file(self._path)
        self._stack.enter_context(outputs_together(self.team, [path], overwrite=self._overwrite))
        self._open(path).on_root(make_room).write(self.team, masks)
