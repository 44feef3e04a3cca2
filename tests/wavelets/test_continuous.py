import ducc0
import numpy as np
import pytest
from oracles import all_orders, direct_depth, error, random_alm, split
from scipy import integrate

from s2dw_mpi import Coefficients, S2dwError, Transform
from s2dw_mpi.wavelets import (
    admissibility,
    continuous_wavelets,
    design,
    gaussian_derivative,
    mexican_hat,
    morlet,
)

PLANAR = [mexican_hat(), gaussian_derivative(1), gaussian_derivative(2), morlet(3)]
NAMES = [wavelet.name for wavelet in PLANAR]


def bump(k, size):
    t = 4 * k / size - 3
    return np.exp(-1 / (1 - t * t)) if abs(t) < 1 else 0


def test_kernel_dilation_matches_a_direct_sum():
    scales, alm = [1.7, 0.8, 3.1], random_alm(20)
    result = Transform(continuous_wavelets(20, scales, azimuthal_band_limit=2)).analysis(alm)
    for depth, a in enumerate(scales):
        psi = np.array([[bump(a * l, 20) * split(l, n, 2) for n in (-1, 0, 1)] for l in range(20)])
        assert error(result[depth], direct_depth(all_orders(alm), psi, result.grid(depth))) < 1e-13


@pytest.mark.parametrize("wavelet", PLANAR, ids=NAMES)
def test_planar_wavelets_have_zero_mean_unit_norm_and_their_stated_spectrum(wavelet):
    x, y = np.meshgrid(*2 * [np.arange(-12, 12, 0.1)])
    values = wavelet.values(x, y)
    assert abs(values.sum()) < 1e-10
    assert 0.01 * (values**2).sum() == pytest.approx(1)
    transform = 0.01 * (values * np.exp(-1j * (0.4 * x + 1.3 * y))).sum() / (2 * np.pi)
    assert wavelet.spectrum(np.array(0.4), np.array(1.3)) == pytest.approx(transform)


@pytest.mark.parametrize("wavelet", PLANAR, ids=NAMES)
@pytest.mark.parametrize("a", [0.15, 1.5])
@pytest.mark.slow
def test_stereographic_dilation_matches_a_sampled_wavelet(wavelet, a):
    theta, phi = ducc0.misc.GL_thetas(400)[:, None], 2 * np.pi * np.arange(64) / 64
    r = 2 * np.tan(theta / 2) / a
    values = (1 + np.tan(theta / 2) ** 2) / a * wavelet.values(r * np.cos(phi), r * np.sin(phi))
    alm = ducc0.sht.analysis_2d(map=values[None], spin=0, lmax=23, geometry="GL")[0]
    psi = continuous_wavelets(24, [a], dilation="stereographic", wavelet=wavelet).harmonics(0)
    m, l = np.triu_indices(24)
    kept = m < wavelet.azimuthal_band_limit
    assert error(psi[l[kept], psi.shape[1] // 2 + m[kept]], alm[kept]) < 1e-11


@pytest.mark.parametrize("wavelet", PLANAR, ids=NAMES)
@pytest.mark.slow
def test_the_two_dilations_agree_in_the_euclidean_limit(wavelet):
    a, l = 0.01, np.arange(600)
    psi = [
        continuous_wavelets(600, [a], dilation=name, wavelet=wavelet).harmonics(0)[20:]
        for name in ("stereographic", "harmonic")
    ]
    unitary = psi[1] * a * np.sqrt(2 * np.pi * (l[20:, None] + 0.5))
    assert error(psi[0], unitary) < 0.03 * np.abs(psi[0]).max()


def test_admissibility_constants():
    measure = 8 * np.pi**2 / (2 * np.arange(1, 16) + 1)
    kernel = integrate.quad(lambda k: bump(k, 16) ** 2 / k, 8, 16)[0]
    assert admissibility(16) == pytest.approx(np.append(0, measure * kernel))
    # The integral of (k^2 exp(-k^2 / 2))^2 / (2 pi k) is 1 / (4 pi).
    assert admissibility(16, dilation="harmonic")[1:] == pytest.approx(measure / (4 * np.pi))
    assert admissibility(16, dilation="stereographic").min() > 0
    assert admissibility(16, dilation="stereographic", wavelet=gaussian_derivative(1))[0] == 0


@pytest.mark.parametrize(
    ("dilation", "wavelet", "reach"),
    [
        ("kernel", None, (0.5, 16)),
        ("harmonic", gaussian_derivative(2), (1e-4, 10)),
        ("stereographic", mexican_hat(), (1e-4, 200)),
        ("stereographic", morlet(3), (1e-4, 400)),
    ],
)
@pytest.mark.slow
def test_reconstruction_converges_with_more_scales(dilation, wavelet, reach):
    alm, errors = random_alm(16), []
    for count in (10, 30, 180):
        scales = np.geomspace(*reach, count)
        bank = continuous_wavelets(16, scales, dilation=dilation, wavelet=wavelet)
        transform = Transform(bank)
        result = transform.synthesis(transform.analysis(alm))
        errors.append(error(result, alm))
        assert error(result, alm * design.response(bank)[np.triu_indices(16)[1]]) < 1e-12
    assert errors[0] > 1e-2
    assert errors[1] < errors[0] / 3
    assert errors[2] < min(errors[1], 1e-5)


@pytest.mark.parametrize("wavelet", PLANAR, ids=NAMES)
@pytest.mark.parametrize("dilation", ["harmonic", "stereographic"])
def test_the_default_scales_cover_the_band(dilation, wavelet):
    bank = continuous_wavelets(24, dilation=dilation, wavelet=wavelet)
    assert error(design.response(bank), np.ones(24)) < 2e-3


def test_a_file_keeps_its_scales_and_inverts(tmp_path):
    bank = continuous_wavelets(12, [0.2, 0.5, 1], dilation="stereographic", wavelet=PLANAR[1])
    original = Transform(bank).analysis(random_alm(12))
    original.save(tmp_path / "c.h5")
    loaded = Coefficients.load(tmp_path / "c.h5")
    assert loaded.wavelets.attributes["scales"] == (0.2, 0.5, 1)
    assert (
        error(Transform(loaded.wavelets).synthesis(loaded), Transform(bank).synthesis(original))
        == 0
    )


@pytest.mark.parametrize("scales", [[], [0], [-1], [1, 1], [np.nan], ["a"]])
def test_bad_scales_are_refused(scales):
    with pytest.raises(S2dwError, match="scales"):
        continuous_wavelets(16, scales)
