/* Kernels for x86-64 with AVX-512 (F, DQ, BW and VL). As in avx2.c, only these functions are
 * compiled for it. Binning is the AVX2 kernel, since it changes one bin at a time. */
#include "kernels.h"

#ifdef CTD_X86_64
#include <immintrin.h>
#include <math.h>

#if defined(__GNUC__) || defined(__clang__)
#define CTD_TARGET __attribute__((target("avx512f,avx512dq,avx512bw,avx512vl,fma,popcnt")))
#else
#define CTD_TARGET
#endif

#define WIDTH 8
typedef __m512d vec;
#define v_load _mm512_loadu_pd
#define v_splat _mm512_set1_pd
#define v_store _mm512_storeu_pd
#define v_add _mm512_add_pd
#define v_sub _mm512_sub_pd
#define v_mul _mm512_mul_pd
#define v_abs _mm512_abs_pd
#define v_min _mm512_min_pd
#define v_max _mm512_max_pd

#define ROW vec
#define ROW_MIN v_min
#define ROW_MAX v_max
#include "network.h"

#define LEAF_SIZE 128

CTD_INLINE __mmask8 first_lanes(size_t count) { return (__mmask8)((1u << count) - 1); }

/* Lane i of the result is lane i ^ flip. */
CTD_TARGET CTD_INLINE vec swap_lanes(vec x, long long flip) {
    const __m512i lanes = _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm512_permutexvar_pd(_mm512_xor_si512(lanes, _mm512_set1_epi64(flip)), x);
}

/* The lanes whose number has this bit. */
CTD_INLINE __mmask8 lanes_with(int bit) { return bit == 1 ? 0xAA : bit == 2 ? 0xCC : 0xF0; }

/* Merges each `half` sorted columns with the next `half`. */
CTD_TARGET CTD_INLINE void merge_columns(vec *row, size_t rows, int half) {
    CTD_UNROLL for (size_t i = 0; i < rows / 2; i++) {
        vec a = row[i], b = swap_lanes(row[rows - 1 - i], 2 * half - 1);
        row[i] = _mm512_mask_max_pd(v_min(a, b), lanes_with(half), a, b);
        b = _mm512_mask_min_pd(v_max(b, a), lanes_with(half), b, a);
        row[rows - 1 - i] = swap_lanes(b, 2 * half - 1);
    }
    CTD_UNROLL for (int gap = 2; gap > 0; gap--) {
        CTD_UNROLL for (size_t i = 0; i < rows; i++) {
            if (gap >= half) continue;
            vec other = swap_lanes(row[i], gap);
            row[i] = _mm512_mask_max_pd(v_min(row[i], other), lanes_with(gap), row[i], other);
        }
    }
    settle_columns(row, rows);
}

/* A bitonic sort that reads the rows column by column, so that few steps need a shuffle. */
CTD_TARGET CTD_INLINE void sort_network(const double *from, double *to, size_t n, size_t rows) {
    const __m512i zip_low = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
    const __m512i zip_high = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
    vec row[LEAF_SIZE / WIDTH], zipped[LEAF_SIZE / WIDTH];
    size_t start[LEAF_SIZE / WIDTH + 1] = {0};
    CTD_UNROLL for (size_t i = 0; i < rows; i++) {
        start[i + 1] = WIDTH * (i + 1) < n ? WIDTH * (i + 1) : n;
        row[i] = _mm512_mask_loadu_pd(v_splat(INFINITY),
                                      first_lanes(start[i + 1] - start[i]), from + start[i]);
    }
    sort_columns(row, rows);
    merge_columns(row, rows, 1);
    merge_columns(row, rows, 2);
    merge_columns(row, rows, 4);
    CTD_UNROLL for (size_t round = 0; round < 4; round++) { /* turn the columns into rows */
        if (rows >> round < 2) continue;
        CTD_UNROLL for (size_t i = 0; i < rows / 2; i++) {
            zipped[2 * i] = _mm512_permutex2var_pd(row[i], zip_low, row[i + rows / 2]);
            zipped[2 * i + 1] = _mm512_permutex2var_pd(row[i], zip_high, row[i + rows / 2]);
        }
        CTD_UNROLL for (size_t i = 0; i < rows; i++) row[i] = zipped[i];
    }
    CTD_UNROLL for (size_t i = 0; i < rows; i++)
        _mm512_mask_storeu_pd(to + start[i], first_lanes(start[i + 1] - start[i]), row[i]);
}

CTD_TARGET static void sort_leaf(const double *from, double *to, size_t n) {
    if (n <= 16) sort_network(from, to, n, 2);
    else if (n <= 32) sort_network(from, to, n, 4);
    else if (n <= 64) sort_network(from, to, n, 8);
    else sort_network(from, to, n, 16);
}

/* Compresses in a register and then stores: compressing straight to memory is slow on Zen 4. */
CTD_TARGET CTD_INLINE size_t store_chosen(double *to, vec x, __mmask8 chosen, int backward) {
    size_t count = (size_t)_mm_popcnt_u32(chosen);
    x = _mm512_mask_compress_pd(x, chosen, x);
    _mm512_mask_storeu_pd(backward ? to - count : to, first_lanes(count), x);
    return count;
}

/* The gap between the two ends is a vector or more, so the lower store needs no mask. */
CTD_TARGET CTD_INLINE void part_vector(vec x, vec pivot, double **below, double **end) {
    __mmask8 low = _mm512_cmp_pd_mask(x, pivot, _CMP_LT_OQ);
    _mm512_storeu_pd(*below, _mm512_mask_compress_pd(x, low, x));
    size_t high = store_chosen(*end, x, (__mmask8)~low, 1);
    *below += WIDTH - high;
    *end -= high;
}

#include "partition.h"

CTD_TARGET static size_t partition(const double *from, double *to, size_t n, double pivot) {
    const __mmask8 odd = first_lanes(n % WIDTH);
    vec x = _mm512_maskz_loadu_pd(odd, from);
    __mmask8 low = _mm512_mask_cmp_pd_mask(odd, x, v_splat(pivot), _CMP_LT_OQ);
    double *below = to + store_chosen(to, x, low, 0);
    double *end = to + n - store_chosen(to + n, x, odd ^ low, 1);
    return (size_t)(part_vectors(from + n % WIDTH, n / WIDTH, v_splat(pivot), below, end) - to);
}

#include "quicksort.h"
#include "read.h"
#include "scans.h"

/* ---- Counting ---- */

#define BITS _mm512_castpd_si512
#define ON_INTEGERS(operation, a, b) _mm512_castsi512_pd(operation(BITS(a), b))
#define WHERE(a, b, test) _mm512_castsi512_pd(_mm512_movm_epi64(_mm512_cmp_pd_mask(a, b, test)))
#define v_and _mm512_and_pd
#define v_xor _mm512_xor_pd
#define v_less(a, b) WHERE(a, b, _CMP_LT_OQ)
#define v_at_most(a, b) WHERE(a, b, _CMP_LE_OQ)
#define v_select(mask, a, b) _mm512_mask_blend_pd(_mm512_movepi64_mask(BITS(mask)), b, a)
#define v_clamp(x, low, high) v_max(v_min(high, x), low)
#define v_int_sub(a, b) ON_INTEGERS(_mm512_sub_epi64, a, BITS(b))
#define v_shift_right(a, bits) ON_INTEGERS(_mm512_srlv_epi64, a, _mm512_set1_epi64(bits))

typedef __m512i keys;
#define k_load _mm512_loadu_si512
#define k_store _mm512_storeu_si512
#define k_splat(number) _mm512_set1_epi32((int)(number))
#define k_add _mm512_add_epi32
#define k_shift_left(k, bits) _mm512_sllv_epi32(k, k_splat(bits))
#define k_above (unsigned)_mm512_cmpgt_epi32_mask
#define K_LANE(row) (row)
#define k_in_row_order(bits) (bits)

CTD_TARGET CTD_INLINE keys k_narrow(vec a, vec b) {
    const keys even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    return _mm512_permutex2var_epi32(BITS(a), even, BITS(b));
}

/* As in avx2.c, but a masked addition spares the blend. */
CTD_TARGET CTD_INLINE void add_to_slot(ctd_slot *slot, const double *value, const double *weight,
                                       double origin) {
    __m256d terms = _mm256_fmadd_pd(_mm256_broadcast_sd(value), _mm256_setr_pd(1, -1, 0, 1),
                                    _mm256_setr_pd(0, 0, 1, -origin));
    __m256d old = _mm256_loadu_pd(&slot->low);
    CTD_KEEP_VECTOR(old);
    __m256d ends = _mm256_min_pd(old, terms);
    if (weight) terms = _mm256_mul_pd(_mm256_broadcast_sd(weight), terms);
    _mm256_storeu_pd(&slot->low, _mm256_mask_add_pd(ends, 12, old, terms));
}

#include "count.h"

const ctd_kernels ctd_avx512 = {
    "avx512", read_chunk, sort, count, pick, ctd_bin_avx2,
    moments, moment, all_whole, all_on_step, direction};
#endif
