import ducc0
import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import Coefficients, Transform, Wavelets
from s2dw_mpi.wavelets import curvelets, design, ridgelets


@pytest.mark.parametrize("family", [curvelets, ridgelets])
@pytest.mark.parametrize(
    ("size", "alpha", "spin"), [(2, 2, 0), (7, 1.5, 0), (40, 3, 2), (65, 2, 0)]
)
@pytest.mark.parametrize("grid", ["equiangular", "healpix"])
def test_the_round_trip_is_exact(family, size, alpha, spin, grid):
    transform, alm = (
        Transform(family(size, alpha), grid),
        random_alm(size, parts=2 if spin else None),
    )
    alm *= np.triu_indices(size)[1] >= spin
    assert error(transform.synthesis(transform.analysis(alm, spin=spin)), alm) < 1e-11


@pytest.mark.parametrize("l", [5, 30, 63])
def test_a_curvelet_is_a_sectoral_harmonic_turned_to_the_pole(l):
    sectoral = np.zeros(64 * 65 // 2, complex)
    sectoral[healpy.Alm.getidx(63, l, l)] = (-1) ** l / np.sqrt(2)
    turned = ducc0.sht.rotate_alm(sectoral, 63, 0, -np.pi / 2, 0)
    split = curvelets(64).split[0, l]
    ours = split[len(split) // 2 :][: l + 1]
    overlap = ours @ (
        turned[healpy.Alm.getidx(63, l, np.arange(len(ours)))]
        * np.where(np.arange(len(ours)), 2, 1)
    )
    assert 1 - 1e-6 < overlap.real**2 < 1 + 1e-12


def test_a_curvelets_width_goes_as_its_length_squared():
    bank, theta, sizes = curvelets(1024), np.geomspace(1e-4, 1, 3000), []
    for depth in (1, 2, 3, 4, 5):
        cuts = design.evaluate(bank, depth, theta, [0, np.pi / 2])
        sizes.append(theta[(cuts < cuts[0] / 2).argmax(axis=0)])
    widths, lengths = np.sort(sizes, axis=1).T
    assert widths[1:] / widths[:-1] == pytest.approx(2, rel=0.05)
    assert lengths**2 / widths == pytest.approx(np.mean(lengths**2 / widths), rel=0.1)
    assert lengths[0] > 15 * widths[0]


def test_curvelets_steer():
    bank, alm = curvelets(24), random_alm(24)
    result = Transform(bank).analysis(alm)
    grid = result.grid(1)
    wavelet = design.wavelet_alm(bank, 1, grid.theta[5], grid.phi[7], 0.4)
    product = (alm * wavelet.conj()).real * np.where(np.triu_indices(24)[0], 2, 1)
    assert result.steer(1, 0.4)[5, 7] == pytest.approx(product.sum())


def test_a_ridgelet_is_a_needlet_integrated_along_a_great_circle():
    alm, needlets = random_alm(32), Wavelets(32, 1)
    result, s = (
        Transform(ridgelets(32)).analysis(alm),
        np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None],
    )
    for depth in (0, 2):
        grid = result.grid(depth)
        band = healpy.almxfl(
            alm, needlets.kernel(depth) * np.sqrt(4 * np.pi / (2 * np.arange(32) + 1))
        )
        for t, p in ((0, 0), (3, 11), (9, 4)):
            pole, south = (
                healpy.dir2vec(grid.theta[t] + turn, grid.phi[p]) for turn in (0, np.pi / 2)
            )
            circle = np.transpose(
                healpy.vec2ang(south * np.cos(s) + np.cross(pole, south) * np.sin(s))
            )
            values = ducc0.sht.synthesis_general(
                alm=band[None], spin=0, lmax=31, loc=circle, epsilon=1e-12
            )
            assert result[depth][0, t, p] == pytest.approx(2 * np.pi * values.mean(), abs=1e-9)


@pytest.mark.parametrize("family", [curvelets, ridgelets])
@pytest.mark.slow
def test_on_the_command_line(cli, family):
    np.save("sky.npy", random_alm(16))
    flag = f"--family {family.__name__}"
    cli(f"analysis sky.npy sky.h5 {flag}")
    cli("synthesis sky.h5 back.npy")
    assert error(np.load("back.npy"), random_alm(16)) < 1e-13
    assert Coefficients.load("sky.h5").wavelets == family(16)
    assert family.__name__ in cli("info sky.h5").out
    cli("plot sky.h5 sheet.png --depths 1 --orientations 0")
    cli("export sky.h5 depth.fits --depth 1 --chi 10")
    cli(f"plot wavelets shapes.png -B 16 {flag}")
    cli(f"plan -B 256 {flag}")
    cli(f"analysis sky.npy x.h5 {flag} -N 3", fails="take only")
    cli(f"analysis sky.npy x.s2dw {flag}", fails="S2DW")
