/* Forward discrete Fourier transforms of any size. An inverse is conj(FFT(conj(x))) / size.
 *
 * `plans.py` makes the tables.
 */
#pragma once

#include "vectors.h"

/* One transform in each lane, so that no butterfly needs a shuffle. */
typedef struct LanePlan {
    count size, padded;           /* `padded` is the size that the stages transform */
    const count *radices;         /* whose product is `padded`, and then a zero */
    const pair *roots;            /* exp(-2πj·k / padded) */
    const pair *chirp, *response; /* Bluestein's, where `padded` is not `size` */
} LanePlan;

/* One long row as a matrix: down its columns, then along its rows (Bailey's four steps). */
typedef struct {
    const LanePlan *down, *along;
    const cvec *twiddles; /* [vector of columns][row] */
} RowPlan;

/* A row with its real and imaginary parts apart, so that a vector can start at any value. */
typedef struct { real *re, *im; } Row;

INLINE count row_vectors(count size) { return vectors_in(size) + GROUP; } /* to run over into */

INLINE Row row_in(cvec *space, count size, count index) {
    real *start = (real *)(space + index * row_vectors(size));
    return (Row){start, start + row_vectors(size) * LANES};
}

INLINE cvec get(Row row, count at) { return (cvec){*(vec *)(row.re + at), *(vec *)(row.im + at)}; }

INLINE void put(Row row, count at, cvec values) {
    *(vec *)(row.re + at) = values.re;
    *(vec *)(row.im + at) = values.im;
}

/* Both arrays hold `padded` vectors. It returns the one in which the transform ended up. */
cvec *lane_fft(const LanePlan *plan, cvec *values, cvec *spare);

count row_fft_space(const RowPlan *plan);
void row_fft(const RowPlan *plan, Row row, cvec *space);
