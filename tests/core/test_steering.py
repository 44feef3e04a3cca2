import numpy as np
import pytest
from oracles import all_orders, direct_analysis, error, random_alm, stripe_alm

from s2dw_mpi import Transform, Wavelets
from s2dw_mpi.sphere import Grid
from s2dw_mpi.transform import resample
from s2dw_mpi.wavelets import s2let_wavelets

BANKS = [
    Wavelets(14, 1),
    Wavelets(14, 2),
    Wavelets(14, 5),
    Wavelets(14, 3, split=[0.4, -0.4, 0.6, 0.4, 0.4]),
    Wavelets(14, 2, split=[0.6, 0, 0.8j]),
    s2let_wavelets(14, 3),
]


@pytest.mark.parametrize("bank", BANKS)
def test_steering_is_the_direct_sum(bank):
    alm = random_alm(14)
    result = Transform(bank).analysis(alm)
    grid = result.grid(2)
    expected = direct_analysis(all_orders(alm), bank.harmonics(2), [0.3, 4.0], grid.theta, grid.phi)
    assert error(result.steer(2, 4.0), expected[1]) < 1e-13
    choice = np.random.default_rng(0).integers(0, 2, grid.shape)
    assert (
        error(result.steer(2, np.choose(choice, [0.3, 4.0])), np.choose(choice, expected)) < 1e-13
    )


@pytest.mark.parametrize("bank", BANKS)
def test_the_dominant_orientation_beats_every_other(bank):
    result = Transform(bank).analysis(random_alm(14))
    angle, amplitude = result.dominant_orientation(2)
    assert error(np.abs(result.steer(2, angle)), amplitude) < 1e-13
    best = np.max([np.abs(result.steer(2, chi)) for chi in np.linspace(0, 2 * np.pi, 1441)], axis=0)
    assert (amplitude > best * (1 - 2e-3)).all()
    assert (amplitude > best - 1e-12).mean() > 0.99


@pytest.mark.parametrize("n", [3, 5])
@pytest.mark.parametrize("degrees", [0, 23.4, 77, 141.3])
def test_a_stripe_is_found_at_its_angle(n, degrees):
    transform = Transform(Wavelets(48, n))
    grid = transform.grid(1)
    alm = stripe_alm(48, grid.theta[15], grid.phi[20], np.radians(degrees))
    angle, _ = transform.analysis(alm).dominant_orientation(1)
    assert abs((np.degrees(angle[15, 20]) - degrees + 90) % 180 - 90) < 0.01


def test_the_earths_ridges_run_the_right_way(real_data):
    result = Transform(Wavelets(128, 5)).analysis(np.load(real_data / "earth_topography_alm.npy"))
    grid, (angle, amplitude) = result.grid(1), result.dominant_orientation(1)

    def heading(latitude, longitude):
        near = np.abs(90 - np.degrees(grid.theta) - latitude)[:, None] < 3
        near = near & (np.abs(np.degrees(grid.phi) - longitude) < 3)
        return np.degrees(angle[near][amplitude[near].argmax()])

    assert abs((heading(-27, 291) + 90) % 180 - 90) < 15  # the Andes: north to south
    assert 55 < heading(29, 84) < 85  # the Himalaya: towards east-south-east


@pytest.mark.parametrize("bank", BANKS)
@pytest.mark.parametrize("grid", ["equiangular", "healpix"])
def test_resampling_is_the_direct_sum(bank, grid):
    alm, target = random_alm(14), Grid.healpix(3)
    sky = resample(Transform(bank, grid).analysis(alm), 2, target, 0.7)
    expected = direct_analysis(all_orders(alm), bank.harmonics(2), [0.7], target.theta, target.phi)
    assert error(sky.values, np.diag(expected[0])) < 1e-11
