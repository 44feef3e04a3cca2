"""One sky in each form that a command or a function takes."""

import io
import shutil
import warnings
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from functools import cache, cached_property
from unittest.mock import patch

import numpy as np
from launching import DATA
from laws import skies

from s2dw_mpi import Coefficients, S2dwWarning, Transform, Wavelets
from s2dw_mpi.cli import main, parser
from s2dw_mpi.io import open_signal, read_signal
from s2dw_mpi.observed import Field
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap
from s2dw_mpi.transform import MapTransform

ILC = "--frequencies 90,150 --tolerance 0.3"
# A line names one of these files in braces, and it is then made from the sky by this command.
DERIVED_FILES = {
    "h5": ("c.h5", "analysis {sky} c.h5 -N 2 -J 2 --mask-gaps {mask}"),
    "s2dw": ("c.s2dw", "analysis {sky} c.s2dw -N 2 -J 2 --mask-gaps {mask}"),
    "m": ("c.m", "analysis {sky} c.m -N 2 -J 2 --mask-gaps {mask}"),
    "masked": ("masked.h5", "mask apply {h5} {cap} masked.h5"),
    "weights": ("w.h5", f"ilc {{sky}} {{other}} ilc.h5 {ILC} --weights w.h5 {{mask}}"),
}
# Building the parser costs more than most of these commands do.
build_parser_once = cache(parser.build)


@contextmanager
def without_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", S2dwWarning)
        yield


class Inputs:
    """The files of a sky in one folder, and the objects that Python makes of them.

    Args:
        folder: Where the files go. Each operation runs in a folder inside it.
        sky: A `skies.Sky`.
        container: The name of the files' kind, or "array" to give Python arrays instead.
        masks_land: Whether a mask that leaves out the land goes with the sky.
        comm: The communicator for Python. A command always takes every rank.
        threads: Threads on each rank.
    """

    def __init__(self, folder, sky, container=None, *, masks_land=False, comm=None, threads=1):
        self.folder = folder
        self.source = sky
        self.gives_arrays = container == "array"
        if container in (None, "array"):
            container = skies.usual_container(sky.grid)
        self.container = skies.CONTAINERS[container]
        self.masks_land = masks_land
        self.comm = comm
        self.threads = threads
        self.grid = sky.grid
        self.band_limit = sky.grid.band_limit
        self.noise_sigma = sky.noise_sigma
        self.metadata = {}  # is added to that of every signal
        self.map_output = "o.nc"
        self.results = {}  # of the operations that have been run, by their labels
        self.words = {
            "sky": folder / f"a{self.container.suffix}",
            "other": folder / f"b{self.container.suffix}",
            "cap": folder / "cap.fits",
            "sites": folder / "sites.csv",
            "model": folder / "model.h5",
            "noise": f"--noise-sigma {sky.noise_sigma}",
            "mask": f"--mask {self._mask_path}" if masks_land else "",
        }
        Ranks(comm).on_root(self._write_files)

    @property
    def _mask_path(self):
        return self.folder / ("mask.fits" if self.grid.is_healpix else "mask.nc")

    def _write_files(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        for name, values in zip(("sky", "other"), self.source.channels, strict=True):
            self.container.write(self.words[name], values, self.source.units)
        if self.masks_land:
            usual = skies.CONTAINERS[skies.usual_container(self.grid)]
            usual.write(self._mask_path, np.where(skies.land(self.grid), 0.0, 1.0), None)
        # This second mask is for wavelet space. It leaves out the south pole.
        skies.write_healpix_fits(self.words["cap"], np.where(np.arange(768) < 700, 1.0, 0), None)
        self.words["sites"].write_text("lat,lon\n90,0\n41,22\n3,101\n-37,-62\n-80,200\n")
        shutil.copy(DATA / "string_model_v2.h5", self.words["model"])

    def __getitem__(self, name):
        """What a name in braces stands for in a command's line."""
        if name == "map":
            return self.map_output
        if name not in self.words:
            file_name, line = DERIVED_FILES[name]
            self.command(line, self.folder)
            self.words[name] = self.folder / file_name
        return self.words[name]

    def command(self, line, folder):
        """Runs a command in this process, and returns what it prints."""
        words = [*line.format_map(self).split(), "--threads", str(self.threads)]
        if "{sky}" in line:
            for name, value in self.container.options.items():
                flag = "--" + name.replace("_", "-")
                words += [flag] if value is True else [flag, value]
        printed = io.StringIO()
        errors = io.StringIO()
        with (
            chdir(folder),
            redirect_stdout(printed),
            redirect_stderr(errors),
            patch("signal.signal"),
            patch.object(parser, "build", build_parser_once),
        ):
            status = main(words)
        assert status == 0, f"{line}: {errors.getvalue()}"
        return printed.getvalue()

    def signal(self, channel=0):
        """A channel before any mask, as an array or as a file that is not read yet."""
        if self.gives_arrays:
            values = self.source.channels[channel]
            return values if self.grid.is_healpix else SkyMap.from_array(values, self.grid)
        path = self["other" if channel else "sky"]
        file = open_signal(path, self.comm, **self.container.options)
        file.metadata.update(self.metadata)
        return file

    @property
    def mask(self):
        return read_signal(self._mask_path, self.comm) if self.masks_land else None

    @property
    def cap(self):
        return read_signal(self["cap"], self.comm)

    @property
    def sky(self):
        """A map that has the mask as its own gaps, and still holds what lay under them."""
        if self.gives_arrays:
            sky = SkyMap.from_array(self.source.channels[0], self.grid)
        else:
            sky = self.signal().load()
        sky.metadata |= self.metadata
        if self.masks_land:
            sky.observed = ~skies.land(self.grid)[sky.rows]
        return sky

    @property
    def polarised(self):
        """The two channels as Q and U."""
        return SkyMap.from_array(self.source.channels, self.grid, self.comm, spin=2)

    def field(self, channel=0, **keywords):
        return Field(self.signal(channel), self.comm, mask=self.mask, **keywords)

    def noisy_field(self, **keywords):
        return self.field(noise_sigma=self.noise_sigma, **keywords)

    @cached_property
    def _alm(self):
        return self.field().alm()

    @property
    def alm(self):
        return self._alm.copy()

    @cached_property
    def _coefficients(self):
        return Coefficients.load(self["h5"], self.comm)

    @property
    def coefficients(self):
        coefficients = self._coefficients.copy()
        coefficients.metadata.update(self.metadata)
        return coefficients

    @cached_property
    def wavelets(self):
        return Wavelets(self.band_limit, 2, max_depth=2)

    @cached_property
    def transform(self):
        return Transform(self.wavelets, comm=self.comm, threads=self.threads)

    @cached_property
    def map_transform(self):
        return MapTransform(self.sky.grid, comm=self.comm, threads=self.threads)
