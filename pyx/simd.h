/* A vector of LANES doubles. Cython is told that it is a double, so its arithmetic vectorises. */
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));

/* x in every lane. Subtracting zero, unlike adding it, keeps the sign of -0 and costs nothing. */
#define splat(x) ((double)(x) - (vec){0})

/* How many vector registers there are. The inner loops size themselves to fill them. */
#if LANES == 8 || defined(__aarch64__)
#define REGISTERS 32
#else
#define REGISTERS 16
#endif

/* The list f(0, n), f(1, n), ... with an entry for each lane. */
#if LANES == 2
#define EACH_LANE(f, n) f(0, n), f(1, n)
#elif LANES == 4
#define EACH_LANE(f, n) f(0, n), f(1, n), f(2, n), f(3, n)
#else
#define EACH_LANE(f, n) f(0, n), f(1, n), f(2, n), f(3, n), f(4, n), f(5, n), f(6, n), f(7, n)
#endif

/* Picks lanes by index: those of a count from 0, and those of b from LANES. */
#ifdef __clang__
#define shuffle __builtin_shufflevector
#else
typedef long long lane_indices __attribute__((vector_size(8 * LANES)));
#define shuffle(a, b, ...) __builtin_shuffle(a, b, (lane_indices){__VA_ARGS__})
#endif

/* With a and b cut into runs of n lanes, even_runs is (a's run 0, b's run 0, a's run 2, ...), and
   odd_runs is (a's run 1, b's run 1, a's run 3, ...). The modulus only keeps the indices valid
   where n >= LANES, in branches that are never taken. */
#define EVEN_RUN(i, n) (((i) & (n) ? LANES + (i) - (n) : (i)) % (2 * LANES))
#define ODD_RUN(i, n) (((i) & (n) ? LANES + (i) : (i) + (n)) % (2 * LANES))
#define even_runs(a, b, n) shuffle(a, b, EACH_LANE(EVEN_RUN, n))
#define odd_runs(a, b, n) shuffle(a, b, EACH_LANE(ODD_RUN, n))

/* Inner loops take their sizes as arguments, and unroll into registers only once inlined. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

/* Makes the compiler load a value once, where it would read it again for each FMA. */
#if defined(__AVX2__)
#define in_register(x) ({ vec v_ = (x); __asm__("" : "+v"(v_)); v_; })
#else
#define in_register(x) (x)
#endif

/* Keeps a product out of an FMA. Most AVX2 processors then add it on a unit of their own. */
#if LANES == 4
#define unfused(x) in_register(x)
#else
#define unfused(x) (x)
#endif

#if defined(__x86_64__)
#define cpu_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define cpu_has_avx512() (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
#else
#define cpu_has_avx2() 0
#define cpu_has_avx512() 0
#endif
