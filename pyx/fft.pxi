# A complex FFT of LANES series at once, in place. The stages hold their series in lanes already,
# and a library's FFT spends most of its time gathering them and sorting its output.
#
# Nothing is sorted here: frequency k is at index k, and sample t at index `places[t]`.

cdef enum:
    LEAF = 16384  # bytes that go through all their remaining passes in the first cache
    MOST_PASSES = 32


cdef struct Point:
    vec re
    vec im


cdef inline Point plus(Point a, Point b) noexcept nogil:
    return Point(a.re + b.re, a.im + b.im)


cdef inline Point minus(Point a, Point b) noexcept nogil:
    return Point(a.re - b.re, a.im - b.im)


cdef inline Point scaled(Point a, double factor) noexcept nogil:
    return Point(a.re * factor, a.im * factor)


cdef inline Point times(Point a, const double* z, bint conjugate) noexcept nogil:
    if conjugate:
        return Point(a.re * z[0] + a.im * z[1], a.im * z[0] - a.re * z[1])
    return Point(a.re * z[0] - a.im * z[1], a.im * z[0] + a.re * z[1])


cdef inline void cross(Point a, Point b, Point* first, Point* second, bint forward) noexcept nogil:
    """a + ib and a - ib, or the other way round."""
    cdef Point up = Point(a.re - b.im, a.im + b.re), down = Point(a.re + b.im, a.im - b.re)
    first[0], second[0] = up if forward else down, down if forward else up


cdef inline void butterfly(Point* x, int radix, bint forward) noexcept nogil:
    cdef Point a, b, c, d, first = x[0]
    if radix == 2:
        x[0], x[1] = plus(first, x[1]), minus(first, x[1])
    elif radix == 3:
        a, b = plus(x[1], x[2]), scaled(minus(x[1], x[2]), 0.86602540378443864676)  # sin(60)
        x[0] = plus(first, a)
        cross(minus(first, scaled(a, 0.5)), b, x + 1, x + 2, forward)
    elif radix == 4:
        a, b, c, d = plus(first, x[2]), minus(first, x[2]), plus(x[1], x[3]), minus(x[1], x[3])
        x[0], x[2] = plus(a, c), minus(a, c)
        cross(b, d, x + 1, x + 3, forward)
    else:
        a, b, c, d = plus(x[1], x[4]), minus(x[1], x[4]), plus(x[2], x[3]), minus(x[2], x[3])
        x[0] = plus(first, plus(a, c))
        cross(
            plus(first, plus(scaled(a, COS_72), scaled(c, COS_144))),
            plus(scaled(b, SIN_72), scaled(d, SIN_144)), x + 1, x + 4, forward
        )
        cross(
            plus(first, plus(scaled(a, COS_144), scaled(c, COS_72))),
            minus(scaled(b, SIN_144), scaled(d, SIN_72)), x + 2, x + 3, forward
        )


cdef double COS_72 = 0.30901699437494742410, SIN_72 = 0.95105651629515357212
cdef double COS_144 = -0.80901699437494742410, SIN_144 = 0.58778525229247312917


cdef struct Pass:
    int radix
    Py_ssize_t stride
    const double* twiddles  # [j < stride, radix - 1]


cdef inline void twiddled_butterfly(
    Point* x, Py_ssize_t stride, const double* twiddles, int radix, bint twiddled, bint forward
) noexcept nogil:
    cdef Point[5] v
    cdef int r
    for r in range(radix):
        v[r] = x[r * stride]
        if twiddled and r and not forward:
            v[r] = times(v[r], twiddles + 2 * (r - 1), True)
    butterfly(v, radix, forward)
    for r in range(radix):
        if twiddled and r and forward:
            v[r] = times(v[r], twiddles + 2 * (r - 1), False)
        x[r * stride].re, x[r * stride].im = v[r].re, v[r].im


cdef inline void run_radix(
    const Pass* one, Point* x, Py_ssize_t size, int radix, bint forward
) noexcept nogil:
    cdef Py_ssize_t j, stride = one.stride
    cdef const double* twiddles = one.twiddles
    cdef Point* end = x + size
    while x < end:
        twiddled_butterfly(x, stride, twiddles, radix, False, forward)
        for j in range(1, stride):
            twiddled_butterfly(x + j, stride, twiddles + 2 * (radix - 1) * j, radix, True, forward)
        x += radix * stride


cdef inline void run_direction(
    const Pass* one, Point* x, Py_ssize_t size, bint forward
) noexcept nogil:
    if one.radix == 4:
        run_radix(one, x, size, 4, forward)
    elif one.radix == 2:
        run_radix(one, x, size, 2, forward)
    elif one.radix == 3:
        run_radix(one, x, size, 3, forward)
    else:
        run_radix(one, x, size, 5, forward)


cdef void run_passes(const Pass* one, Point* x, Py_ssize_t size, bint forward) noexcept nogil:
    """This pass and those after it, on `size` points. Parts too large for the cache go singly."""
    cdef Py_ssize_t piece = one.stride if size * sizeof(Point) > LEAF else size, i
    if forward:
        run_direction(one, x, size, True)
    for i in range(size // piece if one.stride > 1 else 0):
        run_passes(one + 1, x + i * piece, piece, forward)
    if not forward:
        run_direction(one, x, size, False)


cdef void multiply_points(Point* x, const double complex[::1] z, bint conjugate) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(z.shape[0]):
        x[i] = times(x[i], <const double*>&z[i], conjugate)


def _radices(size):
    """Its factors of 5, 3, 4 and 2, or None if it has others."""
    radices = []
    for radix in (5, 3, 4, 2):
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    return radices if size == 1 else None


def _turns(numerators, denominator):
    """exp(2 pi i n / d), in extended precision."""
    return np.exp(numerators * (8j * np.arctan(np.longdouble(1)) / denominator))


cdef class FFT:
    """For any size. One with a prime factor above 5 is Bluestein's convolution with a chirp.

    Attributes:
        doubles: The working memory that a transform takes.
    """

    cdef readonly Py_ssize_t size, doubles
    cdef readonly object places
    cdef Pass passes[MOST_PASSES]
    cdef list twiddles
    cdef FFT longer
    cdef const double complex[::1] chirp, response

    def __init__(self, Py_ssize_t size):
        self.size = size
        radices = _radices(size)
        if radices is None:
            self.plan_convolution()
        else:
            self.plan_passes(radices)

    cdef plan_passes(self, list radices):
        cdef const double complex[:, ::1] table
        cdef Py_ssize_t i, stride = self.size
        roots = _turns(np.arange(self.size), self.size).astype(complex)
        self.doubles, self.twiddles = 2 * LANES * self.size, []
        self.places = np.arange(self.size).reshape(radices).T.ravel()
        for i, radix in enumerate(radices):
            step, stride = self.size // stride, stride // radix
            self.twiddles.append(roots[np.arange(stride)[:, None] * step * np.arange(1, radix)])
            table = self.twiddles[i]
            self.passes[i] = Pass(radix, stride, <const double*>&table[0, 0])

    cdef plan_convolution(self):
        length = 2 * self.size - 1
        while _radices(length) is None:
            length += 1
        self.longer, self.places = FFT(length), np.arange(self.size)
        self.doubles = self.longer.doubles
        chirp = _turns(self.places ** 2 % (2 * self.size), 2 * self.size)
        wrapped, response = np.zeros(length, chirp.dtype), np.empty(length, complex)
        wrapped[self.places] = wrapped[-self.places] = chirp.conj()
        response[self.longer.places] = np.fft.ifft(wrapped)
        self.chirp, self.response = chirp.astype(complex), response

    cdef void run(self, Point* x, bint forward) noexcept nogil:
        """Samples as the sum of x[k] exp(2 pi i k t / size), or (not `forward`) the adjoint."""
        if self.longer is None:
            if self.size > 1:
                run_passes(self.passes, x, self.size, forward)
            return
        multiply_points(x, self.chirp, not forward)
        memset(x + self.size, 0, (self.longer.size - self.size) * sizeof(Point))
        self.longer.run(x, True)
        multiply_points(x, self.response, not forward)
        self.longer.run(x, False)
        multiply_points(x, self.chirp, not forward)
