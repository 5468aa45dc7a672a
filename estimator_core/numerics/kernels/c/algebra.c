/* Products and sums on the calling thread. `algebra.py` gives the formulas. */
#include "vectors.h"

/* A tile of the product, whose sums fill half of the registers. */
enum { TILE_ROWS = 4, TILE_WIDTH = sizeof(vec) == 64 ? 2 : 1 };

/* Widths count real numbers. Sums by the real and by the imaginary factors meet only at the end. */
INLINE void product_tile(int rows, count inner, count width, count left, const pair *factors,
                         const real *wide, real *out) {
    vec by_real[TILE_ROWS][TILE_WIDTH] = {0}, by_imaginary[TILE_ROWS][TILE_WIDTH] = {0};
    for (count k = 0; k < inner; k++, wide += width)
        UNROLLED for (int v = 0; v < TILE_WIDTH; v++) {
            __builtin_prefetch(wide + (2 * TILE_WIDTH + v) * LANES);
            vec some = load_reals(wide + v * LANES, left - v * LANES);
            UNROLLED for (int i = 0; i < rows; i++) {
                by_real[i][v] += some * factors[i * inner + k].re;
                by_imaginary[i][v] += some * factors[i * inner + k].im;
            }
        }
#define SIGN(i) (i % 2 ? 1 : -1)
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int v = 0; v < TILE_WIDTH; v++) {
            vec swapped = SHUFFLE(by_imaginary[i][v], by_imaginary[i][v], NEIGHBOUR);
            store_reals(out + i * width + v * LANES, by_real[i][v] + swapped * (vec){EACH_LANE(SIGN)},
                        left - v * LANES);
        }
}

KERNEL product(count rows, count inner, count columns, const pair *factors, const real *wide, real *out) {
    /* A panel of the wide matrix is 32 kB, and stays in the first cache for all the rows. */
    const count width = 2 * columns, step = TILE_WIDTH * LANES;
    const count panel = most(32768 / (most(inner, 1) * step * sizeof(real)), 1) * step;
    for (count start = 0; start < width; start += panel)
        for (count i = 0; i < rows; i += rows - i < TILE_ROWS ? 1 : TILE_ROWS)
            for (count at = start; at < least(start + panel, width); at += step) {
                const pair *own = factors + i * inner;
                real *to = out + i * width + at;
                if (rows - i < TILE_ROWS) product_tile(1, inner, width, width - at, own, wide + at, to);
                else if (width - at < step) product_tile(TILE_ROWS, inner, width, width - at, own, wide + at, to);
                else product_tile(TILE_ROWS, inner, width, step, own, wide + at, to);
            }
    return DONE;
}

KERNEL smoothed(count rows, count length, const real *values, count width, const real *taps, real *out) {
    const Space space = reserve(vectors_in(length + width) + GROUP);
    if (!space.block) return NO_MEMORY;
    real *padded = (real *)space.start;
    const count early = width / 2;
    for (count row = 0; row < rows; row++, values += length, out += length) {
        memcpy(padded + early, values, length * sizeof(real));
        /* Each end is a mirror, which also shows the other if the row is shorter than the taps. */
        for (count i = 0; i < early; i++) {
            padded[early - 1 - i] = padded[early + i];
            padded[early + length + i] = padded[early + length - 1 - i];
        }
        for (count at = 0; at < length; at += GROUP * LANES) {
            vec sums[GROUP] = {0};
            for (count i = 0; i < width; i++)
                EACH_OF_GROUP(v) sums[v] += *(vec *)(padded + at + v * LANES + i) * taps[i];
            EACH_OF_GROUP(v) store_reals(out + at + v * LANES, sums[v], length - at - v * LANES);
        }
    }
    free(space.block);
    return DONE;
}
