# What surrounds the FFT in theta.
#
# A series is one field's sums for one block of orders. For order m it stands for
#
#     x_m(theta) = i^turns sum over k >= 0 of T[k, m] (e^(ik theta) + (-1)^(m+n) e^(-ik theta))
#
# with the k = 0 term halved. Neighbouring m have opposite symmetry, so their sum goes through one
# complex FFT round the whole circle and is taken apart afterwards. Series are numbered
# block * fields + field.

cdef class ThetaSeries:
    """The series of one depth. Field f starts at `rows[f]` of the sums; `signs[f]` is (-1)^n.

    `twiddles[k]` multiplies e^(ik theta), to place the circle's first point. Point i of the circle
    mirrors point `mirror - i`. Ring t is the sum of `taps[t]` times the points from `firsts[t]`.
    """

    cdef const Py_ssize_t[::1] rows, turns, firsts
    cdef const double[::1] signs
    cdef const double complex[::1] twiddles
    cdef Py_ssize_t mirror

    def __init__(self, rows, signs, turns, twiddles, firsts, mirror):
        self.rows, self.signs, self.turns = rows, signs, turns
        self.twiddles, self.firsts, self.mirror = twiddles, firsts, mirror

    def fold(self, const double[:, :, ::1] sums, Py_ssize_t first, double complex[:, :, ::1] work):
        """Spectra on the circle, work[series - first, k, pair of orders], from sums[block, row]."""
        cdef Py_ssize_t s, k, j, field, size = work.shape[1], modes = self.twiddles.shape[0]
        cdef double[4] z
        cdef const double* t
        cdef double* up
        cdef double* down
        with nogil:
            for s in range(work.shape[0]):
                field = (first + s) % self.rows.shape[0]
                t = &sums[(first + s) // self.rows.shape[0], self.rows[field], 0]
                up = <double*>&work[s, 0, 0]
                down = up + size * BLOCK
                memset(up + modes * BLOCK, 0, (size - 2 * modes + 1) * BLOCK * sizeof(double))
                for k in range(modes):
                    self.phases(field, k, z)
                    if k:
                        fold_cell(t, z, up, down)
                    else:
                        fold_constant(t, z, self.signs[field] < 0, up)
                    t, up, down = t + CELL, up + BLOCK, down - BLOCK

    def fold_adjoint(
        self, double[:, :, ::1] sums, Py_ssize_t first, const double complex[:, :, ::1] work
    ):
        cdef Py_ssize_t s, k, field, size = work.shape[1], modes = self.twiddles.shape[0]
        cdef double[4] z
        cdef double* t
        cdef const double* up
        cdef const double* down
        with nogil:
            for s in range(work.shape[0]):
                field = (first + s) % self.rows.shape[0]
                t = &sums[(first + s) // self.rows.shape[0], self.rows[field], 0]
                up = <const double*>&work[s, 0, 0]
                down = up + size * BLOCK
                # The sums are read in whole groups of k.
                memset(t + modes * CELL, 0, (-modes & (GROUP - 1)) * CELL * sizeof(double))
                for k in range(modes):
                    self.phases(field, k, z)
                    if k:
                        fold_cell_adjoint(t, z, up, down)
                    else:
                        z[0], z[1], z[2], z[3] = z[0] / 2, z[1] / 2, z[2] / 2, z[3] / 2
                        fold_cell_adjoint(t, z, up, up)
                    t, up, down = t + CELL, up + BLOCK, down - BLOCK

    def sample(
        self, const double complex[:, :, ::1] work, const double[:, ::1] taps, Py_ssize_t first,
        double[:, :, ::1] rings
    ):
        """rings[ring, series], eight complex values, from the values on the circle."""
        cdef Py_ssize_t s, t, tap, i, j, size = work.shape[1]
        cdef double[BLOCK] here, there
        cdef double sign, weight
        cdef const double* circle
        cdef const double* x
        cdef const double* y
        cdef double* out
        with nogil:
            for s in range(work.shape[0]):
                sign = self.signs[(first + s) % self.rows.shape[0]]
                circle = <const double*>&work[s, 0, 0]
                for t in range(taps.shape[0]):
                    for j in range(BLOCK):
                        here[j] = there[j] = 0
                    for tap in range(taps.shape[1]):
                        i = wrap(self.firsts[t] + tap, size)
                        x, y = circle + i * BLOCK, circle + wrap(self.mirror - i, size) * BLOCK
                        weight = taps[t, tap] / 2
                        for j in range(BLOCK):
                            here[j] += weight * x[j]
                            there[j] += sign * weight * y[j]
                    out = &rings[t, first + s, 0]
                    prefetch(out + 8 * rings.shape[1] * CELL)
                    prefetch(out + 8 * rings.shape[1] * CELL + BLOCK)
                    for j in range(0, BLOCK, 2):
                        out[2 * j], out[2 * j + 1] = here[j] + there[j], here[j + 1] + there[j + 1]
                        out[2 * j + 2] = here[j] - there[j]
                        out[2 * j + 3] = here[j + 1] - there[j + 1]

    def sample_adjoint(
        self, double complex[:, :, ::1] work, const double[:, ::1] taps, Py_ssize_t first,
        const double[:, :, ::1] rings
    ):
        cdef Py_ssize_t s, t, tap, i, j, size = work.shape[1]
        cdef double[BLOCK] here, there
        cdef double sign, weight
        cdef double* circle
        cdef double* x
        cdef const double* ring
        with nogil:
            for s in range(work.shape[0]):
                sign = self.signs[(first + s) % self.rows.shape[0]]
                circle = <double*>&work[s, 0, 0]
                memset(circle, 0, size * BLOCK * sizeof(double))
                for t in range(taps.shape[0]):
                    ring = &rings[t, first + s, 0]
                    prefetch(ring + 8 * rings.shape[1] * CELL)
                    prefetch(ring + 8 * rings.shape[1] * CELL + BLOCK)
                    for j in range(0, BLOCK, 2):
                        here[j] = ring[2 * j] + ring[2 * j + 2]
                        here[j + 1] = ring[2 * j + 1] + ring[2 * j + 3]
                        there[j] = ring[2 * j] - ring[2 * j + 2]
                        there[j + 1] = ring[2 * j + 1] - ring[2 * j + 3]
                    for tap in range(taps.shape[1]):
                        i = wrap(self.firsts[t] + tap, size)
                        weight = taps[t, tap] / 2
                        x = circle + i * BLOCK
                        for j in range(BLOCK):
                            x[j] += weight * here[j]
                        x = circle + wrap(self.mirror - i, size) * BLOCK
                        for j in range(BLOCK):
                            x[j] += sign * weight * there[j]

    cdef inline void phases(self, Py_ssize_t field, Py_ssize_t k, double* z) noexcept nogil:
        """The complex factors of e^(ik theta) and of e^(-ik theta)."""
        cdef double re = self.twiddles[k].real, im = self.twiddles[k].imag
        cdef double sign = self.signs[field], flip = 1 - (self.turns[field] & 2)
        re, im = flip * re, flip * im
        if self.turns[field] & 1:
            z[0], z[1], z[2], z[3] = -im, re, sign * im, sign * re
        else:
            z[0], z[1], z[2], z[3] = re, im, sign * re, -sign * im


cdef inline Py_ssize_t wrap(Py_ssize_t i, Py_ssize_t size) noexcept nogil:
    return i + size if i < 0 else i - size if i >= size else i


cdef inline void fold_cell(
    const double* t, const double* z, double* up, double* down
) noexcept nogil:
    cdef double[BLOCK] plus, minus
    cdef Py_ssize_t j
    cdef double re, im
    for j in range(0, BLOCK, 2):
        re, im = t[j] + t[j + 1], t[BLOCK + j] + t[BLOCK + j + 1]
        plus[j], plus[j + 1] = re * z[0] - im * z[1], re * z[1] + im * z[0]
        re, im = t[j] - t[j + 1], t[BLOCK + j] - t[BLOCK + j + 1]
        minus[j], minus[j + 1] = re * z[2] - im * z[3], re * z[3] + im * z[2]
    for j in range(BLOCK):
        up[j] = plus[j]
    for j in range(BLOCK):
        down[j] = minus[j]


cdef inline void fold_constant(
    const double* t, const double* z, bint odd, double* out
) noexcept nogil:
    """At k = 0 only the order whose series is even has a term."""
    cdef Py_ssize_t j
    for j in range(0, BLOCK, 2):
        out[j] = t[j + odd] * z[0] - t[BLOCK + j + odd] * z[1]
        out[j + 1] = t[j + odd] * z[1] + t[BLOCK + j + odd] * z[0]


cdef inline void fold_cell_adjoint(
    double* t, const double* z, const double* up, const double* down
) noexcept nogil:
    cdef double[CELL] cell
    cdef Py_ssize_t j
    cdef double plus, minus
    for j in range(0, BLOCK, 2):
        plus, minus = up[j] * z[0] + up[j + 1] * z[1], down[j] * z[2] + down[j + 1] * z[3]
        cell[j], cell[j + 1] = plus + minus, plus - minus
        plus, minus = up[j + 1] * z[0] - up[j] * z[1], down[j + 1] * z[2] - down[j] * z[3]
        cell[BLOCK + j], cell[BLOCK + j + 1] = plus + minus, plus - minus
    for j in range(CELL):
        t[j] = cell[j]
