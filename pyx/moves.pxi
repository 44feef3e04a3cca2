# Copies between the layouts of neighbouring stages, and the mixing of fields into orientations.

cdef double NOTHING[CELL]  # zeros


def move_blocks(
    double complex[:, :] alm, Py_ssize_t offset, Py_ssize_t band_limit,
    const Py_ssize_t[:, :] pieces, double[::1] room, bint forward
):
    """Fills some pieces from a_lm, or (not `forward`) adds them to the a_lm.

    A piece is a block, its first l and its number of l. They lie end to end in `room`, each as
    [signal, order, l]. `alm[signal]` is a part of healpy's order that begins at index `offset`.
    """
    cdef Py_ssize_t piece, signal, lane, m, l, i, first, stop
    cdef double* row = &room[0]
    cdef double* values
    with nogil:
        for piece in range(pieces.shape[0]):
            l, stop = pieces[piece, 1], 2 * pieces[piece, 2]
            for signal in range(alm.shape[0]):
                for lane in range(BLOCK):
                    m = pieces[piece, 0] * BLOCK + lane
                    first = min(2 * max(m - l, 0), stop)
                    values = <double*>&alm[signal, m * (2 * band_limit - 1 - m) // 2 + l - offset]
                    if forward:
                        memset(row, 0, first * sizeof(double))
                        memcpy(row + first, values + first, (stop - first) * sizeof(double))
                    for i in range(first, first if forward else stop):
                        values[i] += row[i]
                    row += stop


cdef inline void read_cell(
    const double* row, Py_ssize_t start, Py_ssize_t length, double* cell
) noexcept nogil:
    """A block that is cut short, or is the first, whose m = 0 has no imaginary part in a row."""
    cdef Py_ssize_t j
    for j in range(CELL):
        cell[j] = row[start + j] if 0 < start + j < length else 0
    if start < 0:
        cell[0] = row[0]


cdef inline void write_cell(
    double* row, Py_ssize_t start, Py_ssize_t length, const double* cell
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(max(0, 1 - start), min(<Py_ssize_t>CELL, length - start)):
        row[start + j] = cell[j]
    if start < 0:
        row[0] = cell[0]


cdef inline void mix_cell(
    const double* weights, Py_ssize_t count, const double* source, Py_ssize_t stride, double* target
) noexcept nogil:
    cdef vec[BLOCK] total
    cdef Py_ssize_t i, j
    for i in range(CELL // LANES):
        total[i] = (<const vec*>source)[i] * weights[0]
    for j in range(1, count):
        for i in range(CELL // LANES):
            total[i] += (<const vec*>(source + j * stride))[i] * weights[j]
    for i in range(CELL // LANES):
        (<vec*>target)[i] = total[i]


def move_rings(
    double[::1] rings, const Py_ssize_t[:, ::1] places, double[:, ::1] spectra,
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] lengths, const Py_ssize_t[::1] kept,
    Py_ssize_t first, Py_ssize_t stop, const double[:, ::1] matrix, bint forward
):
    """Moves the rings from `first` to `stop` into spectra[field], or (not `forward`) back.

    `places` has three rows: the blocks, where each one's fields begin in `rings` for the first
    ring, and how much further they are for each next one.

    Each run of as many fields as the square `matrix` has is multiplied by it on the way. Ring t has
    `lengths[t]` values from `starts[t]`, in the order of `RingFFT`. Its blocks from `kept[t]` on
    are zero in the spectra, and are neither read nor written in `rings`.
    """
    cdef Py_ssize_t t, b, i, run, start, length, ahead, size = matrix.shape[0]
    cdef Py_ssize_t stride = spectra.shape[1]
    cdef const Py_ssize_t[::1] blocks = places[0]
    cdef list owner = []
    cdef double* spare = <double*>allocate(owner, size * CELL * sizeof(double))
    cdef double* cells
    cdef double* row
    cdef bint whole
    with nogil:
        for t in range(first, stop):
            length, ahead = lengths[t], starts[min(t + 2, stop - 1)] - starts[t]
            for run in range(spectra.shape[0] // size):
                row = &spectra[run * size, starts[t]]
                for b in range(blocks.shape[0]):
                    start = blocks[b] * CELL - 1
                    cells = &rings[places[1, b] + t * places[2, b] + run * size * CELL]
                    if start >= length and blocks[b] >= kept[t]:
                        break
                    if blocks[b] >= kept[t]:
                        for i in range(size if forward else 0):
                            write_cell(row + i * stride, start, length, NOTHING)
                        continue
                    whole = start > 0 and start + CELL <= length
                    for i in range(0 if forward or whole else size):
                        read_cell(row + i * stride, start, length, spare + i * CELL)
                    for i in range(size):
                        prefetch(row + i * stride + start + ahead)
                        prefetch(row + i * stride + start + ahead + BLOCK)
                        if forward and whole:
                            mix_cell(&matrix[i, 0], size, cells, CELL, row + i * stride + start)
                        elif forward:
                            mix_cell(&matrix[i, 0], size, cells, CELL, spare)
                            write_cell(row + i * stride, start, length, spare)
                        elif whole:
                            mix_cell(&matrix[i, 0], size, row + start, stride, cells + i * CELL)
                        else:
                            mix_cell(&matrix[i, 0], size, spare, CELL, cells + i * CELL)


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
