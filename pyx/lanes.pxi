# Moving numbers between the lanes of vectors.


cdef inline double* lanes_of(vec* v) noexcept nogil:
    return <double*>v


cdef inline void trade(vec* a, vec* b, int length) noexcept nogil:
    """Swaps a's odd runs of `length` lanes with b's even runs, if a vector holds two runs."""
    cdef vec x = a[0], y = b[0]
    if length == 1:
        a[0], b[0] = even_runs(x, y, 1), odd_runs(x, y, 1)
    elif length == 2 and LANES > 2:
        a[0], b[0] = even_runs(x, y, 2), odd_runs(x, y, 2)
    elif length == 4 and LANES > 4:
        a[0], b[0] = even_runs(x, y, 4), odd_runs(x, y, 4)


cdef inline void transpose(vec* square) noexcept nogil:
    cdef int power, i
    for power in range(3):
        for i in range(LANES):
            if not i & (1 << power) and 1 << power < LANES:
                trade(square + i, square + i + (1 << power), 1 << power)


cdef inline void read_columns(
    double** rows, Py_ssize_t start, Py_ssize_t stop, vec* columns
) noexcept nogil:
    """LANES columns of as many rows, from `start`. Those from `stop` on read as zero."""
    cdef vec part
    cdef int i
    for i in range(LANES):
        if start + LANES <= stop:
            columns[i] = (<vec*>(rows[i] + start))[0]
        else:
            part = splat(0)
            memcpy(&part, rows[i] + start, (stop - start) * sizeof(double))
            columns[i] = part
    transpose(columns)


cdef inline void write_columns(
    double** rows, Py_ssize_t start, Py_ssize_t stop, vec* columns
) noexcept nogil:
    """The reverse. It uses `columns` up."""
    cdef vec part
    cdef int i
    transpose(columns)
    for i in range(LANES):
        if start + LANES <= stop:
            (<vec*>(rows[i] + start))[0] = columns[i]
        else:
            part = columns[i]
            memcpy(rows[i] + start, &part, (stop - start) * sizeof(double))
