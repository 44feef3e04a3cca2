# The inner loops of the Wigner sums, for one group of k, one span of l and one vector of m:
#
#     forward   T[c, k] += sum over l of e[l, k] f[l] w[l, k, c]
#     backward  f[l]    += sum over k and c of e[l, k] w[l, k, c] T[c, k]
#
# A column c sums only the l with one parity of l + k. T stays in registers: 12 at most, which with
# the temporaries is all that AVX2 has. Every size is a constant where these are inlined.

cdef enum:
    COLUMNS = 6
    QUAD = 4  # w is stored four columns at a time, so that all its strides are constants
    QUAD_SIZE = SPAN * GROUP * QUAD


cdef struct Operands:
    vec* e  # [l, row]
    const vec* p  # [l]
    const double* q  # [row, l]
    const double* w  # [quad, l, row, column]
    vec* f  # [l, real or imaginary]
    double* sums  # T at k = k0 in column 0
    const Py_ssize_t* offsets  # of each column from `sums`
    Py_ssize_t first  # the l of the span that matter
    Py_ssize_t count


cdef inline void store_weights(
    double* w, Py_ssize_t i, const vec* e, vec h, const double* a
) noexcept nogil:
    """w[i, row] = e[row] h a[row, i], for one vector of columns."""
    cdef Py_ssize_t row, lane
    cdef vec value
    for row in range(GROUP):
        value = e[row] * (h * a[row * ROOM + i])
        if LANES <= QUAD:
            (<vec*>(w + (i * GROUP + row) * QUAD))[0] = value
        else:
            for lane in range(LANES):
                w[lane // QUAD * QUAD_SIZE + (i * GROUP + row) * QUAD + lane % QUAD] = (
                    lanes_of(&value)[lane]
                )


cdef inline void move_sums(
    const Operands* o, Py_ssize_t row, Py_ssize_t column, int rows, int columns, vec* re, vec* im,
    bint load
) noexcept nogil:
    cdef Py_ssize_t r, c
    cdef double* cell
    for r in range(rows):
        for c in range(columns):
            cell = o.sums + o.offsets[column + c] + (row + 2 * r) * CELL
            if load:
                re[r * columns + c] = (<vec*>cell)[0]
                im[r * columns + c] = (<vec*>(cell + BLOCK))[0]
            else:
                (<vec*>cell)[0] = re[r * columns + c]
                (<vec*>(cell + BLOCK))[0] = im[r * columns + c]


cdef inline void add_terms(
    vec e, const double* w, int columns, vec* f, vec* re, vec* im, bint forward
) noexcept nogil:
    """One l and one k."""
    cdef vec x, y
    cdef Py_ssize_t c
    if forward:
        x, y = e * f[0], e * f[1]
        for c in range(columns):
            re[c] += x * w[c // QUAD * QUAD_SIZE + c % QUAD]
            im[c] += y * w[c // QUAD * QUAD_SIZE + c % QUAD]
    else:
        x, y = re[0] * w[0], im[0] * w[0]
        for c in range(1, columns):
            x += re[c] * w[c // QUAD * QUAD_SIZE + c % QUAD]
            y += im[c] * w[c // QUAD * QUAD_SIZE + c % QUAD]
        f[0] += e * x
        f[1] += e * y


cdef inline void multiply(
    const Operands* o, int parity, Py_ssize_t column, int rows, int columns, bint forward
) noexcept nogil:
    """From stored e. Takes `rows` values of k two apart at once, since they share their l."""
    cdef vec[COLUMNS] re, im
    cdef vec[2] f
    cdef Py_ssize_t row, r, i, count = o.count
    cdef const vec* e
    cdef const double* w
    cdef vec* table = o.f
    for row in range(GROUP // rows):
        e, w = o.e + row, o.w + column // QUAD * QUAD_SIZE + row * QUAD
        move_sums(o, row, column, rows, columns, re, im, True)
        for i in range(o.first + ((parity + row) & 1), count, 2):
            f[0], f[1] = table[2 * i], table[2 * i + 1]
            for r in range(rows):
                add_terms(
                    e[i * GROUP + 2 * r], w + (i * GROUP + 2 * r) * QUAD, columns, f,
                    re + r * columns, im + r * columns, forward
                )
            if not forward:
                table[2 * i], table[2 * i + 1] = f[0], f[1]
        if forward:
            move_sums(o, row, column, rows, columns, re, im, False)


cdef inline void climb_and_multiply(
    const Operands* o, int parity, int columns, bint keep, bint forward
) noexcept nogil:
    """Up to two columns leave registers for the climb. `keep` stores e for the other parity."""
    cdef vec[COLUMNS] re, im
    cdef vec[2] f, own, other
    cdef Py_ssize_t row, r, i, first, count = o.count
    cdef const vec* p = o.p
    cdef const double* q
    cdef const double* w
    cdef vec* e
    cdef vec* table = o.f
    for row in range(2):
        e, q, w, first = o.e + row, o.q + row * ROOM, o.w + row * QUAD, (parity + row) & 1
        move_sums(o, row, 0, 2, columns, re, im, True)
        for r in range(2):
            own[r], other[r] = e[first * GROUP + 2 * r], e[GROUP + 2 * r]
            if first:
                other[r] = p[1] * q[2 * r * ROOM + 1] * own[r] - e[2 * r]
        for i in range(first, count, 2):
            f[0], f[1] = table[2 * i], table[2 * i + 1]
            for r in range(2):
                if forward and r:
                    read_afresh(table + 2 * i)
                    read_afresh(table + 2 * i + 1)
                    f[0], f[1] = table[2 * i], table[2 * i + 1]
                add_terms(
                    own[r], w + (i * GROUP + 2 * r) * QUAD, columns, f,
                    re + r * columns, im + r * columns, forward
                )
                if keep:
                    e[(i + 1) * GROUP + 2 * r] = other[r]
                own[r] = p[i + 1] * q[2 * r * ROOM + i + 1] * other[r] - own[r]
                other[r] = p[i + 2] * q[2 * r * ROOM + i + 2] * own[r] - other[r]
            if not forward:
                table[2 * i], table[2 * i + 1] = f[0], f[1]
        if forward:
            move_sums(o, row, 0, 2, columns, re, im, False)


cdef inline void multiply_columns(
    const Operands* o, int parity, Py_ssize_t columns, bint forward
) noexcept nogil:
    cdef Py_ssize_t column = 0
    while columns - column >= QUAD and columns - column != 6:
        multiply(o, parity, column, 1, 4, forward)
        column += QUAD
    if columns - column == 6:
        multiply(o, parity, column, 1, 6, forward)
    elif columns - column == 3:
        multiply(o, parity, column, 1, 3, forward)
    elif columns - column == 2:
        multiply(o, parity, column, 2, 2, forward)
    elif columns - column == 1:
        multiply(o, parity, column, 2, 1, forward)


cdef inline void climb_with_columns(
    const Operands* o, int parity, Py_ssize_t columns, bint keep, bint forward
) noexcept nogil:
    if columns == 2 and keep:
        climb_and_multiply(o, parity, 2, True, forward)
    elif columns == 2:
        climb_and_multiply(o, parity, 2, False, forward)
    elif keep:
        climb_and_multiply(o, parity, 1, True, forward)
    else:
        climb_and_multiply(o, parity, 1, False, forward)


cdef void sum_stored(
    const Operands* o, int parity, Py_ssize_t columns, bint forward
) noexcept nogil:
    """The columns whose l have this parity within the span at k = k0, from a finished climb."""
    if forward:
        multiply_columns(o, parity, columns, True)
    else:
        multiply_columns(o, parity, columns, False)


cdef void sum_climbing(
    const Operands* o, int parity, Py_ssize_t columns, bint keep, bint forward
) noexcept nogil:
    """The same for one or two columns, from the first two planes."""
    if forward:
        climb_with_columns(o, parity, columns, keep, True)
    else:
        climb_with_columns(o, parity, columns, keep, False)
