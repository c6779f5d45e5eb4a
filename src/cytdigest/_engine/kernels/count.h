/* Counting values into slots, written once over a vector type.
 *
 * Beside what scans.h needs, the including file defines these. A comparison gives a lane of all
 * ones where it holds, and is false for a NaN.
 *   v_and, v_xor, v_less, v_at_most
 *   v_select(mask, a, b)            a where the mask is set
 *   v_clamp(x, low, high)           `low` for a NaN
 *   v_int_sub, v_shift_right        on the bits, as unsigned integers
 *   keys, k_narrow(a, b)            a vector of 32-bit integers, and the low halves of two `vec`s
 *   K_LANE(row), k_in_row_order     where k_narrow puts each row, and its undoing on bits
 *   k_load, k_store, k_splat, k_add, k_shift_left
 *   k_above(k, limit)               a bit for each lane that is greater, as signed integers
 *   add_to_slot(slot, value, weight, origin)   `weight` may be NULL
 */
#include "kernels.h"

/* Values whose slots are worked out together, ahead of the loop that waits on memory. */
#define BATCH 128
#define SLOT_BITS 5 /* a slot is 32 bytes */
#define KEYS (2 * WIDTH) /* in one vector */
#define STEP (KEYS > 8 ? KEYS : 8) /* rows that fill whole bytes with flags */

typedef enum { NO_OFFSET, OFFSET, FOLDED, TIED } ruler_form;

CTD_INLINE ruler_form form_of(const ctd_ruler *ruler) {
    if (ruler->folded) return ruler->tie < INFINITY ? TIED : FOLDED;
    return ruler->offset == 0 ? NO_OFFSET : OFFSET;
}

/* The values that are counted for a vector of rows. */
CTD_TARGET CTD_INLINE vec clamp_row(const ctd_ruler *ruler, ctd_values rows, size_t at) {
    const vec low = v_splat(ruler->low);
    vec x = v_clamp(v_load(rows.values + at), low, v_splat(ruler->high));
    if (!rows.weights) return x;
    vec w = v_load(rows.weights + at);
    vec usual = v_and(v_less(v_splat(ruler->lightest), w), v_less(w, v_splat(ruler->heaviest)));
    return v_select(usual, x, low);
}

/* ctd_key, but for the ruler's `first_key`. */
CTD_TARGET CTD_INLINE vec leading_bits(const ctd_ruler *ruler, ruler_form form, vec x) {
    const vec offset = v_splat(ruler->offset), tie = v_splat(ruler->tie);
    if (form == NO_OFFSET) return v_shift_right(x, ruler->shift); /* `low` is above zero */
    if (form == OFFSET) return v_shift_right(v_add(x, offset), ruler->shift);
    vec size = v_abs(x), negative = v_less(x, v_splat(0.0));
    vec bits = v_int_sub(v_add(size, v_max(size, offset)), offset);
    bits = v_int_sub(v_xor(bits, negative), v_xor(negative, v_splat(-0.0)));
    bits = v_shift_right(bits, ruler->shift);
    return form == FOLDED ? bits : v_int_sub(v_int_sub(bits, v_less(tie, x)), v_at_most(tie, x));
}

/* Reads two vectors of rows into `copy`, and gives their keys plus `first_key`. */
CTD_TARGET CTD_INLINE keys find_keys(const ctd_ruler *ruler, ruler_form form, ctd_values rows,
                                     size_t at, double *copy) {
    vec a = clamp_row(ruler, rows, at), b = clamp_row(ruler, rows, at + WIDTH);
    v_store(copy + at, a);
    v_store(copy + at + WIDTH, b);
    return k_narrow(leading_bits(ruler, form, a), leading_bits(ruler, form, b));
}

/* The widest set is held up by its loads, so it reads two places at once. */
CTD_INLINE uint32_t place_of(const uint32_t *places, size_t lane) {
    if (WIDTH < 8) return places[lane];
    return (uint32_t)(ctd_little_endian((const uint8_t *)(places + lane / 2 * 2)) >> lane % 2 * 32);
}

CTD_TARGET CTD_INLINE size_t count_batches(ctd_counter *counter, ruler_form form, ctd_values rows,
                                           ctd_list *outside) {
    const ctd_ruler ruler = counter->ruler; /* a copy that stores to the slots cannot alias */
    /* A row's place counts bytes from key 1, starting at INT32_MIN. Key 0 wraps round to the top,
     * so one comparison finds both end keys. */
    const uint32_t key_bits = SLOT_BITS + ruler.copy_bits, place_of_key_1 = 0x80000000u;
    char *const place_0 = (char *)((uintptr_t)counter->slots + (1u << key_bits) - place_of_key_1);
    const keys last_inner_place = k_splat(place_of_key_1 + ((ruler.size - 2) << key_bits) - 1);
    uint32_t from_key[STEP];
    for (uint32_t row = 0; row < STEP; row++)
        from_key[K_LANE(row)] = place_of_key_1 - ((uint32_t)(ruler.first_key + 1) << key_bits) +
                                (row % (1u << ruler.copy_bits) << SLOT_BITS);
    const keys to_place = k_load(from_key); /* it repeats every four rows */
    const ptrdiff_t ahead_stride = 8 * counter->ahead_stride;
    uintptr_t ahead = (uintptr_t)counter->ahead;
    vec squares[VECTORS];
    size_t start = 0, size = outside->size;
    EACH_VECTOR(v) squares[v] = v_load(counter->squares + v * WIDTH);
    for (; start + BATCH <= rows.size; start += BATCH) {
        const ctd_values batch = ctd_values_from(rows, start);
        double x[BATCH];
        uint32_t places[BATCH];
        uint8_t at_an_end[BATCH / 8];
        CTD_DO_NOT_UNROLL for (size_t i = 0, byte = 0; byte < BATCH / 8; i += STEP) {
            unsigned bits = 0;
            CTD_UNROLL for (size_t j = 0; j < STEP; j += KEYS) {
                keys key = find_keys(&ruler, form, batch, i + j, x);
                keys place = k_add(k_shift_left(key, key_bits), to_place);
                k_store(places + i + j, place);
                bits |= k_above(place, last_inner_place) << j;
            }
            CTD_UNROLL for (size_t j = 0; j < STEP; j += 8)
                at_an_end[byte++] = (uint8_t)(bits >> j);
            CTD_UNROLL for (size_t j = 0; j < STEP; j += WIDTH) {
                vec deviation = v_sub(v_load(x + i + j), v_splat(ruler.pivot));
                vec weighted = deviation, *sum = squares + j / WIDTH % VECTORS;
                if (rows.weights) weighted = v_mul(v_load(batch.weights + i + j), weighted);
                *sum = v_add(*sum, v_mul(weighted, deviation));
            }
        }
        CTD_DO_NOT_UNROLL for (size_t i = 0; i < BATCH; i += 8) {
            ctd_slot *slot[8]; /* a store whose address is known holds up no later load */
            CTD_UNROLL for (size_t j = 0; j < 8; j++)
                slot[j] = (ctd_slot *)(place_0 + place_of(places + i, K_LANE(j)));
            CTD_PREFETCH_NEAR(ahead, 0);
            ahead += (uintptr_t)ahead_stride;
            CTD_UNROLL for (size_t j = 0; j < 8; j++)
                add_to_slot(slot[j], x + i + j, rows.weights ? batch.weights + i + j : NULL,
                            ruler.origin);
        }
        CTD_UNROLL for (size_t i = 0; i < BATCH; i += 64) {
            uint64_t bits = ctd_little_endian(at_an_end + i / 8);
            if (!bits) continue;
            for (bits = k_in_row_order(bits); bits; bits &= bits - 1) {
                const size_t at = i + (size_t)ctd_trailing_zeros(bits);
                const double value = outside->values[size] = batch.values[at];
                if (rows.weights) outside->weights[size] = batch.weights[at];
                size += rows.weights || !isnan(value);
            }
        }
    }
    spill(counter->squares, squares);
    outside->size = size;
    return start;
}

/* Literal arguments make the compiler write a loop for each case. */
CTD_TARGET static void count(ctd_counter *counter, ctd_values rows, ctd_list *outside) {
    const ctd_values unweighted = {rows.values, NULL, rows.size};
    const ruler_form form = form_of(&counter->ruler);
    size_t done;
    if (rows.weights && form >= FOLDED) done = count_batches(counter, TIED, rows, outside);
    else if (rows.weights) done = count_batches(counter, OFFSET, rows, outside);
    else if (form == TIED) done = count_batches(counter, TIED, unweighted, outside);
    else if (form == FOLDED) done = count_batches(counter, FOLDED, unweighted, outside);
    else if (form == OFFSET) done = count_batches(counter, OFFSET, unweighted, outside);
    else done = count_batches(counter, NO_OFFSET, unweighted, outside);
    if (done < rows.size) ctd_count_plain(counter, ctd_values_from(rows, done), outside);
}

CTD_TARGET static void pick(const ctd_ruler *shared_ruler, const uint8_t *wanted,
                            ctd_values rows, ctd_list *picked) {
    const ctd_ruler ruler = *shared_ruler;
    const keys from_first = k_splat(0u - (uint32_t)ruler.first_key);
    double *const values = picked->values, *const weights = picked->weights;
    size_t start = 0, size = picked->size;
    for (; start + BATCH <= rows.size; start += BATCH) {
        const ctd_values batch = ctd_values_from(rows, start);
        double x[BATCH];
        uint32_t key[BATCH];
        for (size_t i = 0; i < BATCH; i += KEYS)
            k_store(key + i, k_add(find_keys(&ruler, form_of(&ruler), batch, i, x), from_first));
        for (size_t i = 0; i < BATCH; i += 8) {
            CTD_UNROLL for (size_t j = 0; j < 8; j++) { /* the next one overwrites the unwanted */
                if (rows.weights) weights[size] = batch.weights[i + j];
                values[size] = x[i + j];
                size += wanted[key[i + K_LANE(j)]];
            }
        }
    }
    picked->size = size;
    ctd_pick_plain(&ruler, wanted, ctd_values_from(rows, start), picked);
}
