/* What numbering keys needs of the compiler and the system. */
#ifndef CTD_HASHING_H
#define CTD_HASHING_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>
#if defined(__SSE2__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define CTD_SSE2_PIECES 1
#include <emmintrin.h>
#endif
#ifdef __linux__
#include <sys/mman.h>
#endif

/* Large memory that is used in no order is much quicker on huge pages. NumPy asks for them too. */
static inline void ctd_ask_for_huge_pages(void *memory, size_t size) {
#ifdef MADV_HUGEPAGE
    size_t skipped = -(uintptr_t)memory % 4096;
    if (memory && size >= (size_t)1 << 22)
        madvise((char *)memory + skipped, size - skipped, MADV_HUGEPAGE);
#else
    (void)memory, (void)size;
#endif
}

/* A piece of a key. Most keys are one piece, and so take the same branches whatever their length. */
typedef struct {
    uint64_t words[4];
} ctd_piece;

/* The square roots of 2, 3, 5 and 7, past the point. Any dense bits would do. */
static const ctd_piece ctd_salt = {
    {0x6A09E667F3BCC909ULL, 0xBB67AE8584CAA73BULL, 0x3C6EF372FE94F82BULL, 0xA54FF53A5F1D36F1ULL}};

/* The first `size` of a piece's worth of readable bytes, and then zeros. */
static inline ctd_piece ctd_masked(const uint8_t *start, size_t size) {
#ifdef __GNUC__
    __attribute__((aligned(64))) /* one line of the cache */
#endif
    static const uint64_t ones_then_zeros[8] = {UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX};
    const uint8_t *mask = (const uint8_t *)ones_then_zeros + sizeof(ctd_piece) - size;
    ctd_piece piece;
    for (int i = 0; i < 4; i++) {
        uint64_t word, kept;
        memcpy(&word, start + 8 * i, 8);
        memcpy(&kept, mask + 8 * i, 8);
        piece.words[i] = word & kept;
    }
    return piece;
}

/* A word that every bit of the piece changes: the sum of the products of each word's halves. */
static inline uint64_t ctd_piece_sum(const ctd_piece *piece) {
    uint64_t sum = 0;
    for (int i = 0; i < 4; i++) {
        uint64_t word = piece->words[i] ^ ctd_salt.words[i];
        sum += (word >> 32) * (uint32_t)word;
    }
    return sum;
}

static inline int ctd_same_piece(const ctd_piece *a, const ctd_piece *b) {
    uint64_t differences = 0;
    for (int i = 0; i < 4; i++) differences |= a->words[i] ^ b->words[i];
    return differences == 0;
}

/* The same two for the look-up's loops. Keys are entered by the plain ones, so if these differed no
   key would be found the quick way, which the tests would see. */
#ifdef CTD_SSE2_PIECES
static inline __m128i ctd_half(const ctd_piece *piece, int half) {
    return _mm_loadu_si128((const __m128i *)piece + half);
}

static inline __m128i ctd_half_products(const ctd_piece *piece, int half) {
    __m128i words = _mm_xor_si128(ctd_half(piece, half), ctd_half(&ctd_salt, half));
    return _mm_mul_epu32(words, _mm_shuffle_epi32(words, _MM_SHUFFLE(2, 3, 0, 1)));
}

static inline uint64_t ctd_quick_piece_sum(const ctd_piece *piece) {
    __m128i sums = _mm_add_epi64(ctd_half_products(piece, 0), ctd_half_products(piece, 1));
    uint64_t sum;
    _mm_storel_epi64((__m128i *)&sum, _mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums)));
    return sum;
}

static inline int ctd_quick_same_piece(const ctd_piece *a, const ctd_piece *b) {
    __m128i low = _mm_cmpeq_epi8(ctd_half(a, 0), ctd_half(b, 0));
    __m128i high = _mm_cmpeq_epi8(ctd_half(a, 1), ctd_half(b, 1));
    return _mm_movemask_epi8(_mm_and_si128(low, high)) == 0xFFFF;
}
#else
#define ctd_quick_piece_sum ctd_piece_sum
#define ctd_quick_same_piece ctd_same_piece
#endif

#endif
