# The Wigner d-recursion for D(l, k, m) = d^l_km(pi/2), with vector lanes over m.
#
# Let Z[i] = (i-1)!!, A[i] = Z[i] / Z[i+1] (zero for i < 0) and a_l(x) = A[l-x] A[l+x]. Writing
#
#     D(l, k, m) = sqrt(a_l(k) a_l(m)) e(l, k, m) / A[l]
#
# leaves one multiplication and one FMA in a step along either k or l:
#
#     edge     e(l, l, m)   = (-1)^(l-m) Z[l]^2 / (Z[l+m] Z[l-m])
#     descent  e(l, k-1, m) = 2 m a_l(k) e(l, k, m) - e(l, k+1, m)
#     climb    e(l+1, k, m) = p_l(m) q_l(k) e(l, k, m) - e(l-1, k, m)
#
# with p_l(m) = -(2l+1) A[l+1] m a_l(m) / (l A[l]) and q_l(k) = k a_l(k). A descent gives the first
# two planes of a span of l and a climb gives the rest, so any l can be a start.

from libc.math cimport fabs, frexpl, ldexp, sqrtl

cdef enum:
    SPAN = 64  # most degrees l in a climb
    ROOM = SPAN + 8  # in its tables, which a climb may read a little past its end
    GROUP = 4  # values of k that climb together, which hides the latency of the FMA
    LEVEL = 600  # values below 2^-LEVEL are carried scaled, and read as zero

cdef double LEVEL_DOWN = ldexp(1, -LEVEL)
cdef double NEGLIGIBLE = ldexp(1, -56)  # e is of order one where it oscillates


cdef struct Tables:
    double* ratio  # A
    double* root  # sqrt(A)
    double* step  # the factor of p that depends on l alone
    double* mantissa  # Z, which overflows as one number
    int* exponent
    double* power  # of two, from -LEVEL to LEVEL


cdef struct Lanes:
    # One vector of orders on one span of l.
    vec p[SPAN + 2]
    vec value[2]  # the descent in the span's first two planes
    vec above[2]
    vec live[2]  # 1 in the lanes that are not scaled, else 0
    vec twice_order
    int level[2][BLOCK]
    int order[BLOCK]
    int l
    int top  # the largest order
    int scaled  # how many lanes are still scaled
    int reach  # the highest group of k at which the first planes matter; -1 until it is met
    int padding[4]  # keeps the vectors of the next one aligned


cdef Tables make_tables(list owner, int band_limit) except *:
    """The O(B) tables, in extended precision so that each entry is rounded once."""
    cdef int margin = band_limit + 2 * SPAN, size = 2 * margin, i, shift
    cdef long double ratio = 1, following
    cdef long double[2] product = [1, 1]
    cdef int[2] exponent = [0, 0]
    cdef Tables t
    t.ratio = <double*>allocate(owner, (margin + size) * sizeof(double)) + margin
    t.root = <double*>allocate(owner, (margin + size) * sizeof(double)) + margin
    t.step = <double*>allocate(owner, size * sizeof(double))
    t.mantissa = <double*>allocate(owner, size * sizeof(double))
    t.exponent = <int*>allocate(owner, size * sizeof(int))
    t.power = <double*>allocate(owner, 2 * LEVEL * sizeof(double)) + <int>LEVEL
    for i in range(-LEVEL, LEVEL):
        t.power[i] = ldexp(1, i)
    for i in range(-margin, 0):
        t.ratio[i] = t.root[i] = 0
    for i in range(size):
        following = 1 / ((i + 1) * ratio)
        t.ratio[i], t.root[i] = ratio, sqrtl(ratio)
        t.step[i] = -(2 * i + 1) * following / (i * ratio) if i else 0
        t.mantissa[i], t.exponent[i] = product[i & 1], exponent[i & 1]
        product[i & 1] = frexpl(product[i & 1] * (i + 1), &shift)
        exponent[i & 1] += shift
        ratio = following
    return t


cdef inline double* lanes_of(vec* v) noexcept nogil:
    return <double*>v


cdef inline double edge(const Tables* t, int l, int m, int* exponent) noexcept nogil:
    """|e(l, l, m)| as a mantissa and a power of two."""
    exponent[0] = 2 * t.exponent[l] - t.exponent[l + m] - t.exponent[l - m]
    return t.mantissa[l] * t.mantissa[l] / (t.mantissa[l + m] * t.mantissa[l - m])


cdef void prepare(const Tables* t, Lanes* v, int l, int count) noexcept nogil:
    """Readies lanes whose orders are set for the `count` degrees from l."""
    cdef int lane, i, m
    v.l, v.top, v.scaled, v.reach = l, 0, 0, -1
    for i in range(2):
        v.value[i] = v.above[i] = v.live[i] = splat(0)
    for lane in range(LANES):
        m = v.order[lane]
        v.top = max(v.top, m)
        v.level[0][lane] = v.level[1][lane] = 0
        lanes_of(&v.twice_order)[lane] = 2 * m
        for i in range(count + 2):
            lanes_of(&v.p[i])[lane] = t.step[l + i] * m * t.ratio[l + i - m] * t.ratio[l + i + m]


cdef void start_descent(const Tables* t, Lanes* v, int plane) noexcept nogil:
    cdef int l = v.l + plane, lane, m, exponent, level
    cdef double mantissa
    for lane in range(LANES):
        m = v.order[lane]
        if m <= l:
            mantissa = edge(t, l, m, &exponent)
            level = max(0, -exponent // LEVEL)
            mantissa = ldexp(mantissa, exponent + level * LEVEL)
            lanes_of(&v.value[plane])[lane] = -mantissa if (l - m) & 1 else mantissa
            lanes_of(&v.live[plane])[lane] = level == 0
            v.level[plane][lane] = level
            v.scaled += level > 0


cdef void rescale(Lanes* v) noexcept nogil:
    cdef int plane, lane
    for plane in range(2):
        for lane in range(LANES):
            if v.level[plane][lane] and fabs(lanes_of(&v.value[plane])[lane]) > 1:
                lanes_of(&v.value[plane])[lane] *= LEVEL_DOWN
                lanes_of(&v.above[plane])[lane] *= LEVEL_DOWN
                v.level[plane][lane] -= 1
                if v.level[plane][lane] == 0:
                    lanes_of(&v.live[plane])[lane] = 1
                    v.scaled -= 1


cdef void extend_below_edge(const Tables* t, const Lanes* v, int k0, vec* e) noexcept nogil:
    """Start values for the (k, m) that do not exist until l = max(k, m), inside the span.

    Until then p q = 0, so the climb only alternates signs and arrives at the edge value without a
    branch. The values on the way are never seen, because a_l = 0 multiplies them.
    """
    cdef int row, lane, k, m, first, plane, exponent
    cdef double value
    for row in range(GROUP):
        for lane in range(LANES):
            k, m = k0 + row, v.order[lane]
            first = max(k, m)
            plane = (first - v.l) & 1
            if first <= v.l + plane:
                continue
            value = edge(t, first, min(k, m), &exponent)
            if exponent > -LEVEL:
                if (first - m + (first - v.l) // 2) & 1:
                    value = -value
                lanes_of(&e[plane * GROUP + row])[lane] = value * t.power[exponent]


cdef inline void descent_factors(const Tables* t, int l, int k0, double* a) noexcept nogil:
    """a[plane, row] for degree l + plane and k = k0 + row."""
    cdef int plane, row
    for plane in range(2):
        for row in range(GROUP):
            a[plane * GROUP + row] = t.ratio[l + plane - k0 - row] * t.ratio[l + plane + k0 + row]


cdef inline void step_down(
    const Tables* t, Lanes* v, int k0, const double* a, vec* e, bint careful
) noexcept nogil:
    cdef int plane, row
    cdef vec value, above
    for plane in range(2):
        value, above = v.value[plane], v.above[plane]
        for row in range(GROUP - 1, -1, -1):
            if careful and k0 + row == v.l + plane:
                start_descent(t, v, plane)
                value = v.value[plane]
            e[plane * GROUP + row] = value * v.live[plane] if careful else value
            value, above = v.twice_order * a[plane * GROUP + row] * value - above, value
        v.value[plane], v.above[plane] = value, above


cdef void descend_carefully(
    const Tables* t, Lanes* v, int k0, const double* a, vec* e
) noexcept nogil:
    step_down(t, v, k0, a, e, True)
    if v.scaled:
        rescale(v)
    if max(k0 + GROUP - 1, v.top) > v.l + 1:
        extend_below_edge(t, v, k0, e)


cdef inline void descend(const Tables* t, Lanes* v, int k0, const double* a, vec* e) noexcept nogil:
    """e[plane, row] for k = k0 + row. Groups must be asked for in turn, downwards from l + 1."""
    if v.scaled or max(k0 + GROUP, v.top) > v.l:
        descend_carefully(t, v, k0, a, e)
    else:
        step_down(t, v, k0, a, e, False)


cdef inline bint matters(vec* e) noexcept nogil:
    """Whether two planes of a group count. Out here e falls with k and m, so one corner tells."""
    return fabs(lanes_of(e)[0]) + fabs(lanes_of(e + GROUP)[0]) > NEGLIGIBLE


cdef inline void fill_factors(
    const Tables* t, int l, int count, int k0, double* a, double* q
) noexcept nogil:
    """a[row, i] and q[row, i] for k = k0 + row at degree l + i."""
    cdef Py_ssize_t row, i, k
    cdef const double* ratio = t.ratio + l
    cdef vec product
    for row in range(GROUP):
        k = k0 + row
        for i in range((count + 2 + LANES - 1) // LANES):
            product = (<const vec*>(ratio - k))[i] * (<const vec*>(ratio + k))[i]
            (<vec*>(a + row * ROOM))[i] = product
            (<vec*>(q + row * ROOM))[i] = product * <double>k


cdef inline void step_up(
    const vec* p, const double* q, Py_ssize_t i, const vec* current, vec* previous
) noexcept nogil:
    """From planes i - 1 and i of a group to plane i + 1, which replaces the former."""
    cdef Py_ssize_t row
    cdef vec factor = p[i]
    for row in range(GROUP):
        previous[row] = factor * q[row * ROOM + i] * current[row] - previous[row]


cdef inline void climb(const vec* p, const double* q, int count, vec* e) noexcept nogil:
    """Fills e[i, row] for 2 <= i < count, which is even, from its first two planes."""
    cdef vec[GROUP] even, odd
    cdef Py_ssize_t i, row
    for row in range(GROUP):
        even[row], odd[row] = e[row], e[GROUP + row]
    for i in range(2, count, 2):
        step_up(p, q, i - 1, odd, even)
        step_up(p, q, i, even, odd)
        for row in range(GROUP):
            e[i * GROUP + row], e[(i + 1) * GROUP + row] = even[row], odd[row]


def wigner_d(int l, int m):
    """d^j_km(pi/2) as [j - l, k], for one span of degrees j from l: the recursion on its own."""
    cdef list owner = []
    cdef Tables t = make_tables(owner, max(l + SPAN, m))
    cdef Lanes v
    cdef vec[SPAN * GROUP] e
    cdef double[ROOM * GROUP] a, q
    cdef int lane, k0, k, i, j, stop = (l + SPAN + GROUP - 1) // GROUP * GROUP
    cdef double[:, ::1] d = np.empty((SPAN, stop))
    for lane in range(LANES):
        v.order[lane] = m
    prepare(&t, &v, l, SPAN)
    for k0 in range(stop - GROUP, -1, -GROUP):
        descent_factors(&t, l, k0, a)
        descend(&t, &v, k0, a, e)
        fill_factors(&t, l, SPAN, k0, a, q)
        climb(v.p, q, SPAN, e)
        for i in range(SPAN):
            j = l + i
            for k in range(k0, k0 + GROUP):
                d[i, k] = (
                    lanes_of(&e[i * GROUP + k - k0])[LANES - 1] / t.ratio[j]
                    * t.root[j - k] * t.root[j + k] * t.root[j - m] * t.root[j + m]
                )
    return np.asarray(d)
