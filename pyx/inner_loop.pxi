# The inner loop of the Wigner sums. For a panel of l, a vector of m and a few steps in k,
#
#     forward   T[term, source, k] += sum over l of e w[term] f[source]
#     backward  f[source]          += sum over k and terms of e w[term] T[term, source, k]
#
# where e descends as it goes. Even terms take its `even` and odd terms its `odd`. T stays in
# registers, and fills all that the products e w leave. Every size is a constant once inlined.
#
# A lone term has n = 0, whose w is a(k) times a function of l. That function goes into f, and the
# product e a(k) is then the one that the descent needs anyway.

cdef enum:
    TERMS = 5
    SOURCES = 2
    MOST_STEPS = 6
    STEP_SIZE = (2 + TERMS) * PANEL  # doubles of one step: a(k), a(k - 1), and each term's w


cdef struct Operands:
    Descent* descent
    const double* w  # [step, row, l]
    double* sums  # of this vector of m
    Py_ssize_t offsets[TERMS][SOURCES]  # of each column from `sums`
    int l  # the panel's first
    int count
    int k  # of `even` in the first step
    int stop  # of the degrees that are wanted
    int terms
    int sources


cdef inline int room(int sources) noexcept nogil:
    """How many products e w fit the registers, each with its sums."""
    return (REGISTERS - 1) // (2 * sources + 1)


cdef inline int if_usable(int steps, int most) noexcept nogil:
    return steps if steps <= min(most, <int>MOST_STEPS) and STEPS % steps == 0 else 0


cdef inline int steps_at_once(int terms, int sources) noexcept nogil:
    """The most steps whose products fit the registers, among the divisors of STEPS.

    It has no loop, because the compiler must know the answer before it unrolls the others.
    """
    cdef int most = room(sources) // terms
    return max(
        if_usable(1, most), if_usable(2, most), if_usable(3, most), if_usable(4, most),
        if_usable(5, most), if_usable(6, most)
    )


def descents(orders, int sources):
    """Cuts channels, whose orders fall, into slices whose terms fit the registers together.

    A channel has two terms, or one if its order is zero.
    """
    slices, start, terms = [], 0, 0
    for i, order in enumerate(orders):
        terms += 1 + (order > 0)
        if terms > min(room(sources), <int>TERMS):
            slices.append(slice(start, i))
            start, terms = i, 1 + (order > 0)
    return [*slices, slice(start, len(orders))] if terms else []


def operations(orders, int sources):
    """The multiplications and FMAs of `multiply_degree` for each k, over all the descents."""
    terms = sum([1 + (order > 0) for order in orders])
    products = terms - (terms == 1)
    return (3 * len(descents(orders, sources)) + products) / 2 + terms * sources


cdef inline void move_sums(
    const Operands* o, Py_ssize_t k, vec* t, int terms, int sources, int steps, bint add
) noexcept nogil:
    """Adds t[step, term, source, part] to the sums, or reads it. Odd terms get their 2m back."""
    cdef Py_ssize_t step, term, source, part
    cdef vec twice = o.descent.twice
    cdef double* cell
    cdef vec* value
    for step in range(steps):
        for term in range(terms):
            for source in range(sources):
                cell = o.sums + o.offsets[term][source] + (k - 2 * step - (term & 1)) * CELL
                for part in range(2):
                    value = <vec*>(cell + part * BLOCK)
                    prefetch(cell + part * BLOCK - 2 * steps * CELL)
                    if add:
                        value[0] += t[0] * twice if term & 1 else t[0]
                    else:
                        t[0] = value[0] * twice if term & 1 else value[0]
                    t += 1


cdef inline void multiply_degree(
    Degree* degree, const vec* square, const double* w, vec* t, int terms, int sources, int steps,
    bint forward
) noexcept nogil:
    cdef vec[TERMS * MOST_STEPS] products
    cdef vec even = degree.even, odd = degree.odd, following, f
    cdef Py_ssize_t step, term, part, i
    for step in range(steps):
        if terms == 1:
            products[step] = unfused(even * w[0])
            odd += products[step]
        else:
            odd += even * w[0]
        following = even - square[0] * w[PANEL] * odd
        if step == steps - 1:
            degree.even, degree.odd = following, odd
        for term in range(terms if terms > 1 else 0):
            products[step * terms + term] = (odd if term & 1 else even) * w[(2 + term) * PANEL]
        even, w = following, w + STEP_SIZE
    for part in range(2 * sources):
        f = degree.f[part]
        for i in range(steps * terms):
            if forward:
                t[2 * sources * i + part] += products[i] * f
            else:
                f += products[i] * t[2 * sources * i + part]
        if not forward:
            degree.f[part] = f


cdef inline void multiply_sized(
    const Operands* o, int terms, int sources, bint forward
) noexcept nogil:
    cdef int steps = steps_at_once(terms, sources)
    cdef vec[32] t  # no more than there are registers
    cdef Py_ssize_t run, i, k, lowest, count = o.count
    cdef Degree* degrees = o.descent.degrees
    cdef const vec* square = &o.descent.square
    cdef const double* w
    for run in range(STEPS // steps if steps else 0):
        k, w = o.k - 2 * steps * run, o.w + steps * run * STEP_SIZE
        lowest = k - 2 * (steps - 1)
        if lowest >= min(o.stop, o.l + 2 * count):
            continue
        if forward:
            for i in range(steps * terms * 2 * sources):
                t[i] = splat(0)
        else:
            move_sums(o, k, t, terms, sources, steps, False)
        for i in range(max(o.descent.awake, (lowest - o.l) // 2), count):
            multiply_degree(degrees + i, square, w + i, t, terms, sources, steps, forward)
        if forward:
            move_sums(o, k, t, terms, sources, steps, True)


cdef inline void multiply_terms(const Operands* o, int sources, bint forward) noexcept nogil:
    if o.terms == 1:
        multiply_sized(o, 1, sources, forward)
    elif o.terms == 2:
        multiply_sized(o, 2, sources, forward)
    elif o.terms == 3:
        multiply_sized(o, 3, sources, forward)
    elif o.terms == 4:
        multiply_sized(o, 4, sources, forward)
    else:
        multiply_sized(o, 5, sources, forward)


cdef void multiply(const Operands* o, bint forward) noexcept nogil:
    """STEPS steps of the degrees that are awake."""
    if o.sources == 2 and forward:
        multiply_terms(o, 2, True)
    elif o.sources == 2:
        multiply_terms(o, 2, False)
    elif forward:
        multiply_terms(o, 1, True)
    else:
        multiply_terms(o, 1, False)
