# Fields from the derivatives of a potential, ring by ring. core/potentials.py has the formulas, and
# core/derivation.py makes the tables.

cdef enum:
    POWERS = 5  # of m, from m^0 to that of the highest derivative


cdef struct Term:
    # A row of the table that `combine` takes.
    Py_ssize_t target  # the series that it adds to
    Py_ssize_t source  # the series that it is a multiple of
    Py_ssize_t power  # of m
    Py_ssize_t turned  # whether it is multiplied by i as well


cdef inline void combine_cells(
    const Term* term, const Term* end, const double* factor, const double* powers,
    const double* source, double* target, vec turn_signs
) noexcept nogil:
    """All the series of one block on one ring. Each target is summed in registers."""
    cdef vec[BLOCK] total
    cdef vec swapped
    cdef Py_ssize_t series, i
    cdef const vec* x
    cdef const vec* power
    while term < end:
        series = term.target
        for i in range(CELL // LANES):
            total[i] = splat(0)
        while term < end and term.target == series:
            x = <const vec*>(source + term.source * CELL)
            power = <const vec*>(powers + term.power * CELL)
            if term.turned:
                for i in range(CELL // LANES):
                    # A factor i takes (re, im) to (-im, re).
                    swapped = even_runs(odd_runs(x[i], x[i], 1), x[i], 1)
                    total[i] += swapped * (power[i] * (turn_signs * factor[0]))
            else:
                for i in range(CELL // LANES):
                    total[i] += x[i] * (power[i] * factor[0])
            term += 1
            factor += 1
        for i in range(CELL // LANES):
            (<vec*>(target + series * CELL))[i] = total[i]


cdef double* tabulate_powers(list owner, const Py_ssize_t[::1] blocks) except NULL:
    """m^p as [block, p], in cells that hold it for both the real and the imaginary part."""
    cdef double* powers = <double*>allocate(owner, blocks.shape[0] * POWERS * CELL * sizeof(double))
    cdef Py_ssize_t b, i, p
    cdef double power
    for b in range(blocks.shape[0]):
        for i in range(CELL):
            power = 1
            for p in range(POWERS):
                powers[(b * POWERS + p) * CELL + i] = power
                power *= blocks[b] * BLOCK + i // 2
    return powers


cdef inline void prefetch_all(const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(count // LINE):
        prefetch(values + line * LINE)


def combine(
    source, target, const Py_ssize_t[:, ::1] terms, const double[:, ::1] factors,
    const Py_ssize_t[::1] blocks, const Py_ssize_t[::1] alive, const Py_ssize_t[::1] kept
):
    """target[ring, block, i] = the sum of factors[ring, term] m^p source[ring, block, j].

    The source and the target are `Rings` of core/theta_stage.py. Each row of `terms` is a `Term`,
    and they are sorted by their target.

    Blocks from `alive[ring]` on hold only rounding, which these factors would magnify. They are set
    to zero up to `kept[ring]`, beyond which nothing reads them.
    """
    cdef double[::1] x = source.values
    cdef double[::1] y = target.values
    cdef const Py_ssize_t[::1] x_starts = source.starts
    cdef const Py_ssize_t[::1] y_starts = target.starts
    cdef Py_ssize_t x_width = source.series * CELL  # doubles of one block on one ring
    cdef Py_ssize_t y_width = target.series * CELL
    cdef Py_ssize_t rings = alive.shape[0]
    cdef Py_ssize_t ring, ahead, b, lane
    cdef list owner = []
    cdef const double* powers = tabulate_powers(owner, blocks)
    cdef const Term* first_term = <const Term*>&terms[0, 0]
    cdef vec turn_signs
    for lane in range(LANES):
        lanes_of(&turn_signs)[lane] = 1 if lane & 1 else -1
    with nogil:
        for ring in range(rings):
            ahead = min(ring + RINGS_AHEAD, rings - 1)
            for b in range(blocks.shape[0]):
                if blocks[b] < alive[ring]:
                    prefetch_all(&x[x_starts[ahead] + b * x_width], x_width)
                    prefetch_all(&y[y_starts[ahead] + b * y_width], y_width)
                    combine_cells(
                        first_term, first_term + terms.shape[0], &factors[ring, 0],
                        powers + b * POWERS * CELL, &x[x_starts[ring] + b * x_width],
                        &y[y_starts[ring] + b * y_width], turn_signs
                    )
                elif blocks[b] < kept[ring]:
                    memset(&y[y_starts[ring] + b * y_width], 0, y_width * sizeof(double))
