/* Vectors of real and complex numbers, in the extension that GCC and Clang share.
 *
 * The build defines REAL as float or double, WHOLE as an integer of that size, and LANES as how
 * many of them fill a register.
 */
#pragma once

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define KERNEL __declspec(dllexport) int
#else
#define KERNEL __attribute__((visibility("default"))) int
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

enum { DONE, NO_MEMORY }; /* what a kernel returns */
enum { GROUP = 4 };       /* vectors that are summed side by side, to keep the multipliers busy */
#define EACH_OF_GROUP(v) UNROLLED for (int v = 0; v < GROUP; v++)

typedef int64_t count;
typedef REAL real;
typedef struct { real re, im; } pair; /* a complex number as NumPy stores it */
typedef real vec __attribute__((vector_size(LANES * sizeof(real)), aligned(sizeof(real)), may_alias));
typedef WHOLE mask __attribute__((vector_size(sizeof(vec))));
typedef struct { vec re, im; } cvec;

#if LANES == 2
#define EACH_LANE(f) f(0), f(1)
#elif LANES == 4
#define EACH_LANE(f) f(0), f(1), f(2), f(3)
#elif LANES == 8
#define EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#else
#define EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), \
                     f(8), f(9), f(10), f(11), f(12), f(13), f(14), f(15)
#endif

/* Lane i of a shuffle is lane f(i) of its two arguments, laid end to end. */
#ifdef __clang__
#define SHUFFLE(a, b, f) __builtin_shufflevector(a, b, EACH_LANE(f))
#else
#define SHUFFLE(a, b, f) __builtin_shuffle(a, b, (mask){EACH_LANE(f)})
#endif
#define EVENS(i) (2 * i)
#define ODDS(i) (2 * i + 1)
#define ZIP_LOW(i) (i / 2 + i % 2 * LANES)
#define ZIP_HIGH(i) (LANES / 2 + ZIP_LOW(i))
#define NEIGHBOUR(i) (i ^ 1)

INLINE count least(count a, count b) { return a < b ? a : b; }
INLINE count most(count a, count b) { return a > b ? a : b; }
INLINE count vectors_in(count values) { return (values + LANES - 1) / LANES; }

INLINE cvec plus(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec minus(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec conjugate(cvec a) { return (cvec){a.re, -a.im}; }
INLINE cvec times_minus_j(cvec a) { return (cvec){a.im, -a.re}; }
INLINE cvec scaled(cvec a, vec b) { return (cvec){a.re * b, a.im * b}; }
INLINE vec power(cvec a) { return a.re * a.re + a.im * a.im; }
INLINE vec broadcast(real a) { return a - (vec){0}; }
INLINE cvec spread(pair a) { return (cvec){broadcast(a.re), broadcast(a.im)}; }

INLINE cvec times(cvec a, cvec b) {
    return (cvec){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

INLINE cvec plus_product(cvec sum, cvec a, cvec b) {
    return (cvec){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

/* sums[v] = Σ weights[i · step] · terms[i · GROUP + v] */
INLINE void weighted_sums(cvec *sums, const cvec *terms, count length, const pair *weights, count step) {
    EACH_OF_GROUP(v) sums[v] = times(terms[v], spread(*weights));
    for (count i = 1; i < length; i++)
        EACH_OF_GROUP(v) sums[v] = plus_product(sums[v], terms[i * GROUP + v], spread(weights[i * step]));
}

/* Loads and stores touch only the values that are `left`. Lanes beyond those are loaded as zeros. */

static __attribute__((noinline, unused)) vec load_few(const real *from, count left) {
    vec some = {0};
    memcpy(&some, from, most(left, 0) * sizeof(real));
    return some;
}

static __attribute__((noinline, unused)) void store_few(real *to, vec values, count left) {
    memcpy(to, &values, most(left, 0) * sizeof(real));
}

INLINE vec load_reals(const real *from, count left) {
    return __builtin_expect(left >= LANES, 1) ? *(const vec *)from : load_few(from, left);
}

INLINE void store_reals(real *to, vec values, count left) {
    if (__builtin_expect(left >= LANES, 1)) *(vec *)to = values;
    else store_few(to, values, left);
}

INLINE cvec load(const pair *from, count left) {
    const real *parts = (const real *)from;
    vec a = load_reals(parts, 2 * left), b = load_reals(parts + LANES, 2 * left - LANES);
    return (cvec){SHUFFLE(a, b, EVENS), SHUFFLE(a, b, ODDS)};
}

INLINE void store(pair *to, cvec values, count left) {
    store_reals((real *)to, SHUFFLE(values.re, values.im, ZIP_LOW), 2 * left);
    store_reals((real *)to + LANES, SHUFFLE(values.re, values.im, ZIP_HIGH), 2 * left - LANES);
}

/* Zeros that begin on a cache line. Free the `block`. */
typedef struct { void *block; cvec *start; } Space;

INLINE Space reserve(count vectors) {
    void *block = calloc(vectors * sizeof(cvec) + 64, 1);
    return (Space){block, (cvec *)(((uintptr_t)block + 63) & ~(uintptr_t)63)};
}
