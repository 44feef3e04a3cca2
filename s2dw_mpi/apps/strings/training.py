"""Fits the prior of the strings, and runs the Monte Carlo that calibrates the search."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from s2dw_mpi import _defaults
from s2dw_mpi.apps.common.moments import Samples
from s2dw_mpi.apps.common.priors import GeneralisedGaussian
from s2dw_mpi.errors import S2dwError, require_integer, require_number
from s2dw_mpi.io import PathLike, ReadOptions, check_output
from s2dw_mpi.observed import Ensemble, Field
from s2dw_mpi.parallel import Comm, Ranks
from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import Transform
from s2dw_mpi.wavelets import Wavelets

from .denoising import Denoiser
from .expectations import FITTED_NETWORKS, Expectations, require_background
from .model import StringModel
from .network import Network
from .sky import TRAINING_STREAM, Sky, require_visible
from .sources import StringSource

# In units of the fit's sensitivity. Beyond the last, strings are all that there is to see.
TENSIONS = (0.7, 1, 1.4, 2, 3, 4.5, 7, 12, 25)
# The memory that one sky needs, in bytes for each of B^2.
BYTES_PER_ORIENTATION = 60
OTHER_BYTES = 400

# Each stage of training has a word in its skies' seeds, and a share of the time for `progress`.
PRIOR_STAGE = 1
NULL_STAGE = 2
CURVE_STAGE = 3
SHARES = {PRIOR_STAGE: (0.0, 0.05), CURVE_STAGE: (0.05, 0.75), NULL_STAGE: (0.75, 1.0)}


def train(
    sky: Sky,
    wavelets: Wavelets | None = None,
    comm: Comm = None,
    *,
    path: PathLike | None = None,
    nside: int | None = None,
    nulls: int = _defaults.TRAIN_NULLS,
    skies: int = _defaults.TRAIN_SKIES,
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

    Returns:
        The model, on every rank. An `S2dwWarning` names any argument that had no effect on it.

    Raises:
        S2dwError: If the wavelets are not the paper's, a number is out of range, the beam leaves
            nothing to search, a depth has neither CMB nor noise, a string map is no real
            temperature up to B, `path` exists, the run to be resumed was of another job, or memory
            is short.
        TypeError: If a keyword is neither one of these nor one of `ReadOptions`.

    Example:
        >>> train(Sky(16, network=Network(0.02)), nulls=3, skies=10, tensions=[1e-4, 1e-3])
        <StringModel: B = 16, nside 8, 3 null skies, toy model>
    """
    ranks = Ranks(comm)
    read_options = _read_options(options)
    wavelets = _paper_wavelets(wavelets, sky.band_limit)
    nside = sky.grid.nside if nside is None else nside
    require_integer("nside, which must be at least B / 2,", nside, (sky.band_limit + 1) // 2)
    sky = replace(sky, nside=nside)
    require_visible(sky)
    require_background(sky, wavelets, free_amplitude=free_amplitude)
    require_integer("the number of skies without strings", nulls, 1, 10**7)
    require_integer("the number of skies with strings", skies, 10, 10**6)
    tensions = None if tensions is None else _ascending(tensions)
    string_tension = require_number("the tension of the string maps", string_tension)

    source = StringSource(sky, string_maps, string_tension, read_options, threads)
    ranks.on_root(source.check_files)
    _warn_of_unused(source, ranks)
    if not path:
        for name, is_set in (("overwrite", overwrite), ("resume", resume)):
            if is_set:
                ranks.warn(f"`{name}` is unused: there is no `path` to save the model to")

    target = check_output(path, comm, overwrite=overwrite) if path else None
    ensemble = Ensemble(
        seed,
        comm,
        stream=TRAINING_STREAM,
        bytes_per_sky=(BYTES_PER_ORIENTATION * len(wavelets.chi) + OTHER_BYTES) * sky.band_limit**2,
        notes=f"{target}.simulations" if target else None,
        job=_job(source, wavelets, tensions, ranks, free_amplitude=free_amplitude),
        resume=resume,
        progress=progress,
    )

    networks = len(source.paths) or FITTED_NETWORKS
    string_power, priors = _fit_strings(ensemble, source, networks, wavelets, threads)
    expected = Expectations(sky, wavelets, string_power, priors, free_amplitude, networks)
    if tensions is None:
        tensions = [expected.sensitivity * multiple for multiple in TENSIONS]
    tensions_from_zero = np.array([0, *tensions])
    denoiser = Denoiser(expected, threads=threads)
    curves = _skies_with_strings(ensemble, denoiser, source, tensions_from_zero, skies)
    null = _skies_without_strings(ensemble, denoiser, sky, nulls)

    strings_from = "user's simulations" if source.paths else "toy model"
    model = StringModel(expected, nside, null, tensions_from_zero, curves, strings_from)
    if path:
        model.save(path, comm, overwrite=overwrite)
    ensemble.finish()
    return model


def _fit_strings(
    ensemble: Ensemble, source: StringSource, networks: int, wavelets: Wavelets, threads: int
) -> tuple[np.ndarray, list[GeneralisedGaussian]]:
    """The strings' mean spectrum, and the prior that has each depth's variance and kurtosis."""
    transform = Transform(wavelets, threads=threads)

    def measure(index: int) -> list[float]:
        """The second and the fourth moment of each depth, and then the spectrum."""
        strings = source.strings(index, ensemble.seed(PRIOR_STAGE, index))
        moments = np.zeros((len(wavelets.depths), 2))
        for depth, coefficients in transform.stream(strings).items():
            samples = Samples(Ranks(), transform.grid(depth), coefficients)
            variance, kurtosis = samples.variance_and_kurtosis()
            moments[depth] = (variance, kurtosis * variance**2)
        return [*moments.ravel().tolist(), *strings.spectrum().tolist()]

    of_networks = ensemble.run(measure, networks, label="network", share=SHARES[PRIOR_STAGE])
    moments, spectrum = np.split(np.mean(of_networks, axis=0), [2 * len(wavelets.depths)])
    if not spectrum[2:].any():
        raise S2dwError("the string simulations are empty")
    priors = []
    for second, fourth in moments.reshape(-1, 2):
        kurtosis = fourth / second**2 if second else 3  # an empty depth gets the Gaussian's
        priors.append(GeneralisedGaussian.from_moments(second, kurtosis))
    return spectrum, priors


def _skies_with_strings(
    ensemble: Ensemble, denoiser: Denoiser, source: StringSource, tensions: np.ndarray, count: int
) -> np.ndarray:
    """[sky, tension, statistic]. One sky serves every tension, so its curves are smooth."""

    def measure(index: int) -> list[list[float]]:
        seed = ensemble.seed(CURVE_STAGE, index)
        gaussian = source.sky.gaussian(seed)
        strings = source.strings(index, seed)
        return [_statistics(denoiser, gaussian + tension * strings) for tension in tensions]

    return np.array(ensemble.run(measure, count, label="sky", share=SHARES[CURVE_STAGE]))


def _skies_without_strings(
    ensemble: Ensemble, denoiser: Denoiser, sky: Sky, count: int
) -> np.ndarray:
    """[sky, statistic]. The notes hold each sky as a curve, whose one tension is zero."""

    def measure(index: int) -> list[list[float]]:
        return [_statistics(denoiser, sky.gaussian(ensemble.seed(NULL_STAGE, index)))]

    curves = np.array(ensemble.run(measure, count, label="null", share=SHARES[NULL_STAGE]))
    return curves[:, 0]


def _statistics(denoiser: Denoiser, alm: DistributedAlm) -> list[float]:
    return list(denoiser.run(alm).statistics.tolist())


def _job(
    source: StringSource,
    wavelets: Wavelets,
    tensions: Sequence[float] | None,
    ranks: Ranks,
    *,
    free_amplitude: bool,
) -> dict[str, str]:
    """All that the simulations depend on but the seed. A run resumes only if these are the same."""
    sky = source.sky
    spectra = np.array([sky.spectrum, sky.beam, _hashed_noise_power(sky)])
    digests = ranks.on_root(source.digests)
    return {
        "wavelets": repr(wavelets),
        "sky": repr(sky),
        "spectrum": hashlib.sha256(spectra.tobytes()).hexdigest(),
        "set of tensions": str(tensions),
        "fit": str(free_amplitude),
        "set of string maps": str([digests, source.tension, asdict(source.read_options)]),
    }


def _hashed_noise_power(sky: Sky) -> np.ndarray:
    """`sky.noise_power`, computed in an order of operations that must never change.

    The file of finished simulations holds a hash of these numbers. If even their last bit differed
    between releases, a run that one release began could not be resumed by another.
    """
    if sky.seen.noise_sigma is None and sky.seen.noise_map is None:
        return sky.noise_power
    field = Field(SkyMap(sky.grid), **vars(sky.seen))
    noise = field.noise(sky.band_limit)
    assert noise and noise.sigmas is not None
    pseudo_power = ((noise.sigmas * field.areas) ** 2).sum() / (4 * np.pi)
    kept_share = field.kept.mean()  # The grid is HEALPix, whose pixels have equal areas.
    return np.full(sky.band_limit, pseudo_power / kept_share)


def _read_options(keywords: dict[str, Any]) -> ReadOptions:
    names = {option.name for option in fields(ReadOptions)}
    for name in keywords:
        if name not in names:
            raise TypeError(f"train() got an unexpected keyword argument {name!r}")
    return ReadOptions(**keywords)


def _paper_wavelets(wavelets: Wavelets | None, band_limit: int) -> Wavelets:
    """A model's file holds only B, N, alpha and J, so no other family could be read back."""
    if wavelets is None:
        return Wavelets(band_limit)
    paper = Wavelets(band_limit, wavelets.azimuthal_band_limit, wavelets.alpha, wavelets.max_depth)
    if wavelets != paper:
        raise S2dwError(
            f"the search needs the paper's wavelets, with the sky's band limit {band_limit}"
        )
    return wavelets


def _ascending(tensions: Sequence[float]) -> list[float]:
    distinct = {require_number("a tension", tension) for tension in tensions}
    if len(distinct) < 2:
        raise S2dwError("give at least two tensions")
    return sorted(distinct)


def _warn_of_unused(source: StringSource, ranks: Ranks) -> None:
    """The toy network and the user's maps each have settings that the other does not use."""
    if source.paths:
        names = _changed_fields(source.sky.network, Network())
        reason = "`string_maps` take the place of the toy network"
    else:
        names = _changed_fields(source.read_options, ReadOptions())
        if source.tension != 1:
            names.append("string_tension")
        reason = "it describes `string_maps`, and none are given"
    for name in names:
        ranks.warn(f"`{name}` is unused: {reason}")


def _changed_fields(settings: Any, defaults: Any) -> list[str]:
    return [name for name, value in vars(settings).items() if value != getattr(defaults, name)]
