"""The plan of a wavelet transform, and the ways to run it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from s2dw_mpi._choices import COEFFICIENT_GRIDS, MAX_THREADS
from s2dw_mpi.core.depth_batches import plan_batches
from s2dw_mpi.core.engine import Engine
from s2dw_mpi.core.progress import Progress, portion, silent
from s2dw_mpi.core.signal_batches import fitting_batches, is_same_kind, largest_batches
from s2dw_mpi.core.signal_errors import batch_from, for_each_signal
from s2dw_mpi.core.wavelet_plan import WaveletPlan
from s2dw_mpi.errors import S2dwError, require_choice, require_integer
from s2dw_mpi.io.coefficients.writer import writing
from s2dw_mpi.io.signals.labels import note_power, notice_edits
from s2dw_mpi.io.storage.output import PathLike
from s2dw_mpi.parallel.layout import require_layout
from s2dw_mpi.parallel.ranks import Comm
from s2dw_mpi.parallel.resources import release_memory
from s2dw_mpi.parallel.team import Team
from s2dw_mpi.sphere import DistributedAlm, Grid, Signal, SkyMap, as_signal
from s2dw_mpi.sphere.coefficient_masks import NO_MASKS, CoefficientMasks
from s2dw_mpi.sphere.description import Description, room_for
from s2dw_mpi.sphere.signals import StoredSignal, alm_to_array, alm_view
from s2dw_mpi.wavelets import FilterBank

from .coefficient_set import CoefficientSet
from .coefficients import Coefficients
from .map_transform import require_same_ranks
from .maps import MapPlans, as_alm, map_view
from .streams import CoefficientStream

Result = TypeVar("Result", np.ndarray, DistributedAlm)
AnyCoefficients: TypeAlias = Coefficients | CoefficientStream


class Transform:
    """Wavelet analysis and synthesis with one family of wavelets. Plan once, and call often.

    With a communicator, every rank makes the same calls in the same order. A plan keeps its working
    memory between calls, so threads that share it take turns. One without a communicator can be
    pickled, which leaves out its `progress`.

    Args:
        wavelets: `Wavelets`, or any other `FilterBank`.
        grid: Where the coefficients are sampled: "equiangular", "s2dw", "mw" or
            "gauss-legendre", which are exact, or "healpix", on which synthesis iterates.
        comm: An mpi4py communicator. None is one process, and does not start MPI.
        threads: Threads on each rank.
        full_resolution: Puts every depth on the grid of the finest.
        depth_groups: How many groups of ranks take separate depths. By default it is planned.
        l_ranks: How many ranks split each range of degrees l. By default it is planned.
        progress: Called during each analysis or synthesis with the fraction that is done.

    Raises:
        S2dwError: If an argument is not valid, or differs between ranks.

    Example:
        >>> from s2dw_mpi import Wavelets
        >>> transform = Transform(Wavelets(32))
        >>> alm = np.random.default_rng(0).normal(size=32 * 33 // 2).astype(complex)
        >>> coefficients = transform.analysis(alm)
        >>> np.allclose(transform.synthesis(coefficients), alm, rtol=0, atol=1e-13)
        True
    """

    def __init__(
        self,
        wavelets: FilterBank,
        grid: str = "equiangular",
        comm: Comm = None,
        threads: int = 1,
        *,
        full_resolution: bool = False,
        depth_groups: int | None = None,
        l_ranks: int | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        team = Team(comm)
        with team.agree():
            if not isinstance(wavelets, FilterBank):
                raise S2dwError(f"wavelets must be Wavelets, not {type(wavelets).__name__}")
            require_choice("the grid", grid, COEFFICIENT_GRIDS)
            require_integer("threads", threads, 1, MAX_THREADS)
            require_layout(team.size, len(wavelets.depths), depth_groups, l_ranks)
        arguments = (repr(wavelets), grid, threads, full_resolution, depth_groups, l_ranks)
        team.require_same("the arguments of Transform", arguments)
        self._team = team
        self._base = Description(wavelets, grid, bool(full_resolution))
        self._engine = Engine(wavelets, team, threads, depth_groups, l_ranks)
        self._plan = WaveletPlan(self._engine)
        self._maps = MapPlans(wavelets.band_limit, comm, threads, self._engine.scratch)
        self._progress = progress or silent
        self._has_written = False

    @classmethod
    def matching(cls, coefficients: AnyCoefficients, threads: int = 1) -> "Transform":
        """Makes the plan that goes with some coefficients.

        Args:
            coefficients: Those to match.
            threads: Threads on each rank.

        Returns:
            A plan whose analysis has their wavelets, grids and ranks.
        """
        transform = cls(coefficients.wavelets, coefficients.grid_name, coefficients.comm, threads)
        transform._base = replace(coefficients._description, parts=1, spin=0, metadata={})
        return transform

    @property
    def wavelets(self) -> FilterBank:
        """The family of wavelets."""
        return self._base.wavelets

    @property
    def comm(self) -> Comm:
        """The communicator that it works on, or None."""
        return self._team.comm

    @property
    def threads(self) -> int:
        """How many threads each rank uses."""
        return self._engine.threads

    def grid(self, depth: int) -> Grid:
        """Returns the grid on which analysis samples a `depth`."""
        return self._base.grid(depth)

    def analysis(
        self, alm: Signal, *, spin: int = 0, out: Coefficients | None = None
    ) -> Coefficients:
        """Computes the wavelet coefficients of a signal.

        Args:
            alm: The signal's a_lm, which must have the wavelets' band limit, or a map, which is
                projected first. `as_signal` lists the forms.
            spin: The spin of a signal that is given as an array.
            out: The coefficients of an earlier signal of the same kind, which are overwritten and
                returned. A loop over skies then allocates no large array.

        Returns:
            The coefficients, with the signal's metadata, and its gaps as their `mask`.

        Raises:
            S2dwError: If the signal is in no known form, has another band limit, is not finite,
                or needs more memory than there is.

        Example:
            >>> from s2dw_mpi import Wavelets
            >>> Transform(Wavelets(8, 1)).analysis(np.ones(12 * 4**2))[0].shape
            (1, 8, 15)
        """
        return self.analysis_many([alm], spin=spin, out=None if out is None else [out])[0]

    def analysis_many(
        self, signals: Sequence[Signal], *, spin: int = 0, out: Sequence[Coefficients] | None = None
    ) -> list[Coefficients]:
        """Computes the wavelet coefficients of several signals, which is faster than one by one.

        Neighbouring signals of one kind go in batches that fit in memory. The results do not depend
        on the batches, beyond rounding.

        Args:
            signals: As for `analysis`.
            spin: The spin of those that are given as arrays.
            out: Earlier coefficients, one set for each signal, which are overwritten and returned.

        Returns:
            The coefficients of each, in order.

        Raises:
            S2dwError: As `analysis` does, or if `out` does not match the signals.

        Example:
            >>> from s2dw_mpi import Wavelets
            >>> skies = np.random.default_rng(0).normal(size=(5, 12 * 4**2))
            >>> len(Transform(Wavelets(8)).analysis_many(list(skies)))
            5
        """
        signals = list(signals)
        if out is not None:
            self._require_one_each(out, len(signals))
            self._require_own(out, Coefficients)
        results: list[Coefficients] = []
        for group in largest_batches(self.wavelets, len(signals)):
            with batch_from(group.start, len(signals)):
                alms = self._alms(signals[group], spin, shared=True)
                kinds = for_each_signal(self._describe, alms)
            for batch in fitting_batches(self._engine, kinds, samples=out is None, spectra=False):
                places = slice(group.start + batch.start, group.start + batch.stop)
                progress = self._progress_of(places, len(signals))
                if out is None:
                    results += self._forward(alms[batch], kinds[batch], progress, adjoint=False)
                else:
                    self._forward_into(out[places], alms[batch], kinds[batch], progress)
                    results += out[places]
        return results

    def analysis_map(
        self,
        values: ArrayLike,
        grid: Grid | str | None = None,
        *,
        spin: int = 0,
        nested: bool = False,
    ) -> Coefficients:
        """Computes the wavelet coefficients of a map that is given as a whole array.

        Args:
            values: HEALPix pixels, or a (theta, phi) array. NaN and UNSEEN count as zero, with a
                warning. A map of xarray, pyshtools or pixell is placed by its own coordinates.
            grid: The grid of a (theta, phi) array, or its name.
            spin: The signal's spin. The array is then complex, or the pair Q and U.
            nested: Whether HEALPix pixels are in NESTED order.

        Returns:
            The coefficients, with the map's gaps as their `mask`.

        Raises:
            S2dwError: If the array does not fit the grid, or has no valid pixel.
        """
        if isinstance(values, SkyMap):
            return self.analysis(values, spin=spin)
        return self.analysis(SkyMap.from_array(values, grid, self.comm, spin=spin, nested=nested))

    def analysis_to_file(
        self,
        alm: Signal,
        path: PathLike,
        *,
        spin: int = 0,
        overwrite: bool = False,
        resume: bool = False,
        low_memory: bool = False,
        iterations: int | None = None,
        precision: str = "double",
    ) -> None:
        """Analyses a signal and saves its coefficients, holding only a few depths at a time.

        Args:
            alm: The signal, as for `analysis`. A file from `open_signal` is read only once the
                output is known to fit, and its map is freed before the analysis.
            path: The coefficient file to write.
            spin: The spin of a signal that is given as an array.
            overwrite: Whether a file of that name may be replaced.
            resume: Keeps the depths that a killed run of the same job had finished, whether the
                library or the command began it.
            low_memory: Holds one fine depth at a time, and not two.
            iterations: The most steps that the fit of a HEALPix map may take.
            precision: "single" stores the coefficients in half the bytes; see `Coefficients.save`.

        Raises:
            S2dwError: As `analysis` does; if the file exists or cannot be written; or if the run
                to resume was of another job.
        """
        signal = alm if isinstance(alm, StoredSignal) else self._signal(alm, spin)
        kind = self._describe(signal)
        self.require_memory(parts=kind.parts, low_memory=low_memory)
        with writing(self._team, path, kind, overwrite=overwrite, precision=precision) as writer:
            signal = self._input(signal, spin, shared=False)
            if self._has_written:
                (fitted,) = self._maps.alms([signal], spin, iterations)
            else:  # A lone map keeps no plan of its fit, which leaves that memory to the analysis.
                band_limit = self.wavelets.band_limit
                fitted = as_alm(
                    signal, band_limit, spin=spin, iterations=iterations, threads=self.threads
                )
            self._has_written = True
            release_memory()
            kind.metadata.update(self._describe(fitted).metadata)
            pending = writer.keep_journal(fitted, resume)
            stream = self.stream(fitted, low_memory=low_memory)
            writer.write_all(stream.items(pending), stream._scaling, stream._masks)
        self._engine.note_layouts()

    def stream(self, alm: Signal, *, spin: int = 0, low_memory: bool = False) -> CoefficientStream:
        """Prepares the analysis of a signal, and leaves each depth until it is wanted.

        Args:
            alm: The signal, as for `analysis`. Leave it unchanged while the stream is in use.
            spin: The spin of a signal that is given as an array.
            low_memory: Computes one fine depth at a time, and not two.

        Returns:
            A stream of its coefficients, with its metadata and gaps.

        Raises:
            S2dwError: As `analysis` does.
        """
        signal = self._alm(alm, spin)
        kind = self._describe(signal)
        scaling = self._plan.scaling(signal)
        masks = CoefficientMasks(signal._mask)
        make = partial(self._plan.each_depth, kind, signal, low_memory=low_memory)
        return CoefficientStream(kind, self._team, make, scaling, self._progress, masks)

    @overload
    def synthesis(
        self,
        coefficients: AnyCoefficients,
        *,
        distributed: Literal[False] = ...,
        overwrite: bool = ...,
        low_memory: bool = ...,
        out: None = ...,
    ) -> np.ndarray: ...
    @overload
    def synthesis(
        self,
        coefficients: AnyCoefficients,
        *,
        distributed: Literal[True],
        overwrite: bool = ...,
        low_memory: bool = ...,
        out: None = ...,
    ) -> DistributedAlm: ...
    @overload
    def synthesis(
        self,
        coefficients: AnyCoefficients,
        *,
        distributed: bool,
        overwrite: bool = ...,
        low_memory: bool = ...,
        out: None = ...,
    ) -> np.ndarray | DistributedAlm: ...
    @overload
    def synthesis(
        self,
        coefficients: AnyCoefficients,
        *,
        distributed: bool = ...,
        overwrite: bool = ...,
        low_memory: bool = ...,
        out: Result,
    ) -> Result: ...

    def synthesis(
        self,
        coefficients: AnyCoefficients,
        *,
        distributed: bool = False,
        overwrite: bool = False,
        low_memory: bool = False,
        out: np.ndarray | DistributedAlm | None = None,
    ) -> np.ndarray | DistributedAlm:
        """Reconstructs a signal's a_lm from its wavelet coefficients.

        Args:
            coefficients: Those of this plan's wavelets, on any grid. They may have been edited,
                but must be finite.
            distributed: Returns a `DistributedAlm`, and not the whole array on every rank.
            overwrite: Uses up `Coefficients` as working memory, which halves what is needed.
            low_memory: Takes one fine depth of a stream at a time, and not two.
            out: The result of an earlier synthesis of the same kind, which is overwritten and
                returned. The plan then keeps all of its working memory for the next call.

        Returns:
            The a_lm in healpy's order, or in the order that they came in. A `DistributedAlm` also
            has the coefficients' metadata and `mask`.

        Raises:
            S2dwError: If the coefficients are of other wavelets or ranks, or are not finite.
        """
        if isinstance(coefficients, CoefficientStream):
            if out is not None:
                self._synthesis_of_stream_into(out, coefficients, low_memory=low_memory)
                return out
            alm = self._synthesis_of_stream(coefficients, low_memory=low_memory)
        elif out is not None:
            self._synthesis_into([out], [coefficients], overwrite=overwrite)
            return out
        else:
            (alm,) = self.synthesis_many([coefficients], distributed=True, overwrite=overwrite)
        return alm if distributed else alm_to_array(alm)

    @overload
    def synthesis_many(
        self,
        batch: Sequence[Coefficients],
        *,
        distributed: Literal[False] = ...,
        overwrite: bool = ...,
        out: None = ...,
    ) -> list[np.ndarray]: ...
    @overload
    def synthesis_many(
        self,
        batch: Sequence[Coefficients],
        *,
        distributed: Literal[True],
        overwrite: bool = ...,
        out: None = ...,
    ) -> list[DistributedAlm]: ...
    @overload
    def synthesis_many(
        self,
        batch: Sequence[Coefficients],
        *,
        distributed: bool,
        overwrite: bool = ...,
        out: None = ...,
    ) -> list[np.ndarray] | list[DistributedAlm]: ...
    @overload
    def synthesis_many(
        self,
        batch: Sequence[Coefficients],
        *,
        distributed: bool = ...,
        overwrite: bool = ...,
        out: Sequence[Result],
    ) -> list[Result]: ...

    def synthesis_many(
        self,
        batch: Sequence[Coefficients],
        *,
        distributed: bool = False,
        overwrite: bool = False,
        out: Sequence[np.ndarray | DistributedAlm] | None = None,
    ) -> Sequence[np.ndarray | DistributedAlm]:
        """Reconstructs several signals, in batches as `analysis_many` does.

        Args:
            batch: The coefficients of each.
            distributed: Returns each as a `DistributedAlm`, and not as a whole array.
            overwrite: Uses up the coefficients as working memory.
            out: Earlier results, one for each signal, which are overwritten and returned. The plan
                then keeps all of its working memory for the next call.

        Returns:
            A list of the a_lm of each, in order.

        Raises:
            S2dwError: As `synthesis` does, or if `out` does not match the coefficients.
        """
        batch = list(batch)
        if out is not None:
            self._synthesis_into(out, batch, overwrite=overwrite)
            return list(out)
        self._require_own(batch, Coefficients)
        signals = self._backward_in_batches(batch, None, overwrite=overwrite)
        return signals if distributed else [alm_to_array(alm) for alm in signals]

    @overload
    def synthesis_map(
        self,
        coefficients: AnyCoefficients,
        grid: Grid | str | None = ...,
        *,
        nside: int | None = ...,
        distributed: Literal[False] = ...,
    ) -> np.ndarray: ...
    @overload
    def synthesis_map(
        self,
        coefficients: AnyCoefficients,
        grid: Grid | str | None = ...,
        *,
        nside: int | None = ...,
        distributed: Literal[True],
    ) -> SkyMap: ...
    @overload
    def synthesis_map(
        self,
        coefficients: AnyCoefficients,
        grid: Grid | str | None = ...,
        *,
        nside: int | None = ...,
        distributed: bool,
    ) -> np.ndarray | SkyMap: ...

    def synthesis_map(
        self,
        coefficients: AnyCoefficients,
        grid: Grid | str | None = None,
        *,
        nside: int | None = None,
        distributed: bool = False,
    ) -> np.ndarray | SkyMap:
        """Reconstructs a signal as a map.

        Args:
            coefficients: As for `synthesis`.
            grid: The map's grid, or its name. By default, the one that the signal came on, or
                HEALPix if it came as a_lm.
            nside: Asks for a HEALPix map of this resolution.
            distributed: Returns a `SkyMap`, and not the whole array on every rank.

        Returns:
            The map, which is finite everywhere. A `SkyMap` also has the signal's gaps, as
            `observed`.

        Raises:
            S2dwError: As `synthesis` does.

        Example:
            >>> from s2dw_mpi import Wavelets
            >>> transform = Transform(Wavelets(8))
            >>> transform.synthesis_map(transform.analysis(np.ones(12 * 4**2))).shape
            (192,)
        """
        alm = self.synthesis(coefficients, distributed=True)
        target = Grid.for_signal(alm.metadata, alm.band_limit, grid, nside)
        sky = self._maps.map_of(alm, target)
        if distributed:
            return sky
        whole = sky.gather(everywhere=True)
        assert whole is not None
        return whole

    @overload
    def synthesis_from_file(
        self,
        path: PathLike,
        *,
        distributed: Literal[False] = ...,
        verify: bool = ...,
        low_memory: bool = ...,
    ) -> np.ndarray: ...
    @overload
    def synthesis_from_file(
        self,
        path: PathLike,
        *,
        distributed: Literal[True],
        verify: bool = ...,
        low_memory: bool = ...,
    ) -> DistributedAlm: ...
    @overload
    def synthesis_from_file(
        self, path: PathLike, *, distributed: bool, verify: bool = ..., low_memory: bool = ...
    ) -> np.ndarray | DistributedAlm: ...

    def synthesis_from_file(
        self,
        path: PathLike,
        *,
        distributed: bool = False,
        verify: bool = True,
        low_memory: bool = False,
    ) -> np.ndarray | DistributedAlm:
        """Reconstructs a signal's a_lm from a file, reading only a few depths at a time.

        Args:
            path: A coefficient file of this plan's wavelets.
            distributed: Returns a `DistributedAlm`, and not the whole array on every rank.
            verify: Whether to check the checksums. Pass False for a file that you have edited.
            low_memory: Holds one fine depth at a time, and not two.

        Returns:
            The a_lm, as from `synthesis`.

        Raises:
            S2dwError: If the file is damaged, or is of other wavelets.
        """
        stream = CoefficientStream.open(path, self.comm, verify=verify)
        return self.synthesis(stream, distributed=distributed, low_memory=low_memory)

    def filter(
        self, alm: Signal, edit: Callable[[int, np.ndarray], object], *, spin: int = 0
    ) -> DistributedAlm:
        """Analyses a signal, lets you edit its coefficients, and reconstructs it.

        Only a few depths are in memory at a time.

        Args:
            alm: The signal, as for `analysis`.
            edit: Called as `edit(depth, array)` for each depth, finest first, with this rank's
                rings. It changes them in place, or returns a new array of their shape.
            spin: The spin of a signal that is given as an array.

        Returns:
            The a_lm of the edited coefficients, with the signal's metadata and gaps.

        Raises:
            S2dwError: As `analysis` and `synthesis` do.

        Example:
            >>> from s2dw_mpi import Wavelets
            >>> noise = np.random.default_rng(0).normal(size=12 * 8**2)
            >>> without_finest = Transform(Wavelets(16)).filter(
            ...     noise, lambda depth, array: 0 * array if depth == 0 else array
            ... )
            >>> bool(without_finest.spectrum()[15] < 1e-3 * without_finest.spectrum()[5])
            True
        """

        def new_values(depth: int, array: np.ndarray) -> np.ndarray | None:
            returned = edit(depth, array)
            if isinstance(returned, np.ndarray) and returned.shape == array.shape:
                return returned
            if returned is not None:
                self._team.warn(
                    "what `edit` returned is unused, since it is no array of the depth's shape"
                )
            return None

        return self.synthesis(self.stream(alm, spin=spin).edited(new_values), distributed=True)

    @overload
    def analysis_adjoint(
        self, coefficients: Coefficients, *, distributed: Literal[False] = ...
    ) -> np.ndarray: ...
    @overload
    def analysis_adjoint(
        self, coefficients: Coefficients, *, distributed: Literal[True]
    ) -> DistributedAlm: ...
    @overload
    def analysis_adjoint(
        self, coefficients: Coefficients, *, distributed: bool
    ) -> np.ndarray | DistributedAlm: ...

    def analysis_adjoint(
        self, coefficients: Coefficients, *, distributed: bool = False
    ) -> np.ndarray | DistributedAlm:
        """Applies the adjoint of `analysis`, for the inner products of `dot`.

        Args:
            coefficients: Those of this plan's wavelets.
            distributed: Returns a `DistributedAlm`, and not the whole array on every rank.

        Returns:
            a_lm, laid out as `synthesis` gives them.

        Raises:
            S2dwError: As `synthesis` does.
        """
        (alm,) = self.analysis_adjoint_many([coefficients])
        return alm if distributed else alm_to_array(alm)

    def analysis_adjoint_many(
        self, batch: Sequence[Coefficients], *, overwrite: bool = False
    ) -> list[DistributedAlm]:
        """Applies `analysis_adjoint` to several sets, in batches as `analysis_many` does.

        Args:
            batch: The coefficients of each.
            overwrite: Uses up the coefficients as working memory.

        Returns:
            The a_lm of each, in order, spread over the ranks.

        Raises:
            S2dwError: If some coefficients are of other wavelets or ranks, or are not finite.
        """
        self._require_own(batch, Coefficients)
        return self._backward_in_batches(batch, None, overwrite=overwrite, adjoint=True)

    def synthesis_adjoint(self, alm: Signal, *, spin: int = 0) -> Coefficients:
        """Applies the adjoint of `synthesis`, which needs an exact grid.

        Args:
            alm: The signal, as for `analysis`.
            spin: The spin of a signal that is given as an array.

        Returns:
            Coefficients, laid out as `analysis` gives them.

        Raises:
            S2dwError: As `analysis` does, or if the plan is on the HEALPix grid.
        """
        if self._base.grid_name == "healpix":
            raise S2dwError("synthesis iterates on the healpix grid, so has no exact adjoint there")
        signal = self._alm(alm, spin)
        return self._forward([signal], [self._describe(signal)], self._progress, adjoint=True)[0]

    def require_memory(self, *, parts: int = 1, low_memory: bool = False) -> None:
        """Refuses now, before any input is read, if even a stream would not fit in memory.

        Args:
            parts: 1 for a real signal, or 2 for a complex one.
            low_memory: Whether the stream will hold one fine depth at a time.

        Raises:
            S2dwError: If memory is short. It says how many ranks would do.
        """
        kind = replace(self._base, parts=parts)
        plan_batches(self._engine, kind, self.wavelets.depths, low_memory=low_memory)

    def __repr__(self) -> str:
        grid = f"{self._base.grid_name} grid"
        if self._base.full_resolution:
            grid += " at full resolution"
        threads = f", {self.threads} threads" if self.threads > 1 else ""
        return f"<Transform: {self.wavelets!r}, {grid}{threads}{self._team.spread()}>"

    def __getstate__(self) -> tuple[Description, int]:
        if self._team.size > 1:
            raise S2dwError("a Transform on several ranks cannot be pickled; pickle its wavelets")
        return self._base, self.threads

    def __setstate__(self, state: tuple[Description, int]) -> None:
        base, threads = state
        vars(self).update(vars(Transform(base.wavelets, threads=threads)), _base=base)

    def _signal(self, signal: Signal, spin: int) -> SkyMap | DistributedAlm:
        band_limit = self.wavelets.band_limit
        loaded = as_signal(signal, self.comm, band_limit=band_limit, spin=spin)
        if isinstance(loaded, DistributedAlm) and loaded.band_limit != band_limit:
            raise S2dwError(
                f"the a_lm have band limit {loaded.band_limit} and the wavelets {band_limit}; "
                "DistributedAlm.resized cuts or pads them"
            )
        return loaded

    def _alm(self, signal: Signal, spin: int, *, shared: bool = False) -> DistributedAlm:
        return self._alms([signal], spin, shared=shared)[0]

    def _alms(self, signals: Sequence[Signal], spin: int, *, shared: bool) -> list[DistributedAlm]:
        """If `shared`, a result may be the caller's own array, and must only be read."""
        inputs = for_each_signal(partial(self._input, spin=spin, shared=shared), signals)
        return self._maps.alms(inputs, spin)

    def _input(
        self, signal: Signal, spin: int, *, shared: bool
    ) -> SkyMap | DistributedAlm | StoredSignal:
        signal = map_view(self._team, signal, spin) or signal
        if shared:
            signal = alm_view(self._team, signal, self.wavelets.band_limit, spin) or signal
        if not isinstance(signal, StoredSignal):
            signal = self._signal(signal, spin)
        require_same_ranks(self._team, signal.comm, "the signal is")
        return signal

    def _describe(self, signal: SkyMap | DistributedAlm | StoredSignal) -> Description:
        if abs(signal.spin) >= self.wavelets.band_limit:
            raise S2dwError(f"spin {signal.spin} needs a band limit above {abs(signal.spin)}")
        metadata = dict(signal.metadata)
        if isinstance(signal, DistributedAlm):
            note_power(metadata, signal)
        return replace(self._base, parts=signal.parts, spin=signal.spin, metadata=metadata)

    def _progress_of(self, places: slice, count: int) -> Progress:
        """The share of the progress of some of `count` signals."""
        return portion(self._progress, places.start / count, places.stop / count)

    def _forward(
        self,
        signals: list[DistributedAlm],
        kinds: list[Description],
        progress: Progress,
        *,
        adjoint: bool,
    ) -> list[Coefficients]:
        outputs = self._plan.forward(kinds[0], signals, progress, adjoint=adjoint)
        results = []
        for alm, kind, (arrays, scaling) in zip(signals, kinds, outputs, strict=True):
            masks = NO_MASKS if adjoint else CoefficientMasks(alm._mask)
            results.append(Coefficients(kind, self._team, arrays, scaling, masks))
        return results

    def _forward_into(
        self,
        out: Sequence[Coefficients],
        signals: list[DistributedAlm],
        kinds: list[Description],
        progress: Progress,
    ) -> None:
        for coefficients in out:
            if not is_same_kind(coefficients._description, kinds[0]):
                raise S2dwError(f"out is {coefficients!r}, which is not what this analysis gives")
        arrays = [coefficients._arrays for coefficients in out]
        scaling_parts = self._plan.forward_into(kinds[0], signals, arrays, progress)
        for coefficients, alm, kind, part in zip(out, signals, kinds, scaling_parts, strict=True):
            coefficients.scaling = part
            coefficients._description = kind
            coefficients._masks = CoefficientMasks(alm._mask)

    def _synthesis_into(
        self,
        out: Sequence[np.ndarray | DistributedAlm],
        sets: Sequence[Coefficients],
        *,
        overwrite: bool,
    ) -> None:
        self._require_own(sets, Coefficients)
        self._require_one_each(out, len(sets))
        rooms = [
            room_for(result, self._team, coefficients._description)
            for result, coefficients in zip(out, sets, strict=True)
        ]
        signals = self._backward_in_batches(sets, rooms, overwrite=overwrite)
        for result, room, alm in zip(out, rooms, signals, strict=True):
            _deliver(alm, room, result)

    def _backward_in_batches(
        self,
        sets: Sequence[Coefficients],
        rooms: list[DistributedAlm] | None,
        *,
        overwrite: bool,
        adjoint: bool = False,
    ) -> list[DistributedAlm]:
        signals = []
        for group in largest_batches(self.wavelets, len(sets)):
            kinds = [coefficients._description for coefficients in sets[group]]
            for batch in fitting_batches(self._engine, kinds, samples=False, spectra=not overwrite):
                places = slice(group.start + batch.start, group.start + batch.stop)
                progress = self._progress_of(places, len(sets))
                out = rooms[places] if rooms else None
                with batch_from(places.start, len(sets)):
                    signals += self._backward(
                        sets[places], progress, adjoint=adjoint, overwrite=overwrite, out=out
                    )
        return signals

    def _backward(
        self,
        batch: Sequence[Coefficients],
        progress: Progress,
        *,
        adjoint: bool = False,
        overwrite: bool = False,
        out: list[DistributedAlm] | None = None,
    ) -> list[DistributedAlm]:
        for coefficients in batch:
            coefficients._require_intact()  # An earlier batch may have used the same ones up.
        kind = batch[0]._description
        inputs = [(coefficients._arrays, coefficients._scaling) for coefficients in batch]
        signals = self._plan.backward(
            kind, inputs, progress, adjoint=adjoint, overwrite=overwrite, out=out
        )
        for alm, coefficients in zip(signals, batch, strict=True):
            _describe_result(alm, coefficients)
            if adjoint:
                alm._mask = None
        return signals

    def _synthesis_of_stream(
        self, stream: CoefficientStream, *, low_memory: bool
    ) -> DistributedAlm:
        self._require_own([stream], CoefficientStream)
        alm = self._plan.synthesis_by_depth(
            stream._description,
            stream._make,
            stream._scaling,
            self._progress,
            low_memory=low_memory,
        )
        _describe_result(alm, stream)
        if stream._is_stored:
            self._engine.note_layouts()
        return alm

    def _synthesis_of_stream_into(
        self, out: np.ndarray | DistributedAlm, stream: CoefficientStream, *, low_memory: bool
    ) -> None:
        self._require_own([stream], CoefficientStream)
        room = room_for(out, self._team, stream._description)
        _deliver(self._synthesis_of_stream(stream, low_memory=low_memory), room, out)

    def _require_one_each(self, out: Sequence[object], count: int) -> None:
        with self._team.agree():
            is_list = isinstance(out, Sequence | np.ndarray)
            distinct = len(set(map(_memory_of, list(out)))) if is_list else 0
            if not is_list or not len(out) == distinct == count:
                raise S2dwError(
                    f"`out` must be a list of {count} different results, one for each signal"
                )

    def _require_own(self, batch: Sequence[CoefficientSet], kind: type) -> None:
        """The grid need not match, since synthesis takes it from the coefficients."""

        def check(coefficients: CoefficientSet) -> None:
            if not isinstance(coefficients, kind):
                raise S2dwError(f"expected Coefficients, not {type(coefficients).__name__}")
            if isinstance(coefficients, Coefficients):
                coefficients._require_intact()
            require_same_ranks(self._team, coefficients.comm, "the coefficients are")
            if coefficients.wavelets != self.wavelets:
                raise S2dwError(
                    f"the coefficients come from {coefficients.wavelets!r}, not "
                    f"{self.wavelets!r}; use Transform(coefficients.wavelets)"
                )

        with self._team.agree():
            for_each_signal(check, batch)


def _memory_of(result: object) -> int:
    """The same for two results that are one array, such as a view or a shallow copy."""
    if isinstance(result, Coefficients):
        return id(result._arrays)
    values = result.values if isinstance(result, DistributedAlm) else result
    if isinstance(values, np.ndarray) and values.size:
        return int(values.ctypes.data)
    return id(result)


def _describe_result(alm: DistributedAlm, coefficients: CoefficientSet) -> None:
    """Gives a synthesis the metadata and the gaps of its coefficients."""
    alm.metadata = dict(coefficients.metadata)
    if alm.metadata.get("content") == "mask":  # true of the coefficients, and not of their signal
        del alm.metadata["content"]
    notice_edits(alm)
    alm._mask = coefficients._masks.sky


def _deliver(alm: DistributedAlm, room: DistributedAlm, out: np.ndarray | DistributedAlm) -> None:
    """Puts a synthesis in the caller's `out`, if it is not there yet. `room` is from `room_for`."""
    if alm is not room:
        room.values = alm.values
        room.metadata = alm.metadata
        room._mask = alm._mask
    if isinstance(out, np.ndarray) and not np.may_share_memory(out, room.values):
        out[...] = alm_to_array(room)
