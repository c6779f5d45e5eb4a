# Limits of float arithmetic that several modules keep to. They are literals to the C compiler.

cdef extern from *:
    # 2**53: whole numbers below it are exact, and so are their sums.
    const double WHOLE_LIMIT "9007199254740992.0"
    # A weight between these can multiply a value of ordinary size without overflow or underflow.
    const double LIGHTEST_MODERATE "1e-100"
    const double HEAVIEST_MODERATE "1e100"
    # A number between these has a reciprocal, and keeps its precision when scaled down by 2**52.
    const double NEAR_UNDERFLOW "1e-290"
    const double NEAR_OVERFLOW "1e290"
    # Values that lie further apart than this have no finite variance.
    const double SQUARES_OVERFLOW "1e170"
