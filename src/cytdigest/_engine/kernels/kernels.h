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
/* The same for an x86 vector, which it would load again. */
#define CTD_KEEP_VECTOR(x) __asm__("" : "+v"(x))
/* An integer address, because it may lie past the array; a prefetch never faults. */
#define CTD_PREFETCH_NEAR(base, bytes_on) \
    __builtin_prefetch((const void *)((uintptr_t)(base) + (bytes_on)))
#else
#define CTD_INLINE static __forceinline
#define CTD_UNROLL
#define CTD_DO_NOT_UNROLL
#define CTD_KEEP(address) ((void)0)
#define CTD_KEEP_VECTOR(x) ((void)0)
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

/* Numbers as they lie in the caller's memory, at any alignment. They have a bitmap, a mask or
 * neither. */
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

/* Values as doubles, to be read; and a list of them that is being filled. */
typedef struct {
    const double *values, *weights;
    size_t size;
} ctd_values;

typedef struct {
    double *values, *weights;
    size_t size;
} ctd_list;

/* What is kept of the values in one tile of the grid. One minimum and one addition change it. */
typedef struct {
    double low, negated_high;
    double weight; /* sum of w */
    double moment; /* sum of w (x - origin) */
} ctd_slot;

/* Gives each value a key below `size`, which never falls as the value rises. Values are first
 * clamped to [low, high], so the first and last keys take all that lies outside.
 *
 * The key is the leading bits of x + offset. An offset of 0 makes equally many keys in each power
 * of two, and a large one makes them equally wide. A folded ruler takes the two signs apart, is
 * equally wide within `offset` of zero, and gives `tie`, if it is finite, a key of its own. */
typedef struct {
    double low, high;
    double offset, tie;
    double origin, pivot;      /* of the slots' moments, and of the squares */
    double lightest, heaviest; /* a row whose weight is not between these counts as `low` */
    uint64_t first_key;        /* the leading bits of `low` */
    uint32_t shift;            /* a key covers 2^shift floats */
    uint32_t size;
    /* A key has 2^copy_bits slots, one or four, which rows take in turn. Then a row need not wait
     * for the one before it, where the two are alike. */
    uint32_t copy_bits;
    int folded;
} ctd_ruler;

typedef struct {
    ctd_ruler ruler;
    ctd_slot *slots;
    double squares[CTD_LANES]; /* sum of w (x - pivot)^2 */
    const void *ahead;         /* memory to ask for meanwhile, at this stride for each row */
    ptrdiff_t ahead_stride;
} ctd_counter;

/* Takes the values in [low, high]. */
typedef struct {
    double low, high;
    double weight; /* sum of w */
    double moment; /* sum of w (x - low) */
} ctd_bin;

/* Guesses a value's bin from the leading bits of value + offset. The guess is always checked. */
typedef struct {
    double offset;
    uint32_t shift, first_key;
    uint32_t last_key; /* counted from the first; it takes all that lies outside */
    uint16_t *guesses; /* a bin for each key */
} ctd_guide;

typedef struct {
    double weight;     /* sum of w */
    double sum;        /* sum of w x */
    double deviations; /* sum of w (x - pivot) */
    double squares;    /* sum of w (x - pivot)^2 */
    double lightest;   /* least w */
} ctd_moments;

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
    /* Adds each row, clamped, to its slot and to the squares. Those of the first and last keys are
     * also read again onto the end of `outside`, which has room for all the rows; but a NaN without
     * a weight is not. The weights must not change meanwhile. */
    void (*count)(ctd_counter *counter, ctd_values rows, ctd_list *outside);
    /* Puts the rows of the wanted keys, clamped, on the end of `picked`, which has room for all the
     * rows. `wanted` has a 0 or 1 for each key. */
    void (*pick)(const ctd_ruler *ruler, const uint8_t *wanted, ctd_values rows, ctd_list *picked);
    /* Adds each finite row to the bin that the guide names, if it lies there. Lists the places of
     * the others in `missed`, and returns their number. */
    size_t (*bin)(const ctd_guide *guide, ctd_bin *bins, ctd_values rows, uint32_t *missed);
    ctd_moments (*moments)(const double *values, const double *weights, size_t n, double pivot);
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

/* Kernels that several sets use. */
void ctd_count_plain(ctd_counter *counter, ctd_values rows, ctd_list *outside);
void ctd_pick_plain(const ctd_ruler *ruler, const uint8_t *wanted, ctd_values rows, ctd_list *out);
size_t ctd_bin_avx2(const ctd_guide *guide, ctd_bin *bins, ctd_values rows, uint32_t *missed);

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

CTD_INLINE ctd_values ctd_values_from(ctd_values rows, size_t start) {
    ctd_values rest = {rows.values + start, rows.weights ? rows.weights + start : NULL,
                       rows.size - start};
    return rest;
}

/* The bits whose leading part is the key. */
CTD_INLINE uint64_t ctd_ruler_bits(const ctd_ruler *ruler, double x) {
    if (!ruler->folded) return ctd_bits(x + ruler->offset);
    uint64_t from_zero =
        ctd_bits(fabs(x) + ctd_larger(fabs(x), ruler->offset)) - ctd_bits(ruler->offset);
    return ((uint64_t)1 << 63) + (x < 0 ? 0 - from_zero : from_zero);
}

/* For a value in [low, high]. */
CTD_INLINE size_t ctd_key(const ctd_ruler *ruler, double x) {
    uint64_t key = (ctd_ruler_bits(ruler, x) >> ruler->shift) - ruler->first_key;
    return (size_t)(ruler->folded ? key + (x > ruler->tie) + (x >= ruler->tie) : key);
}

CTD_INLINE uint32_t ctd_guide_key(const ctd_guide *guide, double x) {
    uint32_t key = (uint32_t)(ctd_bits(x + guide->offset) >> guide->shift) - guide->first_key;
    return key < guide->last_key ? key : guide->last_key;
}

/* Whether the value lay in the bin. */
CTD_INLINE int ctd_add_to_bin(ctd_bin *bin, double x, double w) {
    if (!(bin->low <= x && x <= bin->high)) return 0;
    double moment = w * (x - bin->low);
    bin->weight += w;
    bin->moment += moment;
    return 1;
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
