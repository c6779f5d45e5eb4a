/* The reference kernels: the simplest code that meets the contract in kernels.h. */
#include <math.h>

#include "kernels.h"

static double item_of(const ctd_chunk *chunk, size_t row) {
    const uint8_t *at = chunk->items + (ptrdiff_t)row * chunk->stride;
#define RETURN_AS(type, cast) { type item; memcpy(&item, at, sizeof item); return cast(item); }
    switch (chunk->type) {
    case CTD_FLOAT64: RETURN_AS(double, (double))
    case CTD_FLOAT32: RETURN_AS(float, (double))
    case CTD_FLOAT16: RETURN_AS(uint16_t, ctd_from_half)
    case CTD_INT64: RETURN_AS(int64_t, (double))
    case CTD_INT32: RETURN_AS(int32_t, (double))
    case CTD_INT16: RETURN_AS(int16_t, (double))
    case CTD_INT8: RETURN_AS(int8_t, (double))
    case CTD_UINT64: RETURN_AS(uint64_t, (double))
    case CTD_UINT32: RETURN_AS(uint32_t, (double))
    case CTD_UINT16: RETURN_AS(uint16_t, (double))
    case CTD_UINT8: return *at;
    case CTD_BOOL: return *at != 0;
    default: return ctd_bit(chunk->items, chunk->first_bit + row);
    }
}

static void read_chunk(const ctd_chunk *chunk, size_t start, size_t n, double *out) {
    for (size_t row = start; row < start + n; row++) {
        int is_null = chunk->valid && !ctd_bit(chunk->valid, chunk->first_bit + row);
        int is_masked = chunk->mask && chunk->mask[(ptrdiff_t)row * chunk->mask_stride];
        out[row - start] = is_null || is_masked ? NAN : item_of(chunk, row);
    }
}

static void sort(double *values, double *scratch, size_t n) {
    ctd_merge_sort(values, NULL, scratch, n);
}

static double clamp_row(const ctd_ruler *ruler, double x, const double *w) {
    if (w && !(ruler->lightest < *w && *w < ruler->heaviest)) return ruler->low;
    return ctd_smaller(ctd_larger(x, ruler->low), ruler->high);
}

static void append(ctd_list *list, double x, const double *w) {
    if (w) list->weights[list->size] = *w;
    list->values[list->size++] = x;
}

void ctd_count_plain(ctd_counter *counter, ctd_values rows, ctd_list *outside) {
    const ctd_ruler ruler = counter->ruler;
    for (size_t i = 0; i < rows.size; i++) {
        const double value = rows.values[i], *weight = rows.weights ? rows.weights + i : NULL;
        const double x = clamp_row(&ruler, value, weight), w = weight ? *weight : 1.0;
        const size_t key = ctd_key(&ruler, x), turn = i % ((size_t)1 << ruler.copy_bits);
        ctd_slot *slot = counter->slots + (key << ruler.copy_bits) + turn;
        slot->low = ctd_smaller(slot->low, x);
        slot->negated_high = ctd_smaller(slot->negated_high, -x);
        slot->weight += w;
        slot->moment += w * (x - ruler.origin);
        counter->squares[i % CTD_LANES] += w * (x - ruler.pivot) * (x - ruler.pivot);
        if ((key == 0 || key == ruler.size - 1) && (weight || !isnan(value)))
            append(outside, value, weight);
    }
}

void ctd_pick_plain(const ctd_ruler *ruler, const uint8_t *wanted, ctd_values rows, ctd_list *out) {
    for (size_t i = 0; i < rows.size; i++) {
        const double *weight = rows.weights ? rows.weights + i : NULL;
        const double x = clamp_row(ruler, rows.values[i], weight);
        if (wanted[ctd_key(ruler, x)]) append(out, x, weight);
    }
}

static size_t bin(const ctd_guide *guide, ctd_bin *bins, ctd_values rows, uint32_t *missed) {
    size_t misses = 0;
    for (size_t i = 0; i < rows.size; i++) {
        ctd_bin *guess = bins + guide->guesses[ctd_guide_key(guide, rows.values[i])];
        if (!ctd_add_to_bin(guess, rows.values[i], rows.weights ? rows.weights[i] : 1.0))
            missed[misses++] = (uint32_t)i;
    }
    return misses;
}

static double moment(const double *values, const double *weights, size_t n, double origin) {
    double lane[CTD_LANES] = {0};
    for (size_t i = 0; i < n; i++)
        lane[i % CTD_LANES] += (weights ? weights[i] : 1.0) * (values[i] - origin);
    return ctd_fold(lane);
}

static ctd_moments moments(const double *values, const double *weights, size_t n, double pivot) {
    double squares[CTD_LANES] = {0};
    ctd_moments result;
    result.lightest = weights ? INFINITY : 1.0;
    for (size_t i = 0; i < n; i++) {
        double w = weights ? weights[i] : 1.0, deviation = values[i] - pivot;
        squares[i % CTD_LANES] += w * deviation * deviation;
        if (w < result.lightest) result.lightest = w;
    }
    result.weight = weights ? moment(weights, NULL, n, 0.0) : (double)n;
    result.sum = moment(values, weights, n, 0.0);
    result.deviations = moment(values, weights, n, pivot);
    result.squares = ctd_fold(squares);
    return result;
}

static int all_whole(const double *values, size_t n) {
    for (size_t i = 0; i < n; i++)
        if (values[i] != floor(values[i])) return 0;
    return 1;
}

static int all_on_step(const ctd_step *step, const double *values, size_t n) {
    for (size_t i = 0; i < n; i++) {
        double index = ctd_step_index(step, values[i]);
        if (!ctd_is_within_step_range(step, index) || ctd_step_value(step, index) != values[i])
            return 0;
    }
    return 1;
}

static int direction(const double *values, size_t n) {
    int rises = 0, falls = 0;
    for (size_t i = 1; i < n; i++) {
        rises |= values[i] > values[i - 1];
        falls |= values[i] < values[i - 1];
    }
    return !falls ? 1 : !rises ? -1 : 0;
}

const ctd_kernels ctd_plain = {
    "plain", read_chunk, sort, ctd_count_plain, ctd_pick_plain, bin,
    moments, moment, all_whole, all_on_step, direction};
