"""The scattering transform against direct sums, and its gradient against finite differences."""

import itertools

import numpy as np
import oracles
import pytest
from scipy.special import sph_harm_y

from s2dw_mpi import Wavelets
from s2dw_mpi.apps.textures import covariances as forms
from s2dw_mpi.apps.textures.covariances import Covariances
from s2dw_mpi.apps.textures.entries import distinct_entries
from s2dw_mpi.apps.textures.plan import ScatteringTransform
from s2dw_mpi.errors import S2dwError
from s2dw_mpi.observed import gaussian_alm
from s2dw_mpi.sphere import DistributedAlm, Grid, SkyMap
from s2dw_mpi.transform import map_of
from s2dw_mpi.wavelets import FilterBank, curvelets, s2let_wavelets

B = 8


def complex_wavelets():
    real = Wavelets(B, 3, max_depth=2)
    one_sided = real.split * (np.arange(5) >= 2)
    tables = {name: getattr(real, name) for name in ("kernels", "scaling", "weights", "chi")}
    return FilterBank(real.depths, real.band_limits, split=one_sided, attributes={}, **tables)


FAMILIES = {
    "default": lambda: Wavelets(B),
    "odd": lambda: Wavelets(B, 2),
    "needlets": lambda: Wavelets(B, 1),
    "s2let": lambda: s2let_wavelets(B, 3, min_scale=1),
    "odd s2let": lambda: s2let_wavelets(B, 2, min_scale=1),
    "curvelets": lambda: curvelets(B, max_depth=1),
    "complex": complex_wavelets,
}


def kept_sky(grid):
    theta, phi = grid.angles(slice(None))
    return np.cos(theta) + 0.4 * np.sin(theta) * np.sin(phi) < 0.5


def mask_on(grid):
    return SkyMap.from_array(1.0 * kept_sky(grid), grid)


def direct_covariances(alms, wavelets, grid, kept):
    """Every statistic that is defined, by its name and its index."""
    areas = grid.weights[:, None] * np.ones(grid.longitudes)
    l, m = np.array([(l, m) for l in range(B) for m in range(-l, l + 1)]).T
    harmonics = sph_harm_y(l, m, grid.theta[:, None, None], grid.phi[:, None])

    def mean(values):
        return (values * areas * kept).sum() / (areas * kept).sum()

    def analyse(flm):
        depths = [wavelets.harmonics(depth) for depth in wavelets.depths]
        return [oracles.direct_analysis(flm, h, wavelets.chi, grid.theta, grid.phi) for h in depths]

    indices = list(itertools.product(range(len(wavelets.depths)), range(len(wavelets.chi))))
    peaks = [np.average(range(B), weights=kernel**2) for kernel in wavelets.kernels]
    first = [analyse(oracles.all_orders(alm)) for alm in alms]
    second = {}
    result = {}
    for f, q in itertools.product(range(len(alms)), indices):
        modulus = np.abs(first[f][q[0]][q[1]])
        result["S1", f, *q] = mean(modulus)
        filled = np.where(kept, modulus, mean(modulus))
        second[f, q] = analyse(np.einsum("tp,tpi->i", filled * areas, harmonics.conj()))
    for f, g, p in itertools.product(range(len(alms)), range(len(alms)), indices):
        w = first[f][p[0]][p[1]]
        result["P00", f, g, *p] = mean(w * first[g][p[0]][p[1]].conj())
        finer = [q for q in indices if peaks[q[0]] > peaks[p[0]]]
        for q in finer:
            result["C01", f, g, *p, *q] = mean(w * second[g, q][p[0]][p[1]].conj())
            for r in finer:
                product = second[f, q][p[0]][p[1]] * second[g, r][p[0]][p[1]].conj()
                result["C11", f, g, *p, *q, *r] = mean(product)
    return result


@pytest.mark.parametrize(
    ("family", "fields", "oversample", "is_masked"),
    [
        ("default", 1, 1, False),
        ("odd", 2, 2, True),
        ("needlets", 3, 1, True),
        ("s2let", 1, 2, False),
        ("odd s2let", 1, 1, True),
        ("curvelets", 1, 1, False),
        ("complex", 2, 1, False),
    ],
)
def test_every_entry_equals_a_direct_sum(family, fields, oversample, is_masked):
    wavelets = FAMILIES[family]()
    grid = Grid("equiangular", oversample * B, 15 if oversample == 1 else 32)
    alms = [oracles.random_alm(B, seed) for seed in range(fields)]
    mask = mask_on(grid) if is_masked else None
    actual = ScatteringTransform(wavelets, mask=mask, oversample=oversample).covariances(alms)

    expected = Covariances(*(np.full(each.shape, np.nan, complex) for each in actual))
    kept = kept_sky(grid) if is_masked else True
    for (name, *index), value in direct_covariances(alms, wavelets, grid, kept).items():
        getattr(expected, name)[tuple(index)] = value
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-13 * np.nanmax(abs(theirs)))


@pytest.mark.parametrize(
    ("family", "fields", "oversample", "is_masked"),
    [("default", 1, 1, False), ("odd s2let", 2, 2, True), ("complex", 2, 1, True)],
)
def test_finite_differences_confirm_the_gradient(family, fields, oversample, is_masked):
    mask = mask_on(Grid("equiangular", 20, 40)) if is_masked else None
    plan = ScatteringTransform(FAMILIES[family](), mask=mask, oversample=oversample)
    alms = [oracles.random_alm(B, seed) for seed in range(fields)]
    steps = [1e-7 * oracles.random_alm(B, 10 + seed) for seed in range(fields)]
    values, gradient = plan.with_gradient(alms)
    rng = np.random.default_rng(3)

    for chosen in range(4):  # One statistic at a time, so that none hides behind a larger one.
        slopes = [np.zeros_like(each) for each in values]
        slopes[chosen] += rng.normal(size=slopes[chosen].shape)
        if np.iscomplexobj(slopes[chosen]):
            slopes[chosen] += 1j * rng.normal(size=slopes[chosen].shape)
        ahead = plan.covariances([alm + step for alm, step in zip(alms, steps, strict=True)])
        behind = plan.covariances([alm - step for alm, step in zip(alms, steps, strict=True)])
        change = np.nansum((slopes[chosen].conj() * (ahead[chosen] - behind[chosen])).real) / 2
        pairs = zip(gradient(Covariances(*slopes)), steps, strict=True)
        predicted = sum(alm.dot(DistributedAlm.from_array(step)) for alm, step in pairs)
        assert predicted == pytest.approx(change, rel=1e-6)


def test_a_gaussian_field_has_the_known_values():
    plan = ScatteringTransform(Wavelets(64, max_depth=2))
    spectrum = (np.arange(64) + 1.0) ** -2
    skies = [plan.covariances([gaussian_alm(spectrum, seed=seed)]) for seed in range(20)]
    skies = [forms.isotropic(forms.normalised(sky, sky)) for sky in skies]
    assert np.mean([sky.S1**2 for sky in skies]) == pytest.approx(2 / np.pi, abs=0.003)
    c01 = np.array([sky.C01[np.isfinite(sky.C01)] for sky in skies])
    assert np.abs(c01.mean(axis=0) / c01.std(axis=0) * np.sqrt(len(skies))).max() < 3.5


def test_a_lognormal_field_has_not():
    grid = Grid.for_band_limit("equiangular", 64)
    sky = map_of(gaussian_alm((np.arange(64) + 1.0) ** -2, seed=1), grid)
    sky.values = np.exp(sky.values / sky.values.std())
    plain = ScatteringTransform(Wavelets(64, max_depth=2)).covariances([sky])
    result = forms.normalised(plain, plain)
    assert (result.S1**2).max() < 0.55
    assert np.nanmean(result.C01) > 0.05  # A Gaussian field's is within 0.02 of zero.


def test_a_turn_about_the_pole_changes_only_the_aliasing():
    alm = DistributedAlm.from_array(oracles.random_alm(16))

    def change(angle, oversample):
        plan = ScatteringTransform(Wavelets(16), oversample=oversample)
        before = forms.isotropic(plan.covariances([alm]))
        after = forms.isotropic(plan.covariances([alm.values * np.exp(1j * alm.m * angle)]))
        pairs = zip(before, after, strict=True)
        return max(np.nanmax(abs(a - b)) / np.nanmax(abs(a)) for a, b in pairs)

    assert change(3 * 2 * np.pi / 32, oversample=1) < 1e-13
    assert change(0.3, oversample=8) < 2e-3


def test_the_isotropic_form_keeps_differences_of_angle():
    plain = ScatteringTransform(Wavelets(B)).covariances([oracles.random_alm(B)])
    c11 = plain.C11[0, 0, 2, :, 0, :, 1, :]
    expected = np.mean([c11[chi, (chi + 1) % 3, (chi + 2) % 3] for chi in range(3)])
    assert forms.isotropic(plain).C11[0, 0, 2, 0, 0, 1, 1, 2] == pytest.approx(expected)


@pytest.mark.parametrize("is_isotropic", [False, True])
@pytest.mark.parametrize(("family", "fields"), [("default", 2), ("odd", 1), ("needlets", 3)])
def test_the_distinct_entries_hold_each_value_once(family, fields, is_isotropic):
    wavelets = FAMILIES[family]()
    alms = [oracles.random_alm(B, seed) for seed in range(fields)]
    result = ScatteringTransform(wavelets).covariances(alms)
    if is_isotropic:
        result = forms.isotropic(result)
    marks = distinct_entries(wavelets, fields, is_isotropic=is_isotropic)
    for values, is_distinct in zip(result, marks, strict=True):
        ordered = np.sort(values[np.isfinite(values)])
        different = 1 + (np.diff(ordered) > 1e-12 * abs(ordered).max()).sum()
        assert is_distinct.sum() == different
        assert np.diff(np.sort(values[is_distinct])).min() > 1e-12 * abs(ordered).max()


def test_a_c11_that_cannot_fit_is_refused_before_any_transform():
    with pytest.raises(S2dwError, match=r"C11 .* for 2000 fields.*fewer depths"):
        ScatteringTransform(Wavelets(4096, 5)).require_memory(2000)
