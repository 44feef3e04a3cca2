# The Wigner d-recursion. Let A[i] = (i-1)!! / i!! (zero for i < 0), a(k) = A[l-k] A[l+k], and
#
#     d^l_km(pi/2) = sqrt(a(k)) e(k).
#
# Each (l, m) *descends* in k on its own, from e(l) = (-1)^(l-m) l! / sqrt((l+m)! (l-m)!), by
# e(k-1) = 2 m a(k) e(k) - e(k+1). In terms of
#
#     even = (-1)^i e(l - 2i)        odd = (-1)^i e(l - 2i - 1) / 2m
#
# a *step*, which lowers k by two, takes three operations:
#
#     odd += a(k) even        even -= 4 m^2 a(k-1) odd
#
# It changes nothing while k > l, where a = 0, so degrees that start at different k can be in step.
# A *panel* is a set of such degrees, l, l + 2, l + 4 and so on. The lanes of a vector hold
# neighbouring orders m.
#
# At high m, e(l) is far below the range of a double, and e grows as k falls. Such a value is
# carried times 2^(LEVEL level), and its *level* is lowered as it grows. Until it is large enough to
# matter it only descends, and is not summed. From then on it is *awake*.

from libc.math cimport fabs, frexpl, ldexp

cdef enum:
    PANEL = 64  # the most degrees in a panel
    STEPS = 12  # between checks of the size of e, which grows by less than 2^200 in as many
    GROUP = 4  # degrees of a panel that share a level, and wake together
    MARGIN = 1024  # of the tables, which the last panels and steps overrun
    LEVEL = 512
    SMALL = 300  # a value with a level is kept below about 2^-SMALL, so it counts as zero

cdef double LEVEL_DOWN = ldexp(1, -LEVEL)
cdef double LEVEL_TOP = ldexp(1, -SMALL)
cdef double NEGLIGIBLE = ldexp(1, -56)  # below rounding: e is of order one where it oscillates


cdef struct Degree:
    # One l, for a vector of orders m.
    vec even
    vec odd


cdef struct Descent:
    # One panel, for a vector of orders m.
    Degree* degrees
    vec* f  # what the sums multiply e by, as [pair of sources, degree, source, real or imaginary]
    int first_order  # the m in the first lane
    int first_awake  # the place of the first degree that is awake; all above it are too
    int level[PANEL]  # at the first place of each group
    vec two_m
    vec four_m_squared


cdef class Recursion:
    """The O(B) tables of the recursion, made in extended precision so that each is rounded once."""

    cdef list owner
    cdef double* ratios[2]  # A[i] is ratios[i % 2][i // 2], so that a panel's are contiguous
    cdef double* mantissa  # of sqrt(i!), which overflows as one number
    cdef int* exponent
    # These take e(l) from the first lane's m to the others.
    cdef vec* above  # sqrt(i! / (i + lane)!)
    cdef vec* below  # (-1)^lane sqrt(i! / (i - lane)!)

    def __init__(self, int band_limit):
        cdef int size = 2 * band_limit + MARGIN
        cdef long double[::1] roots = np.sqrt(np.arange(size + LANES, dtype=np.longdouble))
        self.owner = []
        self.tabulate_ratios(size)
        self.tabulate_factorials(size, &roots[0])
        self.tabulate_lanes(size, &roots[0])

    cdef tabulate_ratios(self, int size):
        cdef long double ratio = 1
        cdef int parity, i
        for parity in range(2):
            # The zeros for i < 0 lie before the pointer.
            self.ratios[parity] = <double*>allocate(self.owner, (MARGIN + size) * sizeof(double))
            memset(self.ratios[parity], 0, MARGIN * sizeof(double))
            self.ratios[parity] += MARGIN
        for i in range(size):
            self.ratios[i & 1][i >> 1] = ratio
            ratio = 1 / ((i + 1) * ratio)

    cdef tabulate_factorials(self, int size, const long double* roots):
        cdef long double mantissa = 1
        cdef int exponent = 0
        cdef int i, shift
        self.mantissa = <double*>allocate(self.owner, size * sizeof(double))
        self.exponent = <int*>allocate(self.owner, size * sizeof(int))
        for i in range(size):
            self.mantissa[i] = mantissa
            self.exponent[i] = exponent
            mantissa = frexpl(mantissa * roots[i + 1], &shift)
            exponent += shift

    cdef tabulate_lanes(self, int size, const long double* roots):
        cdef long double rising, falling
        cdef int i, lane
        self.above = <vec*>allocate(self.owner, size * sizeof(vec))
        self.below = <vec*>allocate(self.owner, size * sizeof(vec))
        for i in range(size):
            rising = 1
            falling = 1
            for lane in range(LANES):
                lanes_of(self.above + i)[lane] = 1 / rising
                lanes_of(self.below + i)[lane] = falling
                rising *= roots[i + lane + 1]
                falling *= -roots[max(i - lane, 0)]

    cdef inline int first_exponent(self, int l, int m) noexcept nogil:
        """The binary exponent of e(l), to within one or two."""
        return 2 * self.exponent[l] - self.exponent[l + m] - self.exponent[l - m]

    cdef inline int first_level(self, int l, int m) noexcept nogil:
        """The level at which e(l) does not underflow."""
        if m > l:
            return 0
        return max(0, (-self.first_exponent(l, m) - SMALL) // LEVEL)

    cdef inline double first_value(self, int l, int m, int level) noexcept nogil:
        """e(l) at this level."""
        if m > l:
            return 0
        cdef const double* root = self.mantissa
        cdef double value = root[l] * root[l] / (root[l + m] * root[l - m])
        if (l - m) & 1:
            value = -value
        return ldexp(value, self.first_exponent(l, m) + level * LEVEL)

    cdef void start(self, Descent* descent, int first, int count, int m) noexcept nogil:
        """Starts the degrees `first + 2i`, a whole number of groups, for the orders from m."""
        cdef int level = 0
        cdef int i, l
        cdef Degree* degree
        descent.first_order = m
        descent.first_awake = count
        for i in range(LANES):
            lanes_of(&descent.two_m)[i] = 2 * (m + i)
        descent.four_m_squared = descent.two_m * descent.two_m
        for i in range(count):
            l = first + 2 * i
            if i % GROUP == 0:
                # The group's highest degree has its largest value.
                level = self.first_level(l + 2 * (GROUP - 1), m)
                descent.level[i] = level
            degree = descent.degrees + i
            degree.even = splat(0)
            degree.odd = splat(0)
            if m <= l:
                degree.even = self.above[l + m] * self.below[l - m] * self.first_value(l, m, level)

    cdef inline void factors(self, int first, int count, int k, vec* a) noexcept nogil:
        """Writes a(k) of the degrees `first + 2i`, with the lanes over i."""
        cdef const double* ratios = self.ratios[(first + k) & 1]
        cdef const vec* of_difference = <const vec*>(ratios + ((first - k) >> 1))
        cdef const vec* of_sum = <const vec*>(ratios + ((first + k) >> 1))
        cdef Py_ssize_t i
        for i in range(divide_up(count, LANES)):
            a[i] = of_difference[i] * of_sum[i]


cdef void descend_negligible(
    Descent* descent, int lowest, const double* factors, Py_ssize_t stride
) noexcept nogil:
    """Takes the groups that stay negligible through STEPS steps, and wakes the others unchanged.

    It begins at the place `lowest` in the panel. For the degree at place i, a(k) is
    `factors[step * stride + i]`, and a(k - 1) is PANEL further on.
    """
    cdef vec[GROUP] even, odd
    cdef vec four_m_squared = descent.four_m_squared
    cdef vec corner
    cdef Py_ssize_t group, first, step, i
    cdef double size, scale
    cdef Degree* degrees
    cdef const double* a
    for group in range(descent.first_awake // GROUP - 1, lowest // GROUP - 1, -1):
        first = group * GROUP
        degrees = descent.degrees + first
        for i in range(GROUP):
            even[i] = degrees[i].even
            odd[i] = degrees[i].odd
        a = factors + first
        for step in range(STEPS):
            for i in range(GROUP):
                odd[i] += even[i] * a[i]
                even[i] -= four_m_squared * a[PANEL + i] * odd[i]
            a += stride

        # While it is negligible, e grows with l, and shrinks with k and m. So the group's largest
        # value is that of its last degree, in the first lane, after the last step.
        corner = even_runs(even[GROUP - 1], odd[GROUP - 1], 1)
        size = fabs(lanes_of(&corner)[0]) + fabs(lanes_of(&corner)[1])
        if size > NEGLIGIBLE:
            descent.first_awake = first
            continue
        scale = 1
        if descent.level[first] and size > LEVEL_TOP:
            descent.level[first] -= 1
            scale = LEVEL_DOWN
        for i in range(GROUP):
            degrees[i].even = even[i] * scale
            degrees[i].odd = odd[i] * scale
