#include "fft.h"

enum { LARGEST_RADIX = 8 };

INLINE void dft_4(cvec *a, int step) {
    cvec sum = plus(a[0], a[2 * step]), difference = minus(a[0], a[2 * step]);
    cvec odd_sum = plus(a[step], a[3 * step]), turned = times_minus_j(minus(a[step], a[3 * step]));
    a[0] = plus(sum, odd_sum);
    a[step] = plus(difference, turned);
    a[2 * step] = minus(sum, odd_sum);
    a[3 * step] = minus(difference, turned);
}

INLINE void dft_8(cvec *a) {
    const vec root_half = broadcast((real)0.70710678118654752440);
    dft_4(a, 2);
    dft_4(a + 1, 2);
    cvec even[4] = {a[0], a[2], a[4], a[6]};
    cvec odd[4] = {a[1], scaled(plus(a[3], times_minus_j(a[3])), root_half), times_minus_j(a[5]),
                   scaled(minus(times_minus_j(a[7]), a[7]), root_half)};
    UNROLLED for (int k = 0; k < 4; k++) {
        a[k] = plus(even[k], odd[k]);
        a[k + 4] = minus(even[k], odd[k]);
    }
}

/* Outputs k and radix - k share their cosines, and their sines but for the sign. */
INLINE void dft_odd(cvec *a, int radix, const pair *roots) {
    cvec first = a[0], sums[LARGEST_RADIX / 2], differences[LARGEST_RADIX / 2];
    UNROLLED for (int i = 1; i <= radix / 2; i++) {
        sums[i] = plus(a[i], a[radix - i]);
        differences[i] = minus(a[i], a[radix - i]);
        a[0] = plus(a[0], sums[i]);
    }
    UNROLLED for (int k = 1; k <= radix / 2; k++) {
        cvec cosines = first, sines = scaled(differences[1], broadcast(roots[k].im));
        UNROLLED for (int i = 1; i <= radix / 2; i++) {
            cvec root = spread(roots[i * k % radix]);
            cosines = plus(cosines, scaled(sums[i], root.re));
            if (i > 1) sines = plus(sines, scaled(differences[i], root.im));
        }
        a[k] = minus(cosines, times_minus_j(sines));
        a[radix - k] = plus(cosines, times_minus_j(sines));
    }
}

/* Of Stockham's algorithm, which sorts as it goes. `done` is the product of the earlier radices. */
INLINE void stage(int radix, const LanePlan *plan, count done, const cvec *from, cvec *to) {
    const count apart = plan->padded / radix;
    const pair *roots = plan->roots;
    pair own_roots[LARGEST_RADIX];
    UNROLLED for (int k = 0; k < radix; k++) own_roots[k] = roots[k * apart];
    for (count start = 0; start < apart; start += done)
        for (count i = 0; i < done; i++) {
            cvec a[LARGEST_RADIX];
            UNROLLED for (int k = 0; k < radix; k++) a[k] = from[start + i + k * apart];
            if (radix == 2) {
                cvec sum = plus(a[0], a[1]);
                a[1] = minus(a[0], a[1]), a[0] = sum;
            } else if (radix == 4) dft_4(a, 1);
            else if (radix == 8) dft_8(a);
            else dft_odd(a, radix, own_roots);
            if (start) {
                UNROLLED for (int k = 1; k < radix; k++) a[k] = times(a[k], spread(roots[k * start]));
            }
            UNROLLED for (int k = 0; k < radix; k++) to[radix * start + i + k * done] = a[k];
        }
}

static cvec *stages(const LanePlan *plan, cvec *from, cvec *to) {
    count done = 1;
    for (const count *radix = plan->radices; *radix; done *= *radix++) {
        switch (*radix) { /* so that each is compiled for its own radix */
        case 2: stage(2, plan, done, from, to); break;
        case 3: stage(3, plan, done, from, to); break;
        case 4: stage(4, plan, done, from, to); break;
        case 5: stage(5, plan, done, from, to); break;
        case 7: stage(7, plan, done, from, to); break;
        default: stage(8, plan, done, from, to);
        }
        cvec *free_again = from;
        from = to, to = free_again;
    }
    return from;
}

cvec *lane_fft(const LanePlan *plan, cvec *values, cvec *spare) {
    if (plan->padded == plan->size) return stages(plan, values, spare);
    /* A size with a large prime factor becomes a convolution with a chirp. */
    for (count i = 0; i < plan->size; i++) values[i] = times(values[i], spread(plan->chirp[i]));
    memset(values + plan->size, 0, (plan->padded - plan->size) * sizeof(cvec));
    cvec *spectrum = stages(plan, values, spare);
    for (count i = 0; i < plan->padded; i++)
        spectrum[i] = conjugate(times(spectrum[i], spread(plan->response[i])));
    cvec *out = stages(plan, spectrum, spectrum == values ? spare : values);
    for (count i = 0; i < plan->size; i++) out[i] = times(conjugate(out[i]), spread(plan->chirp[i]));
    return out;
}

INLINE void transpose(vec *tile) {
    UNROLLED for (int round = 1; round < LANES; round *= 2) {
        vec zipped[LANES];
        UNROLLED for (int i = 0; i < LANES / 2; i++) {
            zipped[2 * i] = SHUFFLE(tile[i], tile[i + LANES / 2], ZIP_LOW);
            zipped[2 * i + 1] = SHUFFLE(tile[i], tile[i + LANES / 2], ZIP_HIGH);
        }
        UNROLLED for (int i = 0; i < LANES; i++) tile[i] = zipped[i];
    }
}

INLINE count longest(const RowPlan *plan) {
    return vectors_in(most(plan->down->padded, plan->along->padded)) * LANES;
}

INLINE count turned_length(const RowPlan *plan) { return vectors_in(plan->along->padded) * LANES; }

count row_fft_space(const RowPlan *plan) {
    return 2 * longest(plan) + vectors_in(plan->down->size) * turned_length(plan);
}

void row_fft(const RowPlan *plan, Row row, cvec *space) {
    const count rows = plan->down->size, columns = plan->along->size, length = turned_length(plan);
    cvec *values = space, *spare = values + longest(plan), *turned = spare + longest(plan);
    const cvec *twiddles = plan->twiddles;
    for (count column = 0; column < columns; column += LANES, twiddles += rows) {
        for (count i = 0; i < rows; i++) values[i] = get(row, i * columns + column);
        cvec *out = lane_fft(plan->down, values, spare);
        for (count i = 0; i < rows; i++) out[i] = times(out[i], twiddles[i]);
        memset(out + rows, 0, (vectors_in(rows) * LANES - rows) * sizeof(cvec));
        for (cvec *to = turned + column, *end = out + rows; out < end; out += LANES, to += length) {
            vec tile[LANES];
            UNROLLED for (int i = 0; i < LANES; i++) tile[i] = out[i].re;
            transpose(tile);
            UNROLLED for (int i = 0; i < LANES; i++) to[i].re = tile[i], tile[i] = out[i].im;
            transpose(tile);
            UNROLLED for (int i = 0; i < LANES; i++) to[i].im = tile[i];
        }
    }
    /* Last first, since its unused lanes spill into places that the others then fill. */
    for (count part = vectors_in(rows) - 1; part >= 0; part--) {
        const cvec *out = lane_fft(plan->along, turned + part * length, spare);
        for (count i = 0; i < columns; i++) put(row, i * rows + part * LANES, out[i]);
    }
}
