"""The statistics of a sky against their definitions, alone and in batches."""

import numpy as np
import pytest
from oracles import galactic_mask
from scipy import ndimage

from s2dw_mpi import Wavelets
from s2dw_mpi.apps.gaussianity.measures import Measures
from s2dw_mpi.apps.gaussianity.survey import Source, Survey
from s2dw_mpi.observed import Field, GaussianSkies, gaussian_alm
from s2dw_mpi.wavelets import steerable_filter

SKY = np.random.default_rng(0).normal(size=768)
FIELD = Field(SKY, mask=galactic_mask(8), noise_map=np.linspace(0.1, 0.5, 768))
BANKS = {
    "even": Wavelets(16, 3, 2, 1),
    "odd": Wavelets(16, 2, 2, 1),
    "complex": steerable_filter(np.outer(Wavelets(16).kernel(0), [0, 1, 2])),
}


def plane_statistics(plane, areas):
    is_clear = areas > 0
    centred = plane - np.average(plane, weights=areas)
    variance, third, fourth = (np.average(centred**power, weights=areas) for power in (2, 3, 4))
    peaks = []
    for signed in (plane, -plane):
        is_highest = signed == ndimage.maximum_filter(signed, 3, mode="wrap")
        peaks.append((is_highest & (signed > 2) & is_clear)[1:-1].sum())
    extremes = [plane[is_clear].max(), plane[is_clear].min()]
    return [third / variance**1.5, fourth / variance**2, *extremes, *peaks]


def alignment(wavelets, grid, array, areas):
    """From |W|^2 at many angles, with a tangent vector at every sample."""
    highest = wavelets.azimuthal_band_limit - 1
    orders = np.arange(-highest, highest + 1, 2 if len(array) == highest + 1 else 1)
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    steering = np.exp(1j * orders * (angles[:, None, None] - grid.chi[:, None])).mean(axis=-1)
    energy = np.abs(np.tensordot(steering, array, 1)) ** 2
    q = np.tensordot(np.exp(-2j * angles), energy, 1) / len(angles)
    theta, phi = np.meshgrid(grid.theta, grid.phi, indexing="ij")
    south = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    tangent = south + 1j * np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    tensor = np.einsum("rp,irp,jrp->ij", q * areas / areas.sum(), tangent, tangent)
    return np.linalg.norm(tensor.real)


@pytest.mark.parametrize("wavelets", BANKS.values(), ids=BANKS)
def test_the_statistics_are_as_they_are_defined(wavelets, monkeypatch):
    monkeypatch.setattr("s2dw_mpi.apps.gaussianity.alignment.BLOCK_SAMPLES", 100)
    measures = Measures(FIELD, wavelets, 0.5, 1)
    alm = gaussian_alm(np.ones(16), 1)
    coefficients = measures.transform.analysis(alm)
    expected = []
    for depth, areas in measures.areas.items():
        array = coefficients[depth]
        planes = array if wavelets.is_real else np.concatenate([array.real, array.imag])
        rms = np.sqrt(np.average((planes**2).mean(axis=0), weights=areas))
        of_planes = np.array([plane_statistics(plane / rms, areas) for plane in planes])
        expected += list(of_planes.flat)
        expected.append(alignment(wavelets, coefficients.grid(depth), array / rms, areas))
        expected += list(of_planes[:, :2].mean(axis=0))
    assert measures.of(alm, list(measures.areas)) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("wavelets", BANKS.values(), ids=BANKS)
def test_a_sky_is_the_same_in_any_batch(wavelets):
    skies = GaussianSkies(FIELD, 16)
    survey = Survey(skies, wavelets, Source.FILES, 0.5, 1)
    null = survey.null_skies
    for first, size in enumerate((2, 5, 3)):
        seeds = [[first, index] for index in range(size)]
        together = survey.of_many(null.draw_many(seeds))
        alone = [survey.of_many(null.draw_many([seed]))[0] for seed in seeds]
        np.testing.assert_allclose(together, alone, rtol=0, atol=1e-11)


@pytest.mark.parametrize("seed", [[4, 0, 7], [2**32, 1]])
def test_each_order_of_a_sky_has_the_stream_that_its_seed_spawns(seed):
    """A resumed run must go on with the skies that it began with."""
    alm = gaussian_alm(np.full(5, 2.0), seed)
    for m, child in enumerate(np.random.SeedSequence(seed).spawn(5)):
        draws = np.random.default_rng(child).standard_normal(2 * (5 - m)).view(complex)
        np.testing.assert_allclose(alm.of_order(m), draws if m else np.sqrt(2) * draws.real)
