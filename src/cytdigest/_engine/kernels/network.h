/* The part of a sorting network that compares whole rows, and so needs no shuffle.
 *
 * The including file defines CTD_TARGET, ROW (a vector type, or double), ROW_MIN and ROW_MAX.
 * `rows` is a constant power of two up to 16, so the loops unroll.
 */
#include "kernels.h"

CTD_TARGET CTD_INLINE void order(ROW *a, ROW *b) {
    ROW low = ROW_MIN(*a, *b);
    *b = ROW_MAX(*b, *a);
    *a = low;
}

/* Batcher's odd-even merge sort, down each column. */
CTD_TARGET CTD_INLINE void sort_columns(ROW *row, size_t rows) {
    CTD_UNROLL for (size_t level = 0; level < 4; level++) {
        CTD_UNROLL for (size_t step = 0; step < 4; step++) {
            size_t sorted = (size_t)1 << level, gap = sorted >> step;
            CTD_UNROLL for (size_t i = 0; i < rows; i++) {
                int paired = gap && (step ? (i & gap) != 0 : (i & gap) == 0);
                if (paired && i + gap < rows && i / (2 * sorted) == (i + gap) / (2 * sorted))
                    order(&row[i], &row[i + gap]);
            }
        }
    }
}

/* The last steps of a bitonic merge, down each column. */
CTD_TARGET CTD_INLINE void settle_columns(ROW *row, size_t rows) {
    CTD_UNROLL for (size_t step = 1; step <= 4; step++) {
        size_t gap = rows >> step;
        CTD_UNROLL for (size_t i = 0; i < rows; i++)
            if (gap && !(i & gap)) order(&row[i], &row[i + gap]);
    }
}
