"""The serial kernels. None holds the GIL while it computes; none knows of MPI or files.

This one source is built for each instruction set. Its arithmetic is on the type `vec` of simd.h,
which holds LANES doubles. Orders m come in *blocks* of eight, whatever the vector width, so ranks
on different CPUs can exchange their arrays. A *cell* is one complex number for each order of a
block. Throughout, `forward` is the direction of analysis, and not `forward` is its adjoint.

Every `cdef inline` function is always inlined. Many take sizes and flags that are constants at the
call, so that the compiler unrolls their loops, drops their branches and keeps their small arrays in
registers. That is why some functions only turn a variable into a constant, by a chain of `if`s.
"""

import numpy as np

from libc.string cimport memcpy, memset

cdef extern from "simd.h" nogil:
    ctypedef double vec
    const int LANES
    const int REGISTERS
    vec splat(double x)
    vec unfused(vec x)
    vec in_register(vec x)
    vec even_runs(vec a, vec b, int length)
    vec odd_runs(vec a, vec b, int length)
    bint cpu_has_avx2()
    bint cpu_has_avx512()
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    BLOCK = 8  # orders m in a block, which is also the most that LANES can be
    CELL = 2 * BLOCK  # doubles in a cell
    LINE_BYTES = 64  # of a cache line
    LINE = 8  # the same in doubles
    RINGS_AHEAD = 8  # rings lie far apart in memory, so loops over them prefetch this far ahead


def supported():
    """The instruction sets that this CPU runs, best first."""
    names = []
    if cpu_has_avx512():
        names.append("avx512")
    if cpu_has_avx2():
        names.append("avx2")
    return [*names, "baseline"]


cdef void* allocate(list owner, Py_ssize_t size) except NULL:
    """`size` bytes that start on a cache line, and live as long as the list `owner`."""
    cdef unsigned char[::1] memory = np.empty(size + LINE_BYTES, np.uint8)
    cdef size_t address = <size_t>&memory[0]
    owner.append(memory)
    return &memory[0] + (-address & (LINE_BYTES - 1))


cdef inline Py_ssize_t divide_up(Py_ssize_t count, Py_ssize_t divisor) noexcept nogil:
    return (count + divisor - 1) // divisor


include "lanes.pxi"
# The Wigner sums
include "recursion.pxi"
include "inner_loop.pxi"
include "sums.pxi"
# The FFTs, and what lies between them
include "fft.pxi"
include "theta.pxi"
include "derive.pxi"
include "phi.pxi"
include "moves.pxi"
# Sums at single colatitudes, for the fit of HEALPix maps and for Gauss-Legendre grids
include "nodes.pxi"
include "legendre.pxi"
