"""Fits the prior of the strings, and runs the Monte Carlo that calibrates the search."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.io import (
    PathLike,
    ReadOptions,
    TaskLog,
    check_output,
    open_signal,
    read_signal,
)
from s2dw_mpi.parallel import Comm, Ranks, require_memory
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import Transform, as_alm
from s2dw_mpi.wavelets import Wavelets

from .measurement import Expectations, Instrument
from .model import StringModel
from .sky import TRAINING, Sky, microkelvins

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
        options: dict[str, Any],
        threads: int,
    ) -> None:
        self.sky, self.seed, self.paths = sky, seed, [Path(path) for path in paths]
        self.tension, self.options, self.threads = tension, options, threads

    def check(self) -> None:
        for path in self.paths:
            source = open_signal(path, **self.options)
            microkelvins(path, source.metadata)
            if source.band_limit < self.sky.band_limit or source.parts > 1:
                raise S2dwError(
                    f"{path} must be a real signal with a band limit of at least "
                    f"{self.sky.band_limit}"
                )

    def get(self, purpose: int, index: int) -> DistributedAlm:
        if not self.paths:
            return self.sky.strings([TRAINING, self.seed, purpose, index], threads=self.threads)
        signal = read_signal(self.paths[index % len(self.paths)], **self.options)
        return as_alm(signal, self.sky.band_limit, threads=self.threads).filtered(
            self.sky.beam * microkelvins("the strings", signal.metadata) / self.tension
        )


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fit_priors(
    tasks: TaskLog,
    strings: _Strings,
    wavelets: Wavelets,
    threads: int,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strings' spectrum, and u_j and h_j from each depth's variance and kurtosis."""
    transform = Transform(wavelets, threads=threads)

    def moments(name: str) -> list[float]:
        alm, found = strings.get(1, int(name.split()[1])), {}
        for depth, values in transform.stream(alm).items():
            variance, kurtosis = Samples(
                Ranks(), transform.grid(depth), values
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
    """Fits the strings' prior, and simulates skies with and without them to calibrate the search.

    Each rank simulates whole skies. The result does not depend on how many ranks there are.

    Args:
        sky: What the experiment sees.
        wavelets: The paper's wavelets, with the sky's band limit. By default N is 3.
        comm: An mpi4py communicator, over which the simulations are shared out.
        path: Where to save the model. Finished simulations are noted beside it, for `resume`.
        nside: Of the maps that will be searched. By default, the first power of two from B / 2.
        nulls: How many skies without strings. The smallest p-value is 1 / (nulls + 1).
        skies: How many skies with strings. Each is measured at every one of `tensions`.
        tensions: The values of G mu to simulate. By default they span the fit's sensitivity.
        string_maps: Files of your own strings, without a beam, in place of the toy model.
        string_tension: The G mu of those files.
        free_amplitude: Fits the CMB's amplitude together with the tension.
        seed: Chooses the simulations.
        overwrite: Whether a file at `path` may be replaced.
        resume: Keeps the simulations that a killed run of the same job had finished.
        threads: Threads on each rank.
        progress: Called with the fraction that is done.
        **options: What the string maps do not say themselves; see `ReadOptions`.
    """
    ranks, size = Ranks(comm), sky.band_limit
    wavelets, report = wavelets or Wavelets(size), progress or (lambda fraction: None)
    plain = Wavelets(size, wavelets.azimuthal_band_limit, wavelets.alpha, wavelets.max_depth)
    if wavelets != plain:
        raise S2dwError(f"the search needs the paper's wavelets, with the sky's band limit {size}")
    nside = sky.grid.nside if nside is None else nside
    require_integer("nside, which must be at least B / 2,", nside, (size + 1) // 2)
    sky = replace(sky, nside=nside)
    require_integer("the number of skies without strings", nulls, 1, 10**7)
    require_integer("the number of skies with strings", skies, 10, 10**6)
    require_integer("the seed", seed, 0)
    given = None if tensions is None else sorted({require_number("a tension", t) for t in tensions})
    if given is not None and len(given) < 2:
        raise S2dwError("give at least two tensions")
    tension = require_number("the tension of the string maps", string_tension)
    strings = _Strings(sky, seed, string_maps, tension, options, threads)
    ranks.on_root(strings.check)
    require_memory(ranks, "each simulation", lambda _: (60 * len(wavelets.chi) + 400) * size**2)
    target = check_output(path, comm, overwrite=overwrite) if path else None

    job = {
        "wavelets": repr(wavelets),
        "sky": repr(sky),
        "spectrum": hashlib.sha256(
            np.array([sky.spectrum, sky.beam, sky.noise_power]).tobytes()
        ).hexdigest(),
    }
    job |= {"seed": str(seed), "set of tensions": str(given), "fit": str(free_amplitude)}
    files = ranks.on_root(lambda: list(map(_digest, strings.paths)))
    job["set of string maps"] = str([files, tension, asdict(ReadOptions(**options))])
    tasks = TaskLog(target and f"{target}.simulations", job, comm, resume=resume)

    fitted = _fit_priors(tasks, strings, wavelets, threads, lambda f: report(0.05 * f))
    known = Expectations(sky, wavelets, *fitted, free_amplitude)
    grid = np.array([0, *(given or known.sensitivity * np.array(TENSIONS))])
    instrument = Instrument(known, Ranks(), threads)

    def measure(name: str) -> list[list[float]]:
        kind, index = name.split()
        gaussian = sky.gaussian([TRAINING, seed, 2 if kind == "null" else 3, int(index)])
        if kind == "null":
            return [instrument.measure(gaussian).statistics.tolist()]
        # One sky at every tension, so that its statistics are smooth curves.
        network = strings.get(3, int(index))
        return [instrument.measure(gaussian + t * network).statistics.tolist() for t in grid]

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
