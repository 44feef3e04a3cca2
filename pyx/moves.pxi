# Copies between the layouts of neighbouring stages, and the mixing of fields into orientations.

cdef enum:
    SPECTRA_AHEAD = 2  # rings by which `move_rings` prefetches
    MIX_VECTORS = 4  # that `mix` sums at once, so that one FMA need not wait for the last

cdef double ZERO_CELL[CELL]


def move_blocks(
    alm, Py_ssize_t offset, Py_ssize_t band_limit, const Py_ssize_t[:, :] pieces, double[::1] room,
    bint forward
):
    """Fills some pieces from a_lm, or (not `forward`) adds them to the a_lm.

    A piece is a block, its first l and its number of l. They lie end to end in `room`, each as
    [signal, order, l], with zeros where l < m. `alm[signal]` is a part of healpy's order that
    begins at index `offset`. It is only read if `forward`, and may then be a read-only array.
    """
    cdef Py_ssize_t signals = len(alm)
    cdef Py_ssize_t piece, signal, lane, m, l, index, i
    cdef Py_ssize_t length, missing  # doubles in a row of a piece, and those of them with l < m
    cdef const double complex[::1] signal_alm
    cdef double* piece_start
    cdef double* row
    cdef double* values
    for signal in range(signals):
        signal_alm = alm[signal]
        piece_start = &room[0]
        with nogil:
            for piece in range(pieces.shape[0]):
                l = pieces[piece, 1]
                length = 2 * pieces[piece, 2]
                for lane in range(BLOCK):
                    row = piece_start + (signal * BLOCK + lane) * length
                    m = pieces[piece, 0] * BLOCK + lane
                    missing = min(2 * max(m - l, 0), length)
                    index = m * (2 * band_limit - 1 - m) // 2 + l
                    values = <double*>&signal_alm[index - offset]
                    if forward:
                        memset(row, 0, missing * sizeof(double))
                        memcpy(row + missing, values + missing, (length - missing) * sizeof(double))
                    else:
                        for i in range(missing, length):
                            values[i] += row[i]
                piece_start += signals * BLOCK * length


cdef struct RingSpectra:
    # One ring's spectra of some fields that are mixed together. As m = 0 has no imaginary part in a
    # spectrum, block b lies at the offset b CELL - 1.
    double* values  # of the first field
    Py_ssize_t length
    Py_ssize_t fields
    Py_ssize_t field_stride
    Py_ssize_t ahead  # the offset of a later ring, to prefetch


cdef inline bint is_whole(const RingSpectra* ring, Py_ssize_t start) noexcept nogil:
    """Whether a block lies in a spectrum as a plain cell. The first and the last may not."""
    return start > 0 and start + CELL <= ring.length


cdef inline void read_cell(
    const double* spectrum, Py_ssize_t start, Py_ssize_t length, double* cell
) noexcept nogil:
    """Reads a block that need not be whole. What the spectrum does not hold is zero."""
    cdef Py_ssize_t j
    for j in range(CELL):
        cell[j] = spectrum[start + j] if 0 < start + j < length else 0
    if start < 0:
        cell[0] = spectrum[0]


cdef inline void write_cell(
    double* spectrum, Py_ssize_t start, Py_ssize_t length, const double* cell
) noexcept nogil:
    """The reverse of `read_cell`."""
    cdef Py_ssize_t j
    for j in range(max(0, 1 - start), min(<Py_ssize_t>CELL, length - start)):
        spectrum[start + j] = cell[j]
    if start < 0:
        spectrum[0] = cell[0]


cdef inline void mix_cell(
    const double* weights, Py_ssize_t count, const double* source, Py_ssize_t stride, double* target
) noexcept nogil:
    """Writes the weighted sum of `count` cells that lie `stride` apart."""
    cdef vec[BLOCK] total
    cdef Py_ssize_t i, j
    for i in range(CELL // LANES):
        total[i] = (<const vec*>source)[i] * weights[0]
    for j in range(1, count):
        for i in range(CELL // LANES):
            total[i] += (<const vec*>(source + j * stride))[i] * weights[j]
    for i in range(CELL // LANES):
        (<vec*>target)[i] = total[i]


cdef inline void block_to_spectra(
    const RingSpectra* ring, Py_ssize_t start, const double* matrix, const double* cells,
    double* spare
) noexcept nogil:
    """Mixes the fields of one block, which are neighbouring cells, into the spectra."""
    cdef Py_ssize_t field
    cdef double* spectrum
    for field in range(ring.fields):
        spectrum = ring.values + field * ring.field_stride
        prefetch_all(spectrum + start + ring.ahead, CELL)
        if is_whole(ring, start):
            mix_cell(matrix + field * ring.fields, ring.fields, cells, CELL, spectrum + start)
        else:
            mix_cell(matrix + field * ring.fields, ring.fields, cells, CELL, spare)
            write_cell(spectrum, start, ring.length, spare)


cdef inline void block_from_spectra(
    const RingSpectra* ring, Py_ssize_t start, const double* matrix, double* cells, double* spare
) noexcept nogil:
    """The other way. `spare` has room for a cell of each field."""
    cdef const double* source = ring.values + start
    cdef Py_ssize_t stride = ring.field_stride
    cdef Py_ssize_t field
    if not is_whole(ring, start):
        for field in range(ring.fields):
            read_cell(ring.values + field * stride, start, ring.length, spare + field * CELL)
        source = spare
        stride = CELL
    for field in range(ring.fields):
        prefetch_all(ring.values + field * ring.field_stride + start + ring.ahead, CELL)
        mix_cell(matrix + field * ring.fields, ring.fields, source, stride, cells + field * CELL)


cdef inline void clear_block(const RingSpectra* ring, Py_ssize_t start) noexcept nogil:
    cdef Py_ssize_t field
    for field in range(ring.fields):
        write_cell(ring.values + field * ring.field_stride, start, ring.length, ZERO_CELL)


cdef inline void move_ring(
    RingSpectra ring, Py_ssize_t fields, const Py_ssize_t[:, ::1] places, double* cells,
    Py_ssize_t t, Py_ssize_t kept, const double* matrix, double* spare, bint forward
) noexcept nogil:
    """All the blocks of ring t, for one run of fields. `cells` is where their places count from."""
    cdef Py_ssize_t count = places.shape[1]
    cdef const Py_ssize_t* blocks = &places[0, 0]
    cdef const Py_ssize_t* block_starts = blocks + count
    cdef const Py_ssize_t* block_strides = blocks + 2 * count
    cdef Py_ssize_t b, start
    cdef double* block_cells
    ring.fields = fields  # which may be a constant here
    for b in range(count):
        start = blocks[b] * CELL - 1
        if blocks[b] < kept:
            block_cells = cells + block_starts[b] + t * block_strides[b]
            prefetch_all(block_cells + block_strides[b], fields * CELL)
            if forward:
                block_to_spectra(&ring, start, matrix, block_cells, spare)
            else:
                block_from_spectra(&ring, start, matrix, block_cells, spare)
        elif forward and start < ring.length:
            clear_block(&ring, start)
        else:
            break


def move_rings(
    double[::1] rings, const Py_ssize_t[:, ::1] places, list spectra,
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] lengths, const Py_ssize_t[::1] kept,
    Py_ssize_t first, Py_ssize_t stop, const double[:, ::1] matrix, bint forward
):
    """Moves the rings from `first` to `stop` into spectra[signal][field], or back.

    `places` has three rows: the blocks, where each one's fields begin in `rings` for the first
    ring, and how much further they are for each next one.

    Each run of as many fields as the square `matrix` has is multiplied by it on the way. Ring t has
    `lengths[t]` values from `starts[t]`, in the order of `RingFFT`. Its blocks from `kept[t]` on
    are zero in the spectra, and are neither read nor written in `rings`.
    """
    cdef Py_ssize_t signals = len(spectra)
    cdef Py_ssize_t mixed = matrix.shape[0]
    cdef const double* weights = &matrix[0, 0]
    cdef list owner = []
    cdef double* spare = <double*>allocate(owner, mixed * CELL * sizeof(double))
    cdef double** first_fields = <double**>allocate(owner, signals * sizeof(double*))
    cdef double[:, ::1] signal_spectra
    cdef Py_ssize_t signal, t, run, runs
    cdef double* cells
    cdef RingSpectra ring
    for signal in range(signals):
        signal_spectra = spectra[signal]
        first_fields[signal] = &signal_spectra[0, 0]
    runs = signal_spectra.shape[0] // mixed
    ring.field_stride = signal_spectra.shape[1]
    with nogil:
        for t in range(first, stop):
            ring.length = lengths[t]
            ring.ahead = starts[min(t + SPECTRA_AHEAD, stop - 1)] - starts[t]
            for signal in range(signals):
                for run in range(runs):
                    ring.values = first_fields[signal] + run * mixed * ring.field_stride + starts[t]
                    cells = &rings[(signal * runs + run) * mixed * CELL]
                    # These are the common sizes, as constants.
                    if mixed == 1:
                        move_ring(ring, 1, places, cells, t, kept[t], weights, spare, forward)
                    elif mixed == 3:
                        move_ring(ring, 3, places, cells, t, kept[t], weights, spare, forward)
                    else:
                        move_ring(ring, mixed, places, cells, t, kept[t], weights, spare, forward)


def mix(const double[:, ::1] matrix, const double[:, :] source, double[:, :] target):
    """target = matrix @ source, for rows that are contiguous, without BLAS and its threads."""
    cdef Py_ssize_t size = source.shape[1]
    cdef Py_ssize_t columns = matrix.shape[1]
    cdef Py_ssize_t stride = source.strides[0] // sizeof(double)
    cdef Py_ssize_t pieces = size // (MIX_VECTORS * LANES)
    cdef Py_ssize_t piece, row, column, i, j
    cdef vec[MIX_VECTORS] total
    cdef const double* x
    cdef double tail
    with nogil:
        for piece in range(pieces):
            i = piece * MIX_VECTORS * LANES
            for row in range(matrix.shape[0]):
                x = &source[0, i]
                for j in range(MIX_VECTORS):
                    total[j] = splat(0)
                for column in range(columns):
                    for j in range(MIX_VECTORS):
                        total[j] += (<const vec*>x)[j] * matrix[row, column]
                    x += stride
                for j in range(MIX_VECTORS):
                    (<vec*>&target[row, i])[j] = total[j]
        # What does not fill a piece is done one number at a time.
        for i in range(pieces * MIX_VECTORS * LANES, size):
            for row in range(matrix.shape[0]):
                tail = 0
                for column in range(columns):
                    tail += source[column, i] * matrix[row, column]
                target[row, i] = tail
