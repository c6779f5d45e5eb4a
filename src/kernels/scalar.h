/* Sorting and placing without vector instructions, for the sets that cannot shuffle lanes
 * cheaply. */
#include <math.h>

#include "kernels.h"

#define LEAF_SIZE 16

/* Values whose slots are worked out together, ahead of the loop that waits on memory. */
#define BATCH 256

CTD_INLINE void order(double *a, double *b) {
    double low = *a < *b ? *a : *b, high = *b < *a ? *a : *b;
    *a = low;
    *b = high;
}

/* Batcher's odd-even merge sort, which the compiler unrolls for a constant size. */
CTD_INLINE void sort_network(const double *from, double *to, size_t n, size_t size) {
    double x[LEAF_SIZE];
    CTD_UNROLL for (size_t i = 0; i < size; i++) x[i] = INFINITY;
    memcpy(x, from, n * sizeof *from);
    CTD_UNROLL for (size_t level = 0; level < 4; level++) {
        CTD_UNROLL for (size_t step = 0; step < 4; step++) {
            size_t run = (size_t)1 << level, gap = run >> step;
            CTD_UNROLL for (size_t i = 0; i < size; i++) {
                int paired = gap && (step ? (i & gap) != 0 : (i & gap) == 0);
                if (paired && i + gap < size && i / (2 * run) == (i + gap) / (2 * run))
                    order(&x[i], &x[i + gap]);
            }
        }
    }
    memcpy(to, x, n * sizeof *to);
}

static void sort_leaf(const double *from, double *to, size_t n) {
    if (n <= 8) sort_network(from, to, n, 8);
    else sort_network(from, to, n, LEAF_SIZE);
}

/* Writes each value at both ends and keeps the right one, so nothing depends on a branch. */
static size_t partition(const double *from, double *to, size_t n, double pivot) {
    size_t below = 0;
    for (size_t i = 0; i < n; i++) {
        double x = from[i];
        to[below] = x;
        to[n - 1 - i + below] = x;
        below += x < pivot;
    }
    return below;
}

CTD_INLINE size_t place_values(const ctd_guide *shared_guide, ctd_bin *bins, const double *values,
                               const double *weights, size_t n, double *missed,
                               double *missed_weights) {
    const ctd_guide guide = *shared_guide; /* a copy that stores to the bins cannot alias */
    uint32_t slot[BATCH];
    size_t misses = 0;
    for (size_t start = 0; start < n; start += BATCH) {
        size_t size = n - start < BATCH ? n - start : BATCH;
        for (size_t i = 0; i < size; i++) slot[i] = ctd_slot(&guide, values[start + i]);
        for (size_t i = 0; i < size; i++) {
            double x = values[start + i], w = weights ? weights[start + i] : 1.0;
            ctd_bin *bin = &bins[guide.slots[slot[i]]];
            CTD_PREFETCH(values + start + i, n); /* the next block, while the memory is idle */
            if (bin->low <= x && x <= bin->high) {
                double moment = w * (x - bin->low);
                bin->weight += w;
                bin->moment += moment;
            } else {
                if (weights) missed_weights[misses] = w;
                missed[misses++] = x;
            }
        }
    }
    return misses;
}

static size_t place(const ctd_guide *guide, ctd_bin *bins, const double *values,
                    const double *weights, size_t n, double *missed, double *missed_weights) {
    return weights ? place_values(guide, bins, values, weights, n, missed, missed_weights)
                   : place_values(guide, bins, values, NULL, n, missed, NULL);
}
