/* What the hash table needs of the compiler and the system. */
#ifndef CTD_HASHING_H
#define CTD_HASHING_H

#include <stddef.h>
#include <stdint.h>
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

/* The two halves of the 128-bit product, folded together. Every bit of each word reaches the top. */
static inline uint64_t ctd_folded_product(uint64_t a, uint64_t b) {
#ifdef __SIZEOF_INT128__
    __uint128_t product = (__uint128_t)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
#else /* the high half without its carries, which mixes as well */
    uint64_t high = (a >> 32) * (b >> 32);
    return a * b ^ (high + ((a >> 32) * (uint32_t)b >> 32) + ((b >> 32) * (uint32_t)a >> 32));
#endif
}

#endif
