"""Every command and public function that takes or makes a signal. Each law tries its share.

In a line, the names in braces stand for the files and flags of `Inputs`. A function is given the
`Inputs` themselves, as `x`.
"""

import json
import tempfile
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from laws.inputs import ILC, without_warnings
from laws.outcomes import pieces_of, pieces_of_file, statistics_in

from s2dw_mpi import Coefficients, Wavelets, apps, observed, transform
from s2dw_mpi.parallel import Ranks
from s2dw_mpi.sphere import SkyMap, as_signal
from s2dw_mpi.transform import CoefficientStream, DepthMaps


@dataclass(frozen=True)
class Operation:
    """A command's line, or a call of some public functions.

    Attributes:
        label: The line, or the functions' names. Anything after a comma tells two calls apart.
        call: For functions, what calls them.
        linear: Whether its results are linear in the sky.
        slow: Whether it is left out of the quick tests. It is then tried on fewer inputs, too.
    """

    label: str
    call: Callable | None = None
    linear: bool = False
    slow: bool = False

    @property
    def names(self):
        """The command or the functions that it tries."""
        if self.call:
            return set(self.label.split(",")[0].split())
        words = self.label.split()
        return {"s2dw-mpi " + " ".join(words[: 2 if words[0] in ("mask", "strings") else 1])}

    @property
    def takes_mask(self):
        """A command without the flag would see what lies under the mask."""
        return "{sky}" not in self.label or "{mask}" in self.label

    def result(self, inputs):
        """As `run`, but each operation is run only once on the same inputs."""
        if self.label not in inputs.results:
            inputs.results[self.label] = self.run(inputs)
        return inputs.results[self.label]

    def run(self, inputs, flags=""):
        """Returns the pieces of all that it returns, writes, or prints as its only result."""
        ranks = Ranks(inputs.comm)
        folder = Path(ranks.on_root(lambda: tempfile.mkdtemp(dir=inputs.folder)))
        with without_warnings():
            if self.call:
                with chdir(folder):
                    return pieces_of(self.call(inputs))
            printed = inputs.command(f"{self.label} {flags}", folder)
            if not ranks.is_root:
                return {}
            if "--json" in self.label:
                return pieces_of(json.loads(printed))
            pieces = {}
            for path in sorted(folder.iterdir()):
                pieces |= pieces_of_file(path, inputs.container.options)
            return pieces or pieces_of(list(printed.replace(str(inputs.folder), "").encode()))


def linear(label, call=None, *, slow=False):
    return Operation(label, call, linear=True, slow=slow)


SPIN = "--second-input {other} --spin 2"
SIGNIFICANCE = "-N 2 -J 1 --simulations 19 --report o.json --report-only"
TRAIN = "-B 32 -N 2 -J 1 --nulls 19 --skies 10 --tensions 1e-5,1e-4"

COMMANDS = [
    linear("analysis {sky} o.h5 -J 2 {mask}"),
    linear("analysis {sky} o.s2dw -J 2 --fill dipole {mask}"),
    linear("analysis {sky} o.m -N 1 -J 1 --mask-gaps {mask}", slow=True),
    linear("analysis {sky} o.h5 -B 8 --fill smooth {mask}"),
    linear(f"analysis {{sky}} o.h5 -J 2 {SPIN} --purify {{mask}}", slow=True),
    linear("continuous {sky} o.h5 --scales 0.5,1 --mask-gaps {mask}", slow=True),
    linear("synthesis {h5} {map}"),
    linear("synthesis {s2dw} {map}"),
    linear("synthesis {m} {map}", slow=True),
    linear("synthesis {masked} {map}", slow=True),
    linear("synthesis {h5} o.fits --output-kind alm", slow=True),
    linear("convert {sky} {map}"),
    linear("convert {sky} {map} -B 8", slow=True),
    linear("convert {sky} o.fits --output-kind alm", slow=True),
    linear("convert {h5} o.s2dw", slow=True),
    linear("convert {s2dw} o.m", slow=True),
    linear("convert {m} o.h5 --grid mw", slow=True),
    linear("convert {masked} o.h5 --full-resolution", slow=True),
    linear("export {h5} {map} -j 1 --chi 30"),
    linear("export {s2dw} {map}", slow=True),
    linear("export {m} {map} -j 2", slow=True),
    linear("export {masked} {map}"),
    Operation("export {h5} {map} --dominant amplitude", slow=True),
    Operation("sample {h5} {sites} o.csv -j 1"),
    linear("filter {sky} {map} --l-range 3, {mask}"),
    linear("filter {sky} {map} --wavelengths 40deg,120deg --orientation 30 {mask}", slow=True),
    Operation("local {sky} o.nc -J 1 {mask}", slow=True),
    Operation("scattering {sky} {other} o.nc -B 8 -N 2 -J 1 {mask}", slow=True),
    Operation("mask make {cap} o.h5 --like {h5}"),
    linear("mask apply {h5} {cap} o.h5"),
    linear("mask apply {s2dw} {cap} o.s2dw --threshold 0.1", slow=True),
    linear("mask apply {m} {cap} o.m", slow=True),
    Operation("stats {sky} o.json -N 2 -J 2 --bins 5 {mask}"),
    Operation("stats {h5} {masked} o.csv --bins 5", slow=True),
    Operation("stats {sky} {other} o.json -J 1 --snr-edges 0,1,9 --cross 2 {mask}", slow=True),
    Operation("imitate {sky} {map} -B 8 -N 1 -J 1 --iterations 2 {mask}", slow=True),
    Operation(f"significance {{sky}} {SIGNIFICANCE} {{noise}} {{mask}}", slow=True),
    Operation("denoise {sky} {map} -J 2 {noise} {mask} --report o.json"),
    Operation("deconvolve {sky} {map} -J 2 --fwhm 300 --iterations 3 {noise} {mask}", slow=True),
    Operation(f"ilc {{sky}} {{other}} {{map}} {ILC} {{mask}}"),
    linear("ilc {sky} {other} {map} --apply {weights}"),
    Operation("strings detect {sky} --model {model} --nulls 19 --report o.json {mask}", slow=True),
    Operation("plot {sky} o.png {mask}", slow=True),
    Operation("plot {h5} o.png --depths 0 --orientations 0", slow=True),
    Operation("info {h5} --json"),
    Operation("plan -B 16 --ranks 2 --json"),
    Operation("verify {masked}"),
    Operation("wavelet {map} -B 16 -j 1 --latitude 20"),
    Operation("simulate {map} -B 16 {noise} {mask}"),
    Operation("strings simulate {map} -B 16 --tension 1e-5 {mask}"),
    Operation(f"strings train model.h5 {TRAIN}", slow=True),
]


def halve_finest(depth, values):
    return values / 2 if depth == 0 else values


def stream(x, name="h5"):
    return CoefficientStream.open(x[name], x.comm)


def whole(x, local):
    """This rank's rings, joined with the other ranks'."""
    return np.concatenate(x.comm.allgather(local)) if x.comm else local


def analysis_to_file(x):
    x.transform.analysis_to_file(x.sky, "o.h5")
    return Coefficients.load("o.h5", x.comm)


def convert_coefficients(x):
    transform.convert_coefficients(x["h5"], "o.h5", x.comm, grid="mw", threads=x.threads)
    return Coefficients.load("o.h5", x.comm)


def coefficients_at(x):
    theta = np.linspace(0, np.pi, 23)
    values = transform.coefficients_at(stream(x), 1, theta, 7 * theta, 0.3, threads=x.threads)
    return values.compressed()


def write_wavelet_mask(x):
    observed.write_wavelet_mask(x.transform, x.cap, "o.h5")
    return Coefficients.load("o.h5", x.comm)


def analysis_map(x):
    values = x.source.channels[0]
    if x.masks_land:
        values = np.ma.masked_where(x.mask.gather(everywhere=True) == 0, values)
    return x.transform.analysis_map(values, x.grid)


def project_many(x, maps):
    return [fit.alm for fit in x.map_transform.project_many(maps)]


def whole_alm(x):
    return x.alm.gather(everywhere=True)


def repacked(x):
    return transform.unpack_coefficients(
        transform.pack_coefficients(x.coefficients), x.coefficients
    )


def wigner_round_trip(x):
    harmonics = x.sky.masked().gather(everywhere=True).ravel()[:48].reshape(3, 16)
    samples = transform.inverse_wigner(harmonics, comm=x.comm, threads=x.threads)
    return samples, transform.direct_wigner(samples, 4, comm=x.comm, threads=x.threads)


def apply_weights(x):
    weights = apps.IlcWeights.load(x["weights"], x.comm)
    return weights.apply([x.signal(0), x.signal(1)], threads=x.threads)


def shrink(x):
    coefficients = x.coefficients
    apps.shrink(coefficients, [x.noise_sigma / 10] * len(coefficients))
    return coefficients


def like_an_array(x):
    blank = np.zeros(x.grid.shape)
    placing = {"ordering": "ring"}
    if not x.grid.is_healpix:
        placing = {"map_grid": x.grid.name, "first_longitude": np.degrees(x.grid.phi0)}
    return SkyMap.from_array(transform.like(x.alm, blank, **placing), x.grid, x.comm)


TRANSFORMS = [
    linear("Transform.analysis", lambda x: x.transform.analysis(x.sky)),
    linear("Transform.analysis_many", lambda x: x.transform.analysis_many([x.sky, x.alm])),
    linear("Transform.analysis_map", analysis_map),
    linear("Transform.analysis_to_file Coefficients.load", analysis_to_file, slow=True),
    linear("Transform.stream CoefficientStream.load", lambda x: x.transform.stream(x.sky).load()),
    linear("Transform.filter", lambda x: x.transform.filter(x.sky, halve_finest)),
    linear("Transform.synthesis", lambda x: x.transform.synthesis(x.coefficients)),
    linear(
        "Transform.synthesis_many",
        lambda x: x.transform.synthesis_many([x.coefficients], distributed=True),
    ),
    linear("Transform.synthesis_map, as an array", lambda x: x.transform.synthesis_map(stream(x))),
    linear(
        "Transform.synthesis_map",
        lambda x: x.transform.synthesis_map(x.coefficients, distributed=True),
    ),
    linear("Transform.synthesis_from_file", lambda x: x.transform.synthesis_from_file(x["h5"])),
    linear("Transform.analysis_adjoint", lambda x: x.transform.analysis_adjoint(x.coefficients)),
    linear(
        "Transform.analysis_adjoint_many",
        lambda x: x.transform.analysis_adjoint_many([x.coefficients, x.coefficients]),
    ),
    linear("Transform.synthesis_adjoint", lambda x: x.transform.synthesis_adjoint(x.sky)),
    linear(
        "CoefficientStream.open CoefficientStream.edited", lambda x: stream(x).edited(halve_finest)
    ),
    linear(
        "Coefficients.to_xarray", lambda x: as_signal(x.coefficients.to_xarray([1])[0, 1], x.comm)
    ),
    linear("Coefficients.steer", lambda x: whole(x, x.coefficients.steer(0, 0.3))),
    Operation(
        "Coefficients.dominant_orientation",
        lambda x: whole(x, x.coefficients.dominant_orientation(0)[1]),
    ),
    linear("convert_coefficients", convert_coefficients, slow=True),
    linear("resample", lambda x: transform.resample(x.coefficients, 1, x.grid.name, 0.3)),
    linear("DepthMaps.steered", lambda x: DepthMaps(stream(x), 0, x.grid.name).steered(0.3)),
    Operation(
        "DepthMaps.dominant_orientation",
        lambda x: DepthMaps(stream(x), 0, x.grid.name).dominant_orientation()[1],
    ),
    linear("coefficients_at", coefficients_at),
    linear("project", lambda x: transform.project(x.sky, threads=x.threads).alm),
    linear("as_alm", lambda x: transform.as_alm(x.sky, 12, threads=x.threads)),
    linear("map_of", lambda x: transform.map_of(x.alm, x.grid.name, threads=x.threads)),
    linear("like, as an array", like_an_array),
    linear("MapTransform.map_of", lambda x: x.map_transform.map_of(x.alm)),
    linear("MapTransform.project", lambda x: x.map_transform.project(x.sky).alm),
    linear("MapTransform.quadrature", lambda x: x.map_transform.quadrature(x.sky)),
    linear("MapTransform.map_of_many", lambda x: x.map_transform.map_of_many([x.alm, 2 * x.alm])),
    linear("MapTransform.project_many", lambda x: project_many(x, [x.sky, x.field(1).sky])),
    linear(
        "MapTransform.quadrature_many",
        lambda x: x.map_transform.quadrature_many([x.sky, x.field(1).sky]),
    ),
    linear("MapTransform.adjoint", lambda x: x.map_transform.adjoint(x.sky)),
    linear("MapTransform.adjoint_many", lambda x: x.map_transform.adjoint_many([x.sky, x.sky])),
    linear("pack_coefficients unpack_coefficients", repacked),
    linear(
        "pack_alm unpack_alm",
        lambda x: transform.unpack_alm(transform.pack_alm(whole_alm(x)), x.band_limit),
    ),
    linear(
        "linear_operator",
        lambda x: transform.linear_operator(x.transform) @ transform.pack_alm(whole_alm(x)),
    ),
    linear(
        "dot",
        lambda x: transform.dot(x.alm, observed.gaussian_alm(np.ones(x.band_limit), 0, x.comm)),
    ),
    linear(
        "correlate",
        lambda x: transform.correlate(x.sky, np.tri(8, 3, -1), comm=x.comm, threads=x.threads),
    ),
    linear("inverse_wigner direct_wigner", wigner_round_trip),
]


def masked_alm(x, signal, **keywords):
    return observed.masked_alm(signal, x.mask, 8, x.comm, threads=x.threads, **keywords)


def observe(x):
    observation = observed.Observation(fwhm=300, mask=x.mask)
    return observation.observe(x.alm, x.sky.grid, threads=x.threads)


def draw_noise(x):
    noise = x.noisy_field().noise(x.band_limit)
    return whole(x, noise.draw(x.sky, 1, threads=x.threads))


OBSERVED = [
    linear("masked_alm", lambda x: masked_alm(x, x.signal())),
    linear("masked_alm, nearby", lambda x: masked_alm(x, x.signal(), fill="nearby")),
    linear("masked_alm, smooth", lambda x: masked_alm(x, x.signal(), fill="smooth"), slow=True),
    linear("masked_alm, purified", lambda x: masked_alm(x, x.polarised, purify=True), slow=True),
    linear("Field.alm", lambda x: x.field().alm(threads=x.threads)),
    linear("Field.filled", lambda x: x.field().filled(threads=x.threads)),
    linear("Field.filler", lambda x: x.field(1).filler("nearby", threads=x.threads)(x.sky)),
    linear("Field.without_dipole", lambda x: whole(x, x.field().without_dipole())),
    linear("Field.sampled", lambda x: observed.Field(x.alm).sampled().sky),
    linear("Field.whole", lambda x: x.field().whole().sky),
    linear("Field.in_units", lambda x: x.field(units=x.source.units).in_units("mK").sky),
    Operation("Field.noise", lambda x: x.field().noise(8, estimate=True).spectrum),
    Operation("Noise.draw", draw_noise),
    linear("Observation.masked", lambda x: observed.Observation(mask=x.mask).masked(x.sky)),
    linear("Observation.observe", observe),
    linear(
        "Observation.through_beam",
        lambda x: observed.Observation(fwhm=300).through_beam(x.alm, None),
    ),
    linear(
        "apply_mask wavelet_mask",
        lambda x: observed.apply_mask(x.coefficients, observed.wavelet_mask(x.transform, x.cap)),
    ),
    linear(
        "apply_mask open_mask, of a stream",
        lambda x: observed.apply_mask(
            stream(x), observed.open_mask(x["cap"], stream(x), threshold=0.1)
        ),
    ),
    Operation("write_wavelet_mask", write_wavelet_mask),
    Operation("gaussian_alm", lambda x: observed.gaussian_alm(np.ones(16), 1, x.comm)),
]


def denoise(x):
    result = apps.denoise(x.noisy_field(), x.wavelets, threads=x.threads)
    return result.alm, result.map(), result.report


def deconvolve(x):
    result = apps.deconvolve(x.noisy_field(fwhm=300), x.wavelets, iterations=3, threads=x.threads)
    return result.alm, result.map()


def ilc(x):
    fields = [x.field(0, frequency=90), x.field(1, frequency=150)]
    result = apps.ilc(fields, tolerance=0.3, threads=x.threads)
    return result.alm, result.map(), result.report


def significance(x):
    wavelets = Wavelets(8, 2, max_depth=1)
    return apps.significance(x.noisy_field(), wavelets, simulations=19, threads=x.threads).report


def local_spectra(x):
    wavelets = Wavelets(8, 1, max_depth=1)
    result = apps.local_spectra(x.field(), wavelets, against=x.field(1), threads=x.threads)
    return [result.maps[name][1] for name in ("power", "correlation")]


def scattering_gradient(x):
    wavelets = Wavelets(8, 2, max_depth=1)
    plan = apps.ScatteringTransform(wavelets, x.comm, mask=x.field().mask, threads=x.threads)
    covariances, gradient = plan.with_gradient([x.field().alm(8)])
    (alm,) = gradient(
        apps.Covariances(*map(np.zeros_like, covariances))._replace(P00=covariances.P00 > 0)
    )
    return covariances, plan.covariances([x.field(1).alm(8)]), alm.spectrum()


def scattering(x):
    wavelets = Wavelets(8, 2, max_depth=1)
    fields = [x.field(), x.field(1)]
    apps.scattering(fields, wavelets, threads=x.threads).save("o.nc", x.comm)
    return statistics_in("o.nc")


def imitate(x):
    wavelets = Wavelets(8, 1, max_depth=1)
    return apps.imitate(x.field(), wavelets, iterations=2, threads=x.threads).map()


APPLICATIONS = [
    Operation("imitate Imitation.map", imitate, slow=True),
    Operation("scattering Scattering.save", scattering, slow=True),
    Operation(
        "ScatteringTransform.covariances ScatteringTransform.with_gradient",
        scattering_gradient,
        slow=True,
    ),
    Operation("local_spectra LocalAnalysis.apply", local_spectra),
    Operation("denoise Denoised.map", denoise, slow=True),
    Operation("deconvolve Restored.map", deconvolve, slow=True),
    Operation("ilc Separated.map", ilc, slow=True),
    Operation("significance", significance, slow=True),
    linear(
        "band_pass BandFilter.apply",
        lambda x: apps.band_pass(x.field(), l_range=(3, 8), threads=x.threads),
    ),
    Operation("shrink", shrink),
    Operation("statistics", lambda x: apps.statistics(x.coefficients, bins=5)),
    Operation("file_statistics", lambda x: apps.file_statistics([x["h5"]], comm=x.comm, bins=5)),
    linear("IlcWeights.load IlcWeights.apply", apply_weights, slow=True),
]

OPERATIONS = [*COMMANDS, *TRANSFORMS, *OBSERVED, *APPLICATIONS]


# These take no sky, so the laws about what becomes of one have nothing to try.
MAKERS = [
    *("s2dw-mpi plan", "s2dw-mpi wavelet", "s2dw-mpi simulate", "s2dw-mpi mask make"),
    *("s2dw-mpi strings simulate", "s2dw-mpi strings train", "gaussian_alm", "write_wavelet_mask"),
]
# And these say what a file holds, whatever its values are.
INSPECTORS = ["s2dw-mpi info", "s2dw-mpi verify"]


def exempt_names(exemptions):
    """A law's exemptions are lists of names, each under its reason."""
    return {name for names in exemptions.values() for name in names}


def all_but(exemptions):
    exempt = exempt_names(exemptions)
    return [operation for operation in OPERATIONS if not operation.names <= exempt]


def case(operation, variant, *, slow=False):
    """A row for `pytest.mark.parametrize`."""
    marks = [pytest.mark.slow] if slow or operation.slow else []
    return pytest.param(operation, variant, id=f"{operation.label}: {variant}", marks=marks)
