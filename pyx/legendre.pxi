# Legendre polynomials in extended precision, from which a Newton step refines the rings of a
# Gauss-Legendre grid.


def legendre_pair(int degree, const long double[::1] gaps):
    """P_l in one row and P_l - P_(l-1) in another, at 1 - cos(theta) = `gaps`.

    The recursion carries that difference, so it keeps its digits near the pole.
    """
    result = np.empty((2, gaps.shape[0]), np.longdouble)
    cdef long double[:, ::1] pair = result
    cdef const long double[::1] inverse = 1 / np.arange(1, degree + 1, dtype=np.longdouble)
    cdef long double value, change, gap
    cdef Py_ssize_t i, l
    for i in range(gaps.shape[0]):
        gap = gaps[i]
        value = 1
        change = 0
        for l in range(degree):
            change = (1 - inverse[l]) * change - (2 - inverse[l]) * gap * value
            value += change
        pair[0, i] = value
        pair[1, i] = change
    return result
