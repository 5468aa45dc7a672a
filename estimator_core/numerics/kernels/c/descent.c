/* The vector work of a step of conjugate gradients. `descent.py` gives the formulas. */
#include "vectors.h"

enum { RUN = 64 * LANES }; /* single precision holds no longer sum */

INLINE double total(vec sums) {
    double sum = 0;
    for (int i = 0; i < LANES; i++) sum += sums[i];
    return sum;
}

/* `length` counts real numbers. `energy` is the last step's, and becomes this one's. */
KERNEL conjugated(count length, const real *left, real *search, const real *direction, double *energy) {
    const double before = *energy;
    *energy = 0;
    for (count start = 0; start < length; start += RUN) {
        vec sums = {0};
        for (count at = start; at < least(start + RUN, length); at += LANES)
            sums += load_reals(left + at, length - at) * load_reals(search + at, length - at);
        *energy += total(sums);
    }
    const real share = direction ? (real)(*energy / before) : 0;
    for (count at = 0; direction && at < length; at += LANES)
        store_reals(search + at, load_reals(search + at, length - at) + share * load_reals(direction + at, length - at),
                    length - at);
    return DONE;
}

/* `energy` becomes the step's length. */
KERNEL advanced(count length, const pair *search, const pair *image, const real *precision, pair *cells,
                pair *left, double *energy) {
    double bend = 0;
    for (count start = 0; start < length; start += RUN) {
        vec sums = {0};
        for (count at = start; at < least(start + RUN, length); at += LANES) {
            cvec along = load(search + at, length - at), seen = load(image + at, length - at);
            sums += along.re * seen.re + along.im * seen.im + power(along) * load_reals(precision + at, length - at);
        }
        bend += total(sums);
    }
    *energy /= bend;
    const vec step = broadcast((real)*energy);
    for (count at = 0; at < length; at += LANES) {
        const count rest = length - at;
        cvec along = load(search + at, rest);
        cvec seen = plus(load(image + at, rest), scaled(along, load_reals(precision + at, rest)));
        store(cells + at, plus(load(cells + at, rest), scaled(along, step)), rest);
        store(left + at, minus(load(left + at, rest), scaled(seen, step)), rest);
    }
    return DONE;
}
