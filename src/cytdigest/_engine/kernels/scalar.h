/* Sorting and binning without vector instructions, for the sets that cannot shuffle lanes
 * cheaply. */
#include <math.h>

#include "kernels.h"

#define LEAF_SIZE 16

#define ROW double
#define ROW_MIN ctd_smaller
#define ROW_MAX ctd_larger
#include "network.h"

CTD_INLINE void sort_network(const double *from, double *to, size_t n, size_t size) {
    double x[LEAF_SIZE];
    CTD_UNROLL for (size_t i = 0; i < size; i++) x[i] = INFINITY;
    memcpy(x, from, n * sizeof *from);
    sort_columns(x, size);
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

/* Guesses are made ahead, so that no load from a bin waits for the address of a store. */
static size_t bin(const ctd_guide *shared_guide, ctd_bin *bins, ctd_values rows, uint32_t *missed) {
    enum { AHEAD = 256 };
    const ctd_guide guide = *shared_guide; /* a copy that stores to the bins cannot alias */
    size_t misses = 0;
    for (size_t start = 0; start < rows.size; start += AHEAD) {
        const ctd_values rest = ctd_values_from(rows, start);
        const size_t n = rest.size < AHEAD ? rest.size : AHEAD;
        uint32_t key[AHEAD];
        for (size_t i = 0; i < n; i++) key[i] = ctd_guide_key(&guide, rest.values[i]);
        for (size_t i = 0; i < n; i++) {
            ctd_bin *guess = bins + guide.guesses[key[i]];
            if (!ctd_add_to_bin(guess, rest.values[i], rest.weights ? rest.weights[i] : 1.0))
                missed[misses++] = (uint32_t)(start + i);
        }
    }
    return misses;
}
