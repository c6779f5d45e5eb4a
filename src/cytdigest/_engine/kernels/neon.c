/* Kernels for 64-bit Arm. The scans are written in NEON, since compilers will not vectorise their
 * minima and maxima without -ffast-math. Two lanes are too few to help the sort. */
#include "kernels.h"

#ifdef CTD_ARM64
#include <arm_neon.h>

#define CTD_TARGET
#define WIDTH 2
typedef float64x2_t vec;
#define v_load vld1q_f64
#define v_store vst1q_f64
#define v_splat vdupq_n_f64
#define v_add vaddq_f64
#define v_sub vsubq_f64
#define v_mul vmulq_f64
#define v_abs vabsq_f64
#define v_min vminnmq_f64
#define v_max vmaxnmq_f64

#include "scalar.h"
#include "quicksort.h"
#include "read.h"
#include "scans.h"

#define BITS vreinterpretq_u64_f64
#define ON_BITS(operation, a, b) vreinterpretq_f64_u64(operation(BITS(a), b))
#define v_and(a, b) ON_BITS(vandq_u64, a, BITS(b))
#define v_xor(a, b) ON_BITS(veorq_u64, a, BITS(b))
#define v_less(a, b) vreinterpretq_f64_u64(vcltq_f64(a, b))
#define v_at_most(a, b) vreinterpretq_f64_u64(vcleq_f64(a, b))
#define v_select(mask, a, b) vbslq_f64(BITS(mask), a, b)
#define v_int_sub(a, b) ON_BITS(vsubq_u64, a, BITS(b))
#define v_shift_right(a, bits) ON_BITS(vshlq_u64, a, vdupq_n_s64(-(int64_t)(bits)))

/* Not v_max, which passes on a signalling NaN. */
CTD_INLINE vec v_clamp(vec x, vec low, vec high) {
    return v_min(v_select(v_less(low, x), x, low), high);
}

typedef uint32x4_t keys;
#define k_load vld1q_u32
#define k_store vst1q_u32
#define k_splat vdupq_n_u32
#define k_add vaddq_u32
#define k_shift_left(k, bits) vshlq_u32(k, vdupq_n_s32((int32_t)(bits)))
#define k_narrow(a, b) vuzp1q_u32(vreinterpretq_u32_f64(a), vreinterpretq_u32_f64(b))
#define K_LANE(row) (row)
#define k_in_row_order(bits) (bits)

CTD_INLINE unsigned k_above(keys k, keys limit) {
    static const uint32_t lane_bits[4] = {1, 2, 4, 8};
    keys above = vcgtq_s32(vreinterpretq_s32_u32(k), vreinterpretq_s32_u32(limit));
    return vaddvq_u32(vandq_u32(above, k_load(lane_bits)));
}

CTD_INLINE vec pair(double first, double second) {
    return vcombine_f64(vdup_n_f64(first), vdup_n_f64(second));
}

CTD_INLINE void add_to_slot(ctd_slot *slot, const double *value, const double *weight,
                            double origin) {
    /* 1 and x - origin. The products are exact, so fusing them changes no bit. */
    vec x = vld1q_dup_f64(value), terms = vfmaq_f64(pair(1, -origin), x, pair(0, 1));
    v_store(&slot->low, v_min(v_load(&slot->low), v_mul(x, pair(1, -1))));
    if (weight) terms = vmulq_n_f64(terms, *weight);
    v_store(&slot->weight, v_add(v_load(&slot->weight), terms));
}

#include "count.h"

const ctd_kernels ctd_neon = {
    "neon", read_chunk, sort, count, pick, bin,
    moments, moment, all_whole, all_on_step, direction};
#endif
