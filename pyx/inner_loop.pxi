# The inner loop of the Wigner sums. It uses these words of sums.pxi and recursion.pxi:
#
#     source  a signal times a filter, f           panel  up to 64 degrees l of one parity
#     term    an order n, and a parity of l + k    step   one turn of the recursion; k falls by two
#     e       what the recursion computes          run    steps whose sums fit the registers at once
#     CELL    the doubles of BLOCK complex orders  awake  a degree whose e is above rounding
#
# For a panel of l, a vector of m and a run of steps in k,
#
#     forward   T[term, source, k] += sum over l of e w[term] f[source]
#     backward  f[source]          += sum over k and terms of e w[term] T[term, source, k]
#
# where e descends as it goes, and the *weight* w is all of a term that does not depend on m. Even
# terms take e's `even`, and odd terms its `odd`. While the panel's degrees pass, T stays in
# registers, and fills all those that the products e w leave. Every size is a constant once inlined.
#
# The registers hold the T of a *pair* of sources. For one pair the loop is *fused*: each product is
# used as soon as it is made. For more, the products of a few runs of steps go to a buffer in the
# first cache, and each pair reads them from there. So the sources share the cost of the descent.
#
# A lone term has n = 0, whose w is a(k) times a function of l. That function goes into f, and the
# product e a(k) is then the one that the descent needs anyway.

cdef enum:
    TERMS = 5  # the most in one descent
    SOURCES = 16  # likewise
    PAIR = 2  # sources whose sums are in registers at once
    PAIR_PARTS = 2 * PAIR  # their real and imaginary parts
    BUFFERED_PRODUCTS = 12  # of each degree; with more, the buffer would leave the first cache
    CHUNK = 2 * STEPS  # values of k in STEPS steps
    MOST_STEPS = 6  # whose sums are in registers at once
    MOST_REGISTERS = 32  # of any instruction set

    # Each step has a table, whose rows run over the panel. They are a(k), a(k - 1), and then the
    # weight of each term. These are the offsets of the rows, and the size of the table, in doubles.
    A_EVEN = 0
    A_ODD = PANEL
    WEIGHTS = 2 * PANEL
    STEP_SIZE = WEIGHTS + TERMS * PANEL


cdef struct Operands:
    Descent* descent
    const double* tables  # of STEPS steps
    double* sums  # of this vector of m
    vec* buffer  # of products, as [run, degree, step, term]
    Py_ssize_t offsets[SOURCES][TERMS]  # of each column from `sums`
    int first_degree  # of the panel
    int count  # of the panel's degrees, which is rounded up to whole groups
    int k  # of `even` in the first step
    int stop_degree  # degrees from here on only fill up the last group
    int terms
    int sources


cdef inline int most_products(int sources) noexcept nogil:
    """How many products e w fit the registers, each with a complex sum for each source."""
    return (REGISTERS - 1) // (2 * min(sources, <int>PAIR) + 1)


cdef inline int if_usable(int steps, int most) noexcept nogil:
    return steps if steps <= min(most, <int>MOST_STEPS) and STEPS % steps == 0 else 0


cdef inline int steps_at_once(int terms, int sources) noexcept nogil:
    """The most steps whose products fit the registers, among the divisors of STEPS, or else zero.

    It has no loop, because the compiler must know the answer before it unrolls the others.
    """
    cdef int most = most_products(sources) // terms
    return max(
        if_usable(1, most), if_usable(2, most), if_usable(3, most), if_usable(4, most),
        if_usable(5, most), if_usable(6, most)
    )


cdef int count_terms(orders) except -1:
    """A channel has two terms, or one if its order is zero."""
    return sum([2 if order > 0 else 1 for order in orders])


def descents(orders, int sources):
    """Cuts channels, whose orders fall, into slices whose terms fit the registers together."""
    cdef int most_terms = min(most_products(sources), <int>TERMS)
    slices = []
    start = 0
    for last in range(len(orders)):
        if count_terms(orders[start:last + 1]) > most_terms:
            slices.append(slice(start, last))
            start = last
    if len(orders):
        slices.append(slice(start, len(orders)))
    return slices


def operations(orders, int sources):
    """The multiplications and FMAs of the inner loop for each k, over all the descents."""
    terms = count_terms(orders)
    descending = 3 * len(descents(orders, sources))
    products = 0 if terms == 1 else terms
    summing = 2 * terms * sources
    return (descending + products + summing) / 2.0  # a step covers two values of k


cdef inline void move_sums(
    const Operands* operands, Py_ssize_t first_source, Py_ssize_t k, vec* totals, int terms,
    int sources, int steps, bint add
) noexcept nogil:
    """Adds totals[step, term, source, real or imaginary part] to the sums, or reads it from them.

    An odd term lies one k lower, and gets back the factor 2m that `odd` lacks.
    """
    cdef Py_ssize_t step, term, source, part
    cdef vec two_m = operands.descent.two_m
    cdef double* sums = operands.sums + k * CELL
    cdef double* cell
    cdef vec* stored
    for step in range(steps):
        for term in range(terms):
            for source in range(sources):
                cell = sums + operands.offsets[first_source + source][term]
                cell -= (2 * step + (term & 1)) * CELL
                for part in range(2):
                    stored = <vec*>(cell + part * BLOCK)
                    prefetch(cell + part * BLOCK - 2 * steps * CELL)  # for the next run
                    if operands.sources > PAIR:
                        # The sums of many sources come from beyond the second cache.
                        prefetch(cell + part * BLOCK - CHUNK * CELL)
                    if add:
                        stored[0] += totals[0] * two_m if term & 1 else totals[0]
                    else:
                        totals[0] = stored[0] * two_m if term & 1 else stored[0]
                    totals += 1


cdef inline void descend_degree(
    Degree* degree, const vec* four_m_squared, const double* table, vec* products, int terms,
    int steps
) noexcept nogil:
    """Takes one degree down some steps, and writes e w to products[step, term]."""
    cdef vec even = degree.even
    cdef vec odd = degree.odd
    cdef vec next_even, e
    cdef Py_ssize_t step, term
    for step in range(steps):
        if terms == 1:
            products[step] = unfused(even * table[A_EVEN])
            odd += products[step]
        else:
            odd += even * table[A_EVEN]
        next_even = even - four_m_squared[0] * table[A_ODD] * odd
        if step == steps - 1:
            # Storing them here frees their registers for the last products.
            degree.even = next_even
            degree.odd = odd
        if terms > 1:
            for term in range(terms):
                e = odd if term & 1 else even
                products[step * terms + term] = e * table[WEIGHTS + term * PANEL]
        even = next_even
        table += STEP_SIZE


cdef inline void multiply_degree(
    const vec* products, vec* f, vec* totals, int count, int sources, bint forward
) noexcept nogil:
    """One degree's `count` products: it adds to the totals, or (not `forward`) to its f."""
    cdef Py_ssize_t parts = 2 * sources
    cdef Py_ssize_t part, i
    cdef vec value
    for part in range(parts):
        value = in_register(f[part])
        for i in range(count):
            if forward:
                totals[i * parts + part] += products[i] * value
            else:
                value += products[i] * totals[i * parts + part]
        if not forward:
            f[part] = value


cdef inline Py_ssize_t first_place(const Operands* operands, int run, int steps) noexcept nogil:
    """The place in the panel of the first degree that has a part in a run of steps."""
    cdef Py_ssize_t lowest_k = operands.k - 2 * (steps * (run + 1) - 1)
    if lowest_k >= operands.stop_degree:
        return operands.count  # every degree starts further down
    return max(operands.descent.first_awake, (lowest_k - operands.first_degree) // 2)


cdef inline void multiply_panel(
    const Operands* operands, int run, int pair, const vec* buffer, int terms, int sources,
    int steps, bint fused, bint forward
) noexcept nogil:
    """Passes over the panel once, with the sums of one pair and one run of steps in registers."""
    cdef vec[MOST_REGISTERS] totals
    cdef vec[TERMS * MOST_STEPS] products
    cdef Py_ssize_t first = first_place(operands, run, steps)
    cdef Py_ssize_t count = operands.count
    cdef Py_ssize_t k = operands.k - 2 * steps * run
    cdef Py_ssize_t i, j
    cdef Degree* degrees = operands.descent.degrees
    cdef vec* f = operands.descent.f + pair * PANEL * PAIR_PARTS
    cdef const vec* four_m_squared = &operands.descent.four_m_squared
    cdef const double* table = operands.tables + steps * run * STEP_SIZE
    if first >= count:
        return
    if forward:
        for i in range(steps * terms * 2 * sources):
            totals[i] = splat(0)
    else:
        move_sums(operands, PAIR * pair, k, totals, terms, sources, steps, add=False)
    for i in range(first, count):
        if fused:
            descend_degree(degrees + i, four_m_squared, table + i, products, terms, steps)
        else:
            for j in range(steps * terms):
                products[j] = in_register(buffer[i * steps * terms + j])
        multiply_degree(products, f + i * PAIR_PARTS, totals, steps * terms, sources, forward)
    if forward:
        move_sums(operands, PAIR * pair, k, totals, terms, sources, steps, add=True)


cdef inline void multiply_fused(
    const Operands* operands, int terms, int sources, bint forward
) noexcept nogil:
    """STEPS steps for one or two sources, in runs of as many steps as fit the registers."""
    cdef int steps = steps_at_once(terms, sources)
    cdef int run
    if forward and terms == 1 and sources == PAIR and REGISTERS == 16:
        steps = 2  # With 3, the descent pushes two totals out of the registers.
    if steps == 0:
        return  # `descents` never asks for so many terms on this instruction set
    for run in range(STEPS // steps):
        multiply_panel(operands, run, 0, NULL, terms, sources, steps, fused=True, forward=forward)


cdef inline void fill_buffer(
    const Operands* operands, int run, vec* buffer, int terms, int steps
) noexcept nogil:
    """Takes the panel through one run of steps, and writes its products."""
    cdef Degree* degrees = operands.descent.degrees
    cdef vec four_m_squared = operands.descent.four_m_squared
    cdef const double* table = operands.tables + steps * run * STEP_SIZE
    cdef Py_ssize_t i
    for i in range(first_place(operands, run, steps), operands.count):
        descend_degree(
            degrees + i, &four_m_squared, table + i, buffer + i * steps * terms, terms, steps
        )


cdef inline void multiply_buffered(
    const Operands* operands, int terms, bint forward
) noexcept nogil:
    """STEPS steps for any number of sources. A pair's f stays in the cache for several runs."""
    cdef int steps = steps_at_once(terms, PAIR)
    cdef int runs = BUFFERED_PRODUCTS // most_products(PAIR)  # that the buffer holds
    cdef Py_ssize_t run_size = PANEL * steps * terms
    cdef int filling, pair, i, run
    cdef vec* buffer
    if steps == 0:
        return  # as in `multiply_fused`
    # `steps * runs` must divide STEPS. It does with 16 and 32 registers, and the tests run both.
    for filling in range(STEPS // (steps * runs)):
        for i in range(runs):
            fill_buffer(operands, filling * runs + i, operands.buffer + i * run_size, terms, steps)
        for pair in range(divide_up(operands.sources, PAIR)):
            for i in range(runs):
                run = filling * runs + i
                buffer = operands.buffer + i * run_size
                if PAIR * (pair + 1) <= operands.sources:
                    multiply_panel(
                        operands, run, pair, buffer, terms, PAIR, steps, fused=False,
                        forward=forward
                    )
                else:
                    multiply_panel(
                        operands, run, pair, buffer, terms, 1, steps, fused=False, forward=forward
                    )


cdef inline void multiply_sources(const Operands* operands, int terms, bint forward) noexcept nogil:
    if operands.sources == 1:
        multiply_fused(operands, terms, 1, forward)
    elif operands.sources == PAIR:
        multiply_fused(operands, terms, PAIR, forward)
    else:
        multiply_buffered(operands, terms, forward)


cdef inline void multiply_terms(const Operands* operands, bint forward) noexcept nogil:
    if operands.terms == 1:
        multiply_sources(operands, 1, forward)
    elif operands.terms == 2:
        multiply_sources(operands, 2, forward)
    elif operands.terms == 3:
        multiply_sources(operands, 3, forward)
    elif operands.terms == 4:
        multiply_sources(operands, 4, forward)
    else:
        multiply_sources(operands, 5, forward)


cdef void multiply(const Operands* operands, bint forward) noexcept nogil:
    """Descends and sums the degrees that are awake, for STEPS steps."""
    if forward:
        multiply_terms(operands, forward=True)
    else:
        multiply_terms(operands, forward=False)
