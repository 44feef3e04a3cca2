# Sums of d^l_mn(theta) over l at a few colatitudes, the *nodes*, with the lanes over them. With
# mu = |m - n|, nu = |m + n|, k = l - max(m, |n|) and R(l) = sqrt((l^2 - m^2)(l^2 - n^2)), the
# recursion in l is
#
#     change <- (l + 1) / R(l + 1) [k (k + nu) / l change - (2l + 1)(1 - cos theta) d]
#     d      <- R(l + 1) / ((k + 1)(k + 1 + nu)) d + change
#
# The second line alone is exact at the pole, so unlike the usual form this keeps its digits there.
# As in recursion.pxi, a value that could underflow is carried times 2^(LEVEL level).

cimport cython
from libc.math cimport exp2, lgammal, logl, sqrt

cdef enum:
    RUN = 16  # degrees between checks of their size; d grows by less than 2^200 in as many
    WIDTH = 4  # vectors of nodes that recur together, so that one FMA need not wait for the last


cdef struct Step:
    # The factors that take the recursion from l to l + 1.
    double of_change  # in the first line
    double of_gap  # in the first line, times (1 - cos theta) d
    double of_value  # in the second line


cdef struct NodeOrder:
    # The sums of one order m.
    Py_ssize_t m
    Py_ssize_t n
    Py_ssize_t first_degree  # max(m, |n|)
    Py_ssize_t stop_degree
    Py_ssize_t parts  # real signals
    Step* steps  # [l]
    vec* f  # the filtered a_lm in every lane, as [part, l, real or imaginary part]
    vec* sums  # at WIDTH vectors of nodes: [part, parity of l + m, real or imaginary part, vector]


@cython.final
cdef class NodeSums:
    """The sums at northern colatitudes `theta`, over the l below the length of a filter."""

    cdef const double[::1] gaps  # 1 - cos(theta)
    cdef const long double[::1] log_sines, log_cosines  # of theta / 2, to base 2

    def __init__(self, theta):
        # The padding fills up the last vectors.
        half = np.pad(np.asarray(theta, np.longdouble), (0, WIDTH * LANES), "edge") / 2
        self.gaps = (2 * np.sin(half) ** 2).astype(float)
        self.log_sines = np.log2(np.sin(half))
        self.log_cosines = np.log2(np.cos(half))

    def run(
        self, double complex[:, :] alm, const Py_ssize_t[:, ::1] orders, int n,
        const double[::1] filter, double complex[:, :, :, :] values, bint forward
    ):
        """Fills values[part, parity of l + m, order, node] from alm[part] times the filter.

        If not `forward`, it adds the adjoint to the a_lm. A row of `orders` holds an m, the index
        in `alm` that its l = 0 would have, and the start and stop of the nodes where it is wanted.
        """
        cdef Py_ssize_t size = filter.shape[0]
        cdef Py_ssize_t sum_bytes = 4 * alm.shape[0] * WIDTH * sizeof(vec)
        cdef Py_ssize_t i, part, alm_index, node, stop_node
        cdef list owner = []
        cdef NodeOrder order
        order.n = n
        order.stop_degree = size
        order.parts = alm.shape[0]
        order.steps = <Step*>allocate(owner, (size + RUN) * sizeof(Step))
        order.f = <vec*>allocate(owner, 2 * order.parts * size * sizeof(vec))
        order.sums = <vec*>allocate(owner, sum_bytes)
        with nogil:
            for i in range(orders.shape[0]):
                order.m = orders[i, 0]
                alm_index = orders[i, 1]
                node = orders[i, 2]
                stop_node = orders[i, 3]
                order.first_degree = max(order.m, distance(n, 0))
                if order.first_degree >= size:
                    continue
                set_steps(&order)
                for part in range(order.parts):
                    if forward:
                        load_filtered(&order, part, <double*>&alm[part, alm_index], &filter[0])
                    else:
                        clear_filtered(&order, part)
                while node < stop_node:
                    if forward:
                        memset(order.sums, 0, sum_bytes)
                        self.recur(&order, node, forward=True)
                        write_nodes(values, i, node, stop_node - node, order.sums)
                    else:
                        read_nodes(values, i, node, stop_node - node, order.sums)
                        self.recur(&order, node, forward=False)
                    node += WIDTH * LANES
                if not forward:
                    for part in range(order.parts):
                        add_filtered(&order, part, <double*>&alm[part, alm_index], &filter[0])

    cdef inline Py_ssize_t start(
        self, const NodeOrder* order, Py_ssize_t node, double* d, int* levels
    ) noexcept nogil:
        """Sets d at the first degree for WIDTH vectors of nodes. Returns the sum of their levels.

        There |d| is sqrt(binomial(2l, mu)) sin(theta / 2)^mu cos(theta / 2)^(2l - mu).
        """
        cdef Py_ssize_t l = order.first_degree
        cdef Py_ssize_t mu = distance(order.m, order.n)
        cdef bint is_negative = order.m > order.n and mu & 1
        cdef long double log_binomial = (
            lgammal(2 * l + 1) - lgammal(mu + 1) - lgammal(2 * l - mu + 1)
        )
        cdef long double log_root = log_binomial / (2 * logl(2))
        cdef long double log_value
        cdef Py_ssize_t total_level = 0
        cdef Py_ssize_t i
        cdef int exponent
        cdef double value
        for i in range(WIDTH * LANES):
            log_value = log_root + mu * self.log_sines[node + i]
            log_value += (2 * l - mu) * self.log_cosines[node + i]
            levels[i] = max(0, <int>(-log_value - SMALL) // LEVEL)
            exponent = <int>log_value
            value = ldexp(exp2(<double>(log_value - exponent)), exponent + levels[i] * LEVEL)
            d[i] = -value if is_negative else value
            total_level += levels[i]
        return total_level

    cdef inline void recur(
        self, const NodeOrder* order, Py_ssize_t node, bint forward
    ) noexcept nogil:
        """Goes through all degrees for WIDTH vectors of nodes, a run of them at a time."""
        cdef vec[WIDTH] d, change
        cdef vec[RUN * WIDTH] table
        cdef int[WIDTH * BLOCK] levels
        cdef Py_ssize_t total_level = self.start(order, node, lanes_of(d), levels)
        cdef Py_ssize_t l = order.first_degree
        cdef Py_ssize_t i
        for i in range(WIDTH):
            change[i] = splat(0)
        while l < order.stop_degree:
            fill_table(d, change, <const vec*>&self.gaps[node], order.steps + l, table)
            multiply_run(order, l, table, forward)
            if total_level:
                for i in range(WIDTH * LANES):
                    if levels[i] and fabs(lanes_of(d)[i]) > LEVEL_TOP:
                        lanes_of(d)[i] *= LEVEL_DOWN
                        lanes_of(change)[i] *= LEVEL_DOWN
                        levels[i] -= 1
                        total_level -= 1
            l += RUN


cdef inline Py_ssize_t distance(Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return a - b if a > b else b - a


cdef void set_steps(const NodeOrder* order) noexcept nogil:
    """Tabulates the factors of the recursion, up to the end of the last run."""
    cdef double m = order.m
    cdef double n = order.n
    cdef double nu = distance(order.m, -order.n)
    cdef double k, next_l, root
    cdef Step* steps = order.steps
    cdef Py_ssize_t l
    for l in range(order.first_degree, order.stop_degree + RUN):
        k = l - order.first_degree
        next_l = l + 1
        root = sqrt((next_l * next_l - m * m) * (next_l * next_l - n * n))
        steps[l].of_change = next_l * k * (k + nu) / (max(l, 1) * root)
        steps[l].of_gap = next_l * (2 * l + 1) / root
        steps[l].of_value = root / ((k + 1) * (k + 1 + nu))


cdef inline vec* filtered(const NodeOrder* order, Py_ssize_t part, Py_ssize_t l) noexcept nogil:
    """The real part of f at degree l. The imaginary part and the higher degrees follow it."""
    return order.f + 2 * (part * order.stop_degree + l)


cdef inline void load_filtered(
    const NodeOrder* order, Py_ssize_t part, const double* alm, const double* filter
) noexcept nogil:
    cdef vec* f = filtered(order, part, 0)
    cdef Py_ssize_t i
    for i in range(2 * order.first_degree, 2 * order.stop_degree):
        f[i] = splat(alm[i] * filter[i // 2])


cdef inline void clear_filtered(const NodeOrder* order, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t degrees = order.stop_degree - order.first_degree
    memset(filtered(order, part, order.first_degree), 0, 2 * degrees * sizeof(vec))


cdef inline void add_filtered(
    const NodeOrder* order, Py_ssize_t part, double* alm, const double* filter
) noexcept nogil:
    """The adjoint of `load_filtered`, which adds up the lanes."""
    cdef vec* f = filtered(order, part, 0)
    cdef Py_ssize_t i, lane
    cdef double total
    for i in range(2 * order.first_degree, 2 * order.stop_degree):
        total = 0
        for lane in range(LANES):
            total += lanes_of(f + i)[lane]
        alm[i] += total * filter[i // 2]


cdef inline void fill_table(
    vec* d, vec* change, const vec* gaps, const Step* steps, vec* table
) noexcept nogil:
    """Takes the recursion through a run, and writes each d to table[degree, vector]."""
    cdef vec[WIDTH] value, delta  # copies, which can stay in registers
    cdef Py_ssize_t i, j
    for i in range(WIDTH):
        value[i] = d[i]
        delta[i] = change[i]
    for j in range(RUN):
        for i in range(WIDTH):
            table[j * WIDTH + i] = value[i]
            delta[i] = delta[i] * steps[j].of_change - gaps[i] * steps[j].of_gap * value[i]
            value[i] = value[i] * steps[j].of_value + delta[i]
    for i in range(WIDTH):
        d[i] = value[i]
        change[i] = delta[i]


cdef inline void multiply_run(
    const NodeOrder* order, Py_ssize_t l, const vec* table, bint forward
) noexcept nogil:
    """Adds the run from degree l to the sums, or (not `forward`) the sums to its f."""
    cdef Py_ssize_t length = min(<Py_ssize_t>RUN, order.stop_degree - l)
    cdef Py_ssize_t part, first, parity
    for part in range(order.parts):
        for first in range(2):
            parity = (l + first + order.m) % 2
            multiply_alternate(
                table + first * WIDTH, divide_up(length - first, 2),
                filtered(order, part, l + first), order.sums + 2 * WIDTH * (2 * part + parity),
                forward
            )


cdef inline void multiply_alternate(
    const vec* table, Py_ssize_t count, vec* f, vec* sums, bint forward
) noexcept nogil:
    """Every other degree of a run. `sums` is [real or imaginary part, vector]."""
    cdef vec[2 * WIDTH] totals  # a copy, which can stay in registers
    cdef vec re, im
    cdef Py_ssize_t i, j
    for i in range(2 * WIDTH):
        totals[i] = sums[i]
    for j in range(count):
        re = f[4 * j]
        im = f[4 * j + 1]
        for i in range(WIDTH):
            if forward:
                totals[i] += table[2 * j * WIDTH + i] * re
                totals[WIDTH + i] += table[2 * j * WIDTH + i] * im
            else:
                re += table[2 * j * WIDTH + i] * totals[i]
                im += table[2 * j * WIDTH + i] * totals[WIDTH + i]
        if not forward:
            f[4 * j] = re
            f[4 * j + 1] = im
    if forward:
        for i in range(2 * WIDTH):
            sums[i] = totals[i]


cdef void write_nodes(
    double complex[:, :, :, :] values, Py_ssize_t order, Py_ssize_t node, Py_ssize_t count,
    vec* sums
) noexcept nogil:
    """Writes the sums of at most `count` nodes to the values, from `node` on."""
    cdef Py_ssize_t row, i
    cdef double* re
    cdef double* im
    cdef double* target
    for row in range(2 * values.shape[0]):
        re = lanes_of(sums + 2 * WIDTH * row)
        im = re + WIDTH * LANES
        target = <double*>&values[row // 2, row % 2, order, node]
        for i in range(min(count, WIDTH * LANES)):
            target[2 * i] = re[i]
            target[2 * i + 1] = im[i]


cdef void read_nodes(
    double complex[:, :, :, :] values, Py_ssize_t order, Py_ssize_t node, Py_ssize_t count,
    vec* sums
) noexcept nogil:
    """The reverse of `write_nodes`. The lanes from `count` on read as zero."""
    cdef Py_ssize_t row, i
    cdef double* re
    cdef double* im
    cdef double* source
    for row in range(2 * values.shape[0]):
        re = lanes_of(sums + 2 * WIDTH * row)
        im = re + WIDTH * LANES
        source = <double*>&values[row // 2, row % 2, order, node]
        for i in range(WIDTH * LANES):
            re[i] = source[2 * i] if i < count else 0
            im[i] = source[2 * i + 1] if i < count else 0
