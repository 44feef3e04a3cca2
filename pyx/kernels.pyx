"""The serial kernels. None holds the GIL while it computes; none knows of MPI or files.

Orders m come in blocks of eight, whatever the vector width, so ranks on different CPUs can
exchange their arrays.
"""

import numpy as np

from libc.string cimport memcpy, memset

cdef extern from "simd.h" nogil:
    ctypedef double vec
    const int LANES
    const int REGISTERS
    vec splat(double x)
    vec unfused(vec x)
    vec even_runs(vec a, vec b, int length)
    vec odd_runs(vec a, vec b, int length)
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


include "lanes.pxi"
include "recursion.pxi"
include "inner_loop.pxi"
include "sums.pxi"
include "fft.pxi"
include "theta.pxi"
include "derive.pxi"
include "phi.pxi"
include "moves.pxi"
include "nodes.pxi"
