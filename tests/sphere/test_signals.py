import healpy
import numpy as np
import pytest
from oracles import error, random_alm

from s2dw_mpi import S2dwError, S2dwWarning, Transform, Wavelets, plot
from s2dw_mpi.apps import (
    deconvolve,
    denoise,
)
from s2dw_mpi.apps.strings import gradient
from s2dw_mpi.io import write_signal
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap, as_signal
from s2dw_mpi.sphere.full_layout import to_full
from s2dw_mpi.transform import (
    MapTransform,
    dot,
    map_of,
    pack_alm,
    project,
    resample,
)

ALM = random_alm(16)
MAP = healpy.alm2map(ALM, 8)


def test_a_plain_healpix_array_goes_wherever_a_signal_does(tmp_path):
    transform, sky = Transform(Wavelets(16)), SkyMap.from_array(MAP)
    for function in (
        lambda s: transform.analysis(s)[1],
        lambda s: transform.filter(s, lambda depth, array: None).values,
        lambda s: project(s).alm.values,
        lambda s: denoise(transform, s, noise_sigma=0.5).map().values,
        lambda s: deconvolve(transform, s, noise_sigma=0.5).alm.values,
        lambda s: gradient(s, "healpix").values,
        lambda s: plot.maps({"a": s}).axes[0].images[0].get_array().data,
    ):
        assert error(function(MAP), function(sky)) == 0
    write_signal(MAP.tolist(), tmp_path / "a.fits")
    assert error(healpy.read_map(tmp_path / "a.fits"), MAP) == 0


def test_q_and_u_as_two_rows():
    alms = random_alm(16, parts=2) * (np.triu_indices(16)[1] > 1)
    transform = Transform(Wavelets(16))
    coefficients = transform.analysis(np.array(healpy.alm2map_spin(alms, 8, 2, 15)), spin=2)
    assert error(transform.synthesis(coefficients), alms) < 1e-11


def test_a_length_that_is_both_a_map_and_alm():
    """12 x 5^2 is 24 x 25 / 2."""
    assert isinstance(as_signal(np.ones(300)), SkyMap)
    assert isinstance(as_signal(np.ones(300, complex)), DistributedAlm)
    with pytest.warns(S2dwWarning, match="taken as a_lm"):
        assert isinstance(as_signal(np.ones(300), band_limit=24), DistributedAlm)
    with pytest.raises(S2dwError, match="band limit 24"):
        Transform(Wavelets(10)).analysis(np.ones(300, complex))


def test_a_grid_goes_by_its_name():
    assert error(map_of(ALM, "healpix").values, MAP) < 1e-12
    assert map_of(ALM, "mw").grid == Grid("mw", 16, 31)
    assert resample(Transform(Wavelets(16)).analysis(ALM), 1, "healpix").grid == Grid.healpix(8)
    assert MapTransform("gauss-legendre", 16).grid.rings == 16


def full(size, seed):
    return np.random.default_rng(seed).normal(size=2 * size**2).view(complex)


@pytest.mark.parametrize("size", [5, 6, 16])
@pytest.mark.parametrize("spin", [0, 2])
def test_dot_takes_every_m(size, spin):
    a, b = full(size, 1), full(size, 2)
    a[: spin**2] = 0
    known = {"band_limit": 6} if size == 6 else {}
    assert dot(a, b, **known) == pytest.approx(np.vdot(a, b).real)
    assert pack_alm(a, **known) @ pack_alm(b, **known) == pytest.approx(np.vdot(a, b).real)
    transform = Transform(Wavelets(size))
    there, other = transform.analysis(a, spin=spin), transform.analysis(b, spin=spin)
    for distributed in (False, True):
        back = transform.analysis_adjoint(other, distributed=distributed)
        assert dot(a, back, **known) == pytest.approx(dot(there, other))


def test_dot_does_not_guess_in_silence_at_36_values():
    a, b = full(6, 1), random_alm(8)
    with pytest.warns(S2dwWarning, match="taken as every m with B = 6"):
        assert dot(a, a) == pytest.approx(np.vdot(a, a).real)
    with pytest.warns(S2dwWarning, match="taken as healpy's order"):
        dot(a.real, a.real)
    assert dot(b, b) == pytest.approx(np.vdot(to_full(b), to_full(b)).real)


def test_signals_of_different_kinds_are_not_combined():
    real, pair = (DistributedAlm.from_array(random_alm(9, parts=n)) for n in (1, 2))
    for attempt in (lambda: dot(real, pair), lambda: real + pair, lambda: real - real.resized(5)):
        with pytest.raises(S2dwError, match="one kind"):
            attempt()
    with pytest.raises(S2dwError, match="real number"):
        real * 1j


def test_arithmetic():
    a, b = (DistributedAlm.from_array(random_alm(9, seed)) for seed in (1, 2))
    total = np.float64(2) * a - b / 4 + -a
    assert error(total.values, random_alm(9, 1) - random_alm(9, 2) / 4) < 1e-15
    assert error(a.values, random_alm(9, 1)) == 0
    assert error(a.of_order(2), a.values[a.m == 2]) == 0
