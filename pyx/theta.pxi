# The FFTs in theta. A series is one field's sums for one block of orders. For order m it stands for
#
#     x_m(theta) = i^turns sum over k >= 0 of k^d T[k, m] (e^(ik theta) + (-1)^(m+n) e^(-ik theta))
#
# with the k = 0 term halved. The power d is zero except for derivatives.
#
# Neighbouring m have opposite symmetry under theta -> -theta. So their sum goes through one complex
# FFT round the whole circle, and is taken apart afterwards, by adding and subtracting each point
# and its mirror image. That halves the lanes in use, so series go through the FFT in pairs, one in
# the even lanes and one in the odd lanes.


cdef struct Series:
    # A row of the table that `ThetaCircle.run` takes.
    Py_ssize_t row  # the first of its column in the sums
    Py_ssize_t order  # n
    Py_ssize_t turns
    Py_ssize_t derivative  # d


cdef struct SeriesPair:
    # LANES orders of two series. Arrays of two are indexed by the series, unless noted.
    double* sums[2][2]  # [series][what becomes the real or the imaginary part, after i^turns]
    vec turn_signs[2]  # [real or imaginary part] the sign that i^turns gives it, in each lane
    vec mirror_sign  # (-1)^n, in each lane
    double* rings[2]
    const Py_ssize_t* ring_starts  # the offset of each ring from those
    const double* powers[2]  # k^d
    bint adds[2]  # in the adjoint, whether an earlier series has written these sums
    bint distinct  # a last series without a partner is paired with itself
    Py_ssize_t first_ring  # of those on which these orders are above rounding
    Py_ssize_t stop_ring


cdef inline void lanes_to_cells(vec* v) noexcept nogil:
    """Sorts the values on one ring from the FFT's lanes into complex numbers.

    It takes the real and imaginary parts of the even m, and then those of the odd m, with the two
    series in alternate lanes. It leaves the first series in v[0] and v[2], and the second in v[1]
    and v[3].
    """
    cdef int i
    swap_runs(v, v + 1, 1)
    swap_runs(v + 2, v + 3, 1)
    for i in range(2):
        swap_runs(v + i, v + i + 2, 2)
        swap_runs(v + i, v + i + 2, 4)


cdef inline void cells_to_lanes(vec* v) noexcept nogil:
    """The inverse of `lanes_to_cells`."""
    cdef int i
    for i in range(2):
        swap_runs(v + i, v + i + 2, 4)
        swap_runs(v + i, v + i + 2, 2)
    swap_runs(v, v + 1, 1)
    swap_runs(v + 2, v + 3, 1)


cdef inline vec* on_ring(const SeriesPair* pair, Py_ssize_t start, Py_ssize_t i) noexcept nogil:
    """Where v[i] of `lanes_to_cells` belongs, on the ring that begins at `start`."""
    return <vec*>(pair.rings[i & 1] + start) + i // 2


cdef inline void clear_second_series(
    const SeriesPair* pair, Py_ssize_t first_ring, Py_ssize_t stop_ring
) noexcept nogil:
    cdef Py_ssize_t ring
    for ring in range(first_ring, stop_ring):
        memset(pair.rings[1] + pair.ring_starts[ring], 0, 2 * sizeof(vec))


cdef class ThetaCircle:
    """How a spectrum on the circle becomes values on rings.

    Args:
        fft: The plan for the whole circle.
        twiddles: The factor of each e^(ik theta), which places the circle's first point.
        powers: k^d, as [d, k].
        taps: A ring is a sum of points of the circle, with these weights, as [ring, tap].
        points: The index of each of those points in [ring, tap, 0], and of its mirror image in
            [ring, tap, 1].
        doubling: Unless it is empty, it makes the adjoint an exact quadrature on few rings. It
            holds the weights at the points, those half-way between them, and the factors that shift
            a spectrum by half a step.

    Attributes:
        doubles: The working memory that `run` takes.
    """

    cdef FFT fft
    cdef const double complex[::1] twiddles, half_step_shift
    cdef const double[::1] at_points, between_points
    cdef const double[:, ::1] taps
    cdef const Py_ssize_t[:, :, ::1] points
    cdef const double[:, ::1] powers
    cdef bint doubled
    cdef readonly Py_ssize_t doubles

    def __init__(self, FFT fft, twiddles, powers, taps, points, doubling):
        self.fft = fft
        self.twiddles = twiddles
        self.powers = powers
        self.taps = taps
        self.points = points
        self.doubled = len(doubling) > 0
        self.doubles = 2 * fft.doubles if self.doubled else fft.doubles
        if self.doubled:
            self.at_points, self.between_points, self.half_step_shift = doubling

    def run(
        self, double[:, :, ::1] sums, const Py_ssize_t[:, ::1] series,
        const Py_ssize_t[:, ::1] live, double[::1] rings, const Py_ssize_t[::1] starts,
        double[::1] work, bint forward
    ):
        """Fills ring t, which is [block, series] from `rings[starts[t]]`, from sums[block, row].

        If not `forward`, it does the adjoint. Each row of `series` is a `Series`. Only the rings
        from `live[block, 0]` up to `live[block, 1]` are written or read.
        """
        # The series of all blocks are numbered in one run, so a pair may span two blocks.
        cdef Py_ssize_t per_block = series.shape[0]
        cdef Py_ssize_t total = per_block * sums.shape[0]
        cdef const Series* table = <const Series*>&series[0, 0]
        cdef Py_ssize_t[2] numbers, blocks
        cdef Py_ssize_t index, vector, side
        cdef SeriesPair pair
        pair.ring_starts = &starts[0]
        with nogil:
            for index in range(divide_up(total, 2)):
                for side in range(2):
                    numbers[side] = min(2 * index + side, total - 1)
                    blocks[side] = numbers[side] // per_block
                pair.distinct = numbers[0] != numbers[1]
                pair.first_ring = live[blocks[0], 0]
                pair.stop_ring = live[blocks[0], 1]
                for vector in range(BLOCK // LANES):
                    for side in range(2):
                        self.set_series(
                            &pair, side, table + numbers[side] % per_block,
                            &sums[blocks[side], 0, vector * LANES],
                            &rings[numbers[side] * CELL + 2 * vector * LANES]
                        )
                    if forward:
                        self.to_rings(pair, <Point*>&work[0])
                    else:
                        # A later block lives on fewer rings, and the others hold nothing valid.
                        clear_second_series(&pair, pair.first_ring, live[blocks[1], 0])
                        clear_second_series(&pair, live[blocks[1], 1], pair.stop_ring)
                        self.from_rings(pair, <Point*>&work[0])

    cdef inline void set_series(
        self, SeriesPair* pair, Py_ssize_t side, const Series* series, double* sums, double* rings
    ) noexcept nogil:
        """Makes a series the first or the second of a pair. `sums` is in row 0 of its block."""
        cdef double* column = sums + series.row * CELL
        cdef Py_ssize_t part, lane
        pair.rings[side] = rings
        pair.powers[side] = &self.powers[series.derivative, 0]
        pair.adds[side] = series.derivative > 0  # the derivatives of a potential share its sums
        for part in range(2):
            # Each factor i takes (re, im) to (-im, re).
            pair.sums[side][part] = column + ((part + series.turns) & 1) * BLOCK
            for lane in range(side, LANES, 2):
                lanes_of(pair.turn_signs + part)[lane] = -1 if (series.turns + 1 - part) & 2 else 1
                lanes_of(&pair.mirror_sign)[lane] = -1 if series.order & 1 else 1

    cdef void to_rings(self, SeriesPair pair, Point* x) noexcept nogil:
        self.read_sums(pair, x)
        if self.doubled:
            self.doubled_adjoint(x, x + self.fft.doubles // (2 * LANES))
        else:
            self.fft.run(x, forward=True)
        if self.taps.shape[1] == 1:
            self.write_rings(pair, x, 1)
        else:
            self.write_rings(pair, x, self.taps.shape[1])

    cdef void from_rings(self, SeriesPair pair, Point* x) noexcept nogil:
        if self.taps.shape[1] == 1:
            self.read_rings(pair, x, 1)
        else:
            self.read_rings(pair, x, self.taps.shape[1])
        if self.doubled:
            self.doubled_spectrum(x, x + self.fft.doubles // (2 * LANES))
        else:
            self.fft.run(x, forward=False)
        self.write_sums(pair, x)

    cdef void read_sums(self, SeriesPair pair, Point* x) noexcept nogil:
        """Makes the circle's spectrum: even m plus odd m at +k, and their difference at -k."""
        cdef Py_ssize_t modes = self.twiddles.shape[0]
        cdef Py_ssize_t size = self.fft.size
        cdef Py_ssize_t k, part
        cdef const double* twiddles = <const double*>&self.twiddles[0]
        cdef vec[2] up, down  # the real and imaginary parts at +k and at -k
        cdef vec even, odd
        memset(x + modes, 0, (size - 2 * modes + 1) * sizeof(Point))
        for k in range(modes):
            for part in range(2):
                # These are the two series, until the swap sorts them into even and odd m.
                even = (<vec*>(pair.sums[0][part] + k * CELL))[0] * pair.powers[0][k]
                odd = (<vec*>(pair.sums[1][part] + k * CELL))[0] * pair.powers[1][k]
                swap_runs(&even, &odd, 1)
                up[part] = (even + odd) * pair.turn_signs[part]
                down[part] = (even - odd) * pair.turn_signs[part] * pair.mirror_sign
            if k > 0:
                x[k] = times(Point(up[0], up[1]), twiddles + 2 * k, conjugate=False)
                x[size - k] = times(Point(down[0], down[1]), twiddles + 2 * k, conjugate=True)
            else:
                x[0] = scaled(Point(up[0] + down[0], up[1] + down[1]), twiddles[0] / 2)

    cdef void write_sums(self, SeriesPair pair, const Point* x) noexcept nogil:
        """The adjoint of `read_sums`."""
        cdef Py_ssize_t size = self.fft.size
        cdef Py_ssize_t k, side, part
        cdef const double* twiddles = <const double*>&self.twiddles[0]
        cdef Point up, down
        cdef vec at_plus_k, at_minus_k
        cdef vec values[2][2]  # [series][real or imaginary part]
        cdef vec* stored
        for k in range(self.twiddles.shape[0]):
            if k > 0:
                up = times(x[k], twiddles + 2 * k, conjugate=True)
                down = times(x[size - k], twiddles + 2 * k, conjugate=False)
            else:
                up = scaled(x[0], twiddles[0] / 2)
                down = up
            for part in range(2):
                at_plus_k = part_of(up, part) * pair.turn_signs[part]
                at_minus_k = part_of(down, part) * pair.turn_signs[part] * pair.mirror_sign
                values[0][part] = at_plus_k + at_minus_k
                values[1][part] = at_plus_k - at_minus_k
                swap_runs(&values[0][part], &values[1][part], 1)
            # One series after the other, since the second may add to what the first writes.
            for side in range(2):
                if side == 1 and not pair.distinct:
                    break
                for part in range(2):
                    stored = <vec*>(pair.sums[side][part] + k * CELL)
                    if pair.adds[side]:
                        stored[0] += values[side][part] * pair.powers[side][k]
                    else:
                        stored[0] = values[side][part]

    cdef inline void write_rings(
        self, SeriesPair pair, const Point* x, Py_ssize_t width
    ) noexcept nogil:
        """Interpolates the circle to each ring and its mirror image, and parts even and odd m.

        `width` is the number of taps. It is a constant where it is one, on equally spaced rings.
        """
        cdef Py_ssize_t ring, tap, i, ahead
        cdef const Py_ssize_t* points = &self.points[0, 0, 0]
        cdef const double* taps = &self.taps[0, 0]
        cdef Point here, mirrored
        cdef vec[4] v
        for ring in range(pair.first_ring, pair.stop_ring):
            ahead = pair.ring_starts[min(ring + RINGS_AHEAD, pair.stop_ring - 1)]
            here = Point(splat(0), splat(0))
            mirrored = here
            for tap in range(ring * width, (ring + 1) * width):
                here = plus(here, scaled(x[points[2 * tap]], taps[tap] / 2))
                mirrored = plus(mirrored, scaled(x[points[2 * tap + 1]], taps[tap] / 2))
            v[0] = here.re + mirrored.re * pair.mirror_sign
            v[1] = here.im + mirrored.im * pair.mirror_sign
            v[2] = here.re - mirrored.re * pair.mirror_sign
            v[3] = here.im - mirrored.im * pair.mirror_sign
            lanes_to_cells(v)
            for i in range(4):
                prefetch(on_ring(&pair, ahead, i))
                on_ring(&pair, pair.ring_starts[ring], i)[0] = v[i]

    cdef inline void read_rings(self, SeriesPair pair, Point* x, Py_ssize_t width) noexcept nogil:
        """The adjoint of `write_rings`."""
        cdef Py_ssize_t ring, tap, i, ahead, point
        cdef const Py_ssize_t* points = &self.points[0, 0, 0]
        cdef const double* taps = &self.taps[0, 0]
        cdef Point here, mirrored
        cdef vec[4] v
        memset(x, 0, self.fft.size * sizeof(Point))
        for ring in range(pair.first_ring, pair.stop_ring):
            ahead = pair.ring_starts[min(ring + RINGS_AHEAD, pair.stop_ring - 1)]
            for i in range(4):
                prefetch(on_ring(&pair, ahead, i))
                v[i] = on_ring(&pair, pair.ring_starts[ring], i)[0]
            cells_to_lanes(v)
            here = Point(v[0] + v[2], v[1] + v[3])
            mirrored = Point((v[0] - v[2]) * pair.mirror_sign, (v[1] - v[3]) * pair.mirror_sign)
            for tap in range(ring * width, (ring + 1) * width):
                point = points[2 * tap]
                x[point] = plus(x[point], scaled(here, taps[tap] / 2))
                point = points[2 * tap + 1]
                x[point] = plus(x[point], scaled(mirrored, taps[tap] / 2))

    cdef void weigh_between(self, Point* x) noexcept nogil:
        """Multiplies a spectrum's values half-way between the points by their weights."""
        cdef Py_ssize_t i
        multiply_points(x, self.half_step_shift, conjugate=False)
        self.fft.run(x, forward=True)
        for i in range(self.fft.size):
            x[i] = scaled(x[i], self.between_points[i])
        self.fft.run(x, forward=False)
        multiply_points(x, self.half_step_shift, conjugate=True)

    cdef void doubled_spectrum(self, Point* x, Point* spare) noexcept nogil:
        """The spectrum of the samples times |sin(theta)|, by interpolation to twice the points."""
        cdef Py_ssize_t i
        cdef Point sample
        for i in range(self.fft.size):
            sample = x[i]
            spare[i] = sample
            x[i] = scaled(sample, self.at_points[i])
        self.fft.run(x, forward=False)
        self.fft.run(spare, forward=False)
        self.weigh_between(spare)
        for i in range(self.fft.size):
            x[i] = plus(x[i], spare[i])

    cdef void doubled_adjoint(self, Point* x, Point* spare) noexcept nogil:
        """The adjoint of `doubled_spectrum`."""
        cdef Py_ssize_t i
        memcpy(spare, x, self.fft.size * sizeof(Point))
        self.fft.run(x, forward=True)
        self.weigh_between(spare)
        self.fft.run(spare, forward=True)
        for i in range(self.fft.size):
            x[i] = plus(scaled(x[i], self.at_points[i]), spare[i])
