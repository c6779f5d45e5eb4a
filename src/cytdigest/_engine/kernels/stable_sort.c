/* Stable sorts, for values that carry weights. Ties keep their order so that every kernel set adds
 * their weights up in the same order. */
#include "kernels.h"

void ctd_merge_sort(double *values, double *weights, double *scratch, size_t n) {
    if (n < 2) return;
    size_t half = n / 2, left = 0, right = half;
    ctd_merge_sort(values, weights, scratch, half);
    ctd_merge_sort(values + half, weights ? weights + half : NULL, scratch, n - half);
    if (values[half - 1] <= values[half]) return;
    for (size_t out = 0; out < n; out++) {
        int from_right = left == half || (right < n && values[right] < values[left]);
        size_t next = from_right ? right++ : left++;
        scratch[out] = values[next];
        if (weights) scratch[n + out] = weights[next];
    }
    memcpy(values, scratch, n * sizeof *values);
    if (weights) memcpy(weights, scratch + n, n * sizeof *weights);
}

/* Negative floats order backwards, so their index is stored inverted. */
static uint64_t index_flip(uint64_t bits) { return 0 - (bits >> 63); }

/* Overwrites each value's last bits with its index, sorts those keys, and then orders the few
 * stretches whose values differ only in the bits overwritten. */
void ctd_sort_pairs(const ctd_kernels *kernels, double *values, double *weights, double *scratch,
                    size_t n) {
    double *keys = scratch, *gathered = scratch + n;
    uint64_t mask = 0;
    while (mask < n) mask = 2 * mask + 1;
    for (size_t i = 0; i < n; i++) {
        /* Adding zero makes -0.0 and 0.0 one value. */
        uint64_t bits = ctd_bits(values[i] + 0.0);
        keys[i] = ctd_from_bits((bits & ~mask) | ((i ^ index_flip(bits)) & mask));
    }
    kernels->sort(keys, gathered, n);
    for (size_t i = 0; i < n; i++) {
        uint64_t bits = ctd_bits(keys[i]);
        size_t index = (size_t)((bits ^ index_flip(bits)) & mask);
        keys[i] = values[index] + 0.0;
        gathered[i] = weights[index];
    }
    memcpy(values, keys, n * sizeof *values);
    memcpy(weights, gathered, n * sizeof *weights);
    for (size_t start = 0, end; start < n; start = end) {
        for (end = start + 1; end < n; end++)
            if ((ctd_bits(values[end]) ^ ctd_bits(values[start])) > mask) break;
        if (end - start > 1) ctd_merge_sort(values + start, weights + start, scratch, end - start);
    }
}
