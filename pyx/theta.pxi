# What surrounds the FFT in theta.
#
# A series is one field's sums for one block of orders. For order m it stands for
#
#     x_m(theta) = i^turns sum over k >= 0 of T[k, m] (e^(ik theta) + (-1)^(m+n) e^(-ik theta))
#
# with the k = 0 term halved. Neighbouring m have opposite symmetry, so their sum goes through one
# complex FFT round the whole circle and is taken apart afterwards. Series are numbered
# block * fields + field.

cdef enum:
    PAIRS = 4  # of neighbouring orders in a block
    AHEAD = 8  # rings to prefetch


cdef inline pair times(pair x, pair z) noexcept nogil:
    return x * low(z) + swap(x) * make_pair(-high(z), high(z))


cdef inline pair conjugate(pair z) noexcept nogil:
    return z * make_pair(1, -1)


cdef inline Py_ssize_t wrap(Py_ssize_t i, Py_ssize_t size) noexcept nogil:
    return i + size if i < 0 else i - size if i >= size else i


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

    def fold(
        self, double[:, :, ::1] sums, Py_ssize_t first, double complex[:, :, ::1] work, bint forward
    ):
        """work[series - first, k, pair], spectra on the circle, from sums[block, row].

        If not `forward`, the adjoint.
        """
        cdef Py_ssize_t s, field, fields = self.rows.shape[0]
        cdef pair* cells
        with nogil:
            for s in range(work.shape[0]):
                field = (first + s) % fields
                cells = <pair*>&sums[(first + s) // fields, self.rows[field], 0]
                if forward:
                    self.fold_series(cells, <pair*>&work[s, 0, 0], work.shape[1], field, True)
                else:
                    self.fold_series(cells, <pair*>&work[s, 0, 0], work.shape[1], field, False)

    def sample(
        self, double complex[:, :, ::1] work, const double[:, ::1] taps, Py_ssize_t first,
        double[:, :, ::1] rings, bint forward
    ):
        """rings[ring, series], eight complex values, from the values on the circle.

        If not `forward`, the adjoint.
        """
        cdef Py_ssize_t s, t, size = work.shape[1], stride = rings.shape[1] * BLOCK
        cdef Py_ssize_t width = taps.shape[1]
        cdef double sign
        cdef pair* circle
        cdef pair* cell
        with nogil:
            for s in range(work.shape[0]):
                sign = self.signs[(first + s) % self.rows.shape[0]]
                circle, cell = <pair*>&work[s, 0, 0], <pair*>&rings[0, first + s, 0]
                if not forward:
                    memset(circle, 0, size * PAIRS * sizeof(pair))
                for t in range(taps.shape[0]):
                    prefetch(cell + AHEAD * stride)
                    prefetch(cell + AHEAD * stride + PAIRS)
                    if forward:
                        self.read_ring(circle, size, t, &taps[t, 0], width, sign, cell)
                    else:
                        self.add_ring(circle, size, t, &taps[t, 0], width, sign, cell)
                    cell += stride

    cdef inline void fold_series(
        self, pair* cell, pair* circle, Py_ssize_t size, Py_ssize_t field, bint forward
    ) noexcept nogil:
        cdef Py_ssize_t k, j, modes = self.twiddles.shape[0], turns = self.turns[field]
        cdef const pair* twiddles = <const pair*>&self.twiddles[0]
        cdef double sign = self.signs[field], flip = 1 - (turns & 2), half
        cdef pair phase = make_pair(0, flip) if turns & 1 else make_pair(flip, 0)
        cdef pair up, down, even, odd, plus, minus
        cdef pair* here
        cdef pair* there
        if forward:
            memset(circle + modes * PAIRS, 0, (size - 2 * modes + 1) * PAIRS * sizeof(pair))
        else:  # the sums are read in whole groups of k
            memset(cell + modes * BLOCK, 0, (-modes & (GROUP - 1)) * BLOCK * sizeof(pair))
        for k in range(modes):
            half = 1 if k else 0.5
            up = times(twiddles[k], phase) * half
            down = times(conjugate(twiddles[k]), phase) * (sign * half)
            here, there = circle + k * PAIRS, circle + (size - k if k else 0) * PAIRS
            for j in range(PAIRS):
                if forward:
                    even = make_pair(low(cell[j]), low(cell[PAIRS + j]))
                    odd = make_pair(high(cell[j]), high(cell[PAIRS + j]))
                    plus, minus = times(even + odd, up), times(even - odd, down)
                    there[j] = minus
                    here[j] = plus if k else plus + minus
                else:
                    plus, minus = times(here[j], conjugate(up)), times(there[j], conjugate(down))
                    even, odd = plus + minus, plus - minus
                    cell[j] = make_pair(low(even), low(odd))
                    cell[PAIRS + j] = make_pair(high(even), high(odd))
            cell += BLOCK

    cdef inline void read_ring(
        self, const pair* circle, Py_ssize_t size, Py_ssize_t ring, const double* taps,
        Py_ssize_t width, double sign, pair* cell
    ) noexcept nogil:
        cdef pair[PAIRS] here, there
        cdef Py_ssize_t tap, j, i, mirrored
        for j in range(PAIRS):
            here[j] = there[j] = make_pair(0, 0)
        for tap in range(width):
            i = wrap(self.firsts[ring] + tap, size)
            mirrored = wrap(self.mirror - i, size)
            for j in range(PAIRS):
                here[j] += circle[i * PAIRS + j] * (taps[tap] / 2)
                there[j] += circle[mirrored * PAIRS + j] * (sign * taps[tap] / 2)
        for j in range(PAIRS):
            cell[2 * j], cell[2 * j + 1] = here[j] + there[j], here[j] - there[j]

    cdef inline void add_ring(
        self, pair* circle, Py_ssize_t size, Py_ssize_t ring, const double* taps, Py_ssize_t width,
        double sign, const pair* cell
    ) noexcept nogil:
        cdef pair[PAIRS] here, there
        cdef Py_ssize_t tap, j, i, mirrored
        cdef double weight
        for j in range(PAIRS):
            here[j], there[j] = cell[2 * j] + cell[2 * j + 1], cell[2 * j] - cell[2 * j + 1]
        for tap in range(width):
            i, weight = wrap(self.firsts[ring] + tap, size), taps[tap] / 2
            mirrored = wrap(self.mirror - i, size)
            for j in range(PAIRS):
                circle[i * PAIRS + j] += here[j] * weight
            for j in range(PAIRS):
                circle[mirrored * PAIRS + j] += there[j] * (sign * weight)


def combine(
    double complex[:, :, ::1] target, const double complex[::1] factors,
    const double complex[:, :, ::1] addend=None
):
    """target[series, i, pair] = factors[i] target + addend."""
    cdef Py_ssize_t s, i, j
    cdef pair factor
    cdef pair* x
    cdef const pair* y
    cdef bint add = addend is not None
    with nogil:
        for s in range(target.shape[0]):
            x = <pair*>&target[s, 0, 0]
            y = <const pair*>&addend[s, 0, 0] if add else x
            for i in range(target.shape[1]):
                factor = (<const pair*>&factors[i])[0]
                for j in range(i * PAIRS, (i + 1) * PAIRS):
                    x[j] = times(x[j], factor) + y[j] if add else times(x[j], factor)
