/* Beams formed from the outputs of Doppler filters. `beams.py` gives the formulas. */
#include "vectors.h"

enum { BLOCK = 16 }; /* bins, as in `beams.py` */

INLINE vec larger(vec a, vec b) {
    mask is_first = (mask)(a > b);
    return (vec)((is_first & (mask)a) | (~is_first & (mask)b));
}

/* Lane i is the sum of block i. */
INLINE vec block_sums(const vec *heights) {
    vec sums[LANES] = {0};
    UNROLLED for (int i = 0; i < BLOCK; i++) sums[i * LANES / BLOCK] += heights[i];
    UNROLLED for (int half = LANES / 2; half; half /= 2)
        UNROLLED for (int i = 0; i < half; i++)
            sums[i] = SHUFFLE(sums[2 * i], sums[2 * i + 1], EVENS) + SHUFFLE(sums[2 * i], sums[2 * i + 1], ODDS);
    return sums[0];
}

/* Turns the sum of each block into the factor on its bins. Both have room on either side. */
static void over_background(real *sums, real *censored, count blocks, const real *training, real limit) {
    sums[-1] = sums[blocks > 1], sums[blocks] = sums[most(blocks - 2, 0)];
    for (count at = 0; at < blocks; at += LANES) {
        vec highest = limit * larger(*(vec *)(sums + at - 1), *(vec *)(sums + at + 1));
        *(vec *)(censored + at) = -larger(-*(vec *)(sums + at), -highest);
    }
    censored[blocks] = censored[blocks + 1] = 0;
    for (count at = 0; at < blocks; at += LANES) {
        const real *own = censored + at;
        vec around = *(vec *)(own - 2) + *(vec *)(own - 1) + *(vec *)(own + 1) + *(vec *)(own + 2);
        if (blocks == 1) around = *(vec *)own;
        *(vec *)(sums + at) = load_reals(training + at, blocks - at) / (around + (real)1e-30);
    }
}

static void over_expected(vec *heights, count bins, count terms, const real *shares, const real *levels) {
    for (count at = 0; at < bins; at += LANES) {
        vec expected = broadcast((real)1e-30);
        for (count term = 0; term < terms; term++)
            expected += shares[term] * load_reals(levels + term * bins + at, bins - at);
        *heights++ /= expected;
    }
}

typedef struct {
    count terms;         /* of the expected background, or none */
    const real *shares;  /* [beam][term] */
    const real *levels;  /* [cell][term][bin] */
    const count *cells;  /* of each filter */
    const real *training; /* bins around each block; or none, to measure no background */
    const real *limit;
} Background;

KERNEL best_beam(count filters, count channels, count bins, const pair *outputs, count beams,
                 const pair *weights, const real *scale, const Background *background, real *image) {
    const Background b = *background;
    const count blocks = (bins + BLOCK - 1) / BLOCK, groups = vectors_in(blocks), length = groups * BLOCK;
    const Space space = reserve(channels * GROUP + (beams + 1) * length / 2 + groups + 6);
    if (!space.block) return NO_MEMORY;
    cvec *snapshot = space.start;
    vec *heights = (vec *)(snapshot + channels * GROUP), *best = heights + beams * length;
    vec *sums = best + length + 1, *censored = sums + groups + 2;
    for (count filter = 0; filter < filters; filter++, outputs += channels * bins, image += bins) {
        for (count at = 0; at < bins; at += GROUP * LANES) {
            vec gains[GROUP];
            EACH_OF_GROUP(v) gains[v] = load_reals(scale + at + v * LANES, bins - at - v * LANES);
            for (count c = 0; c < channels; c++)
                EACH_OF_GROUP(v) snapshot[c * GROUP + v] = load(outputs + c * bins + at + v * LANES, bins - at - v * LANES);
            for (count beam = 0; beam < beams; beam++) {
                cvec formed[GROUP];
                weighted_sums(formed, snapshot, channels, weights + beam * channels, 1);
                EACH_OF_GROUP(v) heights[beam * length + at / LANES + v] = power(formed[v]) * gains[v];
            }
        }
        for (count beam = 0; b.terms && beam < beams; beam++)
            over_expected(heights + beam * length, bins, b.terms, b.shares + beam * b.terms,
                          b.levels + b.cells[filter] * b.terms * bins);
        memset(best, 0, length * sizeof(vec));
        for (const vec *own = heights; own < best; own += length) {
            if (b.training) {
                for (count i = 0; i < groups; i++) sums[i] = block_sums(own + i * BLOCK);
                over_background((real *)sums, (real *)censored, blocks, b.training, *b.limit);
            }
            for (count v = 0; v < vectors_in(bins); v++)
                best[v] = larger(best[v], own[v] * (b.training ? ((real *)sums)[v * LANES / BLOCK] : 1));
        }
        memcpy(image, best, bins * sizeof(real));
    }
    free(space.block);
    return DONE;
}

KERNEL beams_at(count points, count cells, count channels, count bins, const pair *outputs,
                const pair *weights, const count *filters, const count *places, pair *out) {
    for (count point = 0; point < points; point++, weights += channels)
        for (count cell = 0; cell < cells; cell++) {
            const pair *own = outputs + *filters++ * channels * bins + *places++;
            pair sum = {0};
            for (count c = 0; c < channels; c++, own += bins) {
                sum.re += weights[c].re * own->re - weights[c].im * own->im;
                sum.im += weights[c].re * own->im + weights[c].im * own->re;
            }
            *out++ = sum;
        }
    return DONE;
}
