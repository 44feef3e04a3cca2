# Sums of d^l_mn(theta) over l at a few colatitudes, with lanes over them. With mu = |m - n|,
# nu = |m + n|, k = l - max(m, |n|) and R(l) = sqrt((l^2 - m^2)(l^2 - n^2)), the recursion is
#
#     change <- (l + 1) / R(l + 1) [k (k + nu) / l change - (2l + 1)(1 - cos theta) d]
#     d      <- R(l + 1) / ((k + 1)(k + 1 + nu)) d + change
#
# The second line alone is exact at the pole, so unlike the usual form this keeps its digits there.

cimport cython
from libc.math cimport exp2, lgammal, logl, sqrt

cdef enum:
    RUN = 16  # degrees between checks of their size; d grows by less than 2^200 in as many
    WIDTH = 4  # vectors of nodes that recur together


@cython.final
cdef class NodeSums:
    """For northern colatitudes `theta`, and l below the length of a filter."""

    cdef const double[::1] gaps
    cdef const long double[::1] sines, cosines  # log2 of those of theta / 2

    def __init__(self, theta):
        half = np.pad(np.asarray(theta, np.longdouble), (0, WIDTH * LANES), "edge") / 2
        self.gaps = (2 * np.sin(half) ** 2).astype(float)
        self.sines, self.cosines = np.log2(np.sin(half)), np.log2(np.cos(half))

    def run(
        self, double complex[:, :] alm, const Py_ssize_t[:, ::1] orders, int n,
        const double[::1] filter, double complex[:, :, :, :] values, bint forward
    ):
        """values[part, parity of l + m, order, node] from alm[part] times the filter.

        If not `forward`, it adds the adjoint to the a_lm. An order is its m, the index in `alm`
        that its l = 0 would have, and the first and the end of the nodes at which it is wanted.
        """
        cdef Py_ssize_t i, l, part, lane, node, m, lowest, parts = alm.shape[0]
        cdef Py_ssize_t size = filter.shape[0], stop
        cdef list owner = []
        cdef double* steps = <double*>allocate(owner, 3 * (size + RUN) * sizeof(double))
        cdef vec* f = <vec*>allocate(owner, 2 * parts * size * sizeof(vec))
        cdef vec* held = <vec*>allocate(owner, 4 * parts * WIDTH * sizeof(vec))
        cdef double* coefficients
        cdef double total
        with nogil:
            for i in range(orders.shape[0]):
                m, node, stop = orders[i, 0], orders[i, 2], orders[i, 3]
                lowest = max(m, <Py_ssize_t>(n if n > 0 else -n))
                set_steps(steps, lowest, size, m + n if m + n > 0 else -m - n, m, n)
                for part in range(parts):
                    coefficients = <double*>&alm[part, orders[i, 1]]
                    for l in range(2 * lowest, 2 * size):
                        f[2 * part * size + l] = splat(coefficients[l] * filter[l // 2] * forward)
                while node < stop and lowest < size:
                    if forward:
                        memset(held, 0, 4 * parts * WIDTH * sizeof(vec))
                        self.recur(node, m, n, lowest, size, steps, f, held, parts, True)
                        move_nodes(values, i, node, stop - node, held, True)
                    else:
                        move_nodes(values, i, node, stop - node, held, False)
                        self.recur(node, m, n, lowest, size, steps, f, held, parts, False)
                    node += WIDTH * LANES
                for part in range(0 if forward else parts):
                    coefficients = <double*>&alm[part, orders[i, 1]]
                    for l in range(2 * lowest, 2 * size):
                        total = 0
                        for lane in range(LANES):
                            total += lanes_of(f + 2 * part * size + l)[lane]
                        coefficients[l] += total * filter[l // 2]

    cdef inline void recur(
        self, Py_ssize_t node, Py_ssize_t m, Py_ssize_t n, Py_ssize_t l, Py_ssize_t size,
        const double* steps, vec* f, vec* held, Py_ssize_t parts, bint forward
    ) noexcept nogil:
        cdef vec[WIDTH] d, change
        cdef vec[RUN * WIDTH] table
        cdef int[WIDTH * BLOCK] levels
        cdef int whole
        cdef double value
        cdef Py_ssize_t i, part, scaled = 0, mu = m - n if m > n else n - m
        cdef long double power, root = lgammal(2 * l + 1) - lgammal(mu + 1)
        root = (root - lgammal(2 * l - mu + 1)) / (2 * logl(2))
        for i in range(WIDTH * LANES):
            # As in the descent, a value that could underflow is carried times 2^(LEVEL level).
            power = root + mu * self.sines[node + i] + (2 * l - mu) * self.cosines[node + i]
            levels[i] = max(0, <int>(-power - SMALL) // LEVEL)
            whole = <int>power
            value = ldexp(exp2(<double>(power - whole)), whole + levels[i] * LEVEL)
            lanes_of(d)[i], lanes_of(change)[i] = -value if m > n and mu & 1 else value, 0
            scaled += levels[i]
        while l < size:
            fill_table(d, change, <const vec*>&self.gaps[node], steps + 3 * l, table)
            for part in range(parts):
                for i in range(2):
                    multiply_table(
                        table + i * WIDTH, (min(<Py_ssize_t>RUN, size - l) + 1 - i) // 2,
                        f + 2 * (part * size + l + i),
                        held + 2 * WIDTH * (2 * part + (l + i + m) % 2), forward
                    )
            for i in range(WIDTH * LANES if scaled else 0):
                if levels[i] and fabs(lanes_of(d)[i]) > LEVEL_TOP:
                    lanes_of(d)[i] *= LEVEL_DOWN
                    lanes_of(change)[i] *= LEVEL_DOWN
                    levels[i] -= 1
                    scaled -= 1
            l += RUN


cdef void set_steps(
    double* steps, Py_ssize_t lowest, Py_ssize_t size, double nu, double m, double n
) noexcept nogil:
    """The three factors of each step, up to the end of the last run."""
    cdef Py_ssize_t l
    cdef double k, root, up
    for l in range(lowest, size + RUN):
        k, up = l - lowest, l + 1
        root = sqrt((up * up - m * m) * (up * up - n * n))
        steps[3 * l] = up * k * (k + nu) / (max(l, 1) * root)
        steps[3 * l + 1] = up * (2 * l + 1) / root
        steps[3 * l + 2] = root / ((k + 1) * (k + 1 + nu))


cdef inline void fill_table(
    vec* d, vec* change, const vec* gaps, const double* step, vec* table
) noexcept nogil:
    cdef vec[WIDTH] value, last
    cdef Py_ssize_t i, j
    for i in range(WIDTH):
        value[i], last[i] = d[i], change[i]
    for j in range(RUN):
        for i in range(WIDTH):
            table[j * WIDTH + i] = value[i]
            last[i] = last[i] * step[3 * j] - gaps[i] * step[3 * j + 1] * value[i]
            value[i] = value[i] * step[3 * j + 2] + last[i]
    for i in range(WIDTH):
        d[i], change[i] = value[i], last[i]


cdef inline void multiply_table(
    const vec* table, Py_ssize_t count, vec* f, vec* held, bint forward
) noexcept nogil:
    """Every other degree of a run. `held` is [real or imaginary part, vector]."""
    cdef vec[2 * WIDTH] sums
    cdef vec re, im
    cdef Py_ssize_t i, j
    for i in range(2 * WIDTH):
        sums[i] = held[i]
    for j in range(count):
        re, im = f[4 * j], f[4 * j + 1]
        for i in range(WIDTH):
            if forward:
                sums[i] += table[2 * j * WIDTH + i] * re
                sums[WIDTH + i] += table[2 * j * WIDTH + i] * im
            else:
                re += table[2 * j * WIDTH + i] * sums[i]
                im += table[2 * j * WIDTH + i] * sums[WIDTH + i]
        if not forward:
            f[4 * j], f[4 * j + 1] = re, im
    for i in range(2 * WIDTH if forward else 0):
        held[i] = sums[i]


cdef void move_nodes(
    double complex[:, :, :, :] values, Py_ssize_t order, Py_ssize_t node, Py_ssize_t count,
    vec* held, bint store
) noexcept nogil:
    """Lanes from `count` on read as zero."""
    cdef Py_ssize_t row, i
    cdef double* lanes
    cdef double* cells
    for row in range(2 * values.shape[0]):
        lanes = lanes_of(held + 2 * WIDTH * row)
        cells = <double*>&values[row // 2, row % 2, order, node]
        for i in range(WIDTH * LANES):
            if store and i < count:
                cells[2 * i], cells[2 * i + 1] = lanes[i], lanes[WIDTH * LANES + i]
            elif not store:
                lanes[i] = cells[2 * i] if i < count else 0
                lanes[WIDTH * LANES + i] = cells[2 * i + 1] if i < count else 0


def legendre_pair(int degree, const long double[::1] gaps):
    """P_l and P_l - P_(l-1) at 1 - cos(theta) = `gaps`, in extended precision."""
    result = np.empty((2, gaps.shape[0]), np.longdouble)
    cdef long double[:, ::1] pair = result
    cdef const long double[::1] inverse = 1 / np.arange(1, degree + 1, dtype=np.longdouble)
    cdef long double value, change, gap
    cdef Py_ssize_t i, l
    for i in range(gaps.shape[0]):
        value, change, gap = 1, 0, gaps[i]
        for l in range(degree):
            change = (1 - inverse[l]) * change - (2 - inverse[l]) * gap * value
            value += change
        pair[0, i], pair[1, i] = value, change
    return result
