/* Kernels for any CPU. On x86-64 the scans use SSE2, which every such CPU has and compilers use
 * poorly here. Elsewhere a "vector" is one value, and the compiler may widen it. */
#include <math.h>

#include "kernels.h"

#define CTD_TARGET

#ifdef CTD_X86_64
#include <emmintrin.h>

#define WIDTH 2
typedef __m128d vec;
#define v_load _mm_loadu_pd
#define v_store _mm_storeu_pd
#define v_splat _mm_set1_pd
#define v_add _mm_add_pd
#define v_sub _mm_sub_pd
#define v_mul _mm_mul_pd
#define v_abs(x) _mm_andnot_pd(v_splat(-0.0), x)
#define v_min _mm_min_pd
#define v_max _mm_max_pd
#define v_if_at_most(a, b, x) _mm_and_pd(_mm_cmple_pd(a, b), x)
#else
#define WIDTH 1
typedef double vec;
#define v_load(address) (*(address))
#define v_store(address, x) (*(address) = (x))
#define v_splat(x) (x)
#define v_add(a, b) ((a) + (b))
#define v_sub(a, b) ((a) - (b))
#define v_mul(a, b) ((a) * (b))
#define v_abs fabs
#define v_min ctd_smaller
#define v_max ctd_larger
#define v_if_at_most(a, b, x) ((a) <= (b) ? (x) : 0.0)
#endif

#include "scalar.h"
#include "quicksort.h"
#include "read.h"
#include "scans.h"
#include "tally.h"

const ctd_kernels ctd_portable = {
    "portable", read_chunk, sort, place, tally, moments, overlap, moment, all_whole, all_on_step, direction};
