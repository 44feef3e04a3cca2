# Moving numbers between the lanes of vectors.


cdef inline double* lanes_of(vec* v) noexcept nogil:
    return <double*>v


cdef inline void swap_runs(vec* a, vec* b, int length) noexcept nogil:
    """Swaps a's odd runs of `length` lanes with b's even runs, if a vector holds two such runs.

    With four lanes and a length of 1, (a0 a1 a2 a3) and (b0 b1 b2 b3) become (a0 b0 a2 b2) and
    (a1 b1 a3 b3). A shuffle needs a literal length, hence the branches.
    """
    cdef vec x = a[0]
    cdef vec y = b[0]
    if length == 1:
        a[0] = even_runs(x, y, 1)
        b[0] = odd_runs(x, y, 1)
    elif length == 2 and LANES > 2:
        a[0] = even_runs(x, y, 2)
        b[0] = odd_runs(x, y, 2)
    elif length == 4 and LANES > 4:
        a[0] = even_runs(x, y, 4)
        b[0] = odd_runs(x, y, 4)


cdef inline void transpose(vec* square) noexcept nogil:
    """Transposes LANES vectors in place, by swapping runs of 1, then 2, then 4 lanes."""
    cdef int power, length, i
    for power in range(3):
        length = 1 << power
        for i in range(LANES):
            if not i & length and length < LANES:
                swap_runs(square + i, square + i + length, length)


cdef inline void read_columns(
    double** rows, Py_ssize_t start, Py_ssize_t stop, vec* columns
) noexcept nogil:
    """Reads LANES columns of LANES rows, from column `start`. Those from `stop` on read as zero."""
    cdef vec tail
    cdef int i
    for i in range(LANES):
        if start + LANES <= stop:
            columns[i] = (<vec*>(rows[i] + start))[0]
        else:
            tail = splat(0)
            memcpy(&tail, rows[i] + start, (stop - start) * sizeof(double))
            columns[i] = tail
    transpose(columns)


cdef inline void write_columns(
    double** rows, Py_ssize_t start, Py_ssize_t stop, vec* columns
) noexcept nogil:
    """The reverse of `read_columns`. It overwrites `columns`."""
    cdef vec tail
    cdef int i
    transpose(columns)
    for i in range(LANES):
        if start + LANES <= stop:
            (<vec*>(rows[i] + start))[0] = columns[i]
        else:
            tail = columns[i]
            memcpy(rows[i] + start, &tail, (stop - start) * sizeof(double))
