/* A vector of LANES doubles. Cython is told that it is a double, so its arithmetic vectorises. */
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
#define splat(x) ((double)(x) - (vec){0})

/* Two doubles, most often one complex number. */
typedef double pair __attribute__((vector_size(16), aligned(8)));
#define make_pair(a, b) ((pair){(a), (b)})
#define pair_low(x) ((x)[0])
#define pair_high(x) ((x)[1])
#define pair_swap(x) make_pair((x)[1], (x)[0])

/* Inner loops take their sizes as arguments, and unroll into registers only once inlined. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

#if defined(__x86_64__)
#define cpu_has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define cpu_has_avx512() (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
#else
#define cpu_has_avx2() 0
#define cpu_has_avx512() 0
#endif

/* Stops the compiler from giving a register to a value that is cheaper to read twice. */
#define read_afresh(address) __asm__("" : "+m"(*(address)))
