/* The kernels that read values straight through, written once over a vector type.
 *
 * The including file defines CTD_TARGET, the type `vec`, its WIDTH, and the v_ operations.
 */
#include <math.h>

#include "kernels.h"

#define VECTORS (CTD_LANES / WIDTH)
#define EACH_VECTOR(v) CTD_UNROLL for (size_t v = 0; v < VECTORS; v++)

/* Values tested before the first chance to stop early. Most data stops there. */
#define STRIDE 32

CTD_INLINE size_t next_stride(size_t done, size_t n) {
    return n - done >= 16 * STRIDE ? 16 * STRIDE : STRIDE;
}

CTD_TARGET CTD_INLINE void spill(double lane[CTD_LANES], const vec sums[VECTORS]) {
    EACH_VECTOR(v) v_store(lane + v * WIDTH, sums[v]);
}

CTD_TARGET CTD_INLINE double sum_moment(const double *values, const double *weights, size_t n,
                                        double origin) {
    vec sums[VECTORS];
    double lane[CTD_LANES];
    size_t i = 0;
    EACH_VECTOR(v) sums[v] = v_splat(0.0);
    for (; i + CTD_LANES <= n; i += CTD_LANES) {
        EACH_VECTOR(v) {
            vec term = v_sub(v_load(values + i + v * WIDTH), v_splat(origin));
            if (weights) term = v_mul(v_load(weights + i + v * WIDTH), term);
            sums[v] = v_add(sums[v], term);
        }
    }
    spill(lane, sums);
    for (; i < n; i++) lane[i % CTD_LANES] += (weights ? weights[i] : 1.0) * (values[i] - origin);
    return ctd_fold(lane);
}

CTD_TARGET CTD_INLINE ctd_moments sum_moments(const double *values, const double *weights, size_t n,
                                              double pivot) {
    enum { WEIGHT, SUM, DEVIATIONS, SQUARES, SUMS };
    vec sums[SUMS][VECTORS], lightest = v_splat(INFINITY);
    double lane[SUMS][CTD_LANES], least[WIDTH];
    size_t i = 0;
    CTD_UNROLL for (int s = 0; s < SUMS; s++) EACH_VECTOR(v) sums[s][v] = v_splat(0.0);
    for (; i + CTD_LANES <= n; i += CTD_LANES) {
        EACH_VECTOR(v) {
            vec x = v_load(values + i + v * WIDTH);
            vec deviation = v_sub(x, v_splat(pivot)), weighted = deviation;
            if (weights) {
                vec w = v_load(weights + i + v * WIDTH);
                x = v_mul(w, x);
                weighted = v_mul(w, deviation);
                sums[WEIGHT][v] = v_add(sums[WEIGHT][v], w);
                lightest = v_min(w, lightest);
            }
            sums[SUM][v] = v_add(sums[SUM][v], x);
            sums[DEVIATIONS][v] = v_add(sums[DEVIATIONS][v], weighted);
            sums[SQUARES][v] = v_add(sums[SQUARES][v], v_mul(weighted, deviation));
        }
    }
    CTD_UNROLL for (int s = 0; s < SUMS; s++) spill(lane[s], sums[s]);
    v_store(least, lightest);
    for (; i < n; i++) {
        double w = weights ? weights[i] : 1.0, deviation = values[i] - pivot;
        lane[WEIGHT][i % CTD_LANES] += w;
        lane[SUM][i % CTD_LANES] += w * values[i];
        lane[DEVIATIONS][i % CTD_LANES] += w * deviation;
        lane[SQUARES][i % CTD_LANES] += w * deviation * deviation;
        if (w < least[0]) least[0] = w;
    }
    for (i = 1; i < WIDTH; i++)
        if (least[i] < least[0]) least[0] = least[i];
    ctd_moments result = {weights ? ctd_fold(lane[WEIGHT]) : (double)n, ctd_fold(lane[SUM]),
                          ctd_fold(lane[DEVIATIONS]), ctd_fold(lane[SQUARES]),
                          weights ? least[0] : 1.0};
    return result;
}

/* Passing a literal NULL makes the compiler write a loop without weights. */
CTD_TARGET static double moment(const double *values, const double *weights, size_t n,
                                double origin) {
    return weights ? sum_moment(values, weights, n, origin) : sum_moment(values, NULL, n, origin);
}

CTD_TARGET static ctd_moments moments(const double *values, const double *weights, size_t n,
                                      double pivot) {
    return weights ? sum_moments(values, weights, n, pivot) : sum_moments(values, NULL, n, pivot);
}

CTD_TARGET CTD_INLINE int any_positive(vec x) {
    double lane[WIDTH];
    int found = 0;
    v_store(lane, x);
    CTD_UNROLL for (size_t i = 0; i < WIDTH; i++) found |= lane[i] > 0.0;
    return found;
}

CTD_TARGET static int all_whole(const double *values, size_t n) {
    /* Every float from 2^52 up is whole; below it, adding 2^52 rounds to a whole number. */
    const vec shift = v_splat(4503599627370496.0);
    vec fraction[VECTORS];
    size_t i = 0;
    EACH_VECTOR(v) fraction[v] = v_splat(0.0);
    for (size_t stride = STRIDE; i + stride <= n; stride = next_stride(i, n)) {
        for (size_t stop = i + stride; i < stop; i += CTD_LANES) {
            EACH_VECTOR(v) {
                vec size = v_min(v_abs(v_load(values + i + v * WIDTH)), shift);
                vec rest = v_sub(v_sub(v_add(size, shift), shift), size);
                fraction[v] = v_max(fraction[v], v_abs(rest));
            }
        }
        EACH_VECTOR(v) if (any_positive(fraction[v])) return 0;
    }
    return ctd_plain.all_whole(values + i, n - i);
}

/* Compilers turn this into vector code. A difference has a set bit unless it is zero. */
CTD_TARGET CTD_INLINE int stride_is_on_step(ctd_step step, int float32, const double *values,
                                            size_t n) {
    uint64_t differences = 0, stray;
    step.float32 = float32;
    for (size_t i = 0; i < n; i++) {
        double index = ctd_step_index(&step, values[i]);
        double gap = ctd_step_value(&step, index) - values[i];
        stray = ctd_bits(ctd_is_within_step_range(&step, index) ? gap : 1.0);
        differences |= stray;
    }
    return differences << 1 == 0;
}

CTD_TARGET static int all_on_step(const ctd_step *step, const double *values, size_t n) {
    for (size_t i = 0, stride = STRIDE; i < n; i += stride, stride = 16 * STRIDE) {
        size_t size = n - i < stride ? n - i : stride;
        if (!(step->float32 ? stride_is_on_step(*step, 1, values + i, size)
                            : stride_is_on_step(*step, 0, values + i, size)))
            return 0;
    }
    return 1;
}

/* Whether earlier[i] <= later[i] throughout. */
CTD_TARGET CTD_INLINE int never_above(const double *earlier, const double *later, size_t n) {
    vec excess[VECTORS];
    size_t i = 0;
    EACH_VECTOR(v) excess[v] = v_splat(0.0);
    for (size_t stride = STRIDE; i + stride <= n; stride = next_stride(i, n)) {
        for (size_t stop = i + stride; i < stop; i += CTD_LANES) {
            EACH_VECTOR(v) {
                vec fall = v_sub(v_load(earlier + i + v * WIDTH), v_load(later + i + v * WIDTH));
                excess[v] = v_max(excess[v], fall);
            }
        }
        EACH_VECTOR(v) if (any_positive(excess[v])) return 0;
    }
    for (; i < n; i++)
        if (earlier[i] > later[i]) return 0;
    return 1;
}

CTD_TARGET static int direction(const double *values, size_t n) {
    if (n < 2 || never_above(values, values + 1, n - 1)) return 1;
    return never_above(values + 1, values, n - 1) ? -1 : 0;
}
