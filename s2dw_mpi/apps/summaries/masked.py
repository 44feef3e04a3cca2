"""The coefficients of a field with gaps, and whether the edges of those outweigh its detail."""

from dataclasses import dataclass

import numpy as np

from s2dw_mpi.observed import Bands, Field
from s2dw_mpi.sphere import DistributedAlm
from s2dw_mpi.transform import CoefficientStream, Transform

# Edges ring if the finest octave has this many times the power that it has with a gentler fill. At
# nside 32, with a cut or WMAP's mask, the CMB gave 1.0 to 1.7 with beams of up to 3 degrees. It
# gave 17 to 46 with a beam of 10 degrees, and a sea's temperature gave 50 to 150.
RINGING = 4.0


@dataclass(frozen=True)
class MaskedAnalysis:
    stream: CoefficientStream
    rings: bool  # which is looked into only if the user has not chosen the fill


def analyse_masked(transform: Transform, field: Field, fill: str | None) -> MaskedAnalysis:
    """It leaves out l < 2, which mostly tell of how the gaps were filled."""
    band_limit = transform.wavelets.band_limit
    threads = transform.threads
    alm = field.alm(band_limit, fill=fill or "dipole", threads=threads)
    rings = False
    if fill is None:
        gentler = field.alm(band_limit, fill="nearby", iterations=0, threads=threads)
        rings = _finest_power(alm) > RINGING * _finest_power(gentler)
    if not alm.spin:  # No dipole is put in the gaps of a field with spin.
        alm = alm.filtered(np.arange(band_limit) >= 2)
    return MaskedAnalysis(transform.stream(alm), rings)


def ringing_message(name: object) -> str:
    return (
        f"the edges of the gaps in {name} outweigh its finest detail, so the statistics of the "
        "fine depths are largely theirs; pass `fill='smooth'`"
    )


def _finest_power(alm: DistributedAlm) -> float:
    octave = Bands(np.array([alm.band_limit // 2, alm.band_limit]))
    return float(octave.means(alm.spectrum())[0])
