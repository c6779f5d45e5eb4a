/* Mixes two words into one, for hashing. */
#ifndef CTD_MIXING_H
#define CTD_MIXING_H

#include <stdint.h>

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
