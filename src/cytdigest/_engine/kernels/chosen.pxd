from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernels.h" nogil:
    ctypedef enum ItemType "ctd_type":
        FLOAT64 "CTD_FLOAT64"
        FLOAT32 "CTD_FLOAT32"
        FLOAT16 "CTD_FLOAT16"
        INT64 "CTD_INT64"
        INT32 "CTD_INT32"
        INT16 "CTD_INT16"
        INT8 "CTD_INT8"
        UINT64 "CTD_UINT64"
        UINT32 "CTD_UINT32"
        UINT16 "CTD_UINT16"
        UINT8 "CTD_UINT8"
        BOOL "CTD_BOOL"
        BIT "CTD_BIT"

    ctypedef struct Chunk "ctd_chunk":
        const uint8_t* items
        Py_ssize_t stride
        ItemType type
        const uint8_t* valid
        size_t first_bit
        const uint8_t* mask
        Py_ssize_t mask_stride
        size_t first_row
        size_t size

    ctypedef struct Bin "ctd_bin":
        double low
        double high
        double weight
        double moment

    ctypedef struct Guide "ctd_guide":
        double centre
        double softening
        uint32_t first_key
        uint32_t shift
        uint32_t last_slot
        uint16_t* slots

    ctypedef struct Ruler "ctd_ruler":
        uint32_t shift
        uint32_t first[2]
        uint32_t size[2]

    ctypedef struct Overlap "ctd_overlap":
        double below
        double inside
        double moment

    enum:
        RUN "CTD_RUN"
        COUNT_SHIFT "CTD_COUNT_SHIFT"
        PLACE_BITS "CTD_PLACE_BITS"
        EDGE_BITS "CTD_EDGE_BITS"

    ctypedef struct Moments "ctd_moments":
        double weight
        double sum
        double deviations
        double squares
        double lightest

    ctypedef struct Step "ctd_step":
        double multiple
        double divisor
        double factor
        double origin
        bint float32

    ctypedef struct Kernels "ctd_kernels":
        const char* name
        void (*read)(const Chunk*, size_t, size_t, double*) noexcept nogil
        size_t (*place)(
            const Guide*, Bin*, const double*, const double*, size_t, double*, double*
        ) noexcept nogil
        size_t (*tally)(const Ruler*, uint64_t*, const double*, size_t, double*) noexcept nogil
        Moments (*moments)(const double*, const double*, size_t, double) noexcept nogil
        Overlap (*overlap)(const double*, double, double) noexcept nogil
        double (*moment)(const double*, const double*, size_t, double) noexcept nogil
        bint (*all_whole)(const double*, size_t) noexcept nogil
        bint (*all_on_step)(const Step*, const double*, size_t) noexcept nogil
        int (*direction)(const double*, size_t) noexcept nogil
        void (*sort)(double*, double*, size_t) noexcept nogil

    uint64_t to_bits "ctd_bits"(double x)
    double from_bits "ctd_from_bits"(uint64_t bits)
    void prefetch "CTD_PREFETCH"(const double* base, size_t ahead)
    void prefetch_near "CTD_PREFETCH_NEAR"(const void* base, size_t bytes_on)
    uint64_t little_endian "ctd_little_endian"(const uint8_t* bytes)
    void put_little_endian "ctd_put_little_endian"(uint8_t* bytes, uint64_t number)
    int bit_length "ctd_bit_length"(uint64_t x)
    int trailing_zeros "ctd_trailing_zeros"(uint64_t x)
    double step_index "ctd_step_index"(const Step* step, double x)
    double step_value "ctd_step_value"(const Step* step, double index)
    bint is_within_step_range "ctd_is_within_step_range"(const Step* step, double index)
    uint32_t guide_key "ctd_key"(const Guide* guide, double x)

cdef enum:
    # Bytes by which a loop asks for its input in advance. The CPU's own guesses stop at each page.
    READ_AHEAD = 1024

# The set chosen at import.
cdef const Kernels* kernels() noexcept nogil

# The CRC-32 of zlib.
cdef uint32_t checksum(const uint8_t* data, size_t n) noexcept nogil

# Sort in place. `weights` may be NULL; `scratch` holds n, or 2n with weights.
cdef void sort_values(double* values, double* weights, double* scratch, size_t n) noexcept nogil
