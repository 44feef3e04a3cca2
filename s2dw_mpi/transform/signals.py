"""The forms in which a signal may enter and leave a transform."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import S2dwError
from ..parallel.team import Team
from ..sphere import DistributedAlm, SkyMap
from ..sphere.alm import from_full, to_full
from .maps import project

Signal: TypeAlias = ArrayLike | DistributedAlm | SkyMap | None


def require_same_ranks(team: Team, other: Team, subject: str) -> None:
    if (other.rank, other.size) != (team.rank, team.size):
        raise S2dwError(
            f"{subject} on {other.size} ranks and the transform on {team.size}; "
            "give both the same comm"
        )


def distribute(
    team: Team, signal: Signal, band_limit: int, spin: int, threads: int
) -> DistributedAlm:
    if isinstance(signal, SkyMap | DistributedAlm):
        require_same_ranks(team, signal._team, "the signal is")
        if spin not in (0, signal.spin):
            raise S2dwError(f"spin is {spin}, but the signal has spin {signal.spin}")
        alm = (
            project(signal, band_limit, threads=threads).alm
            if isinstance(signal, SkyMap)
            else signal
        )
    else:
        full = isinstance(signal, np.ndarray) and signal.shape == (band_limit**2,)
        rows = from_full(np.asarray(signal), spin) if full else signal
        metadata = {"alm_order": "full"} if team.max(int(full)) else {}
        alm = DistributedAlm.from_array(rows, team.comm, spin=spin, metadata=metadata)
    if alm.band_limit != band_limit:
        raise S2dwError(
            f"the a_lm have band limit {alm.band_limit} and the wavelets {band_limit}; "
            "DistributedAlm.resized cuts or pads them"
        )
    if not alm._is_finite():
        raise S2dwError("the a_lm hold NaN or infinity")
    return alm


def deliver(alm: DistributedAlm, distributed: bool) -> Any:
    if distributed:
        return alm
    whole = alm.values if alm._team.size == 1 else alm.gather(everywhere=True)
    assert whole is not None
    return to_full(whole, alm.spin) if alm.metadata.get("alm_order") == "full" else whole
