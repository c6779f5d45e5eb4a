/* Counting values into slots, written once over a vector type.
 *
 * Beside what scans.h needs, the including file defines these. A comparison gives a lane of all
 * ones where it holds, and is false for a NaN.
 *   v_and, v_xor, v_and_not(a, b)         on the bits; the last is a & ~b
 *   v_less, v_at_most                     comparisons
 *   v_select(mask, a, b), v_mask_bits     a where the mask is set; a bit for each lane
 *   v_int_add, v_int_sub, v_shift_left, v_shift_right   on the bits, as unsigned integers
 *   add_to_slot(slot, value, weight, origin)            `weight` may be NULL
 * CTD_COUNTING is `static`, unless another set uses the two kernels.
 */
#include "kernels.h"

/* Values whose slots are worked out together, ahead of the loop that waits on memory. */
#define BATCH 128

#define v_int_splat(number) v_splat(ctd_from_bits(number))

/* ctd_key, for a vector. */
CTD_TARGET CTD_INLINE vec find_keys(const ctd_ruler *ruler, int folded, vec x) {
    const vec offset = v_splat(ruler->offset), first = v_int_splat(ruler->first);
    if (!folded) return v_shift_right(v_int_sub(v_add(x, offset), first), ruler->shift);
    vec size = v_abs(x), negative = v_less(x, v_splat(0.0)), tie = v_splat(ruler->tie);
    vec place = v_int_sub(v_add(size, v_max(size, offset)), offset);
    place = v_int_sub(v_xor(place, negative), negative);
    vec key = v_shift_right(v_int_sub(place, first), ruler->shift);
    return v_int_sub(v_int_sub(key, v_less(tie, x)), v_at_most(tie, x));
}

CTD_TARGET CTD_INLINE vec are_inside(const ctd_ruler *ruler, vec x, const vec *w) {
    vec inside = v_and(v_at_most(v_splat(ruler->low), x), v_at_most(x, v_splat(ruler->high)));
    if (!w) return inside;
    inside = v_and(inside, v_less(v_splat(ruler->lightest), *w));
    return v_and(inside, v_less(*w, v_splat(ruler->heaviest)));
}

/* Reads BATCH values once, into `copy`, and finds how many bytes into the slots each belongs. Sets
 * a bit of `left_out` for each that is to be handed back. */
CTD_TARGET CTD_INLINE void find_places(const ctd_ruler *ruler, int folded, ctd_values rows,
                                       vec squares[VECTORS], double *copy, double *places,
                                       uint8_t *left_out) {
    double in_key[CTD_LANES], in_spare[CTD_LANES];
    CTD_UNROLL for (size_t lane = 0; lane < CTD_LANES; lane++) {
        in_key[lane] = ctd_from_bits(sizeof(ctd_slot) * ctd_slot_of_key(ruler, 0, lane));
        in_spare[lane] = ctd_from_bits(sizeof(ctd_slot) * ctd_spare_slot(ruler, lane));
    }
    CTD_DO_NOT_UNROLL for (size_t i = 0; i < BATCH; i += CTD_LANES) {
        unsigned bits = 0;
        EACH_VECTOR(v) {
            const size_t at = i + v * WIDTH;
            vec x = v_load(rows.values + at), w = rows.weights ? v_load(rows.weights + at) : x;
            vec inside = are_inside(ruler, x, rows.weights ? &w : NULL);
            vec place = v_shift_left(find_keys(ruler, folded, x), 5 + ruler->copy_bits);
            place = v_int_add(place, v_load(in_key + v * WIDTH % 4));
            v_store(places + at, v_select(inside, place, v_load(in_spare + v * WIDTH % 4)));
            v_store(copy + at, x);
            vec deviation = v_sub(x, v_splat(ruler->pivot));
            vec square = v_mul(rows.weights ? v_mul(w, deviation) : deviation, deviation);
            squares[v] = v_add(squares[v], v_and(square, inside));
            vec wanted = rows.weights ? v_int_splat(UINT64_MAX) : v_at_most(x, x);
            bits |= v_mask_bits(v_and_not(wanted, inside)) << v * WIDTH;
        }
        left_out[i / 8] = (uint8_t)bits;
    }
}

CTD_TARGET CTD_INLINE size_t count_batches(ctd_counter *counter, int folded, ctd_values rows,
                                           ctd_list *outside) {
    const ctd_ruler ruler = counter->ruler; /* a copy that stores to the slots cannot alias */
    char *const slots = (char *)counter->slots;
    const ptrdiff_t ahead_stride = 8 * counter->ahead_stride;
    uintptr_t ahead = (uintptr_t)counter->ahead;
    vec squares[VECTORS];
    size_t start = 0;
    EACH_VECTOR(v) squares[v] = v_load(counter->squares + v * WIDTH);
    for (; start + BATCH <= rows.size; start += BATCH) {
        const ctd_values batch = ctd_values_from(rows, start);
        double x[BATCH], places[BATCH];
        uint8_t left_out[BATCH / 8];
        find_places(&ruler, folded, batch, squares, x, places, left_out);
        CTD_DO_NOT_UNROLL for (size_t i = 0; i < BATCH; i += 8) {
            CTD_PREFETCH_NEAR(ahead, 0);
            ahead += (uintptr_t)ahead_stride;
            CTD_UNROLL for (size_t j = i; j < i + 8; j++)
                add_to_slot((ctd_slot *)(slots + ctd_bits(places[j])), x + j,
                            rows.weights ? batch.weights + j : NULL, ruler.origin);
        }
        for (size_t i = 0; i < BATCH; i += 64) {
            for (uint64_t bits = ctd_little_endian(left_out + i / 8); bits; bits &= bits - 1) {
                size_t at = i + (size_t)ctd_trailing_zeros(bits);
                if (rows.weights) outside->weights[outside->size] = batch.weights[at];
                outside->values[outside->size++] = x[at];
            }
        }
    }
    spill(counter->squares, squares);
    return start;
}

/* Literal arguments make the compiler write a loop for each case. */
CTD_TARGET CTD_COUNTING void count(ctd_counter *counter, ctd_values rows, ctd_list *outside) {
    const ctd_values unweighted = {rows.values, NULL, rows.size};
    const int folded = counter->ruler.folded;
    size_t done;
    if (rows.weights) done = count_batches(counter, folded, rows, outside);
    else if (folded) done = count_batches(counter, 1, unweighted, outside);
    else done = count_batches(counter, 0, unweighted, outside);
    if (done < rows.size) ctd_count_plain(counter, ctd_values_from(rows, done), outside);
}

CTD_TARGET CTD_COUNTING void pick(const ctd_ruler *shared_ruler, const uint8_t *wanted,
                                  ctd_values rows, ctd_list *picked) {
    const ctd_ruler ruler = *shared_ruler;
    size_t start = 0;
    for (; start + BATCH <= rows.size; start += BATCH) {
        const ctd_values batch = ctd_values_from(rows, start);
        double x[BATCH], keys[BATCH];
        for (size_t i = 0; i < BATCH; i += WIDTH) {
            vec values = v_load(batch.values + i);
            vec w = rows.weights ? v_load(batch.weights + i) : values;
            vec inside = are_inside(&ruler, values, rows.weights ? &w : NULL);
            vec key = find_keys(&ruler, ruler.folded, values);
            v_store(keys + i, v_select(inside, key, v_int_splat(ruler.size)));
            v_store(x + i, values);
        }
        size_t size = picked->size;
        double *const values = picked->values, *const weights = picked->weights;
        CTD_UNROLL for (size_t i = 0; i < BATCH; i++) { /* the next one overwrites the unwanted */
            if (rows.weights) weights[size] = batch.weights[i];
            values[size] = x[i];
            size += wanted[ctd_bits(keys[i])];
        }
        picked->size = size;
    }
    ctd_pick_plain(&ruler, wanted, ctd_values_from(rows, start), picked);
}
