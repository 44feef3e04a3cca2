# A complex FFT of LANES series at once, in place. The stages hold their series in lanes already,
# and a library's FFT spends most of its time gathering them and sorting its output.
#
# It is a mixed-radix Cooley-Tukey FFT. The forward direction goes from frequencies to samples, and
# its adjoint runs the same passes backwards. Nothing is sorted: frequency k is at index k, and
# sample t is left at the digit-reversed index `places[t]`.

cdef enum:
    LEAF_BYTES = 16384  # of points that stay in the first cache for all their remaining passes
    MOST_PASSES = 32
    MOST_RADIX = 8

cdef double COS_45 = 0.70710678118654752440
cdef double COS_72 = 0.30901699437494742410
cdef double SIN_72 = 0.95105651629515357212
cdef double COS_144 = -0.80901699437494742410
cdef double SIN_144 = 0.58778525229247312917


cdef struct Point:
    # A complex number for each lane.
    vec re
    vec im


cdef struct Pass:
    int radix
    Py_ssize_t stride  # between the points of a butterfly
    const double* twiddles  # complex, as [butterfly < stride, point - 1]


cdef inline vec part_of(Point a, Py_ssize_t part) noexcept nogil:
    """Part 0 is the real one, and part 1 the imaginary one."""
    return a.im if part else a.re


cdef inline Point plus(Point a, Point b) noexcept nogil:
    return Point(a.re + b.re, a.im + b.im)


cdef inline Point minus(Point a, Point b) noexcept nogil:
    return Point(a.re - b.re, a.im - b.im)


cdef inline Point scaled(Point a, double factor) noexcept nogil:
    return Point(a.re * factor, a.im * factor)


cdef inline Point times(Point a, const double* z, bint conjugate) noexcept nogil:
    """The product with the complex number at z, or with its conjugate."""
    if conjugate:
        return Point(a.re * z[0] + a.im * z[1], a.im * z[0] - a.re * z[1])
    return Point(a.re * z[0] - a.im * z[1], a.im * z[0] + a.re * z[1])


cdef inline void cross(Point a, Point b, Point* first, Point* second, bint forward) noexcept nogil:
    """Writes a + ib and a - ib, or (not `forward`) the other way round."""
    cdef Point with_plus = Point(a.re - b.im, a.im + b.re)
    cdef Point with_minus = Point(a.re + b.im, a.im - b.re)
    first[0] = with_plus if forward else with_minus
    second[0] = with_minus if forward else with_plus


cdef inline void butterfly_2(Point* x) noexcept nogil:
    cdef Point difference = minus(x[0], x[1])
    x[0] = plus(x[0], x[1])
    x[1] = difference


cdef inline void butterfly_3(Point* x, bint forward) noexcept nogil:
    cdef double sin_120 = 0.86602540378443864676
    cdef Point first = x[0]
    cdef Point total = plus(x[1], x[2])
    cdef Point sine_part = scaled(minus(x[1], x[2]), sin_120)
    x[0] = plus(first, total)
    cross(minus(first, scaled(total, 0.5)), sine_part, x + 1, x + 2, forward)


cdef inline void butterfly_4(Point* x, bint forward) noexcept nogil:
    cdef Point sum_02 = plus(x[0], x[2])
    cdef Point difference_02 = minus(x[0], x[2])
    cdef Point sum_13 = plus(x[1], x[3])
    cdef Point difference_13 = minus(x[1], x[3])
    x[0] = plus(sum_02, sum_13)
    x[2] = minus(sum_02, sum_13)
    cross(difference_02, difference_13, x + 1, x + 3, forward)


cdef inline void butterfly_5(Point* x, bint forward) noexcept nogil:
    cdef Point first = x[0]
    cdef Point sum_14 = plus(x[1], x[4])
    cdef Point difference_14 = minus(x[1], x[4])
    cdef Point sum_23 = plus(x[2], x[3])
    cdef Point difference_23 = minus(x[2], x[3])
    x[0] = plus(first, plus(sum_14, sum_23))
    cross(
        plus(first, plus(scaled(sum_14, COS_72), scaled(sum_23, COS_144))),
        plus(scaled(difference_14, SIN_72), scaled(difference_23, SIN_144)),
        x + 1, x + 4, forward
    )
    cross(
        plus(first, plus(scaled(sum_14, COS_144), scaled(sum_23, COS_72))),
        minus(scaled(difference_14, SIN_144), scaled(difference_23, SIN_72)),
        x + 2, x + 3, forward
    )


cdef inline void butterfly_8(Point* x, bint forward) noexcept nogil:
    """A butterfly of four points for the even outputs, and the like for the odd ones."""
    cdef Point[4] sums, differences
    cdef Point first, third, turned_once, turned_back
    cdef int r
    for r in range(4):
        sums[r] = plus(x[r], x[r + 4])
        differences[r] = minus(x[r], x[r + 4])
    butterfly_4(sums, forward)
    for r in range(4):
        x[2 * r] = sums[r]
    # Difference r is turned by r eighths of a circle. Each `cross` applies a quarter turn.
    cross(differences[0], differences[2], &first, &third, forward)
    cross(
        minus(differences[1], differences[3]), plus(differences[1], differences[3]),
        &turned_once, &turned_back, forward
    )
    x[1] = plus(first, scaled(turned_once, COS_45))
    x[5] = minus(first, scaled(turned_once, COS_45))
    x[3] = minus(third, scaled(turned_back, COS_45))
    x[7] = plus(third, scaled(turned_back, COS_45))


cdef inline void butterfly(Point* x, int radix, bint forward) noexcept nogil:
    """The discrete Fourier transform of `radix` points, in place."""
    if radix == 2:
        butterfly_2(x)
    elif radix == 3:
        butterfly_3(x, forward)
    elif radix == 4:
        butterfly_4(x, forward)
    elif radix == 5:
        butterfly_5(x, forward)
    else:
        butterfly_8(x, forward)


cdef inline void strided_butterfly(
    Point* x, Py_ssize_t stride, const double* twiddles, int radix, bint twiddled, bint forward
) noexcept nogil:
    """A butterfly followed by its twiddle factors, or the adjoint. The first point's is one."""
    cdef Point[MOST_RADIX] points
    cdef int r
    for r in range(radix):
        points[r] = Point(in_register(x[r * stride].re), in_register(x[r * stride].im))
        if twiddled and r > 0 and not forward:
            points[r] = times(points[r], twiddles + 2 * (r - 1), conjugate=True)
    butterfly(points, radix, forward)
    for r in range(radix):
        if twiddled and r > 0 and forward:
            points[r] = times(points[r], twiddles + 2 * (r - 1), conjugate=False)
        x[r * stride].re = points[r].re
        x[r * stride].im = points[r].im


cdef inline void run_radix(
    const Pass* this_pass, Point* x, Py_ssize_t size, int radix, bint forward
) noexcept nogil:
    cdef Py_ssize_t stride = this_pass.stride
    cdef Py_ssize_t j
    cdef const double* twiddles = this_pass.twiddles
    cdef Point* end = x + size
    if stride == 1 or radix == 8:  # This is the last pass, which has no twiddle factors.
        for j in range(size // radix):
            strided_butterfly(x + j * radix, 1, twiddles, radix, twiddled=False, forward=forward)
        return
    while x < end:
        # The factors of the first butterfly are all one.
        strided_butterfly(x, stride, twiddles, radix, twiddled=False, forward=forward)
        for j in range(1, stride):
            strided_butterfly(
                x + j, stride, twiddles + 2 * (radix - 1) * j, radix, twiddled=True, forward=forward
            )
        x += radix * stride


cdef inline void run_pass(
    const Pass* this_pass, Point* x, Py_ssize_t size, bint forward
) noexcept nogil:
    if this_pass.radix == 4:
        run_radix(this_pass, x, size, 4, forward)
    elif this_pass.radix == 8:
        run_radix(this_pass, x, size, 8, forward)
    elif this_pass.radix == 2:
        run_radix(this_pass, x, size, 2, forward)
    elif this_pass.radix == 3:
        run_radix(this_pass, x, size, 3, forward)
    else:
        run_radix(this_pass, x, size, 5, forward)


cdef void run_passes(const Pass* passes, Point* x, Py_ssize_t size, bint forward) noexcept nogil:
    """The first of some passes and all those after it, on `size` points.

    After a pass, each run of `stride` points is a transform of its own. While the points do not fit
    the cache, those are finished one at a time.
    """
    cdef Py_ssize_t piece = passes.stride if size * sizeof(Point) > LEAF_BYTES else size
    cdef Py_ssize_t i
    if forward:
        run_pass(passes, x, size, forward=True)
    if passes.stride > 1:
        for i in range(size // piece):
            run_passes(passes + 1, x + i * piece, piece, forward)
    if not forward:
        run_pass(passes, x, size, forward=False)


cdef void multiply_points(Point* x, const double complex[::1] z, bint conjugate) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(z.shape[0]):
        x[i] = times(x[i], <const double*>&z[i], conjugate)


def _radices(size):
    """The radix of each pass for a size, or None if it has a prime factor above 5."""
    radices = []
    for radix in (5, 3, 4, 2):
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    if 4 in radices and 2 in radices:
        # This comes last. Elsewhere, the twiddle factors would leave it too few registers.
        radices.remove(4)
        radices.remove(2)
        radices.append(8)
    return radices if size == 1 else None


def _roots_of_unity(numerators, denominator):
    """exp(2 pi i n / d), in extended precision."""
    quarter_pi = np.arctan(np.longdouble(1))
    return np.exp(numerators * (8j * quarter_pi / denominator))


cdef class FFT:
    """The plan for any size. One with a prime factor above 5 is done by Bluestein's algorithm.

    Attributes:
        doubles: The working memory that a transform takes.
        places: The index at which each sample lies.
    """

    cdef readonly Py_ssize_t size, doubles
    cdef readonly object places
    cdef Pass passes[MOST_PASSES]
    cdef list twiddles  # keeps those of the passes alive
    # Bluestein's algorithm convolves with a chirp, through an FFT of a longer, convenient size.
    cdef FFT longer
    cdef const double complex[::1] chirp, chirp_response

    def __init__(self, Py_ssize_t size):
        self.size = size
        radices = _radices(size)
        if radices is None:
            self.plan_convolution()
        else:
            self.plan_passes(radices)

    cdef plan_passes(self, list radices):
        cdef const double complex[:, ::1] table
        cdef Py_ssize_t length = self.size  # of the transforms that a pass splits up
        cdef Py_ssize_t i, stride
        roots = _roots_of_unity(np.arange(self.size), self.size).astype(complex)
        self.doubles = 2 * LANES * self.size
        self.places = np.arange(self.size).reshape(radices).T.ravel()
        self.twiddles = []
        for i, radix in enumerate(radices):
            stride = length // radix
            powers = np.arange(stride)[:, None] * np.arange(1, radix)
            self.twiddles.append(roots[powers * (self.size // length)])
            table = self.twiddles[i]
            self.passes[i] = Pass(radix, stride, <const double*>&table[0, 0])
            length = stride

    cdef plan_convolution(self):
        length = 2 * self.size - 1
        while _radices(length) is None:
            length += 1
        self.longer = FFT(length)
        self.doubles = self.longer.doubles
        t = np.arange(self.size)
        self.places = t
        chirp = _roots_of_unity(t ** 2 % (2 * self.size), 2 * self.size)
        self.chirp = chirp.astype(complex)
        wrapped = np.zeros(length, chirp.dtype)
        wrapped[t] = chirp.conj()
        wrapped[-t] = chirp.conj()
        response = np.empty(length, complex)
        response[self.longer.places] = np.fft.ifft(wrapped)
        self.chirp_response = response

    cdef void run(self, Point* x, bint forward) noexcept nogil:
        """Samples as the sum of x[k] exp(2 pi i k t / size), or (not `forward`) the adjoint."""
        if self.longer is None:
            if self.size > 1:
                run_passes(self.passes, x, self.size, forward)
            return
        multiply_points(x, self.chirp, conjugate=not forward)
        memset(x + self.size, 0, (self.longer.size - self.size) * sizeof(Point))
        self.longer.run(x, forward=True)
        multiply_points(x, self.chirp_response, conjugate=not forward)
        self.longer.run(x, forward=False)
        multiply_points(x, self.chirp, conjugate=not forward)
