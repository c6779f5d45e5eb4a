/* Which kernel sets this CPU can run. A new set is listed here. */
#include "kernels.h"

#ifdef CTD_X86_64
/* The CPU is asked directly: under some compilers for Windows, __builtin_cpu_supports says no. */
#ifdef _MSC_VER
#include <intrin.h>

static void ask_cpu(int leaf, int registers[4]) { __cpuidex(registers, leaf, 0); }

#ifdef __clang__
__attribute__((target("xsave")))
#endif
static unsigned registers_saved_by_system(void) { return (unsigned)_xgetbv(0); }
#else
static void ask_cpu(int leaf, int registers[4]) {
    __asm__("cpuid"
            : "=a"(registers[0]), "=b"(registers[1]), "=c"(registers[2]), "=d"(registers[3])
            : "a"(leaf), "c"(0));
}

static unsigned registers_saved_by_system(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static int has_features(unsigned leaf7_bits, unsigned saved_registers) {
    const int fma_popcnt_osxsave_avx = 1 << 12 | 1 << 23 | 1 << 27 | 1 << 28;
    int registers[4];
    ask_cpu(0, registers);
    if (registers[0] < 7) return 0;
    ask_cpu(1, registers);
    if ((registers[2] & fma_popcnt_osxsave_avx) != fma_popcnt_osxsave_avx) return 0;
    if ((registers_saved_by_system() & saved_registers) != saved_registers) return 0;
    ask_cpu(7, registers);
    return ((unsigned)registers[1] & leaf7_bits) == leaf7_bits;
}

static int has_avx2(void) { return has_features(1 << 5, 0x06); }

static int has_avx512(void) {
    const unsigned avx2_f_dq_bw_vl = 1u << 5 | 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31;
    return has_features(avx2_f_dq_bw_vl, 0xE6);
}
#endif

#if defined(CTD_X86_64) && defined(__APPLE__)
#include <stdio.h>
#include <sys/utsname.h>

/* Before macOS 12.2, which is Darwin 21.3, a signal can corrupt AVX-512's mask registers. */
static int keeps_mask_registers(void) {
    struct utsname system;
    int major, minor;
    if (uname(&system) || sscanf(system.release, "%d.%d", &major, &minor) != 2) return 0;
    return major > 21 || (major == 21 && minor >= 3);
}
#elif defined(CTD_X86_64)
static int keeps_mask_registers(void) { return 1; }
#endif

const ctd_kernels *ctd_supported(size_t index) {
    const ctd_kernels *sets[4];
    size_t count = 0;
#ifdef CTD_X86_64
    if (has_avx512() && keeps_mask_registers()) sets[count++] = &ctd_avx512;
    if (has_avx2()) sets[count++] = &ctd_avx2;
#endif
#ifdef CTD_ARM64
    sets[count++] = &ctd_neon;
#endif
    sets[count++] = &ctd_portable;
    sets[count++] = &ctd_plain;
    return index < count ? sets[index] : NULL;
}
