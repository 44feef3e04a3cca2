# Every instruction set's module has this interface. The docstrings are in pyx/.

from numpy import ndarray

def supported() -> list[str]: ...
def wigner_d(l: int, m: int) -> ndarray: ...
def move_block(
    alm: ndarray, offset: int, band_limit: int, block: int, l: int, piece: ndarray, forward: bool
) -> None: ...
def move_rings(
    rings: ndarray,
    blocks: ndarray,
    spectra: ndarray,
    starts: ndarray,
    lengths: ndarray,
    forward: bool,
) -> None: ...
def combine(target: ndarray, factors: ndarray, addend: ndarray | None = None) -> None: ...
def mix(matrix: ndarray, source: ndarray, target: ndarray) -> None: ...

class WignerSums:
    def __init__(
        self,
        band_limit: int,
        orders: ndarray,
        starts: ndarray,
        stops: ndarray,
        places: ndarray,
        rows: ndarray,
    ) -> None: ...
    def forward(
        self, filters: ndarray, blocks: ndarray, l: int, alm: ndarray, sums: ndarray
    ) -> None: ...
    def backward(
        self, filters: ndarray, blocks: ndarray, l: int, alm: ndarray, sums: ndarray
    ) -> None: ...

class ThetaSeries:
    def __init__(
        self,
        rows: ndarray,
        signs: ndarray,
        turns: ndarray,
        twiddles: ndarray,
        firsts: ndarray,
        mirror: int,
    ) -> None: ...
    def fold(self, sums: ndarray, first: int, work: ndarray, forward: bool) -> None: ...
    def sample(
        self, work: ndarray, taps: ndarray, first: int, rings: ndarray, forward: bool
    ) -> None: ...
