/* Kernels for x86-64 with AVX2. Only these functions are compiled for it, so the library still
 * loads on older CPUs. */
#include "kernels.h"

#ifdef CTD_X86_64
#include <immintrin.h>
#include <math.h>

#if defined(__GNUC__) || defined(__clang__)
#define CTD_TARGET __attribute__((target("avx2,fma,popcnt")))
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

/* ---- Counting ---- */

#define ON_INTEGERS(operation, a, b) _mm256_castsi256_pd(operation(_mm256_castpd_si256(a), b))
#define v_and _mm256_and_pd
#define v_xor _mm256_xor_pd
#define v_less(a, b) _mm256_cmp_pd(a, b, _CMP_LT_OQ)
#define v_at_most(a, b) _mm256_cmp_pd(a, b, _CMP_LE_OQ)
#define v_select(mask, a, b) _mm256_blendv_pd(b, a, mask)
#define v_clamp(x, low, high) v_max(v_min(high, x), low)
#define v_int_sub(a, b) ON_INTEGERS(_mm256_sub_epi64, a, _mm256_castpd_si256(b))
#define v_shift_right(a, bits) ON_INTEGERS(_mm256_srlv_epi64, a, _mm256_set1_epi64x(bits))

typedef __m256i keys;
#define k_load(from) _mm256_loadu_si256((const keys *)(from))
#define k_store(to, k) _mm256_storeu_si256((keys *)(to), k)
#define k_splat(number) _mm256_set1_epi32((int)(number))
#define k_add _mm256_add_epi32
#define k_shift_left(k, bits) _mm256_sllv_epi32(k, k_splat(bits))
#define k_above(k, limit) \
    (unsigned)_mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(k, limit)))

/* A shuffle across the halves of a vector is slow, so rows 2 and 3 change places with 4 and 5. */
#define k_narrow(a, b) \
    _mm256_castps_si256(_mm256_shuffle_ps(_mm256_castpd_ps(a), _mm256_castpd_ps(b), 0x88))
#define K_LANE(row) (((row) & 1) | ((row) & 2) << 1 | ((row) & 4) >> 1)

CTD_INLINE uint64_t k_in_row_order(uint64_t bits) {
    uint64_t differing = (bits ^ bits >> 2) & 0x0C0C0C0C0C0C0C0C;
    return bits ^ differing ^ differing << 2;
}

CTD_TARGET CTD_INLINE void add_to_slot(ctd_slot *slot, const double *value, const double *weight,
                                       double origin) {
    /* x, -x, 1 and x - origin. The products are exact, so fusing them changes no bit. */
    vec terms = _mm256_fmadd_pd(_mm256_broadcast_sd(value), _mm256_setr_pd(1, -1, 0, 1),
                                _mm256_setr_pd(0, 0, 1, -origin));
    vec old = v_load(&slot->low);
    vec sums = v_add(old, weight ? v_mul(_mm256_broadcast_sd(weight), terms) : terms);
    v_store(&slot->low, _mm256_blend_pd(v_min(old, terms), sums, 12));
}

#include "count.h"

/* ---- Binning ---- */

CTD_TARGET CTD_INLINE void add_pair(ctd_bin *bin, __m128d weight_and_moment) {
    _mm_storeu_pd(&bin->weight, _mm_add_pd(_mm_loadu_pd(&bin->weight), weight_and_moment));
}

/* Adds four values to their bins, and returns a bit for each that missed. A miss adds zero, so
 * nothing depends on a branch. Loads by hand beat gathers. */
CTD_TARGET CTD_INLINE unsigned bin_vector(ctd_bin *const bin[WIDTH], ctd_values rows, size_t at) {
    ctd_bin *a = bin[0], *b = bin[1], *c = bin[2], *d = bin[3];
    vec x = v_load(rows.values + at);
    vec even = _mm256_loadu2_m128d(&c->low, &a->low), odd = _mm256_loadu2_m128d(&d->low, &b->low);
    vec low = _mm256_unpacklo_pd(even, odd), high = _mm256_unpackhi_pd(even, odd);
    vec miss = _mm256_or_pd(v_less(x, low), v_less(high, x));
    vec w = rows.weights ? v_load(rows.weights + at) : v_splat(1.0), term = v_sub(x, low);
    term = _mm256_andnot_pd(miss, rows.weights ? v_mul(w, term) : term);
    w = _mm256_andnot_pd(miss, w);
    even = _mm256_unpacklo_pd(w, term);
    odd = _mm256_unpackhi_pd(w, term);
    add_pair(a, _mm256_castpd256_pd128(even));
    add_pair(b, _mm256_castpd256_pd128(odd));
    add_pair(c, _mm256_extractf128_pd(even, 1));
    add_pair(d, _mm256_extractf128_pd(odd, 1));
    return (unsigned)_mm256_movemask_pd(miss);
}

CTD_TARGET CTD_INLINE size_t bin_rows(const ctd_guide *shared_guide, ctd_bin *bins, ctd_values rows,
                                      uint32_t *missed) {
    const ctd_guide guide = *shared_guide; /* a copy that stores to the bins cannot alias */
    const vec offset = v_splat(guide.offset);
    size_t misses = 0, start = 0;
    for (; start + 64 <= rows.size; start += 64) {
        uint32_t key[64];
        uint64_t miss_bits = 0;
        CTD_UNROLL for (size_t i = 0; i < 64; i += 8) {
            vec a = v_add(v_load(rows.values + start + i), offset);
            vec b = v_add(v_load(rows.values + start + i + WIDTH), offset);
            keys k = k_narrow(v_shift_right(a, guide.shift), v_shift_right(b, guide.shift));
            k = k_add(k, k_splat(0u - guide.first_key));
            k_store(key + i, _mm256_min_epu32(k, k_splat(guide.last_key)));
        }
        CTD_DO_NOT_UNROLL for (size_t i = 0; i < 64; i += 8) {
            ctd_bin *bin[8];
            CTD_UNROLL for (size_t j = 0; j < 8; j++) {
                bin[j] = bins + guide.guesses[key[i + K_LANE(j)]];
                CTD_KEEP(bin[j]);
            }
            unsigned bits = bin_vector(bin, rows, start + i);
            bits |= bin_vector(bin + WIDTH, rows, start + i + WIDTH) << WIDTH;
            miss_bits |= (uint64_t)bits << i;
        }
        for (; miss_bits; miss_bits &= miss_bits - 1)
            missed[misses++] = (uint32_t)start + (uint32_t)ctd_trailing_zeros(miss_bits);
    }
    size_t more = ctd_plain.bin(&guide, bins, ctd_values_from(rows, start), missed + misses);
    for (; more; more--) missed[misses++] += (uint32_t)start;
    return misses;
}

CTD_TARGET size_t ctd_bin_avx2(const ctd_guide *guide, ctd_bin *bins, ctd_values rows,
                               uint32_t *missed) {
    const ctd_values unweighted = {rows.values, NULL, rows.size};
    return rows.weights ? bin_rows(guide, bins, rows, missed)
                        : bin_rows(guide, bins, unweighted, missed);
}

const ctd_kernels ctd_avx2 = {
    "avx2", read_chunk, sort, count, pick, ctd_bin_avx2,
    moments, moment, all_whole, all_on_step, direction};
#endif
