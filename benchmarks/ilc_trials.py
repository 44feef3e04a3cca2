"""The ILC with masks, patches, polarisation and Compton y, for `ilc.py`. healpy makes the skies."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import np, show

import healpy  # isort: skip
import microwave_sky

from s2dw_mpi.apps import ilc
from s2dw_mpi.observed import Field, cmb_spectrum
from s2dw_mpi.sphere import SkyMap

GHZ = [30, 44, 70, 100, 143, 217, 353, 545]
DEEP = GHZ.index(143)  # the channel that is observed again on a patch


def sky_of(nside, blur, seed):
    return microwave_sky.Sky(nside, GHZ, cmb_spectrum(2 * nside), blur, seed)


def fields_of(sky, maps=None, mask=None):
    return [
        Field(values, mask=mask, frequency=ghz, fwhm=fwhm, units="uK_CMB")
        for values, ghz, fwhm in zip(maps or sky.maps, GHZ, sky.fwhm, strict=True)
    ]


def rms(error, where):
    """Without the monopole and dipole."""
    return float(healpy.remove_dipole(np.where(where, error, healpy.UNSEEN))[where].std())


def masks():
    """The error on the kept sky, in uK."""
    for nside, blur, fwhm, cut in (
        (32, 9, 300, 20),
        (64, 4, 100, 9),
        (64, 6, 200, 15),
        (128, 2, 60, 5),
    ):
        sky = sky_of(nside, blur, seed=nside + cut)
        kept = np.abs(sky.latitude) > cut
        runs = {
            "whole": ilc(fields_of(sky), output_fwhm=fwhm),
            "masked": ilc(fields_of(sky, mask=kept), output_fwhm=fwhm),
            "by_degree": ilc(fields_of(sky, mask=kept), output_fwhm=fwhm, whitening="degree"),
            "covariances": ilc(fields_of(sky), output_fwhm=fwhm, covariance_mask=1.0 * kept),
        }
        truth = sky.seen(sky.cmb, fwhm)
        errors = {name: rms(run.map().values - truth, kept) for name, run in runs.items()}
        yield show({"nside": nside, "fwhm": fwhm, "cut": cut} | errors)


def patches():
    """A survey with `noise` times Planck's, and 143 GHz on a cap with a third of Planck's."""
    for nside, blur, fwhm, share, noise in (
        (32, 9, 240, 0.35, 30),
        (64, 4, 100, 0.1, 10),
        (64, 6, 150, 0.35, 1),
    ):
        sky = sky_of(nside, blur, seed=nside + noise)
        rng = np.random.default_rng(noise)
        maps = [m + (noise - 1) * n for m, n in zip(sky.maps, sky.noises, strict=True)]
        x, _, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
        cap = 0.6 * x - 0.8 * z > 1 - 2 * share
        deep = sky.maps[DEEP] - sky.noises[DEEP] + rng.permutation(sky.noises[DEEP]) / 3
        patch = Field(deep + 500, mask=cap, frequency=143, fwhm=sky.fwhm[DEEP], units="uK_CMB")
        truth = sky.seen(sky.cmb, fwhm)
        alone = ilc(fields_of(sky, maps), output_fwhm=fwhm).map().values - truth
        union = ilc([*fields_of(sky, maps), patch], output_fwhm=fwhm, coverage="union")
        joined = union.map().values - truth
        only_cmb = [sky.seen(sky.cmb, width) for width in [*sky.fwhm, sky.fwhm[DEEP]]]
        response = healpy.alm2map(union.weights.apply(only_cmb).values, nside)
        yield show(
            {"nside": nside, "share": share, "noise": noise}
            | {"alone": rms(alone, cap), "joined": rms(joined, cap)}
            | {"alone_outside": rms(alone, ~cap), "joined_outside": rms(joined, ~cap)}
            | {"response": float(np.abs(response - truth).max() / truth.std())}
        )


def polarisation():
    """The power of the error in B at l < 50, over the signal's, away from the cut."""
    for nside, blur, fwhm, cut in ((32, 5, 200, 10), (32, 8, 300, 20)):
        sky = sky_of(nside, blur, seed=cut)
        rng = np.random.default_rng(cut)
        l = np.arange(2 * nside)
        e_spectrum = (l > 1) * (3e-4 + 2e-2 / (1 + (l / 5) ** 3))
        signal = [microwave_sky.gaussian(share * e_spectrum, rng) for share in (1, 0.02)]
        angles = healpy.alm2map(microwave_sky.gaussian((l + 1.0) ** -2.5, rng), nside)
        skies = []
        for values, noise, width in zip(sky.maps, sky.noises, sky.fwhm, strict=True):
            galaxy = 0.03 * (values - noise - sky.seen(sky.cmb, width))
            beamed = [healpy.almxfl(part, sky.beam(width)) for part in signal]
            stokes = np.array(healpy.alm2map_spin(beamed, nside, 2, l[-1]))
            stokes += galaxy * np.array([np.cos(2 * angles), np.sin(2 * angles)])
            stokes += 0.03 * noise.std() * rng.normal(size=stokes.shape)
            skies.append(SkyMap.from_array(stokes, spin=2))
        kept = np.abs(sky.latitude) > cut
        runs = {
            "whole": ilc(fields_of(sky, skies), output_fwhm=fwhm),
            "masked": ilc(fields_of(sky, skies, kept), output_fwhm=fwhm),
            "purified": ilc(fields_of(sky, skies, kept), output_fwhm=fwhm, purify=True),
        }
        taper = np.sin(np.pi / 2 * np.clip((np.abs(sky.latitude) - cut) / 12, 0, 1)) ** 2
        true_b = healpy.almxfl(signal[1], sky.beam(fwhm))
        of_signal = _low_power(true_b, taper)
        shares = {
            name: _low_power(run.alm.values[1] - true_b, taper) / of_signal
            for name, run in runs.items()
        }
        yield show({"nside": nside, "fwhm": fwhm, "cut": cut} | shares)


def _low_power(alm, taper):
    values = healpy.alm2map(alm, healpy.get_nside(taper)) * taper
    return float(healpy.anafast(values, lmax=49)[2:].sum())


def compton_y(pyilc):
    """The error in y, times a million."""
    for nside, blur, fwhm in ((32, 8, 200), (64, 4, 90), (128, 2, 60)):
        sky = sky_of(nside, blur, seed=nside)
        rng = np.random.default_rng(nside)
        lumps = healpy.alm2map(microwave_sky.gaussian(1 / (np.arange(2 * nside) + 3.0), rng), nside)
        y = healpy.map2alm(np.exp(lumps / lumps.std()), 2 * nside - 1)
        x = np.array(GHZ) / 56.7903
        spectrum = 2.7255 * (x / np.tanh(x / 2) - 4)
        maps = [
            m + a * sky.seen(y, w) for m, a, w in zip(sky.maps, spectrum, sky.fwhm, strict=True)
        ]
        results = {
            name: ilc(fields_of(sky, maps), keep="tsz", output_fwhm=fwhm, whitening=kind)
            .map()
            .values
            for name, kind in (("`ilc`", None), ("`ilc --whitening none`", "none"))
        }
        if pyilc:
            results["pyilc"] = _with_pyilc(Path(pyilc).resolve(), sky, maps, fwhm)
        near = np.abs(sky.latitude) < 15
        for name, values in results.items():
            error = 1e6 * values - sky.seen(y, fwhm)
            error = np.asarray(healpy.remove_dipole(error))
            sizes = {"near": error[near].std(), "far": error[~near].std(), "all": error.std()}
            yield show({"nside": nside, "method": name} | {k: float(v) for k, v in sizes.items()})


def _with_pyilc(source, sky, maps, fwhm):
    """It has Gaussian needlets, as in its example for Planck, and the same tolerance."""
    with tempfile.TemporaryDirectory() as folder:
        names = [f"{folder}/{ghz}.fits" for ghz in GHZ]
        for name, values in zip(names, maps, strict=True):
            healpy.write_map(name, 1e-6 * values, dtype=float)
        settings = {
            "work_in_healpix": "yes",
            "output_dir": f"{folder}/",
            "output_prefix": "",
            "save_weights": "no",
            "save_as": "hdf5",
            "param_dict_file": str(source / "input" / "fg_SEDs_default_params.yml"),
            "ELLMAX": 2 * sky.nside - 1,
            "N_side": sky.nside,
            "wavelet_type": "GaussianNeedlets",
            "N_scales": 4,
            "GN_FWHM_arcmin": [600.0, 300.0, 120.0],
            "taper_width": 0,
            "N_freqs": len(GHZ),
            "bandpass_type": "DeltaBandpasses",
            "freqs_delta_ghz": [float(ghz) for ghz in GHZ],
            "freq_map_files": names,
            "beam_type": "Gaussians",
            "beam_FWHM_arcmin": sky.fwhm,
            "perform_ILC_at_beam": float(fwhm),
            "ILC_preserved_comp": "tSZ",
            "N_deproj": 0,
            "N_maps_xcorr": 0,
            "ILC_bias_tol": 0.01,
            "override_ILCbiastol_threshold": "yes",
            "use_numba": "no",
        }
        Path(folder, "settings.yml").write_text(json.dumps(settings))  # JSON is also YAML
        subprocess.run(
            [sys.executable, "-m", "pyilc.main", f"{folder}/settings.yml"],
            env=os.environ | {"PYTHONPATH": str(source)},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return healpy.read_map(next(Path(folder).glob("needletILCmap_component*")))
