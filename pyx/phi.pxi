# The real FFTs in phi, with the lanes over rings. Two real rings go through as the real and the
# imaginary part of one complex series, so each FFT takes 2 LANES rings.


cdef inline void read_line(
    double** rows, const Py_ssize_t* places, Py_ssize_t start, Point* x
) noexcept nogil:
    """LINE columns from `start`. Rows often share a set of the cache, so each is visited once."""
    cdef vec[BLOCK] columns
    cdef Py_ssize_t part, square, i
    for part in range(2):
        for square in range(LINE // LANES):
            for i in range(LANES):
                columns[square * LANES + i] = (<vec*>(rows[part * LANES + i] + start))[square]
            transpose(columns + square * LANES)
        for i in range(LINE):
            (<vec*>(x + places[start + i]))[part] = columns[i]


cdef inline void write_line(
    double** rows, const Py_ssize_t* places, Py_ssize_t start, const Point* x
) noexcept nogil:
    """The reverse of `read_line`."""
    cdef vec[BLOCK] columns
    cdef Py_ssize_t part, square, i
    for part in range(2):
        for i in range(LINE):
            columns[i] = (<const vec*>(x + places[start + i]))[part]
        for square in range(LINE // LANES):
            transpose(columns + square * LANES)
        for i in range(LANES):
            for square in range(LINE // LANES):
                (<vec*>(rows[part * LANES + i] + start))[square] = columns[square * LANES + i]


cdef void read_points(
    double** rows, const Py_ssize_t* places, Py_ssize_t length, Point* x
) noexcept nogil:
    """Makes column i of 2 LANES rows the point at `places[i]`."""
    cdef Py_ssize_t line, i, row
    for line in range(length // LINE):
        read_line(rows, places, line * LINE, x)
    for i in range(length - length % LINE, length):
        for row in range(2 * LANES):
            (<double*>(x + places[i]))[row] = rows[row][i]


cdef void write_points(
    double** rows, const Py_ssize_t* places, Py_ssize_t length, const Point* x
) noexcept nogil:
    """The reverse of `read_points`."""
    cdef Py_ssize_t line, i, row
    for line in range(length // LINE):
        write_line(rows, places, line * LINE, x)
    for i in range(length - length % LINE, length):
        for row in range(2 * LANES):
            rows[row][i] = (<const double*>(x + places[i]))[row]


cdef void join_spectra(Point* x, Py_ssize_t size, Py_ssize_t orders) noexcept nogil:
    """Makes the spectrum of f + ig from those of two real rings f and g.

    It takes their real parts at index m, and their imaginary parts at -m.
    """
    cdef Py_ssize_t m
    for m in range(1, orders):
        cross(x[m], x[size - m], x + m, x + size - m, forward=True)
    memset(x + orders, 0, (size - 2 * orders + 1) * sizeof(Point))


cdef void part_spectra(Point* x, Py_ssize_t size, Py_ssize_t orders) noexcept nogil:
    """The inverse of `join_spectra`."""
    cdef Py_ssize_t m
    cdef Point up, down
    for m in range(1, orders):
        up = x[m]
        down = x[size - m]
        x[m] = scaled(plus(up, down), 0.5)
        x[size - m] = Point((up.im - down.im) * 0.5, (down.re - up.re) * 0.5)


cdef inline void find_rows(
    const double[:, :, :] array, Py_ssize_t first, double** rows
) noexcept nogil:
    """Points to 2 LANES rows of array[field, ring]. The last stands in for those past the end."""
    cdef Py_ssize_t rings = array.shape[1]
    cdef Py_ssize_t i, row
    for i in range(2 * LANES):
        row = min(first + i, array.shape[0] * rings - 1)
        rows[i] = <double*>&array[row // rings, row % rings, 0]


cdef class RingFFT:
    """The FFT of real rings. A spectrum holds m = 0, then the real and imaginary part of each m.

    Attributes:
        doubles: The working memory that `run` takes.
    """

    cdef readonly Py_ssize_t doubles
    cdef FFT fft
    cdef const Py_ssize_t[::1] spectrum_places, sample_places

    def __init__(self, FFT fft):
        self.fft = fft
        self.doubles = fft.doubles
        self.sample_places = fft.places
        index = np.arange(fft.size)
        m = (index + 1) // 2
        is_real_part = index % 2 == 1
        self.spectrum_places = np.where(is_real_part, m, -m % fft.size)

    def run(
        self, const double[:, :, :] spectra, const double[:, :, :] samples, double[::1] work,
        bint forward
    ):
        """Fills samples[field, ring] from spectra[field, ring], each contiguous and of odd length.

        If not `forward`, it fills the spectra with the samples' sums with exp(-i m phi). Both are
        declared constant so that the input may be a read-only array.
        """
        cdef Py_ssize_t size = self.fft.size
        cdef Py_ssize_t length = spectra.shape[2]
        cdef Py_ssize_t orders = length // 2 + 1
        cdef Py_ssize_t first = 0
        cdef Point* x = <Point*>&work[0]
        cdef double* spectrum_rows[2 * BLOCK]
        cdef double* sample_rows[2 * BLOCK]
        with nogil:
            while first < spectra.shape[0] * spectra.shape[1]:
                find_rows(spectra, first, spectrum_rows)
                find_rows(samples, first, sample_rows)
                if forward:
                    read_points(spectrum_rows, &self.spectrum_places[0], length, x)
                    join_spectra(x, size, orders)
                    self.fft.run(x, forward=True)
                    write_points(sample_rows, &self.sample_places[0], size, x)
                else:
                    read_points(sample_rows, &self.sample_places[0], size, x)
                    self.fft.run(x, forward=False)
                    part_spectra(x, size, orders)
                    write_points(spectrum_rows, &self.spectrum_places[0], length, x)
                first += 2 * LANES
