/* Transforms across the pulses, with one column in each lane. `slow_time.py` gives the formulas. */
#include "fft.h"

/* The processor follows only a few rows by itself, and a transform reads them all. */
INLINE void fetch_ahead(const pair *values) {
    __builtin_prefetch(values + 2 * LANES);
    __builtin_prefetch(values + 2 * LANES + LANES / 2);
}

typedef struct {
    const LanePlan *plan;
    count inputs, outputs;
    const count *places, *picks; /* of each input and of each output, in the transform */
    const pair *before, *after;  /* their weights */
} Bank;

/* The inputs lie `apart`, and `left` columns remain. */
static const cvec *transformed(const Bank *bank, const pair *values, count apart, count left, cvec *space) {
    if (bank->inputs < bank->plan->size) memset(space, 0, bank->plan->size * sizeof(cvec));
    for (count i = 0; i < bank->inputs; i++, values += apart) {
        fetch_ahead(values);
        space[bank->places[i]] = times(load(values, left), spread(bank->before[i]));
    }
    return lane_fft(bank->plan, space, space + bank->plan->padded);
}

KERNEL bank_outputs(const Bank *bank, count columns, const pair *values, pair *out) {
    const Space space = reserve(2 * bank->plan->padded);
    if (!space.block) return NO_MEMORY;
    for (count at = 0; at < columns; at += LANES) {
        const cvec *all = transformed(bank, values + at, columns, columns - at, space.start);
        for (count i = 0; i < bank->outputs; i++) {
            fetch_ahead(out + i * columns + at);
            store(out + i * columns + at, times(all[bank->picks[i]], spread(bank->after[i])), columns - at);
        }
    }
    free(space.block);
    return DONE;
}

KERNEL bank_power(const Bank *bank, count channels, count columns, const pair *values, real *out) {
    const Space space = reserve(2 * bank->plan->padded + bank->outputs);
    if (!space.block) return NO_MEMORY;
    vec *sums = (vec *)(space.start + 2 * bank->plan->padded);
    for (count at = 0; at < columns; at += LANES) {
        memset(sums, 0, bank->outputs * sizeof(vec));
        for (count c = 0; c < channels; c++) {
            const cvec *all =
                transformed(bank, values + c * columns + at, channels * columns, columns - at, space.start);
            for (count i = 0; i < bank->outputs; i++) sums[i] += power(all[bank->picks[i]]);
        }
        for (count i = 0; i < bank->outputs; i++)
            store_reals(out + i * columns + at, sums[i] * power(spread(bank->after[i])), columns - at);
    }
    free(space.block);
    return DONE;
}

KERNEL gate(const LanePlan *plan, count columns, const real *gains, pair *values) {
    const Space space = reserve(2 * plan->padded);
    if (!space.block) return NO_MEMORY;
    cvec *first = space.start, *second = first + plan->padded;
    for (count at = 0; at < columns; at += LANES) {
        for (count i = 0; i < plan->size; i++) {
            fetch_ahead(values + i * columns + at);
            first[i] = conjugate(load(values + i * columns + at, columns - at));
        }
        cvec *pulses = lane_fft(plan, first, second);
        for (count i = 0; i < plan->size; i++) pulses[i] = scaled(conjugate(pulses[i]), broadcast(gains[i]));
        const cvec *out = lane_fft(plan, pulses, pulses == first ? second : first);
        for (count i = 0; i < plan->size; i++) store(values + i * columns + at, out[i], columns - at);
    }
    free(space.block);
    return DONE;
}
