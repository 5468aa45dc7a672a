/* Transforms along range, with the products on either side. `fast_time.py` gives the formulas. */
#include "fft.h"

/* Padded with zeros to `size`. */
static void fill(Row row, count size, const pair *values, count length) {
    count at = 0;
    for (; at < length; at += LANES) put(row, at, load(values + at, length - at));
    for (; at < size; at += LANES) put(row, at, (cvec){0});
}

static void empty_conjugated(Row row, pair *values, count length) {
    for (count at = 0; at < length; at += LANES)
        store(values + at, conjugate(get(row, at)), length - at);
}

/* out = Σ shares[i · step] · rows[i], with the shares that lie `apart` for each block of bins. */
static void blend(Row out, cvec *rows, count terms, count size, count bins, count block,
                  const pair *shares, count step, count apart) {
    for (count start = 0; start < bins; start += block, shares += apart)
        /* A block's last vector runs over, into what the next one writes. */
        for (count at = start; at < least(start + block, bins); at += LANES) {
            cvec sum = {0};
            for (count i = 0; i < terms; i++)
                sum = plus_product(sum, get(row_in(rows, size, i), at), spread(shares[i * step]));
            put(out, at, sum);
        }
    for (count at = bins; at < size; at += LANES) put(out, at, (cvec){0});
}

typedef struct {
    count dopplers, components, bins, block, directions, transmitters, receivers, size;
    const RowPlan *plan; /* or none, to stay in range */
    const pair *shares;  /* [doppler][block][direction][component]; or none, if those two are the same */
    const pair *mix;     /* [doppler][direction][transmitter][receiver] */
    const pair *sent;    /* [transmitter][size] */
} Beams;

typedef struct { Space space; cvec *components, *directions, *sent, *paths, *fft; } BeamSpace;

static BeamSpace beam_space(const Beams *b) {
    const count row = row_vectors(b->size), paths = GROUP * most(b->directions * b->transmitters, b->receivers);
    BeamSpace s = {reserve((b->components + b->directions + b->transmitters) * row + paths +
                           (b->plan ? row_fft_space(b->plan) : 0))};
    if (!s.space.block) return s;
    s.components = s.space.start;
    s.directions = s.components + b->components * row;
    s.sent = s.directions + b->directions * row;
    s.paths = s.sent + b->transmitters * row;
    s.fft = s.paths + paths;
    for (count n = 0; n < b->transmitters; n++)
        fill(row_in(s.sent, b->size, n), b->size, b->sent + n * b->size, b->size);
    return s;
}

KERNEL echoes(const Beams *beams, const pair *cells, pair *out) {
    const Beams b = *beams;
    const count size = b.size, paths = b.directions * b.transmitters;
    const count matrix = b.directions * b.components, blocks = (b.bins + b.block - 1) / b.block;
    const BeamSpace s = beam_space(&b);
    if (!s.space.block) return NO_MEMORY;
    for (count d = 0; d < b.dopplers; d++, out += b.receivers * size) {
        for (count j = 0; j < b.components; j++, cells += b.bins)
            fill(row_in(b.shares ? s.components : s.directions, size, j), size, cells, b.bins);
        for (count q = 0; q < b.directions; q++) {
            Row row = row_in(s.directions, size, q);
            if (b.shares)
                blend(row, s.components, b.components, size, b.bins, b.block,
                      b.shares + d * blocks * matrix + q * b.components, 1, matrix);
            if (b.plan) row_fft(b.plan, row, s.fft);
        }
        const pair *mix = b.mix + d * paths * b.receivers;
        for (count at = 0; at < size; at += GROUP * LANES) {
            cvec sums[GROUP], *path = s.paths;
            for (count q = 0; q < b.directions; q++)
                for (count n = 0; n < b.transmitters; n++)
                    EACH_OF_GROUP(v) *path++ = times(get(row_in(s.directions, size, q), at + v * LANES),
                                                     get(row_in(s.sent, size, n), at + v * LANES));
            for (count m = 0; m < b.receivers; m++) {
                weighted_sums(sums, s.paths, paths, mix + m, b.receivers);
                EACH_OF_GROUP(v) store(out + m * size + at + v * LANES, sums[v], size - at - v * LANES);
            }
        }
    }
    free(s.space.block);
    return DONE;
}

/* The adjoint of `echoes`. It works on conjugates throughout, so that its transform is forward. */
KERNEL cells(const Beams *beams, const pair *spectra, pair *out) {
    const Beams b = *beams;
    const count size = b.size, matrix = b.directions * b.components;
    const count blocks = (b.bins + b.block - 1) / b.block;
    const BeamSpace s = beam_space(&b);
    if (!s.space.block) return NO_MEMORY;
    for (count d = 0; d < b.dopplers; d++, spectra += b.receivers * size) {
        for (count at = 0; at < size; at += GROUP * LANES) {
            const pair *mix = b.mix + d * b.directions * b.transmitters * b.receivers;
            for (count m = 0; m < b.receivers; m++)
                EACH_OF_GROUP(v) s.paths[m * GROUP + v] =
                    conjugate(load(spectra + m * size + at + v * LANES, size - at - v * LANES));
            for (count q = 0; q < b.directions; q++) {
                cvec beam[GROUP], sums[GROUP] = {0};
                for (count n = 0; n < b.transmitters; n++, mix += b.receivers) {
                    weighted_sums(beam, s.paths, b.receivers, mix, 1);
                    EACH_OF_GROUP(v) sums[v] =
                        plus_product(sums[v], beam[v], get(row_in(s.sent, size, n), at + v * LANES));
                }
                EACH_OF_GROUP(v) put(row_in(s.directions, size, q), at + v * LANES, sums[v]);
            }
        }
        for (count q = 0; b.plan && q < b.directions; q++)
            row_fft(b.plan, row_in(s.directions, size, q), s.fft);
        for (count j = 0; j < b.components; j++, out += b.bins) {
            Row row = row_in(b.shares ? s.components : s.directions, size, j);
            if (b.shares)
                blend(row, s.directions, b.directions, size, b.bins, b.block,
                      b.shares + d * blocks * matrix + j, b.components, matrix);
            empty_conjugated(row, out, b.bins);
        }
    }
    free(s.space.block);
    return DONE;
}

/* `sent` has a set of waveforms for each pulse if `per_pulse`, or else one for all. */
KERNEL compressed(const RowPlan *plan, count pulses, count transmitters, count receivers, count bins,
                  const pair *spectra, const pair *sent, count per_pulse, pair *out) {
    const count size = plan->down->size * plan->along->size;
    const Space space = reserve(row_vectors(size) + row_fft_space(plan));
    if (!space.block) return NO_MEMORY;
    const Row row = row_in(space.start, size, 0);
    for (count k = 0; k < pulses; k++)
        for (count n = 0; n < transmitters; n++)
            for (count m = 0; m < receivers; m++, out += bins) {
                const pair *own = spectra + (k * receivers + m) * size;
                const pair *waveform = sent + (k * per_pulse * transmitters + n) * size;
                for (count at = 0; at < size; at += LANES)
                    put(row, at, times(conjugate(load(own + at, size - at)), load(waveform + at, size - at)));
                row_fft(plan, row, space.start + row_vectors(size));
                empty_conjugated(row, out, bins);
            }
    free(space.block);
    return DONE;
}

/* Of each group's `rows`, only the first `filtered` have a window and gains. */
KERNEL windowed_filter(const RowPlan *plan, count groups, count rows, count filtered, count bins,
                       const pair *values, const real *diagonal, const real *window,
                       const real *gains, pair *out) {
    const count size = plan->down->size * plan->along->size;
    const Space space = reserve(row_vectors(size) + row_fft_space(plan));
    if (!space.block) return NO_MEMORY;
    const Row row = row_in(space.start, size, 0);
    for (count i = 0; i < groups * rows; i++, values += bins, diagonal += bins, out += bins) {
        const int passes = i % rows < filtered;
        if (passes) {
            for (count at = 0; at < size; at += LANES)
                put(row, at, at < bins ? scaled(load(values + at, bins - at), load_reals(window + at, bins - at))
                                       : (cvec){0});
            row_fft(plan, row, space.start + row_vectors(size));
            for (count at = 0; at < size; at += LANES)
                put(row, at, scaled(conjugate(get(row, at)), load_reals(gains + at, size - at) * (1 / (real)size)));
            row_fft(plan, row, space.start + row_vectors(size));
        }
        for (count at = 0; at < bins; at += LANES) {
            cvec sum = scaled(load(values + at, bins - at), load_reals(diagonal + at, bins - at));
            if (passes) sum = plus(sum, scaled(conjugate(get(row, at)), load_reals(window + at, bins - at)));
            store(out + at, sum, bins - at);
        }
        if (passes) window += bins, gains += size;
    }
    free(space.block);
    return DONE;
}
