"""The E and B modes of a map with spin and gaps, each kept apart from the other."""

import numpy as np

from s2dw_mpi.sphere import DistributedAlm, SkyMap
from s2dw_mpi.transform import MapTransform

from .fits import plain_fit
from .simulation import white_noise
from .sky_masks import kept_share
from .spectra import Bands

PROBE_SEED = (6, 0)  # of the white noise that shows how many modes are pure
PROBE_GROWTH = 1.5  # that share is smooth in l, so wide bands do, which one sky measures well


def mode_spectra(alm: DistributedAlm) -> np.ndarray:
    """The C_l at [mode, l], for E and B. A real signal is its only mode."""
    return np.array(
        [DistributedAlm.from_array(row).spectrum() for row in np.atleast_2d(alm.values)]
    )


def pure_b(sky: SkyMap, plan: MapTransform, threads: int) -> DistributedAlm:
    """The B modes, as a real signal, of what the E modes that fit the kept sky leave of it."""
    _, rest = plain_fit(sky, sky.grid.highest_band_limit, threads, only_e=True)
    return DistributedAlm.from_array(plan.quadrature(sky.with_values(rest)).values[1])


def separated_pseudo_spectra(sky: SkyMap, plan: MapTransform, threads: int) -> np.ndarray:
    """The pseudo-C_l of E and of B, as if each were a scalar map with the same gaps.

    Purifying drops the modes that could be either, so the result is divided by the share of white
    noise that is left. At low l that leaves few modes, so the stronger of E and B is instead given
    all of the map's power that the weaker does not have.
    """

    def power_of_b(values: np.ndarray) -> np.ndarray:
        with_gaps = sky.with_values(values)
        with_gaps.observed = sky.observed
        return pure_b(with_gaps, plan, threads).spectrum()

    noise = kept_share(sky) * white_noise(sky, PROBE_SEED)
    bands = Bands.between(abs(sky.spin), plan.band_limit, PROBE_GROWTH)
    of_all_modes = mode_spectra(plan.quadrature(sky.with_values(noise))).mean(axis=0)
    pure_share = bands.curve(bands.means(power_of_b(noise)) / bands.means(of_all_modes))
    # Multiplying by i turns E into B.
    pure = np.array([power_of_b(1j * sky.values), power_of_b(sky.values)]) / pure_share

    total = plan.quadrature(sky).spectrum()
    e_power, b_power = (bands.curve(powers) for powers in bands.means(pure))
    is_stronger = np.array([e_power >= b_power, e_power < b_power])
    return np.where(is_stronger, np.maximum(total - pure[::-1], total / 2), pure)
