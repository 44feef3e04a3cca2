# Fields from the derivatives of a potential, ring by ring. core/potentials.py has the formulas.

cdef enum:
    POWERS = 5  # of m


cdef struct Term:
    Py_ssize_t target
    Py_ssize_t source
    Py_ssize_t power
    Py_ssize_t turned


cdef inline void combine_cell(
    const Term* term, const Term* end, const double* factor, const double* powers,
    const double* source, double* target, vec signs
) noexcept nogil:
    cdef vec[BLOCK] total
    cdef vec swapped
    cdef const Term* first
    cdef const vec* x
    cdef const vec* power
    cdef Py_ssize_t i
    while term < end:
        first = term
        for i in range(CELL // LANES):
            total[i] = splat(0)
        while term < end and term.target == first.target:
            x = <const vec*>(source + term.source * CELL)
            power = <const vec*>(powers + term.power * CELL)
            if term.turned:
                for i in range(CELL // LANES):
                    swapped = even_runs(odd_runs(x[i], x[i], 1), x[i], 1)
                    total[i] += swapped * (power[i] * (signs * factor[0]))
            else:
                for i in range(CELL // LANES):
                    total[i] += x[i] * (power[i] * factor[0])
            term, factor = term + 1, factor + 1
        for i in range(CELL // LANES):
            (<vec*>(target + first.target * CELL))[i] = total[i]


def combine(
    source, target, const Py_ssize_t[:, ::1] terms, const double[:, ::1] factors,
    const Py_ssize_t[::1] blocks, const Py_ssize_t[::1] alive, const Py_ssize_t[::1] kept
):
    """target[ring, block, i] = the sum of factors[ring, term] m^p source[ring, block, j].

    The source and the target are `Rings` of core/theta_stage.py.
    A term is (i, j, p, whether it is times sqrt(-1)), and the terms are sorted by i. Blocks from
    `alive[ring]` on hold only rounding, which these factors would magnify. They are set to zero up
    to `kept[ring]`, beyond which nothing reads them.
    """
    cdef double[::1] x = source.values, y = target.values
    cdef const Py_ssize_t[::1] x_starts = source.starts, y_starts = target.starts
    cdef Py_ssize_t x_width = source.series * CELL, y_width = target.series * CELL
    cdef Py_ssize_t t, b, i, p, ahead
    cdef list owner = []
    cdef double* powers = <double*>allocate(owner, blocks.shape[0] * POWERS * CELL * sizeof(double))
    cdef const Term* first = <const Term*>&terms[0, 0]
    cdef vec signs
    cdef double power
    for b in range(blocks.shape[0]):
        for i in range(CELL):
            power = 1
            for p in range(POWERS):
                powers[(b * POWERS + p) * CELL + i] = power
                power *= blocks[b] * BLOCK + i // 2
    for i in range(LANES):
        lanes_of(&signs)[i] = 1 if i & 1 else -1
    with nogil:
        for t in range(alive.shape[0]):
            ahead = min(t + AHEAD, alive.shape[0] - 1)
            for b in range(blocks.shape[0]):
                if blocks[b] < alive[t]:
                    for i in range(x_width // BLOCK):
                        prefetch(&x[x_starts[ahead] + b * x_width + i * BLOCK])
                    for i in range(y_width // BLOCK):
                        prefetch(&y[y_starts[ahead] + b * y_width + i * BLOCK])
                    combine_cell(
                        first, first + terms.shape[0], &factors[t, 0], powers + b * POWERS * CELL,
                        &x[x_starts[t] + b * x_width], &y[y_starts[t] + b * y_width], signs
                    )
                elif blocks[b] < kept[t]:
                    memset(&y[y_starts[t] + b * y_width], 0, y_width * sizeof(double))
