"""The one mask that is given for many files."""

from typing import cast

from s2dw_mpi.errors import S2dwError
from s2dw_mpi.io import PathLike, SignalFile, holds_coefficients, open_signal
from s2dw_mpi.parallel import Comm
from s2dw_mpi.sphere import DistributedAlm, SkyMap, require_one_frame
from s2dw_mpi.transform import CoefficientStream

from .clear_samples import Clear, ClearSamples, has_rejected_samples


class Masks:
    """The mask that all the files share, of either kind, and how it joins each file's own gaps."""

    def __init__(
        self,
        mask: PathLike | SkyMap | SignalFile | None,
        comm: Comm,
        of_gaps: ClearSamples,
    ) -> None:
        """A sky mask that has steps is kept as `stack`, to be read later."""
        self.of_gaps = of_gaps
        self.stack: SignalFile | None = None
        self._of_wavelet_mask = ClearSamples()
        self._wavelet_mask: PathLike | None = None
        self._whole_sky_mask: SkyMap | None = None
        if isinstance(mask, SkyMap | DistributedAlm):
            self._whole_sky_mask = _on_each_rank(mask)
        elif isinstance(mask, SignalFile):
            self._take_file(mask)
        elif mask is not None and holds_coefficients(mask, comm):
            self._wavelet_mask = mask
        elif mask is not None:
            self._take_file(open_signal(mask, comm))

    def _take_file(self, file: SignalFile) -> None:
        if file.all_steps().steps:
            self.stack = file
        else:
            self._whole_sky_mask = _on_each_rank(file.load())

    @property
    def has_sky_mask(self) -> bool:
        return self._whole_sky_mask is not None or self.stack is not None

    def sky_mask_for(self, file: SignalFile | CoefficientStream) -> SkyMap | None:
        """The sky mask at the time and level of an input, and on its ranks."""
        if self.stack is None:
            return self.sky_mask_on(file.comm)
        return cast(SkyMap, self.stack.following(file).load())  # Only maps have steps.

    def sky_mask_on(self, group: Comm) -> SkyMap | None:
        """The sky mask, spread over the ranks that work on one file."""
        whole = self._whole_sky_mask
        if whole is None:
            return None
        return SkyMap.from_array(whole.values, whole.grid, group, metadata=whole.metadata)

    def gaps_of_stored(self, stream: CoefficientStream) -> SkyMap | None:
        """A mask of the gaps to keep clear of in a coefficient file: its own and the sky mask's."""
        sky_mask = self.sky_mask_for(stream)
        file_mask = stream.mask
        if file_mask is None:
            return sky_mask
        if sky_mask is not None:
            require_one_frame(sky_mask, stream)
            return file_mask.masked(sky_mask)
        # Whoever made a wavelet mask has already chosen how far to keep from the gaps.
        has_wavelet_mask = self._wavelet_mask is not None or has_rejected_samples(stream)
        if has_wavelet_mask and not self.of_gaps.has_rule:
            return None
        return file_mask

    def clear_samples(self, stream: CoefficientStream, gaps: SkyMap | None) -> Clear:
        """Those that are clear of the `gaps`, and that the wavelet mask keeps."""
        of_gaps = self.of_gaps.of(gaps, stream)
        of_mask = self._of_wavelet_mask.of(self._wavelet_mask, stream)
        if of_gaps and of_mask:
            return {depth: of_gaps[depth] & of_mask[depth] for depth in stream.depths}
        return of_gaps or of_mask


def _on_each_rank(mask: SkyMap | DistributedAlm) -> SkyMap:
    """All of a mask, since the groups of ranks that will need it are not yet formed."""
    if isinstance(mask, DistributedAlm):
        name = mask.metadata.get("source", "the mask")
        raise S2dwError(f"{name} holds a_lm; a mask must be a map")
    kept = mask.masked(mask)  # This refuses a complex one.
    return SkyMap.from_array(kept.gather(everywhere=True), kept.grid, metadata=mask.metadata)
