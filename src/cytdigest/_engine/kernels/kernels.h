/* The loops that touch every value, once for each instruction set.
 *
 * Kernels know nothing of Python or of digests, and never allocate. Every set returns the same
 * bits as the plain one: sums run in CTD_LANES interleaved lanes, folded in a fixed order.
 * Wherever `weights` is NULL, each value weighs 1.
 */
#ifndef CTD_KERNELS_H
#define CTD_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define CTD_X86_64 1
#endif
#if defined(__aarch64__) || defined(_M_ARM64)
#define CTD_ARM64 1
#endif

#if defined(__GNUC__) || defined(__clang__)
#define CTD_INLINE static inline __attribute__((always_inline))
#define CTD_UNROLL _Pragma("GCC unroll 16")
#define CTD_DO_NOT_UNROLL _Pragma("GCC unroll 1")
/* Keeps the compiler from working an address out again at each use. */
#define CTD_KEEP(address) __asm__("" : "+r"(address))
/* An integer address, because it may lie past the array; a prefetch never faults. */
#define CTD_PREFETCH(base, ahead) \
    __builtin_prefetch((const void *)((uintptr_t)(base) + (ahead) * sizeof *(base)), 0, 2)
/* The same, into the nearest cache, for a place that is about to be used. */
#define CTD_PREFETCH_NEAR(base, bytes_on) \
    __builtin_prefetch((const void *)((uintptr_t)(base) + (bytes_on)))
#else
#define CTD_INLINE static __forceinline
#define CTD_UNROLL
#define CTD_DO_NOT_UNROLL
#define CTD_KEEP(address) ((void)0)
#define CTD_PREFETCH(base, ahead) ((void)0)
#define CTD_PREFETCH_NEAR(base, bytes_on) ((void)0)
#endif

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define CTD_SWAP_IF_BIG_ENDIAN __builtin_bswap64
#else
#define CTD_SWAP_IF_BIG_ENDIAN
#endif

#define CTD_LANES 8

typedef enum {
    CTD_FLOAT64, CTD_FLOAT32, CTD_FLOAT16,
    CTD_INT64, CTD_INT32, CTD_INT16, CTD_INT8,
    CTD_UINT64, CTD_UINT32, CTD_UINT16, CTD_UINT8,
    CTD_BOOL, /* a byte, which is true unless it is zero */
    CTD_BIT   /* eight to a byte, lowest first; the stride is 0 */
} ctd_type;

/* Numbers as they lie in the caller's memory, at any alignment. */
typedef struct {
    const uint8_t *items;
    ptrdiff_t stride; /* in bytes */
    ctd_type type;
    const uint8_t *valid; /* Arrow's bitmap, with a clear bit for each null; or NULL */
    size_t first_bit;     /* the first row's place in the bitmap, and among items that are bits */
    const uint8_t *mask;  /* NumPy's mask, with a byte that is set for each missing row; or NULL */
    ptrdiff_t mask_stride;
    size_t first_row, size; /* where it lies in its column */
} ctd_chunk;

/* Takes the values in [low, high]; closed when low > high. */
typedef struct {
    double low, high;
    double weight; /* sum of w */
    double moment; /* sum of w (x - low) */
} ctd_bin;

/* Guesses a value's bin. The guess is always checked, so a poor guide costs time, not accuracy. */
typedef struct {
    double centre, softening; /* keys are linear within `softening` of `centre`, then logarithmic */
    uint32_t first_key;
    uint32_t shift;     /* a slot covers 2^shift keys */
    uint32_t last_slot; /* takes every key outside the table */
    uint16_t *slots;    /* the likeliest bin of each slot */
} ctd_guide;

/* Names a value's slot by its leading bits alone, over one run of positive floats and one of
 * negative floats. The slot after those takes every other value. */
typedef struct {
    uint32_t shift;    /* at least 32: a slot covers 2^shift floats */
    uint32_t first[2]; /* the leading bits of each run's first slot */
    uint32_t size[2];  /* its number of slots */
} ctd_ruler;

/* A slot holds a count from this bit up, and below it a sum of places of CTD_PLACE_BITS each. */
#define CTD_COUNT_SHIFT 42
#define CTD_PLACE_BITS 20
/* Values within 2^-CTD_EDGE_BITS of a slot's edge are left out. That keeps a gap between slots,
 * which a change of unit cannot close; wider would miss more. */
#define CTD_EDGE_BITS 14

typedef struct {
    double weight;     /* sum of w */
    double sum;        /* sum of w x */
    double deviations; /* sum of w (x - pivot) */
    double squares;    /* sum of w (x - pivot)^2 */
    double lightest;   /* least w */
} ctd_moments;

#define CTD_RUN 64

/* How a run of CTD_RUN values lies to a range. */
typedef struct {
    double below;  /* how many are below it */
    double inside; /* how many are in it */
    double moment; /* their sum of x - low */
} ctd_overlap;

/* The values (k * multiple / divisor) * factor + origin, for every whole k. The quotient is the
 * float nearest a decimal, and the rest follows it through a change of unit. */
typedef struct {
    double multiple; /* a whole number, or 0 where there is no step */
    double divisor;  /* a power of ten */
    double factor, origin;
    int float32; /* the quotient is rounded to a float32 */
} ctd_step;

typedef struct {
    const char *name;
    /* Converts n rows from `start`, with NaN for the missing. */
    void (*read)(const ctd_chunk *chunk, size_t start, size_t n, double *out);
    /* Sorts finite values in place. `scratch` holds n. */
    void (*sort)(double *values, double *scratch, size_t n);
    /* Adds each value to the bin the guide names, if it lies there. Copies the others, in order,
     * to `missed` and `missed_weights` (which hold n) and returns their number. `missed` may be
     * `values`. */
    size_t (*place)(const ctd_guide *guide, ctd_bin *bins, const double *values,
                    const double *weights, size_t n, double *missed, double *missed_weights);
    /* Adds each of n < 2^22 values to its slot. Copies those of the last slot, in order, to
     * `missed` (which holds n) and returns their number. */
    size_t (*tally)(const ctd_ruler *ruler, uint64_t *slots, const double *values, size_t n,
                    double *missed);
    ctd_moments (*moments)(const double *values, const double *weights, size_t n, double pivot);
    ctd_overlap (*overlap)(const double *run, double low, double high);
    /* The sum of w (x - origin). */
    double (*moment)(const double *values, const double *weights, size_t n, double origin);
    /* Whether all the finite values given are whole numbers. */
    int (*all_whole)(const double *values, size_t n);
    /* Whether all the values are on the step, and within its range. */
    int (*all_on_step)(const ctd_step *step, const double *values, size_t n);
    /* 1 if the values never fall, else -1 if they never rise, else 0. */
    int (*direction)(const double *values, size_t n);
} ctd_kernels;

extern const ctd_kernels ctd_plain, ctd_portable, ctd_avx2, ctd_avx512, ctd_neon;

/* The `place` of both x86 sets. */
size_t ctd_place_avx2(const ctd_guide *guide, ctd_bin *bins, const double *values,
                      const double *weights, size_t n, double *missed, double *missed_weights);

/* The index-th set this CPU can run, fastest first; NULL past the last. */
const ctd_kernels *ctd_supported(size_t index);

/* Stable merge sort. `weights` may be NULL; `scratch` holds n, or 2n with weights. */
void ctd_merge_sort(double *values, double *weights, double *scratch, size_t n);

/* Orders pairs as ctd_merge_sort does, at the speed of `kernels->sort`. `scratch` holds 2n. */
void ctd_sort_pairs(const ctd_kernels *kernels, double *values, double *weights, double *scratch,
                    size_t n);

/* The CRC-32 of zlib, which cannot be called without the interpreter. Prepare once, before use. */
void ctd_prepare_checksum(void);
uint32_t ctd_checksum(const uint8_t *data, size_t n);

CTD_INLINE double ctd_smaller(double a, double b) { return a < b ? a : b; }
CTD_INLINE double ctd_larger(double a, double b) { return a > b ? a : b; }

CTD_INLINE uint64_t ctd_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

CTD_INLINE double ctd_from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

CTD_INLINE int ctd_bit(const uint8_t *bits, size_t at) { return bits[at / 8] >> at % 8 & 1; }

/* Adding to the exponent's bits would go wrong for subnormals, so the float is scaled instead. */
CTD_INLINE double ctd_from_half(uint16_t half) {
    uint64_t size = (uint64_t)(half & 0x7FFF) << 42, sign = (uint64_t)(half >> 15) << 63;
    if ((half & 0x7C00) == 0x7C00) return ctd_from_bits(sign | size | ctd_bits(INFINITY));
    return ctd_from_bits(sign | size) * 0x1p1008;
}

/* The place of the highest set bit, from 1; and the number of clear bits below the lowest. Neither
 * takes zero. */
#if defined(__GNUC__) || defined(__clang__)
CTD_INLINE int ctd_bit_length(uint64_t x) { return 64 - __builtin_clzll(x); }
CTD_INLINE int ctd_trailing_zeros(uint64_t x) { return __builtin_ctzll(x); }
#else
#include <intrin.h>

CTD_INLINE int ctd_bit_length(uint64_t x) {
    unsigned long place;
    _BitScanReverse64(&place, x);
    return (int)place + 1;
}

CTD_INLINE int ctd_trailing_zeros(uint64_t x) { return ctd_bit_length(x & (0 - x)) - 1; }
#endif

/* The k of the nearest value on the step. Adding and taking 1.5 * 2^52 rounds to a whole number. */
CTD_INLINE double ctd_step_index(const ctd_step *step, double x) {
    double per_step = step->divisor / (step->multiple * step->factor);
    return ((x - step->origin) * per_step + 6755399441055744.0) - 6755399441055744.0;
}

CTD_INLINE double ctd_step_value(const ctd_step *step, double index) {
    double decimal = index * step->multiple / step->divisor;
    if (step->float32) decimal = (double)(float)decimal;
    return decimal * step->factor + step->origin;
}

/* Beyond 2^50 units, or 2^22 in a float32, neighbouring values could round to one. */
CTD_INLINE int ctd_is_within_step_range(const ctd_step *step, double index) {
    return fabs(index * step->multiple) < (step->float32 ? 4194304.0 : 1125899906842624.0);
}

/* Rises with x, as a signed number: a float's leading bits are close to its logarithm. */
CTD_INLINE uint32_t ctd_key(const ctd_guide *guide, double x) {
    uint64_t distance = ctd_bits(x - guide->centre);
    double softened = ctd_from_bits(distance & (UINT64_MAX >> 1)) + guide->softening;
    uint32_t size =
        (uint32_t)(ctd_bits(softened) >> 32) - (uint32_t)(ctd_bits(guide->softening) >> 32);
    return size ^ (0u - (uint32_t)(distance >> 63));
}

CTD_INLINE uint32_t ctd_slot(const ctd_guide *guide, double x) {
    uint32_t slot = (ctd_key(guide, x) - guide->first_key) >> guide->shift;
    return slot < guide->last_slot ? slot : guide->last_slot;
}

/* A place is at an edge if adding the first leaves none of the second's bits set. */
#define CTD_EDGE (1 << (CTD_PLACE_BITS - CTD_EDGE_BITS))
#define CTD_AWAY_FROM_EDGE ((1 << CTD_PLACE_BITS) - 2 * CTD_EDGE)

CTD_INLINE uint32_t ctd_ruler_slot(const ctd_ruler *ruler, uint64_t bits) {
    const uint32_t outside = ruler->size[0] + ruler->size[1];
    uint32_t key = (uint32_t)(bits >> ruler->shift);
    uint32_t place = (uint32_t)(bits >> (ruler->shift - CTD_PLACE_BITS));
    uint32_t positive = key - ruler->first[0], negative = key - ruler->first[1];
    uint32_t slot = negative < ruler->size[1] ? negative + ruler->size[0] : outside;
    slot = positive < ruler->size[0] ? positive : slot;
    return (place + CTD_EDGE) & CTD_AWAY_FROM_EDGE ? slot : outside;
}

/* What a value adds to its slot. */
CTD_INLINE uint64_t ctd_ruler_mark(const ctd_ruler *ruler, uint64_t bits) {
    uint64_t place = bits >> (ruler->shift - CTD_PLACE_BITS) & ((1u << CTD_PLACE_BITS) - 1);
    return place | (uint64_t)1 << CTD_COUNT_SHIFT;
}

/* Eight bytes, least first. */
CTD_INLINE uint64_t ctd_little_endian(const uint8_t *bytes) {
    uint64_t number;
    memcpy(&number, bytes, sizeof number);
    return CTD_SWAP_IF_BIG_ENDIAN(number);
}

CTD_INLINE void ctd_put_little_endian(uint8_t *bytes, uint64_t number) {
    uint64_t ordered = CTD_SWAP_IF_BIG_ENDIAN(number);
    memcpy(bytes, &ordered, sizeof ordered);
}

CTD_INLINE double ctd_fold(const double lane[CTD_LANES]) {
    return ((lane[0] + lane[4]) + (lane[2] + lane[6])) +
           ((lane[1] + lane[5]) + (lane[3] + lane[7]));
}

#endif
