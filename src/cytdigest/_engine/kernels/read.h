/* Reads numbers of any type as doubles. The loops are simple enough for compilers to turn into
 * vector code, so each set includes this file after defining CTD_TARGET. */
#include "kernels.h"

/* Most CPUs cannot convert a vector of 64-bit integers. Each half is exact when it is written into
 * the bits of a large float, and their sum rounds once, as a cast does. */
CTD_INLINE double from_halves(uint64_t bits, uint64_t sign) {
    double high = ctd_from_bits((bits >> 32) ^ (sign >> 32) ^ ctd_bits(0x1p84));
    double low = ctd_from_bits((bits & UINT32_MAX) | ctd_bits(0x1p52));
    return (high - (0x1p84 + 0x1p52 + (double)sign)) + low;
}

/* All ones are a NaN, so this needs no branch. */
CTD_INLINE double unless_masked(double x, uint8_t is_masked) {
    const int8_t ones = -(is_masked != 0);
    return ctd_from_bits(ctd_bits(x) | (uint64_t)(int64_t)ones);
}

/* A stride that is known to be the item's size lets the compiler load whole vectors. */
#define CONVERT_AT(step, type, expression)                        \
    for (size_t i = 0; i < n; i++) {                              \
        type item;                                                \
        memcpy(&item, from + (ptrdiff_t)i * (step), sizeof item); \
        out[i] = (expression);                                    \
    }
#define CONVERT(type, expression)                                                     \
    if (stride != sizeof(type)) {                                                     \
        CONVERT_AT(stride, type, expression)                                          \
        return 0;                                                                     \
    }                                                                                 \
    if (mask) {                                                                       \
        CONVERT_AT((ptrdiff_t)sizeof(type), type, unless_masked(expression, mask[i])) \
        return 1;                                                                     \
    }                                                                                 \
    CONVERT_AT((ptrdiff_t)sizeof(type), type, expression)                             \
    return 0

/* Returns whether it applied the mask too, as it does where both lie without gaps. */
CTD_TARGET CTD_INLINE int convert(const ctd_chunk *chunk, size_t start, size_t n, double *out) {
    const uint8_t *mask = chunk->mask && chunk->mask_stride == 1 ? chunk->mask + start : NULL;
    for (size_t i = 0; mask && i < n; i += 64) CTD_PREFETCH_NEAR(mask, n + i);
    const ptrdiff_t stride = chunk->stride;
    const uint8_t *from = chunk->items + (ptrdiff_t)start * stride;
    switch (chunk->type) {
    case CTD_FLOAT64: CONVERT(double, item);
    case CTD_FLOAT32: CONVERT(float, item);
    case CTD_FLOAT16: CONVERT(uint16_t, ctd_from_half(item));
    case CTD_INT64: CONVERT(uint64_t, from_halves(item, (uint64_t)1 << 63));
    case CTD_INT32: CONVERT(int32_t, item);
    case CTD_INT16: CONVERT(int16_t, item);
    case CTD_INT8: CONVERT(int8_t, item);
    case CTD_UINT64: CONVERT(uint64_t, from_halves(item, 0));
    case CTD_UINT32: CONVERT(uint32_t, ctd_from_bits(item | ctd_bits(0x1p52)) - 0x1p52);
    case CTD_UINT16: CONVERT(uint16_t, item);
    case CTD_UINT8: CONVERT(uint8_t, item);
    case CTD_BOOL: CONVERT(uint8_t, item != 0);
    default:
        for (size_t i = 0; i < n; i++) out[i] = ctd_bit(chunk->items, chunk->first_bit + start + i);
        return 0;
    }
}

/* Most columns have few missing rows, so only those are visited. */
CTD_INLINE void blank(uint64_t missing, double *out) {
    for (; missing; missing &= missing - 1) out[ctd_trailing_zeros(missing)] = NAN;
}

CTD_TARGET CTD_INLINE void blank_nulls(const uint8_t *valid, size_t bit, size_t n, double *out) {
    size_t i = 0;
    for (; i < n && (bit + i) % 8; i++)
        if (!ctd_bit(valid, bit + i)) out[i] = NAN;
    for (; i + 64 <= n; i += 64) blank(~ctd_little_endian(valid + (bit + i) / 8), out + i);
    for (; i < n; i++)
        if (!ctd_bit(valid, bit + i)) out[i] = NAN;
}

CTD_TARGET static void read_chunk(const ctd_chunk *chunk, size_t start, size_t n, double *out) {
    if (!convert(chunk, start, n, out) && chunk->mask)
        for (size_t i = 0; i < n; i++)
            out[i] = unless_masked(out[i], chunk->mask[(ptrdiff_t)(start + i) * chunk->mask_stride]);
    if (chunk->valid) blank_nulls(chunk->valid, chunk->first_bit + start, n, out);
}
