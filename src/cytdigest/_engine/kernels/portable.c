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
#endif

#include "scalar.h"
#include "quicksort.h"
#include "read.h"
#include "scans.h"

#ifdef CTD_X86_64
#define ON_INTEGERS(operation, a, b) _mm_castsi128_pd(operation(_mm_castpd_si128(a), b))
#define v_and _mm_and_pd
#define v_xor _mm_xor_pd
#define v_less _mm_cmplt_pd
#define v_at_most _mm_cmple_pd
#define v_select(mask, a, b) _mm_or_pd(v_and(mask, a), _mm_andnot_pd(mask, b))
#define v_clamp(x, low, high) v_max(v_min(high, x), low)
#define v_int_sub(a, b) ON_INTEGERS(_mm_sub_epi64, a, _mm_castpd_si128(b))
#define v_shift_right(a, bits) ON_INTEGERS(_mm_srl_epi64, a, _mm_cvtsi32_si128((int)(bits)))

typedef __m128i keys;
#define k_load(from) _mm_loadu_si128((const keys *)(from))
#define k_store(to, k) _mm_storeu_si128((keys *)(to), k)
#define k_splat(number) _mm_set1_epi32((int)(number))
#define k_add _mm_add_epi32
#define k_shift_left(k, bits) _mm_sll_epi32(k, _mm_cvtsi32_si128((int)(bits)))
#define k_narrow(a, b) _mm_castps_si128(_mm_shuffle_ps(_mm_castpd_ps(a), _mm_castpd_ps(b), 0x88))
#define k_above(k, limit) (unsigned)_mm_movemask_ps(_mm_castsi128_ps(_mm_cmpgt_epi32(k, limit)))
#define K_LANE(row) (row)
#define k_in_row_order(bits) (bits)

CTD_INLINE void add_to_slot(ctd_slot *slot, const double *value, const double *weight,
                            double origin) {
    vec x = _mm_load1_pd(value), terms = _mm_move_sd(v_sub(x, v_splat(origin)), v_splat(1.0));
    v_store(&slot->low, v_min(v_load(&slot->low), v_xor(x, _mm_setr_pd(0.0, -0.0))));
    if (weight) terms = v_mul(_mm_load1_pd(weight), terms);
    v_store(&slot->weight, v_add(v_load(&slot->weight), terms));
}

#include "count.h"
#else
#define count ctd_count_plain
#define pick ctd_pick_plain
#endif

const ctd_kernels ctd_portable = {
    "portable", read_chunk, sort, count, pick, bin,
    moments, moment, all_whole, all_on_step, direction};
