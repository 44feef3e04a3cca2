# Copies between the layouts of neighbouring stages, and the mixing of fields into orientations.


def move_block(
    double complex[:, :] alm, Py_ssize_t offset, Py_ssize_t band_limit, Py_ssize_t block,
    Py_ssize_t l, double complex[:, :, ::1] piece, bint forward
):
    """Fills piece[signal, order, degree - l] from a_lm, or (not `forward`) adds it to them.

    `alm[signal]` is a contiguous part of healpy's order that begins at index `offset`.
    """
    cdef Py_ssize_t signal, lane, m, i, first, stop = piece.shape[2]
    cdef double* row
    cdef double* values
    with nogil:
        if forward:
            memset(&piece[0, 0, 0], 0, piece.shape[0] * BLOCK * stop * sizeof(double complex))
        for signal in range(piece.shape[0]):
            for lane in range(BLOCK):
                m = block * BLOCK + lane
                first = max(m - l, 0)
                if first >= stop:
                    break
                row = <double*>&piece[signal, lane, first]
                i = m * (2 * band_limit - 1 - m) // 2 + l + first - offset
                values = <double*>&alm[signal, i]
                if forward:
                    memcpy(row, values, (stop - first) * sizeof(double complex))
                else:
                    for i in range(2 * (stop - first)):
                        values[i] += row[i]


def move_rings(
    double[:, :, :, :] rings, const Py_ssize_t[::1] blocks, double[:, ::1] spectra,
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] lengths, bint forward
):
    """Copies rings[ring, block, field] into spectra[field], or (not `forward`) back.

    Ring t has `lengths[t]` values from `starts[t]`, and is zero beyond. They are in the order
    of `RingFFT`.
    """
    cdef Py_ssize_t t, field, b, j, start, skip, stop, ahead
    cdef double* cell
    cdef double* row
    with nogil:
        for t in range(rings.shape[0]):
            ahead = starts[min(t + 2, rings.shape[0] - 1)] - starts[t]
            for field in range(rings.shape[2]):
                for b in range(blocks.shape[0]):
                    start = blocks[b] * CELL - 1
                    cell, row = &rings[t, b, field, 0], &spectra[field, starts[t]] + start
                    stop = min(<Py_ssize_t>CELL, lengths[t] - start)
                    if stop <= 0:
                        if not forward:
                            memset(cell, 0, 8 * CELL)
                        continue
                    prefetch(row + ahead)
                    prefetch(row + ahead + BLOCK)
                    if start > 0 and stop == CELL:
                        memcpy(row if forward else cell, cell if forward else row, 8 * CELL)
                        continue
                    skip = 2 if start < 0 else 0
                    if forward:
                        for j in range(skip, stop):
                            row[j] = cell[j]
                        if skip:
                            row[1] = cell[0]
                    else:
                        for j in range(CELL):
                            cell[j] = row[j] if skip <= j < stop else 0
                        if skip:
                            cell[0] = row[1]


def mix(const double[:, ::1] matrix, const double[:, :] source, double[:, :] target):
    """target = matrix @ source, for rows that are contiguous, without BLAS and its threads."""
    cdef Py_ssize_t piece, row, column, i, j, size = source.shape[1], columns = matrix.shape[1]
    cdef Py_ssize_t stride = source.strides[0] // sizeof(double), pieces = size // (4 * LANES)
    cdef vec[4] total
    cdef const double* x
    cdef double tail
    with nogil:
        for piece in range(pieces):
            i = piece * 4 * LANES
            for row in range(matrix.shape[0]):
                x = &source[0, i]
                for j in range(4):
                    total[j] = splat(0)
                for column in range(columns):
                    for j in range(4):
                        total[j] += (<const vec*>x)[j] * matrix[row, column]
                    x += stride
                for j in range(4):
                    (<vec*>&target[row, i])[j] = total[j]
        for i in range(pieces * 4 * LANES, size):
            for row in range(matrix.shape[0]):
                tail = 0
                for column in range(columns):
                    tail += source[column, i] * matrix[row, column]
                target[row, i] = tail
