# The real FFTs in phi, with lanes over rings. Two rings go through as one complex series.


cdef void move_points(
    double** rows, const Py_ssize_t* places, Py_ssize_t length, Point* x, bint read
) noexcept nogil:
    """Column i of 2 LANES rows is the point at `places[i]`."""
    cdef vec[BLOCK] re, im
    cdef Py_ssize_t start = 0, i
    while start < length:
        if read:
            read_columns(rows, start, length, re)
            read_columns(rows + LANES, start, length, im)
        for i in range(LANES):
            if read and start + i < length:
                x[places[start + i]].re, x[places[start + i]].im = re[i], im[i]
            elif not read:
                re[i] = x[places[min(start + i, length - 1)]].re
                im[i] = x[places[min(start + i, length - 1)]].im
        if not read:
            write_columns(rows, start, length, re)
            write_columns(rows + LANES, start, length, im)
        start += LANES


cdef void entangle(Point* x, Py_ssize_t size, Py_ssize_t orders, bint forward) noexcept nogil:
    """From two spectra's real parts at m and imaginary parts at -m to one spectrum, or back."""
    cdef Py_ssize_t m
    cdef Point a, b
    for m in range(1, orders):
        a, b = x[m], x[size - m]
        if forward:
            cross(a, b, x + m, x + size - m, True)
        else:
            x[m] = scaled(plus(a, b), 0.5)
            x[size - m] = Point((a.im - b.im) * 0.5, (b.re - a.re) * 0.5)
    if forward:
        memset(x + orders, 0, (size - 2 * orders + 1) * sizeof(Point))


cdef inline void find_rows(
    const double[:, :, :] array, Py_ssize_t first, double** rows
) noexcept nogil:
    """2 LANES of them. The last one stands in for those past the end."""
    cdef Py_ssize_t i, row, rings = array.shape[1]
    for i in range(2 * LANES):
        row = min(first + i, array.shape[0] * rings - 1)
        rows[i] = <double*>&array[row // rings, row % rings, 0]


cdef class RingFFT:
    """A spectrum holds m = 0, and then the real and imaginary parts of each m > 0."""

    cdef readonly Py_ssize_t doubles
    cdef FFT fft
    cdef const Py_ssize_t[::1] spectrum_places, sample_places

    def __init__(self, FFT fft):
        i = np.arange(fft.size)
        self.fft, self.doubles, self.sample_places = fft, fft.doubles, fft.places
        self.spectrum_places = np.where(i % 2, (i + 1) // 2, -i // 2 % fft.size)

    def run(
        self, const double[:, :, :] spectra, const double[:, :, :] samples, double[::1] work,
        bint forward
    ):
        """samples[field, ring], from contiguous spectra of odd length.

        If not `forward`, the spectra are the samples' sums with exp(-i m phi). Both are
        declared constant so that the input may be a read-only array.
        """
        cdef Py_ssize_t first = 0, size = self.fft.size, length = spectra.shape[2]
        cdef Point* x = <Point*>&work[0]
        cdef double* spectrum_rows[2 * BLOCK]
        cdef double* sample_rows[2 * BLOCK]
        with nogil:
            while first < spectra.shape[0] * spectra.shape[1]:
                find_rows(spectra, first, spectrum_rows)
                find_rows(samples, first, sample_rows)
                if forward:
                    move_points(spectrum_rows, &self.spectrum_places[0], length, x, True)
                    entangle(x, size, length // 2 + 1, True)
                    self.fft.run(x, True)
                    move_points(sample_rows, &self.sample_places[0], size, x, False)
                else:
                    move_points(sample_rows, &self.sample_places[0], size, x, True)
                    self.fft.run(x, False)
                    entangle(x, size, length // 2 + 1, False)
                    move_points(spectrum_rows, &self.spectrum_places[0], length, x, False)
                first += 2 * LANES
