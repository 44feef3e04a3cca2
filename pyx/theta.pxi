# The FFTs in theta. A series is one field's sums for one block of orders. For order m it stands for
#
#     x_m(theta) = i^turns sum over k >= 0 of k^d T[k, m] (e^(ik theta) + (-1)^(m+n) e^(-ik theta))
#
# with the k = 0 term halved. The power d is zero except for derivatives. Neighbouring m have
# opposite symmetry, so their sum goes through one complex FFT round the whole circle and is taken
# apart afterwards. That leaves lanes for a second series.

cdef enum:
    AHEAD = 8  # rings to prefetch


cdef struct Couple:
    # LANES orders of two series, which take the even and the odd lanes of the circle.
    double* sums[2][2]  # [series][real or imaginary part, once turned]
    vec turned[2]  # the sign that turning gives each part
    vec sign  # (-1)^n
    double* rings[2]
    const Py_ssize_t* starts  # of each ring from those
    const double* powers[2]  # k^d
    bint adds[2]  # in the adjoint, whether an earlier series has written these sums
    bint distinct  # a last series without a partner is paired with itself
    Py_ssize_t first  # of the rings on which these orders are above rounding
    Py_ssize_t stop


cdef inline void interleave(vec* v, bint forward) noexcept nogil:
    """From (even m, odd m) as points of a couple, to each series' complex values, or back."""
    cdef int i
    for i in range(2 if forward else 0):
        trade(v + 2 * i, v + 2 * i + 1, 1)
    for i in range(2):
        trade(v + i, v + i + 2, 2 if forward else 4)
        trade(v + i, v + i + 2, 4 if forward else 2)
    for i in range(0 if forward else 2):
        trade(v + 2 * i, v + 2 * i + 1, 1)


cdef inline void clear_rings(
    double* cells, const Py_ssize_t* starts, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    """For a second series from a later block, which lives on fewer rings than the first."""
    cdef Py_ssize_t t
    for t in range(first, stop):
        memset(cells + starts[t], 0, 2 * sizeof(vec))


cdef class ThetaCircle:
    """How a spectrum on the circle becomes values on rings.

    `twiddles[k]` multiplies e^(ik theta), to place the circle's first point. Ring t is the sum of
    `taps[t]` times the points `points[t, :, 0]`, whose mirror images are `points[t, :, 1]`.

    `powers[d, k]` is k^d. `doubling`, unless empty, makes the adjoint an exact quadrature on few
    rings. It holds the weights at the points, those half-way between them, and what shifts a
    spectrum there.
    """

    cdef FFT fft
    cdef const double complex[::1] twiddles, shift
    cdef const double[::1] at_points, between_points
    cdef const double[:, ::1] taps
    cdef const Py_ssize_t[:, :, ::1] points
    cdef const double[:, ::1] powers
    cdef bint doubled
    cdef readonly Py_ssize_t doubles

    def __init__(self, FFT fft, twiddles, powers, taps, points, doubling):
        self.powers = powers
        self.fft, self.twiddles, self.taps, self.points = fft, twiddles, taps, points
        self.doubled = len(doubling) > 0
        self.doubles = fft.doubles * (1 + self.doubled)
        if self.doubled:
            self.at_points, self.between_points, self.shift = doubling

    def run(
        self, double[:, :, ::1] sums, const Py_ssize_t[:, ::1] series,
        const Py_ssize_t[:, ::1] live, double[::1] rings, const Py_ssize_t[::1] starts,
        double[::1] work, bint forward
    ):
        """Fills ring t, which is [block, series] from `rings[starts[t]]`, from sums[block, row].

        If not `forward`, it does the adjoint. A series is its first row, its n, its turns and its
        d. Only the rings from `live[block, 0]` up to `live[block, 1]` are written or read.
        """
        cdef Py_ssize_t pair, vector, side, number, block, turns, part, lane
        cdef Py_ssize_t count = series.shape[0], total = count * sums.shape[0]
        cdef const Py_ssize_t* own
        cdef Couple c
        c.starts = &starts[0]
        with nogil:
            for pair in range((total + 1) // 2):
                c.distinct, block = 2 * pair + 1 < total, 2 * pair // count
                c.first, c.stop = live[block, 0], live[block, 1]
                for vector in range(BLOCK // LANES):
                    for side in range(2):
                        number = 2 * pair + side * c.distinct
                        block, own = number // count, &series[number % count, 0]
                        turns, c.adds[side] = own[2], own[3]
                        c.powers[side] = &self.powers[own[3], 0]
                        c.rings[side] = &rings[number * CELL + 2 * vector * LANES]
                        for part in range(2):
                            c.sums[side][part] = &sums[
                                block, own[0], ((part + turns) & 1) * BLOCK + vector * LANES
                            ]
                            for lane in range(side, LANES, 2):
                                lanes_of(c.turned + part)[lane] = 1 - ((turns + 1 - part) & 2)
                                lanes_of(&c.sign)[lane] = 1 - 2 * (own[1] & 1)
                    if not forward:
                        clear_rings(c.rings[1], c.starts, c.first, live[block, 0])
                        clear_rings(c.rings[1], c.starts, live[block, 1], c.stop)
                    self.run_couple(c, <Point*>&work[0], forward)

    cdef void run_couple(self, Couple c, Point* x, bint forward) noexcept nogil:
        if forward:
            self.fold(c, x)
        else:
            self.add_rings(c, x)
        if not self.doubled:
            self.fft.run(x, forward)
        elif forward:
            self.doubled_adjoint(x, x + self.fft.doubles // (2 * LANES))
        else:
            self.doubled_spectrum(x, x + self.fft.doubles // (2 * LANES))
        if forward:
            self.read_rings(c, x)
        else:
            self.unfold(c, x)

    cdef void fold(self, Couple c, Point* x) noexcept nogil:
        cdef Py_ssize_t k, part, modes = self.twiddles.shape[0], size = self.fft.size
        cdef const double* twiddles = <const double*>&self.twiddles[0]
        cdef vec[2] up, down
        cdef vec even, odd
        memset(x + modes, 0, (size - 2 * modes + 1) * sizeof(Point))
        for k in range(modes):
            for part in range(2):
                even = (<vec*>(c.sums[0][part] + k * CELL))[0] * c.powers[0][k]
                odd = (<vec*>(c.sums[1][part] + k * CELL))[0] * c.powers[1][k]
                trade(&even, &odd, 1)
                up[part] = (even + odd) * c.turned[part]
                down[part] = (even - odd) * c.turned[part] * c.sign
            if k:
                x[k] = times(Point(up[0], up[1]), twiddles + 2 * k, False)
                x[size - k] = times(Point(down[0], down[1]), twiddles + 2 * k, True)
            else:
                x[0] = scaled(Point(up[0] + down[0], up[1] + down[1]), twiddles[0] / 2)

    cdef void unfold(self, Couple c, const Point* x) noexcept nogil:
        cdef Py_ssize_t k, side, part, size = self.fft.size
        cdef const double* twiddles = <const double*>&self.twiddles[0]
        cdef Point up, down
        cdef vec here, there, value
        cdef vec sides[2][2]
        cdef vec* cell
        for k in range(self.twiddles.shape[0]):
            if k:
                up = times(x[k], twiddles + 2 * k, True)
                down = times(x[size - k], twiddles + 2 * k, False)
            else:
                up = down = scaled(x[0], twiddles[0] / 2)
            for part in range(2):
                here = (up.im if part else up.re) * c.turned[part]
                there = (down.im if part else down.re) * c.turned[part] * c.sign
                sides[0][part], sides[1][part] = here + there, here - there
                trade(&sides[0][part], &sides[1][part], 1)
            # One series after the other, since the second may add to what the first writes.
            for side in range(2):
                for part in range(2 if c.distinct or not side else 0):
                    cell, value = <vec*>(c.sums[side][part] + k * CELL), sides[side][part]
                    cell[0] = cell[0] + value * c.powers[side][k] if c.adds[side] else value

    cdef void read_rings(self, Couple c, const Point* x) noexcept nogil:
        cdef Py_ssize_t t, tap, i, ahead, width = self.taps.shape[1]
        cdef const Py_ssize_t* points = &self.points[0, 0, 0]
        cdef const double* taps = &self.taps[0, 0]
        cdef Point here, there
        cdef vec[4] v
        for t in range(c.first, c.stop):
            ahead = c.starts[min(t + AHEAD, c.stop - 1)]
            here = there = Point(splat(0), splat(0))
            for tap in range(t * width, (t + 1) * width):
                here = plus(here, scaled(x[points[2 * tap]], taps[tap] / 2))
                there = plus(there, scaled(x[points[2 * tap + 1]], taps[tap] / 2))
            v[0], v[1] = here.re + there.re * c.sign, here.im + there.im * c.sign
            v[2], v[3] = here.re - there.re * c.sign, here.im - there.im * c.sign
            interleave(v, True)
            for i in range(4):
                prefetch(<vec*>(c.rings[i & 1] + ahead) + i // 2)
                (<vec*>(c.rings[i & 1] + c.starts[t]))[i // 2] = v[i]

    cdef void add_rings(self, Couple c, Point* x) noexcept nogil:
        cdef Py_ssize_t t, tap, i, ahead, width = self.taps.shape[1]
        cdef const Py_ssize_t* points = &self.points[0, 0, 0]
        cdef const double* taps = &self.taps[0, 0]
        cdef Point here, there
        cdef vec[4] v
        memset(x, 0, self.fft.size * sizeof(Point))
        for t in range(c.first, c.stop):
            ahead = c.starts[min(t + AHEAD, c.stop - 1)]
            for i in range(4):
                prefetch(<vec*>(c.rings[i & 1] + ahead) + i // 2)
                v[i] = (<vec*>(c.rings[i & 1] + c.starts[t]))[i // 2]
            interleave(v, False)
            here = Point(v[0] + v[2], v[1] + v[3])
            there = Point((v[0] - v[2]) * c.sign, (v[1] - v[3]) * c.sign)
            for tap in range(t * width, (t + 1) * width):
                i = points[2 * tap]
                x[i] = plus(x[i], scaled(here, taps[tap] / 2))
                i = points[2 * tap + 1]
                x[i] = plus(x[i], scaled(there, taps[tap] / 2))

    cdef void weigh_between(self, Point* x) noexcept nogil:
        """Multiplies a spectrum's values half-way between the points by their weights."""
        cdef Py_ssize_t i
        multiply_points(x, self.shift, False)
        self.fft.run(x, True)
        for i in range(self.fft.size):
            x[i] = scaled(x[i], self.between_points[i])
        self.fft.run(x, False)
        multiply_points(x, self.shift, True)

    cdef void doubled_spectrum(self, Point* x, Point* spare) noexcept nogil:
        """Of the samples times |sin(theta)|, from interpolation to twice the points."""
        cdef Py_ssize_t i
        for i in range(self.fft.size):
            spare[i], x[i] = x[i], scaled(x[i], self.at_points[i])
        self.fft.run(x, False)
        self.fft.run(spare, False)
        self.weigh_between(spare)
        for i in range(self.fft.size):
            x[i] = plus(x[i], spare[i])

    cdef void doubled_adjoint(self, Point* x, Point* spare) noexcept nogil:
        cdef Py_ssize_t i
        memcpy(spare, x, self.fft.size * sizeof(Point))
        self.fft.run(x, True)
        self.weigh_between(spare)
        self.fft.run(spare, True)
        for i in range(self.fft.size):
            x[i] = plus(scaled(x[i], self.at_points[i]), spare[i])
