# The FFTs in theta. A series is one field's sums for one block of orders. For order m it stands for
#
#     x_m(theta) = i^turns sum over k >= 0 of T[k, m] (e^(ik theta) + (-1)^(m+n) e^(-ik theta))
#
# with the k = 0 term halved. Neighbouring m have opposite symmetry, so their sum goes through one
# complex FFT round the whole circle and is taken apart afterwards. That leaves lanes for a second
# series. Series are numbered block * fields + field.

cdef enum:
    AHEAD = 8  # rings to prefetch


cdef struct Couple:
    # LANES orders of two series, which take the even and the odd lanes of the circle.
    double* sums[2][2]  # [series][real or imaginary part, once turned]
    vec turned[2]  # the sign that turning gives each part
    vec sign  # (-1)^n
    double* rings[2]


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


cdef class ThetaCircle:
    """How a spectrum on the circle becomes values on rings.

    `twiddles[k]` multiplies e^(ik theta), to place the circle's first point. Ring t is the sum of
    `taps[t]` times the points `points[t, :, 0]`, whose mirror images are `points[t, :, 1]`.

    `doubling`, unless empty, makes the adjoint an exact quadrature on few rings. It holds the
    weights at the points, those half-way between them, and what shifts a spectrum there.
    """

    cdef FFT fft
    cdef const double complex[::1] twiddles, shift
    cdef const double[::1] at_points, between_points
    cdef const double[:, ::1] taps
    cdef const Py_ssize_t[:, :, ::1] points
    cdef bint doubled
    cdef readonly Py_ssize_t doubles

    def __init__(self, FFT fft, twiddles, taps, points, doubling):
        self.fft, self.twiddles, self.taps, self.points = fft, twiddles, taps, points
        self.doubled = len(doubling) > 0
        self.doubles = fft.doubles * (1 + self.doubled)
        if self.doubled:
            self.at_points, self.between_points, self.shift = doubling

    def run(
        self, double[:, :, ::1] sums, const Py_ssize_t[:, ::1] fields, Py_ssize_t first,
        Py_ssize_t stop, double[:, :, ::1] rings, double[::1] work, bint forward
    ):
        """rings[ring, series], eight complex values, from sums[block, row]. Or the adjoint.

        A field is its first row, its n and its turns. The adjoint leaves the rows from
        `len(twiddles)` alone.
        """
        cdef Py_ssize_t pair, vector, side, series, field, turns, part, lane
        cdef Py_ssize_t count = fields.shape[0], stride = rings.shape[1] * CELL
        cdef Couple c
        with nogil:
            for pair in range((stop - first + 1) // 2):
                for vector in range(BLOCK // LANES):
                    for side in range(2):
                        series = min(first + 2 * pair + side, stop - 1)
                        field = series % count
                        turns = fields[field, 2]
                        c.rings[side] = &rings[0, series, 2 * vector * LANES]
                        for part in range(2):
                            c.sums[side][part] = &sums[
                                series // count, fields[field, 0],
                                ((part + turns) & 1) * BLOCK + vector * LANES
                            ]
                            for lane in range(side, LANES, 2):
                                lanes_of(c.turned + part)[lane] = 1 - ((turns + 1 - part) & 2)
                                lanes_of(&c.sign)[lane] = 1 - 2 * (fields[field, 1] & 1)
                    self.run_couple(c, stride, <Point*>&work[0], forward)

    cdef void run_couple(self, Couple c, Py_ssize_t stride, Point* x, bint forward) noexcept nogil:
        if forward:
            self.fold(c, x)
        else:
            self.add_rings(c, stride, x)
        if not self.doubled:
            self.fft.run(x, forward)
        elif forward:
            self.doubled_adjoint(x, x + self.fft.doubles // (2 * LANES))
        else:
            self.doubled_spectrum(x, x + self.fft.doubles // (2 * LANES))
        if forward:
            self.read_rings(c, stride, x)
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
                even = (<vec*>(c.sums[0][part] + k * CELL))[0]
                odd = (<vec*>(c.sums[1][part] + k * CELL))[0]
                trade(&even, &odd, 1)
                up[part] = (even + odd) * c.turned[part]
                down[part] = (even - odd) * c.turned[part] * c.sign
            if k:
                x[k] = times(Point(up[0], up[1]), twiddles + 2 * k, False)
                x[size - k] = times(Point(down[0], down[1]), twiddles + 2 * k, True)
            else:
                x[0] = scaled(Point(up[0] + down[0], up[1] + down[1]), twiddles[0] / 2)

    cdef void unfold(self, Couple c, const Point* x) noexcept nogil:
        cdef Py_ssize_t k, part, size = self.fft.size
        cdef const double* twiddles = <const double*>&self.twiddles[0]
        cdef Point up, down
        cdef vec even, odd, here, there
        for k in range(self.twiddles.shape[0]):
            if k:
                up = times(x[k], twiddles + 2 * k, True)
                down = times(x[size - k], twiddles + 2 * k, False)
            else:
                up = down = scaled(x[0], twiddles[0] / 2)
            for part in range(2):
                here = (up.im if part else up.re) * c.turned[part]
                there = (down.im if part else down.re) * c.turned[part] * c.sign
                even, odd = here + there, here - there
                trade(&even, &odd, 1)
                (<vec*>(c.sums[0][part] + k * CELL))[0] = even
                (<vec*>(c.sums[1][part] + k * CELL))[0] = odd

    cdef void read_rings(self, Couple c, Py_ssize_t stride, const Point* x) noexcept nogil:
        cdef Py_ssize_t t, tap, i, width = self.taps.shape[1]
        cdef const Py_ssize_t* points = &self.points[0, 0, 0]
        cdef const double* taps = &self.taps[0, 0]
        cdef Point here, there
        cdef vec[4] v
        for t in range(self.taps.shape[0]):
            here = there = Point(splat(0), splat(0))
            for tap in range(t * width, (t + 1) * width):
                here = plus(here, scaled(x[points[2 * tap]], taps[tap] / 2))
                there = plus(there, scaled(x[points[2 * tap + 1]], taps[tap] / 2))
            v[0], v[1] = here.re + there.re * c.sign, here.im + there.im * c.sign
            v[2], v[3] = here.re - there.re * c.sign, here.im - there.im * c.sign
            interleave(v, True)
            for i in range(4):
                prefetch(<vec*>(c.rings[i & 1] + (t + AHEAD) * stride) + i // 2)
                (<vec*>(c.rings[i & 1] + t * stride))[i // 2] = v[i]

    cdef void add_rings(self, Couple c, Py_ssize_t stride, Point* x) noexcept nogil:
        cdef Py_ssize_t t, tap, i, width = self.taps.shape[1]
        cdef const Py_ssize_t* points = &self.points[0, 0, 0]
        cdef const double* taps = &self.taps[0, 0]
        cdef Point here, there
        cdef vec[4] v
        memset(x, 0, self.fft.size * sizeof(Point))
        for t in range(self.taps.shape[0]):
            for i in range(4):
                prefetch(<vec*>(c.rings[i & 1] + (t + AHEAD) * stride) + i // 2)
                v[i] = (<vec*>(c.rings[i & 1] + t * stride))[i // 2]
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
