# The Wigner sums of one tile of orders m, in both directions.
#
# A channel is a real filter h(l) with an order n >= 0. It has two columns, one for each parity of
# l + k (for n = 0 the odd one vanishes):
#
#     T[column, k, m] = i^-m sum over l of D(l, k, m) f_lm D(l, k, n) h(l)
#
# The backward direction is the adjoint. D(l, k, n) comes from the same recursion as D(l, k, m),
# with lanes over channels, so nothing larger than the tile is ever stored.

from libc.string cimport memcpy, memset

cdef enum:
    CHUNK = 64  # blocks times groups of k, whose sums stay in cache while all spans pass


cdef struct Span:
    int l
    int stop
    int count  # stop - l, rounded up to even
    int columns[2]  # for each parity of l + k; channels with n > 0 come first
    int vectors  # of channels
    Py_ssize_t* offsets[2]  # where the columns start in the sums
    Lanes* channels
    vec* filters  # [vector, l]
    Lanes* orders
    vec* f  # [vector, signal, l, real or imaginary]


cdef class WignerSums:
    """The channels of one transform. Calls do not change it, so threads may share it.

    Channel c has order `orders[c]` and is nonzero for `starts[c] <= l < stops[c]`. Its columns
    begin at rows `rows[c, 0]` and `rows[c, 1]` of the sums, and are `column_length(stops[c])` long.
    Its filter is `filters[places[c] + l]`.
    """

    cdef list owner
    cdef Tables tables
    cdef const Py_ssize_t[::1] orders, starts, stops, places
    cdef const Py_ssize_t[:, ::1] rows
    cdef list ends
    cdef int end

    def __init__(self, int band_limit, orders, starts, stops, places, rows):
        self.owner = []
        self.tables = make_tables(self.owner, band_limit + BLOCK)
        self.orders, self.starts, self.stops, self.places = orders, starts, stops, places
        self.rows = rows
        self.ends = sorted(set(stops.tolist()))
        self.end = max(self.ends)

    def forward(self, filters, blocks, int l, alm, sums):
        """Overwrites sums[block, signal, row] from alm[block, signal, order, degree - l].

        A row holds eight real parts, then eight imaginary parts.
        """
        cdef Tile tile = Tile(self, filters, blocks, l, alm, sums)
        with nogil:
            tile.run(True)

    def backward(self, filters, blocks, int l, alm, sums):
        """Overwrites alm from sums: the adjoint of `forward`."""
        cdef Tile tile = Tile(self, filters, blocks, l, alm, sums)
        with nogil:
            tile.run(False)

    cdef list cut(self, int l, int stop):
        """Edges of spans. None crosses the end of a channel, where its columns end too."""
        cdef list edges = [l]
        cdef int end, pieces, piece
        for end in [*self.ends, stop]:
            end = min(end, stop)
            if end > l:
                pieces = (end - l + SPAN - 1) // SPAN
                for piece in range(1, pieces):
                    edges.append(l + 2 * ((end - l + 1) // 2 * piece // pieces))
                edges.append(end)
                l = end
        return edges

    cdef inline bint overlaps(self, Py_ssize_t channel, const Span* span) noexcept nogil:
        return self.starts[channel] < span.stop and self.stops[channel] > span.l


cdef class Tile:
    """The working memory and the loops of one call."""

    cdef list owner
    cdef WignerSums bank
    cdef const Tables* tables
    cdef const double[::1] filters
    cdef const Py_ssize_t[:] blocks
    cdef double complex[:, :, :, :] alm
    cdef double[:, :, :, :] sums
    cdef Span* spans  # and one more, empty, whose planes tell the last how far its k reach
    cdef Py_ssize_t count, vectors, signals
    cdef vec* e
    cdef vec* channel_planes
    cdef double* w
    cdef double[ROOM * GROUP] a, q

    def __init__(self, WignerSums bank, filters, blocks, int l, alm, sums):
        self.owner, self.bank, self.tables = [], bank, &bank.tables
        self.filters, self.blocks, self.alm, self.sums = filters, blocks, alm, sums
        self.vectors, self.signals = self.blocks.shape[0] * BLOCK // LANES, self.alm.shape[1]
        cdef list edges = bank.cut(l, l + self.alm.shape[3])
        cdef Py_ssize_t i, c, n = len(edges), widest = 0, f_size
        cdef Span* span
        self.count = n - 1
        self.spans = <Span*>allocate(self.owner, n * sizeof(Span))
        for i in range(n):
            span = &self.spans[i]
            span.l, span.stop = edges[i], edges[min(i + 1, self.count)]
            span.count = (span.stop - span.l + 1) // 2 * 2
            span.columns[0] = span.columns[1] = 0
            for c in range(bank.orders.shape[0] if span.count else 0):
                span.columns[0] += bank.overlaps(c, span)
                span.columns[1] += bank.overlaps(c, span) and bank.orders[c] > 0
            span.vectors = (span.columns[0] + LANES - 1) // LANES
            widest = max(widest, span.vectors)

        f_size = self.vectors * self.signals * 2 * SPAN
        cdef Py_ssize_t vectors = n * (widest + self.vectors)
        cdef Lanes* lanes = <Lanes*>allocate(self.owner, vectors * sizeof(Lanes))
        cdef vec* tables = <vec*>allocate(self.owner, n * (widest * SPAN + f_size) * sizeof(vec))
        cdef Py_ssize_t* offsets = <Py_ssize_t*>allocate(self.owner, 2 * n * widest * sizeof(vec))
        for i in range(n):
            span = &self.spans[i]
            span.channels = lanes + i * (widest + self.vectors)
            span.orders = span.channels + widest
            span.filters = tables + i * (widest * SPAN + f_size)
            span.f = span.filters + widest * SPAN
            span.offsets[0] = offsets + 2 * i * widest * LANES
            span.offsets[1] = span.offsets[0] + widest * LANES
        self.e = <vec*>allocate(self.owner, (ROOM + 2 * widest) * GROUP * sizeof(vec))
        self.channel_planes = self.e + ROOM * GROUP
        self.w = <double*>allocate(self.owner, (widest * LANES // QUAD + 1) * QUAD_SIZE * 8)

    cdef void run(self, bint forward) noexcept nogil:
        cdef Py_ssize_t i
        cdef int chunk, group, top
        cdef int groups = min(8, max(2, CHUNK // (self.blocks.shape[0] * self.signals)))
        for i in range(self.count + 1):
            self.set_channels(&self.spans[i])
            self.set_orders(&self.spans[i])
            if forward:
                self.move_alm(&self.spans[i], True)
            else:
                memset(self.spans[i].f, 0, self.vectors * self.signals * 2 * SPAN * sizeof(vec))

        for chunk in range((self.bank.end // GROUP + 1) // groups, -1, -1):
            if forward:
                self.clear(chunk * groups * GROUP, (chunk + 1) * groups * GROUP)
            for i in range(self.count, -1, -1):
                top = max(self.spans[i].stop - 1, self.spans[i].l + 1) // GROUP
                for group in range(min(top, (chunk + 1) * groups - 1), chunk * groups - 1, -1):
                    self.sum_group(&self.spans[i], group * GROUP, forward)

        if not forward:
            for i in range(self.count):
                self.move_alm(&self.spans[i], False)

    cdef void clear(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Zeroes the sums for these k, just before they are needed in the cache."""
        cdef Py_ssize_t block, signal, c, parity, length, row
        for c in range(self.bank.orders.shape[0]):
            length = min(stop, (self.bank.stops[c] + 2 * GROUP - 1) // GROUP * GROUP) - start
            for parity in range(1 + (self.bank.orders[c] > 0) if length > 0 else 0):
                row = self.bank.rows[c, parity] + start
                for block in range(self.sums.shape[0] if row < self.sums.shape[2] else 0):
                    for signal in range(self.signals):
                        memset(&self.sums[block, signal, row, 0], 0, length * CELL * sizeof(double))

    cdef void set_channels(self, Span* span) noexcept nogil:
        """Lanes over the span's channels, and their filters with every factor that is free of k."""
        cdef const Tables* t = self.tables
        cdef Py_ssize_t c, slot, l, n, v
        cdef int[2] taken = [span.columns[1], 0]
        if not span.vectors:
            return
        memset(span.filters, 0, span.vectors * SPAN * sizeof(vec))
        memset(span.channels[span.vectors - 1].order, 0, BLOCK * sizeof(int))
        for c in range(self.bank.orders.shape[0]):
            if not self.bank.overlaps(c, span):
                continue
            n = self.bank.orders[c]
            slot = taken[n > 0]
            taken[n > 0] += 1
            span.channels[slot // LANES].order[slot % LANES] = n
            span.offsets[0][slot] = self.bank.rows[c, 0] * CELL
            span.offsets[1][slot] = self.bank.rows[c, 1] * CELL
            for l in range(max(span.l, self.bank.starts[c]), span.stop):
                lanes_of(&span.filters[slot // LANES * SPAN + l - span.l])[slot % LANES] = (
                    self.filters[self.bank.places[c] + l] * t.root[l - n] * t.root[l + n]
                    / (t.ratio[l] * t.ratio[l])
                )
        for v in range(span.vectors):
            prepare(t, &span.channels[v], span.l, span.count)

    cdef void set_orders(self, Span* span) noexcept nogil:
        cdef Py_ssize_t v, lane
        for v in range(self.vectors):
            for lane in range(LANES):
                span.orders[v].order[lane] = (
                    self.blocks[v * LANES // BLOCK] * BLOCK + v * LANES % BLOCK + lane
                )
            prepare(self.tables, &span.orders[v], span.l, span.count)

    cdef void move_alm(self, Span* span, bint forward) noexcept nogil:
        """Copies a_lm into the lanes, times i^-m sqrt(a_l(m)), or does the adjoint."""
        cdef const double* root = self.tables.root + span.l
        cdef Py_ssize_t slot, signal, i, m, real, length = span.stop - span.l
        cdef double real_sign, imag_sign, scale
        cdef double* alm
        cdef double* f
        for slot in range(self.vectors * LANES if length else 0):
            m = span.orders[slot // LANES].order[slot % LANES]
            real = m & 1  # the part of a_lm that the phase turns into the real part
            real_sign, imag_sign = 1 - (m & 2), 1 - ((m + 1) & 2)
            for signal in range(self.signals):
                alm = <double*>&self.alm[slot // BLOCK, signal, slot % BLOCK, span.l - self.spans.l]
                f = lanes_of(span.f + (slot // LANES * self.signals + signal) * 2 * SPAN)
                f += slot % LANES
                for i in range(length):
                    scale = root[i - m] * root[i + m]
                    if forward:
                        f[2 * i * LANES] = real_sign * scale * alm[2 * i + real]
                        f[(2 * i + 1) * LANES] = imag_sign * scale * alm[2 * i + 1 - real]
                    else:
                        alm[2 * i + real] = real_sign * scale * f[2 * i * LANES]
                        alm[2 * i + 1 - real] = imag_sign * scale * f[(2 * i + 1) * LANES]

    cdef void set_weights(self, const Span* span, int k0) noexcept nogil:
        """w: all of a term that does not depend on m."""
        cdef Py_ssize_t v, i, row, count = span.count
        cdef vec[GROUP] even, odd
        cdef const double* a = self.a
        cdef const vec* p
        cdef const vec* h
        cdef double* w
        fill_factors(self.tables, span.l, span.count, k0, self.a, self.q)
        for v in range(span.vectors):
            p, h = span.channels[v].p, span.filters + v * SPAN
            w = self.w + v * LANES // QUAD * QUAD_SIZE + v * LANES % QUAD
            for row in range(GROUP):
                even[row] = self.channel_planes[2 * v * GROUP + row]
                odd[row] = self.channel_planes[(2 * v + 1) * GROUP + row]
            for i in range(0, count, 2):
                store_weights(w, i, even, h[i], a)
                store_weights(w, i + 1, odd, h[i + 1], a)
                step_up(p, self.q, i + 1, odd, even)
                step_up(p, self.q, i + 2, even, odd)

    cdef void sum_group(self, Span* span, int k0, bint forward) noexcept nogil:
        """Every term of one span of l and one group of k."""
        cdef Py_ssize_t v
        cdef bint weights_set = False
        cdef double[2 * GROUP] a
        cdef vec[2 * GROUP] planes
        cdef Lanes* lanes
        descent_factors(self.tables, span.l, k0, a)
        for v in range(span.vectors):
            descend(self.tables, &span.channels[v], k0, a, self.channel_planes + v * 2 * GROUP)
        for v in range(self.vectors):
            lanes = &span.orders[v]
            if lanes.order[0] >= span.stop:
                break
            # Out where e is negligible it grows with l, so the next span's planes bound this span.
            if span.vectors and k0 < span.stop and k0 <= span[1].orders[v].reach:
                if not weights_set:
                    self.set_weights(span, k0)
                    weights_set = True
                descend(self.tables, lanes, k0, a, self.e)
                if lanes.reach < 0 and matters(self.e):
                    lanes.reach = k0
                self.sum_vector(span, v, k0, forward)
            else:
                descend(self.tables, lanes, k0, a, planes)
                if lanes.reach < 0 and matters(planes):
                    lanes.reach = k0

    cdef inline void sum_vector(
        self, Span* span, Py_ssize_t v, int k0, bint forward
    ) noexcept nogil:
        cdef Py_ssize_t signal
        cdef int parity, lead = span.columns[1] > 0
        cdef Operands o
        o.e, o.p, o.q, o.w = self.e, span.orders[v].p, self.q, self.w
        o.first, o.count = 0, span.stop - span.l
        cdef bint fringe = span.orders[v].reach < 0
        cdef bint fused = span.columns[lead] <= 2 and self.signals == 1 and not fringe
        self.fetch_ahead(span, v, k0)
        if not fused:
            climb(o.p, o.q, span.count, o.e)
        while fringe and o.first + 4 < o.count and not matters(o.e + (o.first + 4) * GROUP):
            o.first += 4
        for signal in range(self.signals):
            o.f = span.f + (v * self.signals + signal) * 2 * SPAN
            o.sums = &self.sums[v * LANES // BLOCK, signal, k0, v * LANES % BLOCK]
            for parity in range(lead, -1, -1):
                o.offsets = span.offsets[parity]
                if fused and parity == lead:
                    sum_climbing(&o, span.l + parity, span.columns[parity], lead, forward)
                else:
                    sum_stored(&o, span.l + parity, span.columns[parity], forward)

    cdef inline void fetch_ahead(self, const Span* span, Py_ssize_t v, int k0) noexcept nogil:
        """The next block's sums are too scattered for the CPU to foresee."""
        cdef const double* sums
        cdef const double* cell
        cdef Py_ssize_t parity, c, line
        if v + BLOCK // LANES >= self.vectors:
            return
        sums = &self.sums[v * LANES // BLOCK + 1, 0, k0, 0]
        for parity in range(2):
            if parity * LANES % BLOCK == v * LANES % BLOCK:
                for c in range(span.columns[parity]):
                    cell = sums + span.offsets[parity][c]
                    for line in range(2 * GROUP):
                        prefetch(cell + line * BLOCK)
