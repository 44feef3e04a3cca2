# The Wigner sums. With D(l, k, m) = d^l_km(pi/2), a *source* is a signal times a filter g(l), and a
# *channel* is an order n >= 0 with a profile u(l). Each pair of them has a column of
#
#     T[k, m] = i^-m sum over l of D(l, k, m) f_lm g(l) D(l, k, n) u(l)
#
# for each parity of l + k (for n = 0 the odd one vanishes). A channel and a parity make a *term*.
# D(l, k, n) comes from the same recursion as D(l, k, m), with lanes over l, and is never stored.
#
# The loops are nested for the caches. From the outside in, they run over
#
#     spans of l, each with a panel of even and one of odd degrees     Sweep.sum_degrees
#       chunks of STEPS steps in k, downwards                          Sweep.sum_span
#         the two panels, whose weights are tabulated here             Sweep.sum_chunk
#           vectors of m
#             pairs of sources, runs of a few steps, and degrees       inner_loop.pxi

cdef enum:
    SPAN = 2 * PANEL  # the most degrees in a span; they stay in the cache while all k pass
    CHANNELS = (TERMS + 1) >> 1  # the most in one descent

MOST_SOURCES = SOURCES


cdef struct Panel:
    # The degrees `first_degree + 2i`, and the descent of each channel's order n in them.
    double even[CHANNELS][PANEL]
    double odd[CHANNELS][PANEL]
    double profile[CHANNELS][PANEL]
    int level[CHANNELS][PANEL]
    int first_degree
    int count  # rounded up to whole groups
    int total_level  # zero once no value needs rescaling
    int padding[13]  # keeps the next panel on a cache line


cdef class WignerSum:
    """Up to MOST_SOURCES sources with a few channels, for `start <= l < stop`.

    The sums spill into up to ten rows past `stop`, and one before the column of an odd term. Those
    must be zero in the backward direction.

    Args:
        orders: n of each channel. Only the last may be zero.
        profiles: u, as [channel, l].
        signals: The signal of each source.
        filters: g of each source, as [0, l] without the weights of synthesis and [1, l] with them.
        rows: The first row of each column, as [source][term].
    """

    cdef int start, stop
    cdef Recursion recursion
    cdef const double[:, :] profiles
    cdef object filters  # keeps the memory of the next two alive
    cdef const double* plain_filters[SOURCES]
    cdef const double* weighted_filters[SOURCES]
    cdef Py_ssize_t rows[SOURCES][TERMS]
    cdef int orders[CHANNELS]
    cdef int signals[SOURCES]
    cdef int channels, terms, sources

    def __init__(
        self, Recursion recursion, int start, int stop, orders, profiles, signals, filters, rows
    ):
        cdef const double[:, ::1] both_filters
        cdef int channel, source, term
        self.recursion = recursion
        self.start = start
        self.stop = stop
        self.profiles = profiles
        self.filters = filters
        self.channels = len(orders)
        self.terms = count_terms(orders)
        self.sources = len(signals)
        for channel in range(self.channels):
            self.orders[channel] = orders[channel]
        for source in range(self.sources):
            self.signals[source] = signals[source]
            both_filters = filters[source]
            self.plain_filters[source] = &both_filters[0, 0]
            self.weighted_filters[source] = &both_filters[1, 0]
            for term in range(self.terms):
                self.rows[source][term] = rows[source][term]


def run_sums(list jobs, blocks, int l, alm, sums, bint weighted, bint forward):
    """Fills sums[block, signal, row] from alm[block, signal, order, degree - l].

    If not `forward`, the adjoint. Each of the `jobs` is a `WignerSum`, which threads may share. A
    row holds eight real parts, then eight imaginary parts. `blocks` ascend, and say which block
    each index of the first axis is. The rest of each array is contiguous.
    """
    cdef WignerSum job
    cdef int most_sources = 0
    for job in jobs:
        most_sources = max(most_sources, job.sources)
    cdef Sweep sweep = Sweep(most_sources, blocks, l, alm, sums, weighted, forward)
    with nogil:
        sweep.clear_output()
    for job in jobs:
        sweep.set_job(job)
        with nogil:
            sweep.sum_degrees()


cdef class Sweep:
    """The working memory and the loops of one call of `run_sums`."""

    cdef list owner
    cdef WignerSum job
    cdef const Py_ssize_t[:] blocks
    cdef double complex[:, :, :, :] alm
    cdef double[:, :, :, :] sums
    cdef int alm_start  # the l at which the last axis of `alm` begins
    cdef bint weighted, forward
    cdef Operands operands

    # These belong to the current span.
    cdef int start, stop
    cdef int vectors  # of orders m that exist in it
    cdef Panel* panels  # for even and for odd l - start
    cdef Descent* descents  # [vector, panel]
    cdef double filters[SOURCES][SPAN]
    cdef double* tables  # of the current chunk and panel: see inner_loop.pxi

    def __init__(self, int most_sources, blocks, int l, alm, sums, bint weighted, bint forward):
        self.blocks = blocks
        self.alm = alm
        self.alm_start = l
        self.sums = sums
        self.weighted = weighted
        self.forward = forward
        self.allocate_memory(most_sources)

    cdef allocate_memory(self, int most_sources):
        cdef Py_ssize_t count = 2 * (self.blocks.shape[0] * BLOCK // LANES)
        cdef Py_ssize_t f_size = divide_up(most_sources, PAIR) * PANEL * PAIR_PARTS
        cdef Py_ssize_t descent_bytes = PANEL * sizeof(Degree) + f_size * sizeof(vec)
        cdef Py_ssize_t i
        self.owner = []
        cdef char* memory = <char*>allocate(self.owner, count * descent_bytes)
        self.panels = <Panel*>allocate(self.owner, 2 * sizeof(Panel))
        self.descents = <Descent*>allocate(self.owner, count * sizeof(Descent))
        self.tables = <double*>allocate(self.owner, STEPS * STEP_SIZE * sizeof(double))
        self.operands.tables = self.tables
        self.operands.buffer = <vec*>allocate(self.owner, BUFFERED_PRODUCTS * PANEL * sizeof(vec))
        for i in range(count):
            self.descents[i].degrees = <Degree*>(memory + i * descent_bytes)
            self.descents[i].f = <vec*>(self.descents[i].degrees + PANEL)

    cdef set_job(self, WignerSum job):
        cdef Py_ssize_t signal_stride = self.sums.strides[1] // <Py_ssize_t>sizeof(double)
        cdef Py_ssize_t term, source
        self.job = job
        self.operands.terms = job.terms
        self.operands.sources = job.sources
        for source in range(job.sources):
            for term in range(job.terms):
                self.operands.offsets[source][term] = (
                    job.signals[source] * signal_stride + job.rows[source][term] * CELL
                )

    cdef void clear_output(self) noexcept nogil:
        """Zeroes the sums, or (not `forward`) the a_lm."""
        cdef Py_ssize_t signals = self.sums.shape[1]
        cdef Py_ssize_t sum_bytes = signals * self.sums.shape[2] * CELL * sizeof(double)
        cdef Py_ssize_t alm_bytes = signals * self.alm.shape[3] * CELL * sizeof(double)
        cdef Py_ssize_t block
        for block in range(self.blocks.shape[0]):
            if self.forward:
                memset(&self.sums[block, 0, 0, 0], 0, sum_bytes)
            else:
                memset(&self.alm[block, 0, 0, 0], 0, alm_bytes)

    cdef void sum_degrees(self) noexcept nogil:
        """All the degrees that the job and the a_lm have in common."""
        cdef int start = max(self.job.start, self.alm_start, self.blocks[0] * BLOCK)
        cdef int stop = min(self.job.stop, self.alm_start + self.alm.shape[3])
        if start >= stop:
            return
        # The spans are about equally long, and each of their panels has whole groups.
        cdef int spans = divide_up(stop - start, SPAN)
        cdef int groups = divide_up((stop - start) // spans + 1, 2 * GROUP)
        cdef int length = min(2 * GROUP * groups, <int>SPAN)
        cdef int span, first
        for span in range(spans):
            first = start + span * length
            self.sum_span(first, min(first + length, stop))

    cdef inline int first_order(self, Py_ssize_t vector) noexcept nogil:
        """The m in a vector's first lane."""
        return self.blocks[vector * LANES // BLOCK] * BLOCK + vector * LANES % BLOCK

    cdef void sum_span(self, int start, int stop) noexcept nogil:
        cdef int vector, chunk, parity
        self.start_span(start, stop)
        for vector in range(self.vectors):
            if self.forward:
                self.load_f(vector)
            else:
                self.clear_f(vector)
        for chunk in range((stop - 1) // CHUNK, -1, -1):
            for parity in range(2):
                self.sum_chunk(parity, chunk * CHUNK)
        if not self.forward:
            for vector in range(self.vectors):
                self.add_f_to_alm(vector)

    cdef inline void start_span(self, int start, int stop) noexcept nogil:
        cdef int all_vectors = self.blocks.shape[0] * BLOCK // LANES
        cdef int parity, vector
        cdef Panel* panel
        self.start = start
        self.stop = stop
        self.operands.stop_degree = stop
        self.vectors = 0
        while self.vectors < all_vectors and self.first_order(self.vectors) < stop:
            self.vectors += 1
        for parity in range(2):
            panel = self.panels + parity
            self.start_panel(panel, start + parity)
            for vector in range(self.vectors):
                self.job.recursion.start(
                    self.descents + 2 * vector + parity, panel.first_degree, panel.count,
                    self.first_order(vector)
                )
        self.set_filters()

    cdef void start_panel(self, Panel* panel, int first) noexcept nogil:
        """Starts the descent of each channel's order n in the degrees `first + 2i`."""
        cdef int degrees = min(divide_up(max(self.stop - first, 0), 2), <Py_ssize_t>PANEL)
        cdef int channel, i, l, n, level
        memset(panel, 0, sizeof(Panel))
        panel.first_degree = first
        panel.count = GROUP * divide_up(degrees, GROUP)
        for channel in range(self.job.channels):
            n = self.job.orders[channel]
            for i in range(degrees):
                l = first + 2 * i
                level = self.job.recursion.first_level(l, n)
                panel.level[channel][i] = level
                panel.even[channel][i] = self.job.recursion.first_value(l, n, level)
                panel.profile[channel][i] = self.job.profiles[channel, l]
                panel.total_level += level

    cdef void set_filters(self) noexcept nogil:
        """Copies each source's g for the span. A lone term's function of l is multiplied in."""
        cdef Py_ssize_t source, i
        cdef const Panel* panel
        cdef const double* g
        for source in range(self.job.sources):
            if self.weighted:
                g = self.job.weighted_filters[source] + self.start
            else:
                g = self.job.plain_filters[source] + self.start
            for i in range(self.stop - self.start):
                self.filters[source][i] = g[i]
                if self.job.terms == 1:
                    panel = self.panels + i % 2
                    self.filters[source][i] *= panel.even[0][i // 2] * panel.profile[0][i // 2]
            for i in range(self.stop - self.start, 2 * self.panels[0].count):
                self.filters[source][i] = 0

    cdef void sum_chunk(self, int parity, int lowest_k) noexcept nogil:
        """One panel's part in the CHUNK values of k from `lowest_k`."""
        cdef Panel* panel = self.panels + parity
        cdef Operands* operands = &self.operands
        cdef int last_degree = panel.first_degree + 2 * (panel.count - 1)
        cdef int vector, lowest_degree, lowest_place
        if not panel.count or last_degree < lowest_k:
            return
        operands.first_degree = panel.first_degree
        operands.count = panel.count
        operands.k = lowest_k + CHUNK - 2 + (panel.first_degree & 1)  # so that l + k is even
        self.fill_tables(panel, operands.k)
        for vector in range(self.vectors):
            operands.descent = self.descents + 2 * vector + parity
            # D vanishes unless l is at least k and m.
            lowest_degree = max(lowest_k, operands.descent.first_order)
            lowest_place = max(lowest_degree - panel.first_degree + 1, 0) // 2
            descend_negligible(operands.descent, lowest_place, self.tables, STEP_SIZE)
            if operands.descent.first_awake < panel.count:
                operands.sums = &self.sums[vector * LANES // BLOCK, 0, 0, vector * LANES % BLOCK]
                multiply(operands, self.forward)

    cdef void fill_tables(self, Panel* panel, int k) noexcept nogil:
        """Tabulates all that does not depend on m, for STEPS steps down from k."""
        cdef int first = panel.first_degree
        cdef Py_ssize_t step, channel
        cdef double* table
        for step in range(STEPS):
            table = self.tables + step * STEP_SIZE
            self.job.recursion.factors(first, panel.count, k - 2 * step, <vec*>(table + A_EVEN))
            self.job.recursion.factors(first, panel.count, k - 2 * step - 1, <vec*>(table + A_ODD))
            if self.job.terms > 1:
                for channel in range(self.job.channels):
                    step_channel(panel, channel, self.job.orders[channel], table)
        if panel.total_level:
            lower_levels(panel)

    cdef inline void find_f(self, Py_ssize_t vector, int source, vec** f) noexcept nogil:
        """Points to a source's f in each of the two panels."""
        cdef Py_ssize_t offset = source // PAIR * PANEL * PAIR_PARTS + 2 * (source % PAIR)
        f[0] = self.descents[2 * vector].f + offset
        f[1] = self.descents[2 * vector + 1].f + offset

    cdef inline void find_alm(self, Py_ssize_t vector, int source, double** rows) noexcept nogil:
        """Points to each lane's a_lm, from the start of the span."""
        cdef int signal = self.job.signals[source]
        cdef Py_ssize_t block = vector * LANES // BLOCK
        cdef int lane, order
        for lane in range(LANES):
            order = vector * LANES % BLOCK + lane
            rows[lane] = <double*>&self.alm[block, signal, order, self.start - self.alm_start]

    cdef inline void clear_f(self, Py_ssize_t vector) noexcept nogil:
        """Zeroes f, in which the backward sums gather."""
        cdef Py_ssize_t parity, pair
        cdef vec* f
        for parity in range(2):
            for pair in range(divide_up(self.job.sources, PAIR)):
                f = self.descents[2 * vector + parity].f + pair * PANEL * PAIR_PARTS
                memset(f, 0, self.panels[0].count * PAIR_PARTS * sizeof(vec))

    cdef void load_f(self, Py_ssize_t vector) noexcept nogil:
        """f = i^-m g a_lm. The a_lm have their lanes over l, so they are transposed on the way."""
        cdef Py_ssize_t doubles = 2 * (self.stop - self.start)
        cdef Py_ssize_t source, square, column, i
        cdef double* rows[BLOCK]
        cdef vec[BLOCK] columns
        cdef vec cosine, sine, re, im
        cdef vec* panel_f[2]
        cdef vec* f
        cdef const double* g
        quarter_turns(self.first_order(vector), &cosine, &sine)
        for source in range(self.job.sources):
            self.find_alm(vector, source, rows)
            self.find_f(vector, source, panel_f)
            g = self.filters[source]
            # The degrees that only fill up the last group get zeros.
            for square in range(4 * self.panels[0].count // LANES):
                read_columns(rows, square * LANES, max(doubles, square * LANES), columns)
                for column in range(LANES // 2):
                    i = square * (LANES // 2) + column
                    re = columns[2 * column] * g[i]
                    im = columns[2 * column + 1] * g[i]
                    f = panel_f[i & 1] + (i >> 1) * PAIR_PARTS
                    f[0] = re * cosine + im * sine
                    f[1] = im * cosine - re * sine

    cdef void add_f_to_alm(self, Py_ssize_t vector) noexcept nogil:
        """a_lm += i^m g f, which is the adjoint of `load_f`."""
        cdef Py_ssize_t doubles = 2 * (self.stop - self.start)
        cdef Py_ssize_t source, square, column, i
        cdef double* rows[BLOCK]
        cdef vec[BLOCK] columns
        cdef vec cosine, sine
        cdef vec* panel_f[2]
        cdef const vec* f
        cdef const double* g
        quarter_turns(self.first_order(vector), &cosine, &sine)
        for source in range(self.job.sources):
            self.find_alm(vector, source, rows)
            self.find_f(vector, source, panel_f)
            g = self.filters[source]
            for square in range(divide_up(doubles, LANES)):
                read_columns(rows, square * LANES, doubles, columns)
                for column in range(LANES // 2):
                    i = square * (LANES // 2) + column
                    f = panel_f[i & 1] + (i >> 1) * PAIR_PARTS
                    columns[2 * column] += (f[0] * cosine - f[1] * sine) * g[i]
                    columns[2 * column + 1] += (f[1] * cosine + f[0] * sine) * g[i]
                write_columns(rows, square * LANES, doubles, columns)


cdef inline void quarter_turns(int first_order, vec* cosine, vec* sine) noexcept nogil:
    """The real and imaginary parts of i^m, for the orders from `first_order`."""
    cdef int lane, m
    cdef double sign
    for lane in range(LANES):
        m = first_order + lane
        sign = -1 if m & 2 else 1
        lanes_of(cosine)[lane] = 0 if m & 1 else sign
        lanes_of(sine)[lane] = sign if m & 1 else 0


cdef inline void step_channel(
    Panel* panel, Py_ssize_t channel, int n, double* table
) noexcept nogil:
    """Takes a channel's own descent down one step, and writes the weights of its terms.

    The weight is a(k) e(k) u(l), since D(l, k, m) and D(l, k, n) each bring a factor sqrt(a(k)).
    """
    cdef const vec* a_even = <const vec*>(table + A_EVEN)
    cdef const vec* a_odd = <const vec*>(table + A_ODD)
    cdef vec* even_weights = <vec*>(table + WEIGHTS + 2 * channel * PANEL)
    cdef vec* odd_weights = <vec*>(table + WEIGHTS + (2 * channel + 1) * PANEL)
    cdef double two_n = 2 * n
    cdef vec even, odd, profile, even_term, odd_term
    cdef Py_ssize_t i
    for i in range(divide_up(panel.count, LANES)):
        even = (<vec*>panel.even[channel])[i]
        profile = (<vec*>panel.profile[channel])[i]
        even_term = a_even[i] * even
        even_weights[i] = even_term * profile
        if n:  # for n = 0, `even` never changes, and there is no odd term
            odd = (<vec*>panel.odd[channel])[i] + even_term
            odd_term = a_odd[i] * two_n * odd
            odd_weights[i] = odd_term * profile
            (<vec*>panel.even[channel])[i] = even - odd_term * two_n
            (<vec*>panel.odd[channel])[i] = odd


cdef inline void lower_levels(Panel* panel) noexcept nogil:
    """Rescales those of a panel's values that have outgrown their level."""
    cdef Py_ssize_t channel, i
    for channel in range(CHANNELS):
        for i in range(panel.count):
            if panel.level[channel][i] and fabs(panel.even[channel][i]) > LEVEL_TOP:
                panel.even[channel][i] *= LEVEL_DOWN
                panel.odd[channel][i] *= LEVEL_DOWN
                panel.level[channel][i] -= 1
                panel.total_level -= 1
