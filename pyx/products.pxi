# The inner loops of the Wigner sums, for one group of k, one span of l and one vector of m:
#
#     forward   T[c, k] += sum over l of e[l, k] f[l] w[l, k, c]
#     backward  f[l]    += sum over k and c of e[l, k] w[l, k, c] T[c, k]
#
# A column c sums only the l with one parity of l + k. T stays in registers: 12 at most, which with
# the temporaries is all that AVX2 has.

cdef enum:
    COLUMNS = 6


cdef struct Operands:
    const vec* e  # [l, row]
    const double* w  # [l, row, width]
    vec* f  # [l, real or imaginary]
    double* sums  # T at k = k0 in column 0
    const Py_ssize_t* offsets  # of each column from `sums`
    Py_ssize_t width
    Py_ssize_t first  # the l of the span that matter
    Py_ssize_t count


cdef inline void multiply(
    const Operands* o, Py_ssize_t row, Py_ssize_t first, Py_ssize_t column, int rows, int columns,
    bint forward
) noexcept nogil:
    """`columns` columns, for `rows` values of k two apart, which share their l and so their f."""
    cdef vec[COLUMNS] re, im
    cdef vec x, y, f_re, f_im
    cdef Py_ssize_t r, c, width = o.width
    cdef double* cell
    cdef const vec* e = o.e + first * GROUP + row
    cdef const double* w = o.w + (first * GROUP + row) * width + column
    cdef vec* f = o.f + 2 * first
    cdef vec* end = o.f + 2 * o.count

    for r in range(rows):
        for c in range(columns):
            cell = o.sums + o.offsets[column + c] + (row + 2 * r) * CELL
            re[r * columns + c], im[r * columns + c] = (<vec*>cell)[0], (<vec*>(cell + BLOCK))[0]

    while f < end:
        f_re, f_im = f[0], f[1]
        for r in range(rows):
            if forward:
                x, y = e[2 * r] * f_re, e[2 * r] * f_im
                for c in range(columns):
                    re[r * columns + c] += x * w[2 * r * width + c]
                    im[r * columns + c] += y * w[2 * r * width + c]
            else:
                x, y = re[r * columns] * w[2 * r * width], im[r * columns] * w[2 * r * width]
                for c in range(1, columns):
                    x += re[r * columns + c] * w[2 * r * width + c]
                    y += im[r * columns + c] * w[2 * r * width + c]
                f_re += e[2 * r] * x
                f_im += e[2 * r] * y
        if not forward:
            f[0], f[1] = f_re, f_im
        e += 2 * GROUP
        w += 2 * GROUP * width
        f += 4

    if forward:
        for r in range(rows):
            for c in range(columns):
                cell = o.sums + o.offsets[column + c] + (row + 2 * r) * CELL
                (<vec*>cell)[0] = re[r * columns + c]
                (<vec*>(cell + BLOCK))[0] = im[r * columns + c]


cdef inline void multiply_group(
    const Operands* o, int parity, Py_ssize_t column, int rows, int columns, bint forward
) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(GROUP // rows):
        multiply(o, row, o.first + ((parity + row) & 1), column, rows, columns, forward)


cdef inline void multiply_columns(
    const Operands* o, int parity, Py_ssize_t columns, bint forward
) noexcept nogil:
    """All columns whose l have this parity within the span at k = k0.

    Each branch compiles to its own loop, with constant sizes.
    """
    cdef Py_ssize_t column = 0
    while columns - column >= 6:
        multiply_group(o, parity, column, 1, 6, forward)
        column += 6
    if columns - column >= 4:
        multiply_group(o, parity, column, 1, 4, forward)
        column += 4
    if columns - column >= 2:
        multiply_group(o, parity, column, 2, 2, forward)
        column += 2
    if columns - column:
        multiply_group(o, parity, column, 2, 1, forward)


cdef void multiply_forward(const Operands* o, int parity, Py_ssize_t columns) noexcept nogil:
    multiply_columns(o, parity, columns, True)


cdef void multiply_backward(const Operands* o, int parity, Py_ssize_t columns) noexcept nogil:
    multiply_columns(o, parity, columns, False)
