# cython: embedsignature=True, embedsignature.format=clinic
"""Chooses the kernel set, once, at import."""

import os


cdef extern from "kernels.h" nogil:
    const Kernels* ctd_supported(size_t index)
    void ctd_sort_pairs(const Kernels*, double*, double*, double*, size_t)
    void ctd_prepare_checksum()
    uint32_t ctd_checksum(const uint8_t* data, size_t n)


def supported():
    """The names of the kernel sets this CPU can run, fastest first."""
    names = []
    while ctd_supported(len(names)) != NULL:
        names.append(ctd_supported(len(names)).name.decode())
    return names


cdef const Kernels* choose() except NULL:
    names = supported()
    name = os.environ.get("CYTDIGEST_BACKEND", "").strip().lower() or names[0]
    if name not in names:
        raise ImportError(
            f"CYTDIGEST_BACKEND is {name!r}, but this CPU and build offer: {', '.join(names)}"
        )
    return ctd_supported(names.index(name))


cdef const Kernels* chosen = choose()
ctd_prepare_checksum()


def backend():
    """Name the kernel set in use.

    The fastest is chosen at import, unless the environment variable CYTDIGEST_BACKEND names one.

    Returns
    -------
    str
        "avx512", "avx2", "neon", "portable" or "plain".
    """
    return chosen.name.decode()


cdef const Kernels* kernels() noexcept nogil:
    return chosen


cdef uint32_t checksum(const uint8_t* data, size_t n) noexcept nogil:
    return ctd_checksum(data, n)


cdef void sort_values(double* values, double* weights, double* scratch, size_t n) noexcept nogil:
    if weights == NULL:
        chosen.sort(values, scratch, n)
    else:
        ctd_sort_pairs(chosen, values, weights, scratch, n)
