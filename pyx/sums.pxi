# The Wigner sums. With D(l, k, m) = d^l_km(pi/2), a *source* is a signal times a filter g(l), and a
# *channel* is an order n >= 0 with a profile u(l). Each pair of them has a column of
#
#     T[k, m] = i^-m sum over l of D(l, k, m) f_lm g(l) D(l, k, n) u(l)
#
# for each parity of l + k (for n = 0 the odd one vanishes). A channel and a parity make a *term*.
# D(l, k, n) comes from the same recursion as D(l, k, m), with lanes over l, and is never stored.

cdef enum:
    SPAN = 2 * PANEL  # degrees, a panel of each parity, that stay in cache while all k pass
    CHANNELS = (TERMS + 1) >> 1


cdef struct Panel:
    # Degrees l + 2i, and the descent of each channel's order in them.
    double even[CHANNELS][PANEL]
    double odd[CHANNELS][PANEL]
    double profile[CHANNELS][PANEL]
    int level[CHANNELS][PANEL]
    int l
    int count
    int scaled  # how many have a level
    int padding[13]  # keeps the next one on a cache line


cdef class WignerSum:
    """One or two sources with a few channels, for `start <= l < stop`. Threads may share it.

    `orders[channel]` is zero in the last place only, and `profiles[channel, l]` is u. A source has
    `signals[source]` and `filters[source][weighted, l]`. Its columns begin at `rows[source][term]`.
    The sums spill into up to ten rows past `stop`, and one before the column of an odd term. Those
    must be zero in the backward direction.
    """

    cdef readonly int start, stop
    cdef Recursion recursion
    cdef const double[:, :] profiles
    cdef object filters
    cdef const double* filter_rows[2][SOURCES]
    cdef Py_ssize_t rows[TERMS][SOURCES]
    cdef int orders[CHANNELS]
    cdef int signals[SOURCES]
    cdef int terms, sources

    def __init__(
        self, Recursion recursion, int start, int stop, orders, profiles, signals, filters, rows
    ):
        cdef const double[:, ::1] values
        cdef int source, term
        self.recursion, self.start, self.stop = recursion, start, stop
        self.profiles, self.filters = profiles, filters
        self.terms, self.sources = len(orders) + sum(map(bool, orders)), len(signals)
        for source in range(self.sources):
            values, self.signals[source] = filters[source], signals[source]
            self.filter_rows[0][source], self.filter_rows[1][source] = &values[0, 0], &values[1, 0]
            for term in range(self.terms):
                self.orders[term // 2] = orders[term // 2]
                self.rows[term][source] = rows[source][term]

    def add(self, blocks, int l, alm, sums, bint weighted, bint forward):
        """Adds to sums[block, signal, row] from alm[block, signal, order, degree - l].

        If not `forward`, the adjoint. A row holds eight real parts, then eight imaginary parts.
        """
        cdef Sweep sweep = Sweep(self, blocks, l, alm, sums, weighted, forward)
        cdef int start = max(self.start, l, sweep.blocks[0] * BLOCK)
        cdef int length = min(self.stop, l + sweep.alm.shape[3]) - start, span
        cdef int spans = (length + SPAN - 1) // SPAN
        cdef int size = (length // max(spans, 1) + 2 * GROUP) // (2 * GROUP) * 2 * GROUP
        size = min(size, SPAN)
        with nogil:
            for span in range(spans):
                sweep.run(start + span * size, start + min((span + 1) * size, length))


cdef class Sweep:
    """The working memory and the loops of one call, which takes a span of l at a time."""

    cdef list owner
    cdef WignerSum job
    cdef const Py_ssize_t[:] blocks
    cdef double complex[:, :, :, :] alm
    cdef double[:, :, :, :] sums
    cdef int origin, start, stop, vectors
    cdef bint weighted, forward
    cdef Panel* panels  # of even and of odd l - start
    cdef Descent* descents  # [vector, panel]
    cdef double* w
    cdef double filters[SOURCES][SPAN]
    cdef Operands operands

    def __init__(self, WignerSum job, blocks, int l, alm, sums, bint weighted, bint forward):
        self.owner, self.job, self.weighted, self.forward = [], job, weighted, forward
        self.blocks, self.origin, self.alm, self.sums = blocks, l, alm, sums
        cdef Py_ssize_t i, source, count = self.blocks.shape[0] * BLOCK // LANES * 2
        cdef Degree* degrees = <Degree*>allocate(self.owner, count * PANEL * sizeof(Degree))
        self.panels = <Panel*>allocate(self.owner, 2 * sizeof(Panel))
        self.descents = <Descent*>allocate(self.owner, count * sizeof(Descent))
        self.w = <double*>allocate(self.owner, STEPS * STEP_SIZE * sizeof(double))
        for i in range(count):
            self.descents[i].degrees = degrees + i * PANEL
        self.operands.w, self.operands.terms, self.operands.sources = self.w, job.terms, job.sources
        for i in range(job.terms):
            for source in range(job.sources):
                self.operands.offsets[i][source] = (
                    job.signals[source] * self.sums.strides[1] // 8 + job.rows[i][source] * CELL
                )

    cdef inline int order(self, Py_ssize_t vector) noexcept nogil:
        return self.blocks[vector * LANES // BLOCK] * BLOCK + vector * LANES % BLOCK

    cdef void run(self, int start, int stop) noexcept nogil:
        cdef int p, v, chunk, most = self.blocks.shape[0] * BLOCK // LANES
        cdef Panel* panel
        self.start, self.stop, self.operands.stop, self.vectors = start, stop, stop, 0
        while self.vectors < most and self.order(self.vectors) < stop:
            self.vectors += 1
        for p in range(2):
            panel = self.panels + p
            self.start_panel(panel, start + p)
            for v in range(self.vectors):
                self.job.recursion.start(
                    self.descents + 2 * v + p, panel.l, panel.count, self.order(v)
                )
        self.set_filters()
        for v in range(self.vectors):
            self.load(v)
        for chunk in range((stop - 1) // (2 * STEPS), -1, -1):
            for p in range(2):
                self.sum_chunk(p, chunk * 2 * STEPS)
        for v in range(0 if self.forward else self.vectors):
            self.unload(v)

    cdef void start_panel(self, Panel* panel, int first) noexcept nogil:
        cdef int c, i, l, n
        memset(panel, 0, sizeof(Panel))
        panel.l = first
        panel.count = min(max(self.stop - first + 2 * GROUP - 1, 0) // (2 * GROUP) * GROUP, PANEL)
        for c in range((self.job.terms + 1) // 2):
            n = self.job.orders[c]
            for i in range(min((self.stop - first + 1) // 2, panel.count)):
                l = first + 2 * i
                panel.level[c][i] = self.job.recursion.level(l, n)
                panel.even[c][i] = self.job.recursion.edge(l, n, panel.level[c][i])
                panel.profile[c][i] = self.job.profiles[c, l]
                panel.scaled += panel.level[c][i]

    cdef void set_filters(self) noexcept nogil:
        """g of each source from the span's start. A lone term's w has a part that goes here."""
        cdef Py_ssize_t source, i
        cdef const Panel* panel
        cdef const double* g
        for source in range(self.job.sources):
            g = self.job.filter_rows[self.weighted][source] + self.start
            for i in range(self.stop - self.start):
                self.filters[source][i] = g[i]
                if self.job.terms == 1:
                    panel = self.panels + i % 2
                    self.filters[source][i] *= panel.even[0][i // 2] * panel.profile[0][i // 2]

    cdef void sum_chunk(self, int p, int lowest) noexcept nogil:
        """One panel's part in the 2 STEPS values of k from `lowest`."""
        cdef Panel* panel = self.panels + p
        cdef Operands* o = &self.operands
        cdef int v, first
        if not panel.count or panel.l + 2 * (panel.count - 1) < lowest:
            return
        o.l, o.count, o.k = panel.l, panel.count, lowest + 2 * (STEPS - 1) + (panel.l & 1)
        self.set_weights(panel, o.k)
        for v in range(self.vectors):
            o.descent = self.descents + 2 * v + p
            first = max(max(lowest, o.descent.order) - panel.l + 1, 0) // 2
            pass_negligible(o.descent, first, self.w, STEP_SIZE)
            if o.descent.awake < panel.count:
                o.sums = &self.sums[v * LANES // BLOCK, 0, 0, v * LANES % BLOCK]
                multiply(o, self.forward)

    cdef void set_weights(self, Panel* panel, int k) noexcept nogil:
        """All of each term that does not depend on m, for STEPS steps down from k."""
        cdef Py_ssize_t step, c, i, row = PANEL // LANES
        cdef double twice
        cdef vec even, odd, profile, first, second
        cdef vec* w
        for step in range(STEPS):
            w = <vec*>(self.w + step * STEP_SIZE)
            self.job.recursion.factors(panel.l, panel.count, k - 2 * step, lanes_of(w))
            self.job.recursion.factors(panel.l, panel.count, k - 2 * step - 1, lanes_of(w + row))
            for c in range((self.job.terms + 1) // 2 if self.job.terms > 1 else 0):
                twice = 2 * self.job.orders[c]
                for i in range((panel.count + LANES - 1) // LANES):
                    even, profile = (<vec*>panel.even[c])[i], (<vec*>panel.profile[c])[i]
                    first = w[i] * even
                    w[(2 + 2 * c) * row + i] = first * profile
                    if twice:
                        odd = (<vec*>panel.odd[c])[i] + first
                        second = w[row + i] * twice * odd
                        w[(3 + 2 * c) * row + i] = second * profile
                        (<vec*>panel.even[c])[i] = even - second * twice
                        (<vec*>panel.odd[c])[i] = odd
        for c in range(CHANNELS if panel.scaled else 0):
            for i in range(panel.count):
                if panel.level[c][i] and fabs(panel.even[c][i]) > LEVEL_TOP:
                    panel.even[c][i] *= LEVEL_DOWN
                    panel.odd[c][i] *= LEVEL_DOWN
                    panel.level[c][i] -= 1
                    panel.scaled -= 1

    cdef inline vec* f_of(self, Py_ssize_t v, Py_ssize_t i) noexcept nogil:
        """Of degree start + i."""
        return self.descents[2 * v + i % 2].degrees[i // 2].f

    cdef inline void locate(
        self, Py_ssize_t v, int source, double** rows, vec* phase
    ) noexcept nogil:
        """Each lane's a_lm from the span's start, and the cosine and sine of m pi / 2."""
        cdef int lane, m, signal = self.job.signals[source]
        for lane in range(LANES):
            m = self.order(v) + lane
            rows[lane] = <double*>&self.alm[
                v * LANES // BLOCK, signal, m % BLOCK, self.start - self.origin
            ]
            lanes_of(phase + (m & 1))[lane], lanes_of(phase + 1 - (m & 1))[lane] = 1 - (m & 2), 0

    cdef void load(self, Py_ssize_t v) noexcept nogil:
        """f = i^-m g a_lm, or zero where the backward sums will gather it."""
        cdef Py_ssize_t p, i, j, source, length = self.stop - self.start
        cdef double* rows[BLOCK]
        cdef vec[BLOCK] columns
        cdef vec[2] phase
        cdef vec re, im
        cdef vec* f
        cdef const double* g
        for p in range(2):
            for i in range(self.panels[p].count):
                if not self.forward or self.panels[p].l + 2 * i >= self.stop:
                    memset(self.descents[2 * v + p].degrees[i].f, 0, 4 * sizeof(vec))
        for source in range(self.job.sources if self.forward else 0):
            self.locate(v, source, rows, phase)
            g = self.filters[source]
            for i in range((2 * length + LANES - 1) // LANES):
                read_columns(rows, i * LANES, 2 * length, columns)
                for j in range(i * LANES // 2, min((i + 1) * LANES // 2, length)):
                    re, im = columns[2 * j % LANES] * g[j], columns[2 * j % LANES + 1] * g[j]
                    f = self.f_of(v, j) + 2 * source
                    f[0], f[1] = re * phase[0] + im * phase[1], im * phase[0] - re * phase[1]

    cdef void unload(self, Py_ssize_t v) noexcept nogil:
        """a_lm += i^m g f."""
        cdef Py_ssize_t i, j, source, length = self.stop - self.start
        cdef double* rows[BLOCK]
        cdef vec[BLOCK] columns
        cdef vec[2] phase
        cdef vec* f
        cdef const double* g
        for source in range(self.job.sources):
            self.locate(v, source, rows, phase)
            g = self.filters[source]
            for i in range((2 * length + LANES - 1) // LANES):
                read_columns(rows, i * LANES, 2 * length, columns)
                for j in range(i * LANES // 2, min((i + 1) * LANES // 2, length)):
                    f = self.f_of(v, j) + 2 * source
                    columns[2 * j % LANES] += (f[0] * phase[0] - f[1] * phase[1]) * g[j]
                    columns[2 * j % LANES + 1] += (f[1] * phase[0] + f[0] * phase[1]) * g[j]
                write_columns(rows, i * LANES, 2 * length, columns)
