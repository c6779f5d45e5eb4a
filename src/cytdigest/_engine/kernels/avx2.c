/* Kernels for x86-64 with AVX2. Only these functions are compiled for it, so the library still
 * loads on older CPUs. */
#include "kernels.h"

#ifdef CTD_X86_64
#include <immintrin.h>
#include <math.h>

#if defined(__GNUC__) || defined(__clang__)
#define CTD_TARGET __attribute__((target("avx2,popcnt")))
#else
#define CTD_TARGET
#endif

#define WIDTH 4
typedef __m256d vec;
#define v_load _mm256_loadu_pd
#define v_store _mm256_storeu_pd
#define v_splat _mm256_set1_pd
#define v_add _mm256_add_pd
#define v_sub _mm256_sub_pd
#define v_mul _mm256_mul_pd
#define v_abs(x) _mm256_andnot_pd(v_splat(-0.0), x)
#define v_min _mm256_min_pd
#define v_max _mm256_max_pd
#define v_if_at_most(a, b, x) _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_LE_OQ), x)

/* AVX2 cannot compress a vector, so a table gives, for each mask, the shuffle that moves the
 * chosen lanes to the front in order. */
#define LANES(a, b, c, d) {2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 2 * d, 2 * d + 1}
static const int32_t chosen_first[16][8] = {
    LANES(0, 1, 2, 3), LANES(0, 1, 2, 3), LANES(1, 0, 2, 3), LANES(0, 1, 2, 3),
    LANES(2, 0, 1, 3), LANES(0, 2, 1, 3), LANES(1, 2, 0, 3), LANES(0, 1, 2, 3),
    LANES(3, 0, 1, 2), LANES(0, 3, 1, 2), LANES(1, 3, 0, 2), LANES(0, 1, 3, 2),
    LANES(2, 3, 0, 1), LANES(0, 2, 3, 1), LANES(1, 2, 3, 0), LANES(0, 1, 2, 3),
};

CTD_TARGET CTD_INLINE vec compress(vec x, unsigned mask) {
    __m256i shuffle = _mm256_loadu_si256((const __m256i *)chosen_first[mask]);
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(x), shuffle));
}

/* ---- Sorting ---- */

#define LEAF_SIZE 64

#define ROW vec
#define ROW_MIN v_min
#define ROW_MAX v_max
#include "network.h"

/* A bitonic sort that reads the rows column by column, so that few steps need a shuffle. */
CTD_TARGET CTD_INLINE void sort_network(const double *from, double *to, size_t n, size_t rows) {
    vec row[LEAF_SIZE / WIDTH];
    double sorted[LEAF_SIZE];
    const __m256i left = _mm256_sub_epi64(_mm256_set1_epi64x((long long)n),
                                          _mm256_setr_epi64x(0, 1, 2, 3));
    CTD_UNROLL for (size_t i = 0; i < rows; i++) {
        __m256i present = _mm256_cmpgt_epi64(left, _mm256_set1_epi64x((long long)(WIDTH * i)));
        vec x = _mm256_maskload_pd(from + (WIDTH * i < n ? WIDTH * i : 0), present);
        row[i] = _mm256_blendv_pd(v_splat(INFINITY), x, _mm256_castsi256_pd(present));
    }
    sort_columns(row, rows);
    CTD_UNROLL for (size_t i = 0; i < rows / 2; i++) { /* merge columns 0 with 1, and 2 with 3 */
        vec low = row[i], high = _mm256_permute_pd(row[rows - 1 - i], 5);
        order(&low, &high);
        row[i] = _mm256_blend_pd(low, high, 10);
        row[rows - 1 - i] = _mm256_shuffle_pd(low, high, 5);
    }
    settle_columns(row, rows);
    CTD_UNROLL for (size_t i = 0; i < rows / 2; i++) { /* merge the two halves */
        vec low = row[i], high = _mm256_permute4x64_pd(row[rows - 1 - i], 0x1B);
        order(&low, &high);
        vec near_row = _mm256_blend_pd(low, high, 12);
        vec far_row = _mm256_permute4x64_pd(_mm256_blend_pd(high, low, 12), 0x1B);
        low = _mm256_unpacklo_pd(near_row, far_row);
        high = _mm256_unpackhi_pd(near_row, far_row);
        order(&low, &high);
        row[i] = _mm256_unpacklo_pd(low, high);
        row[rows - 1 - i] = _mm256_unpackhi_pd(low, high);
    }
    settle_columns(row, rows);
    CTD_UNROLL for (size_t i = 0; i < rows; i += 2) { /* write the columns out */
        vec even = _mm256_unpacklo_pd(row[i], row[i + 1]);
        vec odd = _mm256_unpackhi_pd(row[i], row[i + 1]);
        _mm256_storeu2_m128d(sorted + 2 * rows + i, sorted + i, even);
        _mm256_storeu2_m128d(sorted + 3 * rows + i, sorted + rows + i, odd);
    }
    memcpy(to, sorted, n * sizeof *to); /* masked stores are slow on AMD */
}

CTD_TARGET static void sort_leaf(const double *from, double *to, size_t n) {
    if (n <= 16) sort_network(from, to, n, 4);
    else if (n <= 32) sort_network(from, to, n, 8);
    else sort_network(from, to, n, 16);
}

/* Stores the vector whole at both ends. The gap is whole vectors, so the two stores are either
 * apart or the same. */
CTD_TARGET CTD_INLINE void part_vector(vec x, vec pivot, double **below, double **end) {
    unsigned low = (unsigned)_mm256_movemask_pd(_mm256_cmp_pd(x, pivot, _CMP_LT_OQ));
    x = compress(x, low);
    v_store(*below, x);
    v_store(*end - WIDTH, x);
    *below += _mm_popcnt_u32(low);
    *end -= WIDTH - _mm_popcnt_u32(low);
}

#include "partition.h"

CTD_TARGET static size_t partition(const double *from, double *to, size_t n, double pivot) {
    size_t below = 0, odd = n % WIDTH;
    for (size_t i = 0; i < odd; i++) {
        to[below] = to[n - 1 - i + below] = from[i];
        below += from[i] < pivot;
    }
    double *end = to + n - odd + below;
    return (size_t)(part_vectors(from + odd, n / WIDTH, v_splat(pivot), to + below, end) - to);
}

#include "quicksort.h"
#include "read.h"
#include "scans.h"

/* ---- Placing ---- */

/* Values whose slots are worked out together, ahead of the loop that stores to their bins. */
#define BATCH 256

/* The leading 32 bits of eight values, in the order 0 1 4 5 2 3 6 7. */
CTD_TARGET CTD_INLINE __m256i leading_bits(vec a, vec b) {
    return _mm256_castps_si256(_mm256_shuffle_ps(_mm256_castpd_ps(a), _mm256_castpd_ps(b), 0xDD));
}

/* ctd_slot, for eight values. */
CTD_TARGET CTD_INLINE void find_slots(const ctd_guide *guide, const double *values,
                                      uint32_t *slot) {
    const vec centre = v_splat(guide->centre), softening = v_splat(guide->softening);
    vec a = v_sub(v_load(values), centre), b = v_sub(v_load(values + WIDTH), centre);
    __m256i key = leading_bits(v_add(v_abs(a), softening), v_add(v_abs(b), softening));
    key = _mm256_sub_epi32(key, leading_bits(softening, softening));
    key = _mm256_xor_si256(key, _mm256_srai_epi32(leading_bits(a, b), 31));
    key = _mm256_sub_epi32(key, _mm256_set1_epi32((int)guide->first_key));
    key = _mm256_srlv_epi32(key, _mm256_set1_epi32((int)guide->shift));
    key = _mm256_min_epu32(key, _mm256_set1_epi32((int)guide->last_slot));
    _mm256_storeu_si256((__m256i *)slot, _mm256_permute4x64_epi64(key, 0xD8));
}

CTD_TARGET CTD_INLINE void add_to_bin(ctd_bin *bin, __m128d weight_and_moment) {
    _mm_storeu_pd(&bin->weight, _mm_add_pd(_mm_loadu_pd(&bin->weight), weight_and_moment));
}

/* Adds four values to their bins, and returns a bit for each that missed. A miss adds zero, so
 * nothing depends on a branch. Loads by hand beat gathers. */
CTD_TARGET CTD_INLINE unsigned place_vector(ctd_bin *const bin[WIDTH], const double *values,
                                            const double *weights) {
    ctd_bin *a = bin[0], *b = bin[1], *c = bin[2], *d = bin[3];
    vec x = v_load(values);
    vec even = _mm256_loadu2_m128d(&c->low, &a->low), odd = _mm256_loadu2_m128d(&d->low, &b->low);
    vec low = _mm256_unpacklo_pd(even, odd), high = _mm256_unpackhi_pd(even, odd);
    vec miss = _mm256_or_pd(_mm256_cmp_pd(x, low, _CMP_LT_OQ), _mm256_cmp_pd(x, high, _CMP_GT_OQ));
    vec w = weights ? v_load(weights) : v_splat(1.0), term = v_sub(x, low);
    term = _mm256_andnot_pd(miss, weights ? v_mul(w, term) : term);
    w = _mm256_andnot_pd(miss, w);
    even = _mm256_unpacklo_pd(w, term);
    odd = _mm256_unpackhi_pd(w, term);
    add_to_bin(a, _mm256_castpd256_pd128(even));
    add_to_bin(b, _mm256_castpd256_pd128(odd));
    add_to_bin(c, _mm256_extractf128_pd(even, 1));
    add_to_bin(d, _mm256_extractf128_pd(odd, 1));
    return (unsigned)_mm256_movemask_pd(miss);
}

CTD_TARGET CTD_INLINE size_t place_values(const ctd_guide *shared_guide, ctd_bin *bins,
                                          const double *values, const double *weights, size_t n,
                                          double *missed, double *missed_weights) {
    const ctd_guide guide = *shared_guide; /* a copy that stores to the bins cannot alias */
    size_t misses = 0, start = 0;
    for (; start + BATCH <= n; start += BATCH) {
        const double *x = values + start, *w = weights ? weights + start : NULL;
        uint32_t slot[BATCH];
        uint8_t miss_bits[BATCH / 8];
        CTD_DO_NOT_UNROLL for (size_t i = 0; i < BATCH; i += 8) find_slots(&guide, x + i, slot + i);
        CTD_DO_NOT_UNROLL for (size_t i = 0; i < BATCH; i += 8) {
            ctd_bin *bin[8];
            CTD_UNROLL for (size_t j = 0; j < 8; j++) {
                bin[j] = &bins[guide.slots[slot[i + j]]];
                CTD_KEEP(bin[j]);
            }
            CTD_PREFETCH(x + i, n); /* the next block, while the memory is idle */
            if (w) CTD_PREFETCH(w + i, n);
            unsigned bits = place_vector(bin, x + i, w ? w + i : NULL);
            bits |= place_vector(bin + WIDTH, x + i + WIDTH, w ? w + i + WIDTH : NULL) << WIDTH;
            miss_bits[i / 8] = (uint8_t)bits;
        }
        /* Copying the misses apart keeps their addresses from holding up the loads above. */
        for (size_t i = 0; i < BATCH; i += 64) {
            uint64_t bits;
            memcpy(&bits, miss_bits + i / 8, sizeof bits);
            for (; bits; bits &= bits - 1) {
                size_t at = i + (size_t)_mm_popcnt_u64(~bits & (bits - 1));
                if (w) missed_weights[misses] = w[at];
                missed[misses++] = x[at];
            }
        }
    }
    return misses + ctd_plain.place(&guide, bins, values + start, weights ? weights + start : NULL,
                                    n - start, missed + misses,
                                    weights ? missed_weights + misses : NULL);
}

CTD_TARGET size_t ctd_place_avx2(const ctd_guide *guide, ctd_bin *bins, const double *values,
                                 const double *weights, size_t n, double *missed,
                                 double *missed_weights) {
    return weights ? place_values(guide, bins, values, weights, n, missed, missed_weights)
                   : place_values(guide, bins, values, NULL, n, missed, NULL);
}

/* ---- Tallying ---- */

CTD_TARGET CTD_INLINE uint64_t find_marks(const ctd_ruler *ruler, const double *values,
                                          uint32_t *slot, uint64_t *mark) {
    const __m256i place_shift = _mm256_set1_epi64x(ruler->shift - CTD_PLACE_BITS);
    const __m256i place_mask = _mm256_set1_epi64x((1 << CTD_PLACE_BITS) - 1);
    const __m256i one = _mm256_set1_epi64x(1LL << CTD_COUNT_SHIFT);
    const __m256i positives = _mm256_set1_epi32((int)ruler->size[0]);
    const __m256i negatives = _mm256_set1_epi32((int)ruler->size[1]);
    const __m256i outside = _mm256_add_epi32(positives, negatives);
    uint64_t missed = 0;
    CTD_UNROLL for (size_t i = 0; i < 64; i += 2 * WIDTH) {
        vec x = v_load(values + i), y = v_load(values + i + WIDTH);
        __m256i key =
            _mm256_srlv_epi32(leading_bits(x, y), _mm256_set1_epi32((int)ruler->shift - 32));
        __m256i a = _mm256_srlv_epi64(_mm256_castpd_si256(x), place_shift);
        __m256i b = _mm256_srlv_epi64(_mm256_castpd_si256(y), place_shift);
        a = _mm256_and_si256(a, place_mask);
        b = _mm256_and_si256(b, place_mask);
        _mm256_storeu_si256((__m256i *)(mark + i), _mm256_or_si256(a, one));
        _mm256_storeu_si256((__m256i *)(mark + i + WIDTH), _mm256_or_si256(b, one));
        __m256i place = _mm256_castps_si256(
            _mm256_shuffle_ps(_mm256_castsi256_ps(a), _mm256_castsi256_ps(b), 0x88));
        place = _mm256_and_si256(_mm256_add_epi32(place, _mm256_set1_epi32(CTD_EDGE)),
                                 _mm256_set1_epi32(CTD_AWAY_FROM_EDGE));
        /* All ones make a key that is in neither run: they are a NaN's. */
        key = _mm256_or_si256(key, _mm256_cmpeq_epi32(place, _mm256_setzero_si256()));
        __m256i positive = _mm256_sub_epi32(key, _mm256_set1_epi32((int)ruler->first[0]));
        __m256i negative = _mm256_sub_epi32(key, _mm256_set1_epi32((int)ruler->first[1]));
        positive = _mm256_or_si256(
            positive, _mm256_cmpeq_epi32(_mm256_min_epu32(positive, positives), positives));
        negative = _mm256_add_epi32(_mm256_min_epu32(negative, negatives), positives);
        __m256i found = _mm256_permute4x64_epi64(_mm256_min_epu32(positive, negative), 0xD8);
        _mm256_storeu_si256((__m256i *)(slot + i), found);
        found = _mm256_cmpeq_epi32(found, outside);
        missed |= (uint64_t)(unsigned)_mm256_movemask_ps(_mm256_castsi256_ps(found)) << i;
    }
    return missed;
}

#include "tally.h"

const ctd_kernels ctd_avx2 = {
    "avx2", read_chunk, sort, ctd_place_avx2, tally,
    moments, overlap, moment, all_whole, all_on_step, direction};
#endif
