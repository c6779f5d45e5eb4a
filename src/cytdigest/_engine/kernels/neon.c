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
#define v_if_at_most(a, b, x) vbslq_f64(vcleq_f64(a, b), x, v_splat(0.0))

#include "scalar.h"
#include "quicksort.h"
#include "read.h"
#include "scans.h"
#include "tally.h"

const ctd_kernels ctd_neon = {
    "neon", read_chunk, sort, place, tally, moments, overlap, moment, all_whole, all_on_step, direction};
#endif
