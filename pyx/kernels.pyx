"""The serial kernels. None holds the GIL while it computes; none knows of MPI or files.

Orders m come in blocks of eight, whatever the vector width, so ranks on different CPUs can
exchange their arrays.
"""

import numpy as np

cdef extern from "simd.h" nogil:
    ctypedef double vec
    const int LANES
    vec splat(double x)
    ctypedef double pair
    pair make_pair(double low, double high)
    double low "pair_low"(pair x)
    double high "pair_high"(pair x)
    pair swap "pair_swap"(pair x)
    void read_afresh(vec* address)
    bint cpu_has_avx2()
    bint cpu_has_avx512()
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    BLOCK = 8  # orders m in a block
    CELL = 16  # doubles in one complex value for each order of a block


def supported():
    """The instruction sets that this CPU runs, best first."""
    return ["avx512"] * bool(cpu_has_avx512()) + ["avx2"] * bool(cpu_has_avx2()) + ["baseline"]


cdef void* allocate(list owner, Py_ssize_t size) except NULL:
    """Memory that starts on a cache line and lives as long as `owner`."""
    cdef unsigned char[::1] memory = np.empty(size + 64, np.uint8)
    owner.append(memory)
    return &memory[0] + (-<size_t>&memory[0] & 63)


include "recursion.pxi"
include "products.pxi"
include "sums.pxi"
include "theta.pxi"
include "moves.pxi"
