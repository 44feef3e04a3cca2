# Every instruction set's module has this interface. The docstrings are in pyx/.

from collections.abc import Sequence

from numpy import ndarray

# kernels.pyx

def supported() -> list[str]: ...

# The Wigner sums: recursion.pxi, inner_loop.pxi and sums.pxi

class Recursion:
    def __init__(self, band_limit: int) -> None: ...

def descents(orders: Sequence[int], sources: int) -> list[slice]: ...
def operations(orders: Sequence[int], sources: int) -> float: ...

MOST_SOURCES: int

class WignerSum:
    def __init__(
        self,
        recursion: Recursion,
        start: int,
        stop: int,
        orders: list[int],
        profiles: ndarray,
        signals: list[int],
        filters: list[ndarray],
        rows: list[list[int]],
    ) -> None: ...

def run_sums(
    jobs: list[WignerSum],
    blocks: ndarray,
    l: int,
    alm: ndarray,
    sums: ndarray,
    weighted: bool,
    forward: bool,
) -> None: ...

# The FFTs: fft.pxi, theta.pxi and phi.pxi

class FFT:
    size: int
    doubles: int
    places: ndarray
    def __init__(self, size: int) -> None: ...

class ThetaCircle:
    doubles: int
    def __init__(
        self,
        fft: FFT,
        twiddles: ndarray,
        powers: ndarray,
        taps: ndarray,
        points: ndarray,
        doubling: tuple[ndarray, ...],
    ) -> None: ...
    def run(
        self,
        sums: ndarray,
        series: ndarray,
        live: ndarray,
        rings: ndarray,
        starts: ndarray,
        work: ndarray,
        forward: bool,
    ) -> None: ...

class RingFFT:
    doubles: int
    def __init__(self, fft: FFT) -> None: ...
    def run(self, spectra: ndarray, samples: ndarray, work: ndarray, forward: bool) -> None: ...

# Between the stages: derive.pxi and moves.pxi

def combine(
    source: object,
    target: object,
    terms: ndarray,
    factors: ndarray,
    blocks: ndarray,
    reach: ndarray,
    kept: ndarray,
) -> None: ...
def move_blocks(
    alm: Sequence[ndarray] | ndarray,
    offset: int,
    band_limit: int,
    pieces: ndarray,
    room: ndarray,
    forward: bool,
) -> None: ...
def move_rings(
    rings: ndarray,
    places: ndarray,
    spectra: list[ndarray],
    starts: ndarray,
    lengths: ndarray,
    kept: ndarray,
    first: int,
    stop: int,
    matrix: ndarray,
    forward: bool,
) -> None: ...
def mix(matrix: ndarray, source: ndarray, target: ndarray) -> None: ...

# Sums at single colatitudes: nodes.pxi and legendre.pxi

class NodeSums:
    def __init__(self, theta: ndarray) -> None: ...
    def run(
        self, alm: ndarray, orders: ndarray, n: int, filter: ndarray, values: ndarray, forward: bool
    ) -> None: ...

def legendre_pair(degree: int, gaps: ndarray) -> ndarray: ...
