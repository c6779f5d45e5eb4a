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

    ctypedef struct Values "ctd_values":
        const double* values
        const double* weights
        size_t size

    ctypedef struct List "ctd_list":
        double* values
        double* weights
        size_t size

    ctypedef struct Slot "ctd_slot":
        double low
        double negated_high
        double weight
        double moment

    ctypedef struct Ruler "ctd_ruler":
        double low
        double high
        double offset
        double tie
        double origin
        double pivot
        double lightest
        double heaviest
        uint64_t first_key
        uint32_t shift
        uint32_t size
        uint32_t copy_bits
        bint folded

    enum:
        LANES "CTD_LANES"

    ctypedef struct Counter "ctd_counter":
        Ruler ruler
        Slot* slots
        double squares[LANES]
        const void* ahead
        Py_ssize_t ahead_stride

    ctypedef struct Bin "ctd_bin":
        double low
        double high
        double weight
        double moment

    ctypedef struct Guide "ctd_guide":
        double offset
        uint32_t shift
        uint32_t first_key
        uint32_t last_key
        uint16_t* guesses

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
        void (*count)(Counter*, Values, List*) noexcept nogil
        void (*pick)(const Ruler*, const uint8_t*, Values, List*) noexcept nogil
        size_t (*bin)(const Guide*, Bin*, Values, uint32_t*) noexcept nogil
        Moments (*moments)(const double*, const double*, size_t, double) noexcept nogil
        double (*moment)(const double*, const double*, size_t, double) noexcept nogil
        bint (*all_whole)(const double*, size_t) noexcept nogil
        bint (*all_on_step)(const Step*, const double*, size_t) noexcept nogil
        int (*direction)(const double*, size_t) noexcept nogil
        void (*sort)(double*, double*, size_t) noexcept nogil

    uint64_t to_bits "ctd_bits"(double x)
    double from_bits "ctd_from_bits"(uint64_t bits)
    void prefetch_near "CTD_PREFETCH_NEAR"(const void* base, size_t bytes_on)
    uint64_t little_endian "ctd_little_endian"(const uint8_t* bytes)
    void put_little_endian "ctd_put_little_endian"(uint8_t* bytes, uint64_t number)
    int bit_length "ctd_bit_length"(uint64_t x)
    int trailing_zeros "ctd_trailing_zeros"(uint64_t x)
    double step_index "ctd_step_index"(const Step* step, double x)
    double step_value "ctd_step_value"(const Step* step, double index)
    bint is_within_step_range "ctd_is_within_step_range"(const Step* step, double index)
    uint64_t ruler_bits "ctd_ruler_bits"(const Ruler* ruler, double x)
    size_t key_of "ctd_key"(const Ruler* ruler, double x)
    uint32_t guide_key "ctd_guide_key"(const Guide* guide, double x)
    double fold_lanes "ctd_fold"(const double* lanes)

cdef enum:
    # Bytes by which a loop asks for its input in advance. The CPU's own guesses stop at each page.
    READ_AHEAD = 1024

# The set chosen at import.
cdef const Kernels* kernels() noexcept nogil

# The CRC-32 of zlib.
cdef uint32_t checksum(const uint8_t* data, size_t n) noexcept nogil

# Sort in place. `weights` may be NULL; `scratch` holds n, or 2n with weights.
cdef void sort_values(double* values, double* weights, double* scratch, size_t n) noexcept nogil
