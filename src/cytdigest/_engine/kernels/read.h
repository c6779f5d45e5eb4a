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

/* Rows whose nulls are gathered together. A multiple of 8. */
#define GATHERED_AT_ONCE 1024

/* For each four flags, all ones where one is set. Those make a NaN of any value, with no branch. */
#define ONES(flags) {-(flags & 1), -(flags >> 1 & 1), -(flags >> 2 & 1), -(flags >> 3)}
static const int64_t ones[16][4] = {
    ONES(0), ONES(1), ONES(2),  ONES(3),  ONES(4),  ONES(5),  ONES(6),  ONES(7),
    ONES(8), ONES(9), ONES(10), ONES(11), ONES(12), ONES(13), ONES(14), ONES(15),
};

CTD_INLINE int is_missing(const ctd_chunk *chunk, size_t row) {
    if (chunk->valid) return !ctd_bit(chunk->valid, chunk->first_bit + row);
    return chunk->mask && chunk->mask[(ptrdiff_t)row * chunk->mask_stride];
}

/* Puts a flag for each null in `fours`, four to a byte. `n` is a multiple of 8. */
CTD_TARGET CTD_INLINE void gather_nulls(const uint8_t *valid, size_t bit, size_t n,
                                        uint8_t *fours) {
    const uint8_t *bytes = valid + bit / 8;
    const uint8_t *next = bytes + (bit % 8 != 0); /* so that no byte past the rows is read */
    CTD_PREFETCH_NEAR(bytes, n / 4);
    for (size_t i = 0; i < n / 8; i++) {
        const uint8_t nulls = (uint8_t)~((bytes[i] | next[i] << 8) >> bit % 8);
        fours[2 * i] = nulls & 15;
        fours[2 * i + 1] = nulls >> 4;
    }
}

#define CONVERT_ONE(i, step, type, expression, blank)                     \
    {                                                                     \
        type item;                                                        \
        memcpy(&item, from + (ptrdiff_t)(i) * (step), sizeof item);       \
        out[i] = ctd_from_bits(ctd_bits(expression) | (uint64_t)(blank)); \
    }
/* A stride that is known to be the item's size lets the compiler load whole vectors. The last loop
 * takes whatever the others leave. */
#define CONVERT(type, expression)                                                                 \
    if (stride == sizeof(type) && chunk.valid) {                                                  \
        for (; i < n / 8 * 8; i += 4) {                                                           \
            const int64_t *blanks = ones[fours[i / 4]];                                           \
            CTD_DO_NOT_UNROLL for (size_t j = 0; j < 4; j++)                                      \
                CONVERT_ONE(i + j, (ptrdiff_t)sizeof(type), type, expression, blanks[j])          \
        }                                                                                         \
    } else if (stride == sizeof(type) && !chunk.mask) {                                           \
        for (; i < n; i++) CONVERT_ONE(i, (ptrdiff_t)sizeof(type), type, expression, 0)           \
    } else if (stride == sizeof(type) && chunk.mask_stride == 1) {                                \
        for (; i < n; i++) {                                                                      \
            const int8_t blank = (int8_t)-(chunk.mask[start + i] != 0);                           \
            CONVERT_ONE(i, (ptrdiff_t)sizeof(type), type, expression, blank)                      \
        }                                                                                         \
    }                                                                                             \
    for (; i < n; i++) CONVERT_ONE(i, stride, type, expression, -is_missing(&chunk, start + i))   \
    break

CTD_TARGET CTD_INLINE void convert(const ctd_chunk chunk, size_t start, size_t n,
                                   double *__restrict out) {
    const ptrdiff_t stride = chunk.stride;
    const uint8_t *from = chunk.items + (ptrdiff_t)start * stride;
    uint8_t fours[GATHERED_AT_ONCE / 4];
    size_t i = 0;
    if (chunk.valid) gather_nulls(chunk.valid, chunk.first_bit + start, n / 8 * 8, fours);
    if (chunk.mask && chunk.mask_stride == 1)
        for (size_t row = 0; row < n; row += 64) CTD_PREFETCH_NEAR(chunk.mask, start + n + row);
    switch (chunk.type) {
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
        for (; i < n; i++) out[i] = ctd_bit(chunk.items, chunk.first_bit + start + i);
        for (i = 0; i < n; i++)
            if (is_missing(&chunk, start + i)) out[i] = NAN;
    }
}

CTD_TARGET static void read_chunk(const ctd_chunk *chunk, size_t start, size_t n, double *out) {
    for (size_t done = 0; done < n; done += GATHERED_AT_ONCE)
        convert(*chunk, start + done, n - done < GATHERED_AT_ONCE ? n - done : GATHERED_AT_ONCE,
                out + done);
}
