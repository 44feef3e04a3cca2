# The Wigner d-recursion. Let A[i] = (i-1)!! / i!! (zero for i < 0), a(k) = A[l-k] A[l+k], and
#
#     d^l_km(pi/2) = sqrt(a(k)) e(k).
#
# Each (l, m) descends in k on its own, from e(l) = (-1)^(l-m) l! / sqrt((l+m)! (l-m)!), by
# e(k-1) = 2 m a(k) e(k) - e(k+1). In terms of
#
#     even = (-1)^i e(l - 2i)        odd = (-1)^i e(l - 2i - 1) / 2m
#
# a step of two in k takes three operations:
#
#     odd += a(k) even        even -= 4 m^2 a(k-1) odd
#
# It changes nothing while k > l, where a = 0, so degrees that start at different k can be in step.

from libc.math cimport fabs, frexpl, ldexp, sqrtl

cdef enum:
    PANEL = 64  # degrees l, of one parity, that descend together
    STEPS = 12  # between checks of their size; e grows by less than 2^200 in as many
    GROUP = 4  # degrees that share an exponent
    MARGIN = 1024  # of the tables, which the last panels and steps overrun

    # A value that could underflow is carried times 2^(LEVEL level), and still below 2^-SMALL.
    LEVEL = 512
    SMALL = 300

cdef double LEVEL_DOWN = ldexp(1, -LEVEL), LEVEL_TOP = ldexp(1, -SMALL)
cdef double NEGLIGIBLE = ldexp(1, -56)  # e is of order one where it oscillates


cdef struct Degree:
    # One l for a vector of orders m.
    vec even
    vec odd
    vec f[4]  # what the sums multiply it by


cdef struct Descent:
    # A panel for a vector of orders m.
    Degree* degrees
    int order  # in the first lane
    int awake  # the first degree that is no longer negligible
    int level[PANEL]  # at the first degree of each group
    vec twice  # 2m
    vec square  # 4 m^2


cdef class Recursion:
    """Its O(B) tables, made in extended precision so that each entry is rounded once."""

    cdef list owner
    cdef double* ratios[2]  # A, at even and at odd i
    cdef double* mantissa  # of sqrt(i!), which overflows as one number
    cdef int* exponent
    cdef vec* above  # sqrt(i! / (i + lane)!)
    cdef vec* below  # (-1)^lane sqrt(i! / (i - lane)!)

    def __init__(self, int band_limit):
        cdef int size = 2 * band_limit + MARGIN, i, lane, shift, exponent = 0
        cdef long double ratio = 1, mantissa = 1, above, below
        cdef long double[::1] roots = np.sqrt(np.arange(size + LANES, dtype=np.longdouble))
        self.owner = []
        for i in range(2):
            self.ratios[i] = <double*>allocate(self.owner, (MARGIN + size) * sizeof(double))
            memset(self.ratios[i], 0, MARGIN * sizeof(double))
            self.ratios[i] += MARGIN
        self.mantissa = <double*>allocate(self.owner, size * sizeof(double))
        self.exponent = <int*>allocate(self.owner, size * sizeof(int))
        self.above = <vec*>allocate(self.owner, size * sizeof(vec))
        self.below = <vec*>allocate(self.owner, size * sizeof(vec))
        for i in range(size):
            self.ratios[i & 1][i >> 1] = ratio
            self.mantissa[i], self.exponent[i] = mantissa, exponent
            ratio = 1 / ((i + 1) * ratio)
            mantissa = frexpl(mantissa * roots[i + 1], &shift)
            exponent += shift
            above = below = 1
            for lane in range(LANES):
                lanes_of(self.above + i)[lane], lanes_of(self.below + i)[lane] = 1 / above, below
                above *= roots[i + lane + 1]
                below *= -roots[max(i - lane, 0)]

    cdef inline int magnitude(self, int l, int m) noexcept nogil:
        return 2 * self.exponent[l] - self.exponent[l + m] - self.exponent[l - m]

    cdef inline int level(self, int l, int m) noexcept nogil:
        return max(0, (-self.magnitude(l, m) - SMALL) // LEVEL) if m <= l else 0

    cdef inline double edge(self, int l, int m, int level) noexcept nogil:
        """e(l) at this level."""
        if m > l:
            return 0
        cdef const double* z = self.mantissa + l
        cdef double value = z[0] * z[0] / (z[m] * z[-m])
        return ldexp(-value if (l - m) & 1 else value, self.magnitude(l, m) + level * LEVEL)

    cdef void start(self, Descent* descent, int first, int count, int m) noexcept nogil:
        """Degrees `first + 2i`, a whole number of groups, for the orders from m."""
        cdef int i, l, level = 0
        cdef Degree* degree
        descent.order, descent.awake = m, count
        for i in range(LANES):
            lanes_of(&descent.twice)[i] = 2 * (m + i)
        descent.square = descent.twice * descent.twice
        for i in range(count):
            l, degree = first + 2 * i, descent.degrees + i
            if i % GROUP == 0:
                level = descent.level[i] = self.level(l + 2 * (GROUP - 1), m)
            degree.even = degree.odd = splat(0)
            if m <= l:
                degree.even = self.above[l + m] * self.below[l - m] * self.edge(l, m, level)

    cdef inline void factors(self, int first, int count, int k, double* a) noexcept nogil:
        """a(k) of the degrees `first + 2i`."""
        cdef const double* ratios = self.ratios[(first + k) & 1]
        cdef const vec* low = <const vec*>(ratios + ((first - k) >> 1))
        cdef const vec* high = <const vec*>(ratios + ((first + k) >> 1))
        cdef Py_ssize_t i
        for i in range((count + LANES - 1) // LANES):
            (<vec*>a)[i] = low[i] * high[i]


cdef void pass_negligible(
    Descent* descent, int lowest, const double* a, Py_ssize_t stride
) noexcept nogil:
    """Takes the degrees from `lowest` that stay negligible through STEPS steps, and wakes the rest.

    a(k) is `a[step * stride + i]`, and a(k - 1) is PANEL further. Out here e grows with l and falls
    with k and m, so one corner tells for a whole group.
    """
    cdef vec[GROUP] even, odd
    cdef vec corner, square = descent.square
    cdef Py_ssize_t group, step, i
    cdef double size, scale
    cdef Degree* degrees
    cdef const double* w
    for group in range(descent.awake // GROUP - 1, lowest // GROUP - 1, -1):
        degrees, w = descent.degrees + group * GROUP, a + group * GROUP
        for i in range(GROUP):
            even[i], odd[i] = degrees[i].even, degrees[i].odd
        for step in range(STEPS):
            for i in range(GROUP):
                odd[i] += even[i] * w[i]
                even[i] -= square * w[PANEL + i] * odd[i]
            w += stride
        corner = even_runs(even[GROUP - 1], odd[GROUP - 1], 1)
        size = fabs(lanes_of(&corner)[0]) + fabs(lanes_of(&corner)[1])
        if size > NEGLIGIBLE:
            descent.awake = group * GROUP
            continue
        scale = 1
        if descent.level[group * GROUP] and size > LEVEL_TOP:
            descent.level[group * GROUP] -= 1
            scale = LEVEL_DOWN
        for i in range(GROUP):
            degrees[i].even, degrees[i].odd = even[i] * scale, odd[i] * scale
