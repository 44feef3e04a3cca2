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
    const double[:, :, :, :] source, double[:, :, :, :] target, const Py_ssize_t[:, ::1] terms,
    const double[:, ::1] factors, const Py_ssize_t[::1] blocks, const Py_ssize_t[::1] alive,
    const Py_ssize_t[::1] kept
):
    """target[ring, block, i] = the sum of factors[ring, term] m^p source[ring, block, j].

    A term is (i, j, p, whether it is times sqrt(-1)), and the terms are sorted by i. Blocks from
    `alive[ring]` on hold only rounding, which these factors would magnify. They are set to zero up
    to `kept[ring]`, beyond which nothing reads them.
    """
    cdef Py_ssize_t t, b, i, p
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
        for t in range(source.shape[0]):
            for b in range(blocks.shape[0]):
                if blocks[b] < alive[t]:
                    for i in range(2 * target.shape[2]):
                        prefetch(&target[t + AHEAD, b, 0, i * BLOCK])
                    for i in range(2 * source.shape[2]):
                        prefetch(&source[t + AHEAD, b, 0, i * BLOCK])
                    combine_cell(
                        first, first + terms.shape[0], &factors[t, 0], powers + b * POWERS * CELL,
                        &source[t, b, 0, 0], &target[t, b, 0, 0], signs
                    )
                elif blocks[b] < kept[t]:
                    memset(&target[t, b, 0, 0], 0, target.shape[2] * CELL * sizeof(double))
