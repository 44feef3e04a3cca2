# The Wigner sums of one tile of orders m, in both directions.
#
# A channel is a real filter h(l) with an order n >= 0. It has two columns, one for each parity of
# l + k (for n = 0 the odd one vanishes):
#
#     T[column, k, m] = i^-m sum over l of D(l, k, m) f_lm D(l, k, n) h(l)
#
# The backward direction is the adjoint. D(l, k, n) comes from the same recursion as D(l, k, m),
# with lanes over channels, so nothing larger than the tile is ever stored.

from libc.string cimport memset

cdef enum:
    CHUNK = 8  # groups of k whose sums stay in cache while every span passes over them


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
    begin at rows `rows[c, 0]` and `rows[c, 1]` of the sums, and are `stops[c]` long, rounded up to
    a multiple of four. Its filter is `filters[places[c] + l]`.
    """

    cdef list owner
    cdef Tables tables
    cdef const Py_ssize_t[::1] orders, starts, stops, places
    cdef const Py_ssize_t[:, ::1] rows
    cdef list ends

    def __init__(self, int band_limit, orders, starts, stops, places, rows):
        self.owner = []
        self.tables = make_tables(self.owner, band_limit + BLOCK)
        self.orders, self.starts, self.stops, self.places = orders, starts, stops, places
        self.rows = rows
        self.ends = sorted(set(stops.tolist()))

    def forward(self, filters, blocks, int l, alm, double[:, :, :, :] sums):
        """Overwrites sums[block, signal, row] from alm[block, signal, order, degree - l].

        A row holds eight real parts, then eight imaginary parts.
        """
        cdef Py_ssize_t i
        cdef Tile tile = Tile(self, filters, blocks, l, alm, sums)
        with nogil:
            for i in range(sums.shape[0]):
                memset(&sums[i, 0, 0, 0], 0, sums.shape[1] * sums.shape[2] * CELL * sizeof(double))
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
    cdef vec* w
    cdef vec* channel_planes
    cdef double[SPAN * GROUP] a, q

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
        cdef Lanes* lanes = <Lanes*>allocate(self.owner, n * (widest + self.vectors) * sizeof(Lanes))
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
        self.e = <vec*>allocate(self.owner, ((widest + 1) * SPAN + 2 * widest) * GROUP * sizeof(vec))
        self.w = self.e + SPAN * GROUP
        self.channel_planes = self.w + widest * SPAN * GROUP

    cdef void run(self, bint forward) noexcept nogil:
        cdef Py_ssize_t i
        cdef int chunk, group, top
        for i in range(self.count + 1):
            self.set_channels(&self.spans[i])
            self.set_orders(&self.spans[i])
            if forward:
                self.move_alm(&self.spans[i], True)
            else:
                memset(self.spans[i].f, 0, self.vectors * self.signals * 2 * SPAN * sizeof(vec))

        for chunk in range((self.spans[self.count].l + 1) // GROUP // CHUNK, -1, -1):
            for i in range(self.count, -1, -1):
                top = max(self.spans[i].stop - 1, self.spans[i].l + 1) // GROUP
                for group in range(min(top, (chunk + 1) * CHUNK - 1), chunk * CHUNK - 1, -1):
                    self.sum_group(&self.spans[i], group * GROUP, forward)

        if not forward:
            for i in range(self.count):
                self.move_alm(&self.spans[i], False)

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
        """w[l, row, channel]: all of a term that does not depend on m."""
        cdef Py_ssize_t v, i, row, vectors = span.vectors
        cdef vec* e = self.e
        cdef vec* w = self.w
        cdef vec h
        fill_factors(self.tables, span.l, span.count, k0, self.a, self.q)
        for v in range(vectors):
            for i in range(2 * GROUP):
                e[i] = self.channel_planes[v * 2 * GROUP + i]
            climb(span.channels[v].p, self.q, span.count, e)
            for i in range(span.count):
                h = span.filters[v * SPAN + i]
                for row in range(GROUP):
                    w[(i * GROUP + row) * vectors + v] = (
                        e[i * GROUP + row] * h * self.a[row * SPAN + i]
                    )

    cdef void sum_group(self, Span* span, int k0, bint forward) noexcept nogil:
        """Every term of one span of l and one group of k."""
        cdef Py_ssize_t v, signal
        cdef int parity
        cdef bint weights_set = False
        cdef vec[2 * GROUP] planes
        cdef Lanes* lanes
        cdef Operands o
        o.e, o.w, o.width = self.e, <double*>self.w, span.vectors * LANES
        o.count = span.stop - span.l

        for v in range(span.vectors):
            descend(self.tables, &span.channels[v], k0, self.channel_planes + v * 2 * GROUP)
        for v in range(self.vectors):
            lanes = &span.orders[v]
            if lanes.order[0] >= span.stop:
                break
            descend(self.tables, lanes, k0, planes)
            if lanes.reach < 0 and matters(planes):
                lanes.reach = k0
            # Out where e is negligible it grows with l, so the next span's planes bound this span.
            if not span.vectors or k0 >= span.stop or k0 > span[1].orders[v].reach:
                continue

            if not weights_set:
                self.set_weights(span, k0)
                weights_set = True
            for parity in range(2 * GROUP):
                self.e[parity] = planes[parity]
            climb(lanes.p, self.q, span.count, self.e)
            o.first = 0
            while lanes.reach < 0 and o.first + 4 < o.count:
                if matters(self.e + (o.first + 4) * GROUP):
                    break
                o.first += 4

            for signal in range(self.signals):
                o.f = span.f + (v * self.signals + signal) * 2 * SPAN
                o.sums = &self.sums[v * LANES // BLOCK, signal, k0, v * LANES % BLOCK]
                for parity in range(2):
                    o.offsets = span.offsets[parity]
                    if forward:
                        multiply_forward(&o, span.l + parity, span.columns[parity])
                    else:
                        multiply_backward(&o, span.l + parity, span.columns[parity])
