"""Fits the prior of the strings (`aa4`), and runs the Monte Carlo that calibrates the search."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import S2dwError, require_integer, require_number
from ...io.checksums import array_checksum, file_checksum
from ...io.options import ReadOptions
from ...io.output import PathLike, check_output
from ...io.read import load, probe
from ...parallel.resources import require_memory
from ...parallel.team import Comm, Team
from ...sphere import DistributedAlm, Grid
from ...transform import Transform
from ...transform.maps import as_alm
from ...wavelets import Wavelets
from ..moments import Samples
from ..priors import GeneralisedGaussian
from .measurement import Expectations, Instrument
from .model import StringModel
from .sky import TRAINING, Sky, require_units
from .tasks import Tasks

NULLS, SKIES, FITTED_NETWORKS = 99, 24, 8
# In units of the fit's sensitivity. Beyond the last, strings are all that there is to see.
TENSIONS = (0.7, 1, 1.4, 2, 3, 4.5, 7, 12, 25)


class _Strings:
    """String skies for a tension of one: the user's in turn, or the toy model's."""

    def __init__(
        self,
        sky: Sky,
        seed: int,
        paths: Sequence[PathLike],
        tension: float,
        options: ReadOptions,
        threads: int,
    ) -> None:
        self.sky, self.seed, self.paths = sky, seed, [Path(path) for path in paths]
        self.tension, self.options, self.threads = tension, options, threads

    def check(self) -> None:
        for path in self.paths:
            source = probe(Team(), path, self.options)
            require_units(path, source.metadata)
            if source.band_limit < self.sky.band_limit or source.parts > 1:
                raise S2dwError(
                    f"{path} must be a real signal with a band limit of at least "
                    f"{self.sky.band_limit}"
                )

    def get(self, purpose: int, index: int) -> DistributedAlm:
        if not self.paths:
            return self.sky.strings([TRAINING, self.seed, purpose, index], threads=self.threads)
        signal = load(Team(), probe(Team(), self.paths[index % len(self.paths)], self.options))
        return as_alm(signal, self.sky.band_limit, self.threads).filtered(
            self.sky.beam / self.tension
        )


def _fit_priors(
    tasks: Tasks,
    strings: _Strings,
    wavelets: Wavelets,
    threads: int,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strings' spectrum, and u_j and h_j from each depth's variance and kurtosis."""
    transform = Transform(wavelets, threads=threads)

    def moments(name: str) -> list[float]:
        alm, found = strings.get(1, int(name.split()[1])), {}
        for depth, values in transform._each_depth(alm, wavelets.depths):
            variance, kurtosis = Samples(
                Team(), transform.grid(depth), values
            ).variance_and_kurtosis()
            found[depth] = variance, kurtosis * variance**2
        return [x for depth in wavelets.depths for x in found[depth]] + alm.spectrum().tolist()

    names = [f"network {i}" for i in range(len(strings.paths) or FITTED_NETWORKS)]
    pooled, spectrum = np.split(
        np.mean(tasks.run(names, moments, progress), axis=0), [2 * len(wavelets.depths)]
    )
    if not spectrum[2:].any():
        raise S2dwError("the string simulations are empty")
    priors = [
        GeneralisedGaussian.from_moments(second, fourth / second**2 if second else 3)
        for second, fourth in pooled.reshape(-1, 2)
    ]
    return spectrum, np.array([p.scale for p in priors]), np.array([p.shape for p in priors])


def train(
    sky: Sky,
    wavelets: Wavelets | None = None,
    comm: Comm = None,
    *,
    path: PathLike | None = None,
    nside: int | None = None,
    nulls: int = NULLS,
    skies: int = SKIES,
    tensions: Sequence[float] | None = None,
    string_maps: Sequence[PathLike] = (),
    string_tension: float = 1.0,
    free_amplitude: bool = False,
    seed: int = 0,
    overwrite: bool = False,
    resume: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> StringModel:
    """Each rank simulates whole skies; the result does not depend on how many there are.

    Args:
        path: Where to save the model. Finished simulations are noted beside it, for `resume`.
        nside: Of the maps that will be searched. By default, the power of two nearest above B / 2.
        nulls: Skies without strings. The smallest p-value is 1 / (nulls + 1).
        skies: Skies with strings, each measured at every one of `tensions`.
        string_maps: Files of the user's own strings, in uK at `string_tension`, without a beam.
            `options` of `ReadOptions` apply to them.
        free_amplitude: Fits the CMB's amplitude together with the tension.
    """
    team, size = Team(comm), sky.band_limit
    wavelets, report = wavelets or Wavelets(size), progress or (lambda fraction: None)
    plain = Wavelets(size, wavelets.azimuthal_band_limit, wavelets.alpha, wavelets.max_depth)
    if wavelets != plain:
        raise S2dwError(f"the search needs the paper's wavelets, with the sky's band limit {size}")
    nside = Grid.for_band_limit("healpix", size).nside if nside is None else nside
    require_integer("nside, which must be at least B / 2,", nside, (size + 1) // 2)
    require_integer("the number of skies without strings", nulls, 1, 10**7)
    require_integer("the number of skies with strings", skies, 10, 10**6)
    require_integer("the seed", seed, 0)
    given = None if tensions is None else sorted({require_number("a tension", t) for t in tensions})
    if given is not None and len(given) < 2:
        raise S2dwError("give at least two tensions")
    tension = require_number("the tension of the string maps", string_tension)
    strings = _Strings(sky, seed, string_maps, tension, ReadOptions(**options), threads)
    team.on_root(strings.check)
    require_memory(team, "each simulation", lambda _: (60 * len(wavelets.chi) + 400) * size**2)
    target = team.on_root(lambda: check_output(path, overwrite)) if path else None

    job = {"wavelets": repr(wavelets), "sky": repr(sky), "spectrum": array_checksum(sky.spectrum)}
    job |= {"seed": str(seed), "set of tensions": str(given), "fit": str(free_amplitude)}
    files = [file_checksum(team, file) for file in strings.paths]
    job["set of string maps"] = str([files, tension, asdict(strings.options)])
    tasks = Tasks(team, target and target.with_name(target.name + ".simulations"), job, resume)

    fitted = _fit_priors(tasks, strings, wavelets, threads, lambda f: report(0.05 * f))
    known = Expectations(sky, wavelets, *fitted, free_amplitude)
    grid = np.array([0, *(given or known.sensitivity * np.array(TENSIONS))])
    instrument = Instrument(known, Team(), threads)

    def measure(name: str) -> list[list[float]]:
        kind, index = name.split()
        gaussian = sky.gaussian([TRAINING, seed, 2 if kind == "null" else 3, int(index)])
        if kind == "null":
            return [instrument.measure(gaussian).statistics.tolist()]
        # One sky at every tension, so that its statistics are smooth curves.
        network, total, rows = strings.get(3, int(index)), gaussian._like(), []
        for value in grid:
            total.values = gaussian.values + value * network.values
            rows.append(instrument.measure(total).statistics.tolist())
        return rows

    curves = tasks.run(
        [f"sky {i}" for i in range(skies)], measure, lambda f: report(0.05 + 0.7 * f)
    )
    null = tasks.run(
        [f"null {i}" for i in range(nulls)], measure, lambda f: report(0.75 + 0.25 * f)
    )
    origin = "user's simulations" if string_maps else "toy model"
    model = StringModel(known, nside, np.array(null)[:, 0], grid, np.array(curves), origin)
    if path:
        model.save(path, comm, overwrite=overwrite)
        tasks.discard()
    return model
